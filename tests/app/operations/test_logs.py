"""A log that nobody reads stops nothing."""

import json
import os

from app.operations.logs import Writer
from benchmarks.harness import serving
from tests.support import normal


def test_a_worker_serves_and_stops_with_its_output_full():
    reading, writing = os.pipe()
    with open(reading, "rb"), open(writing, "wb") as output, serving(output=output) as server:
        for _ in range(600):  # twice what the pipe holds
            reply = server.client.post(
                "/v1/sample", json={"target": normal(), "n": 1}, headers={"X-Request-ID": "x" * 99}
            )
            assert reply.is_success
        assert server.client.get("/healthz").is_success
        server.process.terminate()
        assert server.process.wait(60) == 0


def test_lines_that_are_dropped_are_counted():
    reading, writing = os.pipe()
    writer, written = Writer(writing, capacity=100), 0
    for _ in range(1000):
        writer.add(b'{"padding": "%s"}\n' % (b"x" * 1000))
    with open(reading) as log:
        while written < 1000:
            written += json.loads(log.readline()).get("dropped_lines", 1)
    os.close(writing)
    assert written == 1000
