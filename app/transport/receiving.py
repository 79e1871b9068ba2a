"""Take in a request's body and unpack it, up to the size limit."""

import asyncio
import contextlib
import zlib
from collections.abc import Callable, Mapping

from starlette.types import Receive

from app.problems import Problem
from app.settings import Settings
from sampling.errors import quoted

# About a millisecond of unpacking, after which other requests get their turn.
_PIECE = 2**18
# A gzip file may be many small ones joined, as bgzip writes it. Empty ones would cost time and count toward no limit.
_MOST_GZIP_MEMBERS = 4096
_GZIP_WINDOW = 16 + zlib.MAX_WBITS
# A refused body is let in and dropped if it is at most this many times the limit.
_MOST_DISCARDED = 4

Hold = Callable[[int], None]


async def receive_body(receive: Receive, headers: Mapping[bytes, bytes], settings: Settings, hold: Hold) -> bytes:
    """`hold` is told the bytes held so far, and may refuse them. `receive` raises if the caller stalls or leaves."""
    is_packed = b"content-encoding" in headers and _is_gzip(headers[b"content-encoding"])
    body = await _received(receive, headers, settings.max_body_bytes, hold)
    return await _unpacked(body, settings.max_body_bytes, hold) if is_packed else body


def _is_gzip(header: bytes) -> bool:
    text = header.decode("latin-1")
    codings = [coding for part in text.lower().split(",") if (coding := part.strip()) not in ("", "identity")]
    if codings not in ([], ["gzip"], ["x-gzip"]):
        detail = f"The body's Content-Encoding is {quoted(text)}. Send it plain, or packed once with gzip."
        raise Problem("unsupported_encoding", detail, headers={"Accept-Encoding": "gzip"})
    return bool(codings)


def _too_large(subject: str, limit: int) -> Problem:
    return Problem("body_too_large", f"{subject} is over {limit:,} bytes (VARIATE_MAX_BODY_BYTES). Send less.")


async def _received(receive: Receive, headers: Mapping[bytes, bytes], limit: int, hold: Hold) -> bytes:
    promised = int(headers.get(b"content-length", 0))
    parts, size, has_more = list[bytes](), 0, True
    while max(size, promised) <= limit:
        if not has_more:
            return b"".join(parts)
        message = await receive()
        parts.append(message.get("body", b""))
        size, has_more = size + len(parts[-1]), message.get("more_body", False)
        hold(size)
    # The first call of `receive` is what tells a caller who asked first to go ahead.
    is_waiting = not parts and headers.get(b"expect", b"").lower() == b"100-continue"
    if has_more and not is_waiting and promised <= _MOST_DISCARDED * limit:
        await _discard(receive, _MOST_DISCARDED * limit)
    raise _too_large("The body", limit)


async def _discard(receive: Receive, most: int) -> None:
    """Many clients cannot read a refusal until they have sent their whole body, so briefly let them."""
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(1):
            while most > 0 and (message := await receive()).get("more_body"):
                most -= len(message["body"])


async def _unpacked(packed: bytes, limit: int, hold: Hold) -> bytes:
    parts, size = list[bytes](), 0
    unpacker, members, position = zlib.decompressobj(_GZIP_WINDOW), 1, 0
    while not (unpacker.eof and position == len(packed)):
        if unpacker.eof:
            unpacker, members = zlib.decompressobj(_GZIP_WINDOW), members + 1
        if members > _MOST_GZIP_MEMBERS:
            raise Problem("invalid_json", "The body is too many gzip files joined together. Pack it as one.")
        piece = packed[position : position + _PIECE]
        try:
            parts.append(unpacker.decompress(piece, _PIECE))
        except zlib.error:
            raise Problem("invalid_json", "The body is not valid gzip. Pack it, or drop Content-Encoding.") from None
        if not (piece or parts[-1] or unpacker.eof):
            raise Problem("invalid_json", "The gzip body was cut short. Send it again, whole.")
        position += len(piece) - len(unpacker.unused_data if unpacker.eof else unpacker.unconsumed_tail)
        size += len(parts[-1])
        if size > limit:
            raise _too_large("Unpacked, the body", limit)
        hold(len(packed) + size)
        await asyncio.sleep(0)
    return b"".join(parts)
