"""The few jobs that run on the event loop, because the hop to a child would cost more than they do.

Nothing of unknown cost may run there. A job qualifies if its route is sure of it (`is_instant`), or if its cost does
not depend on its draws (`pace_key`) and a child has timed both it and its set-up.
"""

import time
from collections import OrderedDict
from collections.abc import Hashable
from typing import Any

from app.routes.work import Answer, Asked, Route, Work
from app.runtime.cache import Cache, Usage
from app.runtime.children.messages import Report
from app.settings import Settings
from sampling.deadline import Deadline
from sampling.errors import TimeLimit
from sampling.numerics.arrays import quietly

# The longest job, and the longest set-up, that the loop takes on. The set-up is repeated here once, then cached.
_MOST_SECONDS = 0.001
_MOST_SET_UP_SECONDS = 0.05
# A job that outlasts this after all is handed to a child.
_GIVE_UP_SECONDS = 0.1
# After a set-up, timed jobs go to children for this many times as long, so set-ups take a tenth of the loop at most.
_REST = 10
_MOST_KEYS, _MOST_REQUESTS = 1024, 64
# These take the same time whatever their parameters, so those may differ from row to row.
_CLOSED_FORMS = {"constant", "uniform", "normal", "lognormal", "exponential", "bernoulli"}


def _is_predictable(part: Any, is_in_joint: bool = False) -> bool:
    """Whether one timing holds for every seed. Not if a draw may call SciPy, or may need a set-up of its own."""
    if isinstance(part, str):
        return not is_in_joint  # there, a formula may read another variable
    if isinstance(part, list):
        return all(_is_predictable(item, is_in_joint) for item in part)
    if not isinstance(part, dict) or part.get("type") in _CLOSED_FORMS:
        return True
    if part.get("type") == "joint":
        return all(_is_predictable(variable["target"], True) for variable in part["variables"])
    fields = [value for name, value in part.items() if name != "type"]
    return part.get("type") != "scipy" and _is_predictable(fields, is_in_joint)


def _remember(recent: OrderedDict[Any, Any], key: object, value: object, most: int) -> None:
    recent[key] = value
    if len(recent) > most:
        recent.popitem(last=False)


class Instant:
    def __init__(self, settings: Settings, cache_bytes: int) -> None:
        self._settings, self._cache = settings, Cache(cache_bytes)
        self._quick_keys = OrderedDict[Hashable, None]()
        # A caller who wants fresh draws sends the same bytes again, and reading them is a quarter of the work.
        self._recent = OrderedDict[tuple[Route, Asked, bytes], Work[Any]]()
        self._rested_at = 0.0

    def attempt(self, route: Route, asked: Asked, body: bytes) -> tuple[Work[Any], Answer | None]:
        """Read a small request, and answer it unless it belongs in a child."""
        known = self._recent.get((route, asked, body))
        work = known or route.planned(body, asked, self._settings, self._cache)
        if not work.is_instant and (work.pace_key not in self._quick_keys or time.monotonic() < self._rested_at):
            return work, None
        if not known:
            _remember(self._recent, (route, asked, body), work, _MOST_REQUESTS)
        return work, self._answer(work)

    @quietly
    def _answer(self, work: Work[Any]) -> Answer | None:
        start = time.monotonic()
        try:
            with Deadline(_GIVE_UP_SECONDS), self._cache.watching(Usage()):
                return work.respond()
        except TimeLimit:
            self._quick_keys.pop(work.pace_key, None)
            return None
        finally:
            if not work.is_instant and (seconds := time.monotonic() - start) > 2 * _MOST_SECONDS:
                self._rested_at = start + _REST * seconds

    def learn(self, work: Work[Any], report: Report) -> None:
        """Take note of how long a child took."""
        is_quick = report.seconds < _MOST_SECONDS and report.set_up_seconds < _MOST_SET_UP_SECONDS
        if is_quick and work.pace_key is not None and _is_predictable(work.request.model_dump(warnings=False)):
            _remember(self._quick_keys, work.pace_key, None, _MOST_KEYS)
