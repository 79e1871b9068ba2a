"""Prepared targets and samplers, kept for reuse. What is cached never changes a reply, only how soon it comes."""

import hashlib
import threading
from collections import OrderedDict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from types import FunctionType
from typing import Any

import numpy as np
from pydantic import BaseModel

from sampling.errors import Caveat
from sampling.notices import Notices, repeat

_MOST_ENTRIES = 512


@dataclass
class Entry:
    value: Any
    size: int = 0
    # The last run's seconds and values, from which to judge whether the next is too small to need a thread.
    pace: tuple[float, int] = (np.inf, 1)
    noticed: Sequence[Caveat] = ()

    @classmethod
    def built(cls, build: Callable[[], Any]) -> "Entry":
        with Notices() as noticed:
            return cls(build(), noticed=noticed)

    def use(self) -> Any:
        """The value. The warnings that building it raised join this request's too."""
        repeat(self.noticed)
        return self.value


def key_of(*described: BaseModel | str) -> bytes:
    text = b"".join(
        [
            ascii(part).encode()
            if isinstance(part, str)
            else part.__pydantic_serializer__.to_json(part, warnings=False)
            for part in described
        ]
    )
    return text if len(text) < 512 else hashlib.sha256(text).digest()


def footprint(root: object) -> int:
    """About how many bytes an object holds on to."""
    total, seen, waiting = 0, set(), [root]
    while waiting:
        item = waiting.pop()
        if item is None or isinstance(item, float | int | str) or id(item) in seen:
            continue
        seen.add(id(item))
        total += 200
        if isinstance(item, np.ndarray):
            total += item.nbytes
        elif isinstance(item, list | tuple):
            total += 80 * len(item)
            waiting += item if item and not (len(item) > 100 and isinstance(item[0], str | float)) else ()
        elif isinstance(item, dict):
            waiting += item.values()
        elif isinstance(item, FunctionType):
            waiting += [cell.cell_contents for cell in item.__closure__ or ()]
        elif type(item).__module__.startswith("sampling."):
            waiting += vars(item).values() if hasattr(item, "__dict__") else getattr(item, "arguments", ())
    return total


class Cache:
    """The least recently used entries go first."""

    def __init__(self, capacity: int) -> None:
        self._capacity, self._entries, self._lock = capacity, OrderedDict[bytes, Entry](), threading.Lock()
        self.size = 0

    def get(self, key: bytes) -> Entry | None:
        with self._lock:
            if entry := self._entries.get(key):
                self._entries.move_to_end(key)
            return entry

    def put(self, key: bytes, entry: Entry, size: int = 0) -> None:
        """Call this after each use that may have built more tables, so that the entry is measured again."""
        size = size or footprint(entry.value)
        with self._lock:
            if old := self._entries.pop(key, None):
                self.size -= old.size
            if size <= self._capacity:
                entry.size, self._entries[key] = size, entry
                self.size += size
            while self.size > self._capacity or len(self._entries) > _MOST_ENTRIES:
                self.size -= self._entries.popitem(last=False)[1].size
