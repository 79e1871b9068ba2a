"""Whether any request can stall a worker, outlast its deadline or fill its memory.

python -m benchmarks.resilience [scipy_families|every_kind|largest]...

Two callers send each request of `strains`, while a third asks for /healthz and a fourth reads the memory. The time
limit is short, so that the study is. Requests that failed, or met a limit, are listed on standard error.
"""

import json
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import httpx

from benchmarks import strains
from benchmarks.harness import Server, heading, peak_of, row, serving, timed

# Each group's title, requests and time limit.
_GROUPS: list[tuple[str, Callable[[], Iterator[strains.Strain]], float]] = [
    ("SciPy's families", strains.scipy_families, 1),
    ("Every kind, nested and by row", strains.every_kind, 1),
    ("At the limits of size", strains.largest, 5),
]
_OUTCOMES = ("answered", "refused", "time_limit", "out of memory", "failed")


def _outcome(reply: httpx.Response) -> str:
    if reply.is_success:
        for _ in reply.iter_raw():
            pass
        return "answered"
    problem = json.loads(reply.read())
    if "VARIATE_MAX_MEMORY_BYTES" in problem["detail"]:
        return "out of memory"
    if problem["code"] == "overloaded":
        return "busy"
    if reply.status_code == 500 or "crashed" in problem["detail"]:
        return "failed"
    return "time_limit" if problem["code"] == "time_limit" else "refused"


def _send(server: Server, strain: strains.Strain, body: bytes) -> tuple[str, float]:
    """The outcome, and the seconds until the reply began."""
    start = time.perf_counter()
    with server.client.stream("POST", strain.route, content=body) as reply:
        seconds = time.perf_counter() - start
        try:
            outcome = _outcome(reply)
        except httpx.TransportError:  # a stream that was broken off
            outcome = "time_limit"
    if outcome == "busy":  # with the other caller's job
        time.sleep(1)
        return _send(server, strain, body)
    if outcome not in ("answered", "refused"):
        print(f"{outcome} after {seconds:.1f} s: {strain.name}", file=sys.stderr, flush=True)
    return outcome, seconds


def _kills(server: Server) -> int:
    lines = server.client.get("/metrics").text.splitlines()
    return round(sum(float(line.split()[-1]) for line in lines if line.startswith("variate_kills_total")))


def study(title: str, requests: list[strains.Strain], limit: float) -> None:
    bodies = [strain.content() for strain in requests]  # now, or it would delay the health checks
    with (
        serving(output=sys.stderr, max_seconds=limit, log_level="error") as server,
        ThreadPoolExecutor(2) as callers,
        peak_of(partial(timed, partial(server.client.get, "/healthz"))) as health,
        peak_of(partial(server.memory, "Rss")) as memory,
    ):
        results = list(callers.map(partial(_send, server), requests, bodies))
        kills = _kills(server)
    counts = Counter(outcome for outcome, _ in results)
    overrun = max(max(seconds for _, seconds in results) - limit, 0)
    figures = f"{health.value:.2f} s", f"{overrun:.1f} s", f"{memory.value:,.0f} MB"
    row(title, f"{limit} s", *[counts[outcome] for outcome in _OUTCOMES], kills, *figures)


def main(*chosen: str) -> None:
    outcomes = "Answered", "Refused", "Out of time", "Out of memory", "Failed", "Children killed"
    heading("Requests", "Time limit", *outcomes, "Slowest `/healthz`", "Longest overrun", "Most memory")
    for title, requests, limit in _GROUPS:
        if not chosen or requests.__name__ in chosen:
            study(title, list(requests()), limit)


if __name__ == "__main__":
    main(*sys.argv[1:])
