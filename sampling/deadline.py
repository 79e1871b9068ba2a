"""Cooperative time limits: every long loop calls `check_deadline`.

A job that stops by itself leaves its process, with all that it has cached, fit for the next. One that cannot, because
it is inside a library, is ended by killing the process.
"""

import time
from contextvars import ContextVar

from sampling.errors import TimeLimit


def time_limit(seconds: float) -> TimeLimit:
    return TimeLimit(
        f"The job did not finish within {seconds:g} s. Ask for less, simplify the target, "
        "or split the work with `offset` or a checkpoint."
    )


class Deadline:
    """A time allowance that starts afresh in each `with` block, less what was `spent` elsewhere."""

    def __init__(self, seconds: float, spent: float = 0.0) -> None:
        self.seconds, self._spent = seconds, spent
        self.cancelled = False
        self.end = float("inf")

    def __enter__(self) -> None:
        self.end = time.monotonic() + self.seconds - self._spent
        self._token = _current.set(self)

    def __exit__(self, *_: object) -> None:
        _current.reset(self._token)

    def cancel(self) -> None:
        """Fail the next check. Another thread or a signal handler may call this."""
        self.cancelled = True

    def check(self) -> None:
        if self.cancelled or time.monotonic() > self.end:
            raise time_limit(self.seconds)


_current: ContextVar[Deadline | None] = ContextVar("deadline", default=None)


def seconds_left() -> float:
    deadline = _current.get()
    return float("inf") if deadline is None else deadline.end - time.monotonic()


def check_deadline() -> None:
    deadline = _current.get()
    if deadline is not None:
        deadline.check()
