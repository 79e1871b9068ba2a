"""Prepared targets and samplers, kept for reuse. What is cached never changes a reply, only how soon it comes.

A target builds its tables when they are first needed, so an entry can grow at any use. Each is therefore measured after
the job that built it, and again after later ones. Every process has its own cache, used by one job at a time.
"""

import hashlib
import time
from collections import OrderedDict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from pydantic import BaseModel

from app.runtime.footprint import footprint
from sampling.errors import Caveat
from sampling.notices import Notices, repeat

_MOST_ENTRIES = 512
_LONGEST_KEY = 512
# An entry is measured again once jobs have spent this many times as long on it as measuring it takes. Tables take time
# to build, so it cannot grow much in between, and measuring stays a small share of the work.
_WORK_BETWEEN_MEASURES = 5
# A job this brief builds little, and measuring would add a tenth to it. Its new entry is taken to be this large, which
# is several times a family's table, until it has been used a number of times.
_BRIEF_SECONDS = 0.002
_ASSUMED_BYTES = 2**17
_BRIEF_JOBS_BETWEEN_MEASURES = 1000


@dataclass
class Entry:
    value: Any
    noticed: Sequence[Caveat] = ()
    set_up_seconds: float = 0.0
    size: int = 0
    seconds_to_measure: float = 0.0
    # The jobs that have used it since it was last measured.
    seconds_unmeasured: float = 0.0
    jobs_unmeasured: int = 0

    @classmethod
    def built(cls, build: Callable[[], Any]) -> "Entry":
        start = time.thread_time()
        with Notices() as noticed:
            return cls(build(), noticed, time.thread_time() - start)

    def use(self) -> Any:
        """The value. The warnings that building it raised join this request's too."""
        repeat(self.noticed)
        return self.value


@dataclass
class Usage:
    """What one job has taken from the cache."""

    keys: set[bytes] = field(default_factory=set)
    # The CPU time that its entries took to build: whenever that was, and in this step of the job.
    set_up_seconds: float = 0.0
    building_seconds: float = 0.0


def key_of(*described: BaseModel | str) -> bytes:
    texts = [
        ascii(part).encode() if isinstance(part, str) else part.__pydantic_serializer__.to_json(part, warnings=False)
        for part in described
    ]
    text = b"".join(texts)
    return text if len(text) < _LONGEST_KEY else hashlib.sha256(text).digest()


class Cache:
    """The least recently used entries go first."""

    def __init__(self, capacity: int) -> None:
        self._capacity, self._entries = capacity, OrderedDict[bytes, Entry]()
        self._usage, self._started_at = Usage(), 0.0
        self.size = 0

    def fetch(self, key: bytes, build: Callable[[], Any]) -> Any:
        if entry := self._entries.get(key):
            self._entries.move_to_end(key)
        else:
            entry = self._entries[key] = Entry.built(build)
            self._usage.building_seconds += entry.set_up_seconds
        self._usage.keys.add(key)
        self._usage.set_up_seconds += entry.set_up_seconds
        return entry.use()

    def watching(self, usage: Usage) -> "Cache":
        """`with cache.watching(usage)` surrounds each step of a job, and then measures what the job has used."""
        self._usage = usage
        return self

    def __enter__(self) -> None:
        self._usage.building_seconds, self._started_at = 0.0, time.perf_counter()

    def __exit__(self, *_: object) -> None:
        seconds = time.perf_counter() - self._started_at
        for key in self._usage.keys:
            if entry := self._entries.get(key):
                self._review(key, entry, seconds)

    def _review(self, key: bytes, entry: Entry, seconds: float) -> None:
        entry.seconds_unmeasured += seconds
        entry.jobs_unmeasured += 1
        if seconds < _BRIEF_SECONDS and entry.jobs_unmeasured < _BRIEF_JOBS_BETWEEN_MEASURES:
            if not entry.size:
                self._resize(key, entry, _ASSUMED_BYTES)
        elif entry.seconds_unmeasured >= _WORK_BETWEEN_MEASURES * entry.seconds_to_measure:
            start = time.thread_time()
            self._resize(key, entry, len(key) + footprint(entry.value))
            entry.seconds_to_measure = time.thread_time() - start
            entry.seconds_unmeasured, entry.jobs_unmeasured = 0.0, 0

    def _resize(self, key: bytes, entry: Entry, size: int) -> None:
        self.size += size - entry.size
        entry.size = size
        if size > self._capacity:  # it would only push out all the others first
            self._entries.move_to_end(key, last=False)
        self.shrink_to(self._capacity)

    def shrink_to(self, size: int) -> None:
        while self.size > size or len(self._entries) > _MOST_ENTRIES:
            self.size -= self._entries.popitem(last=False)[1].size
