"""A caller who is slow to send or to read keeps nobody waiting, and a stream that is cut never passes for whole."""

import io
import json
import os
import signal
import socket
from contextlib import ExitStack

import numpy as np
import pyarrow
import pytest

from app.formats.streams import whole_rows
from tests.app.runtime.trials import counted, received, sent, serving_trials, wait_for_jobs, wait_for_reply
from tests.support import kind, metric, normal, wait_until

ENDLESS = {"target": normal(), "n": 10**10}
HUNG_UP = 'variate_problems_total{code="hung_up"}'
# More than the buffers of a connection can hold.
LARGE = {"target": normal(), "n": 10**6, "seed": 1}


@pytest.fixture(scope="module")
def patient():
    with serving_trials(max_seconds=3600, queue_seconds=5, threads=1, queue_length=32, memory_bytes=2**28) as server:
        yield server


def unread(callers, server, count, route, body):
    connections = []
    for _ in range(count):
        connections.append(callers.enter_context(sent(server, route, body)))
        wait_for_reply(connections[-1])
    return connections


def test_unread_streams_keep_nobody_waiting(patient):
    with ExitStack() as callers:
        unread(callers, patient, 30, "/v1/sample?format=npy", ENDLESS)
        assert patient.client.post(
            "/v1/expectation", json={"target": normal(), "functions": ["x"], "n": 10**7}
        ).is_success
        assert metric(patient.client, "variate_jobs") == 30
    wait_for_jobs(patient, 0)


def test_unread_replies_make_way_for_a_job_that_needs_their_memory(patient):
    with ExitStack() as callers:
        first, _ = unread(callers, patient, 2, "/v1/sample", LARGE | {"n": 2 * 10**6})
        wait_until(lambda: patient.client.post("/v1/sample", json=LARGE | {"n": 5 * 10**6}).is_success)
        assert received(first)[::2] == (200, False)
    wait_for_jobs(patient, 0)


def test_stalled_bodies_make_way_when_the_queue_is_full(patient):
    with ExitStack() as callers:
        for _ in range(32):
            callers.enter_context(sent(patient, "/v1/sample", LARGE | {"padding": " " * 10_000}, missing_bytes=1))
        wait_for_jobs(patient, 32)
        wait_until(lambda: patient.client.post("/v1/evaluate", json={"target": normal()}).is_success)
        assert metric(patient.client, "variate_jobs") == 31
    wait_for_jobs(patient, 0)


@pytest.mark.parametrize("method", ["inversion", "rejection"])
def test_a_stream_outlives_its_child(patient, method):
    body = {"target": kind("beta", alpha=2, beta=2), "n": 3 * 10**6, "method": method}
    with sent(patient, "/v1/sample?format=npy", body) as connection:
        wait_for_reply(connection)
        seed = connection.recv(1000, socket.MSG_PEEK).partition(b"x-seed: ")[2].split()[0].decode()
        for pid in patient.pids()[2:]:
            os.kill(pid, signal.SIGKILL)
        reply = received(connection)
    assert reply == (200, patient.client.post("/v1/sample?format=npy", json=body | {"seed": seed}).content, True)


def test_a_caller_who_stalls_is_dropped_in_the_end():
    with serving_trials(max_seconds=0.5) as server, counted(server, HUNG_UP), ExitStack() as callers:
        headers_only = callers.enter_context(sent(server, "/v1/sample", {}, missing_bytes=2))
        assert received(headers_only)[0] == 400
        assert headers_only.recv(1) == b""
        (reply,) = unread(callers, server, 1, "/v1/sample", LARGE | {"n": 500_000})
        wait_for_jobs(server, 0)
        assert received(reply)[::2] == (200, False)


def test_a_stream_cut_by_a_shutdown_is_logged_and_is_no_whole_file(tmp_path):
    readers = {
        "csv": lambda data: np.loadtxt(io.BytesIO(data), skiprows=1),
        "jsonl": lambda data: [json.loads(line) for line in data.splitlines()],
        "npy": lambda data: np.load(io.BytesIO(data)),
        "arrow": lambda data: pyarrow.ipc.open_stream(data).read_all(),
    }
    with ExitStack() as stack:
        output = stack.enter_context((tmp_path / "log").open("wb"))
        server = stack.enter_context(serving_trials(output=output, max_seconds=3, queue_seconds=0.5, threads=4))
        body = ENDLESS | {"n": 10**8}
        streams = {name: unread(stack, server, 1, f"/v1/sample?format={name}", body)[0] for name in readers}
        server.process.terminate()
        assert server.process.wait(60) == 0
        for name, connection in streams.items():
            _, data, is_whole = received(connection)
            assert not is_whole
            assert name in ("npy", "arrow") or b"INCOMPLETE" in data.rpartition(b"\n")[2]
            with pytest.raises((ValueError, OSError)):
                readers[name](data)
    lines = [json.loads(line) for line in (tmp_path / "log").read_text().splitlines()]
    assert [line["route"] for line in lines if "shutting down" in line.get("detail", "")] == ["/v1/sample"] * 4


def test_text_is_cut_only_between_rows():
    row = b'1.5,"two\n""lines"""\n'
    pieces = list(whole_rows(row * 100, 25, "csv"))
    assert pieces == [row * 2] * 50
