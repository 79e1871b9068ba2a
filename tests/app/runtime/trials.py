"""What the tests of a worker under strain share."""

import json
import socket
import sys
from contextlib import contextmanager
from http.client import HTTPResponse, IncompleteRead

from benchmarks.harness import serving
from tests.support import metric, wait_until


def serving_trials(**settings):
    return serving([sys.executable, "-m", "tests.app.runtime.trial_server", "serve"], **settings)


def trial(server, act, **fields):
    return server.client.post("/v1/trial", json={"act": act, **fields})


@contextmanager
def sent(server, route, body, missing_bytes=0):
    """A request whose caller reads nothing until told to, and hangs up at the end of the block."""
    text = json.dumps(body).encode()
    head = f"POST {route} HTTP/1.1\r\nHost: x\r\nContent-Length: {len(text)}\r\n\r\n"
    with socket.create_connection(("127.0.0.1", server.client.base_url.port), timeout=60) as connection:
        connection.sendall(head.encode() + text[: len(text) - missing_bytes])
        yield connection


def wait_for_reply(connection):
    assert connection.recv(12, socket.MSG_PEEK) == b"HTTP/1.1 200"


def received(connection):
    """The status, every byte of the body that arrived, and whether HTTP says that it is whole."""
    body = bytearray()
    with HTTPResponse(connection) as reply:
        reply.begin()
        try:
            while piece := reply.read1(2**20):
                body += piece
        except IncompleteRead:
            return reply.status, bytes(body), False
        return reply.status, bytes(body), not reply.length


def wait_for_jobs(server, count):
    wait_until(lambda: metric(server.client, "variate_jobs") == count)


@contextmanager
def counted(server, name, rise=1):
    """The block makes this metric rise by exactly so much, sooner or later."""
    before = metric(server.client, name)
    yield
    wait_until(lambda: metric(server.client, name) >= before + rise)
    assert metric(server.client, name) == before + rise


def kills(reason):
    return f'variate_kills_total{{reason="{reason}"}}'
