"""Prometheus metrics. With several workers they are kept in shared files, so any worker reports the whole."""

import contextlib
import os
from functools import cache
from pathlib import Path

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, generate_latest, multiprocess

_SECONDS = (0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10, 30, 120)


class Metrics:
    def __init__(self) -> None:
        self._registry = own = CollectorRegistry()
        requests = Counter("variate_requests", "Requests answered.", ["route", "status"], registry=own)
        seconds = Histogram(
            "variate_request_seconds", "Time to the last byte.", ["route"], buckets=_SECONDS, registry=own
        )
        # Looking a label up costs more than counting it. Labels never come from a caller, so they are few.
        self.requests, self.seconds = cache(requests.labels), cache(seconds.labels)
        self.problems = Counter("variate_problems", "Refusals and broken streams.", ["code"], registry=own)
        self.warnings = Counter("variate_warnings", "Warnings sent with answers.", ["code"], registry=own)
        self.kills = Counter("variate_kills", "Child processes that were lost.", ["reason"], registry=own)
        self.jobs = Gauge(
            "variate_jobs", "Jobs running, queued or being sent.", registry=own, multiprocess_mode="livesum"
        )

    def render(self) -> bytes:
        if not (folder := os.environ.get("PROMETHEUS_MULTIPROC_DIR")):
            return generate_latest(self._registry)
        for file in Path(folder).glob("gauge_live*.db"):  # a worker that was killed has no jobs
            worker = int(file.stem.rpartition("_")[2])
            try:
                os.kill(worker, 0)
            except ProcessLookupError:
                with contextlib.suppress(FileNotFoundError):
                    multiprocess.mark_process_dead(worker)  # type: ignore[no-untyped-call]
        registry = CollectorRegistry()
        multiprocess.MultiProcessCollector(registry)  # type: ignore[no-untyped-call]
        return generate_latest(registry)
