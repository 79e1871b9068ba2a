"""Cooperative time limits. A thread cannot be cancelled, so every long loop calls `check_deadline`."""

import time
from contextvars import ContextVar

from sampling.errors import TimeLimit


class Deadline:
    """A time allowance that starts afresh in each `with` block, and that another thread may cancel."""

    def __init__(self, seconds: float) -> None:
        self.seconds = seconds
        self.cancelled = False
        self.end = float("inf")

    def __enter__(self) -> None:
        self.end = time.monotonic() + self.seconds
        self._token = _current.set(self)

    def __exit__(self, *_: object) -> None:
        _current.reset(self._token)

    def check(self) -> None:
        if self.cancelled or time.monotonic() > self.end:
            raise TimeLimit(
                f"The job did not finish within {self.seconds:g} s. Ask for less, simplify the target, "
                "or split the work with `offset` or a checkpoint."
            )


_current: ContextVar[Deadline | None] = ContextVar("deadline", default=None)


def seconds_left() -> float:
    deadline = _current.get()
    return float("inf") if deadline is None else deadline.end - time.monotonic()


def check_deadline() -> None:
    deadline = _current.get()
    if deadline is not None:
        deadline.check()
