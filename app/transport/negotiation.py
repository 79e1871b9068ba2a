"""What a request's query and headers ask for, and the headers that say what the reply is."""

from collections.abc import Mapping

from starlette.types import Scope

from app.formats import MEDIA_TYPES, negotiate
from app.formats.streams import STREAMS
from app.routes.work import Asked, Route

_LONGEST_ACCEPT = 1000


def asked_of(scope: Scope, headers: Mapping[bytes, bytes], route: Route) -> Asked:
    accept = headers.get(b"accept", b"")[:_LONGEST_ACCEPT].decode("latin-1")
    return Asked(negotiate(scope["query_string"], accept, route.formats))


def content_headers(asked: Asked) -> list[tuple[bytes, bytes]]:
    name = asked.format
    media_type = MEDIA_TYPES[name] + ("; charset=utf-8" if name == "csv" else "")
    headers = [(b"content-type", media_type.encode())]
    if name in STREAMS:
        headers.append((b"content-disposition", b'attachment; filename="draws.%s"' % name.encode()))
        headers.append((b"x-accel-buffering", b"no"))
    return headers
