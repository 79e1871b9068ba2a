"""Whose turn it is to compute. Short jobs and long ones have places of their own, so that neither waits for the other.

A forecast cannot know what a target's set-up will take, so a job in a short place may prove long. It then moves to a
long place if one is free. If none is, it may stay while short jobs have another place. Otherwise it is sent to the long
jobs' queue, to start again.
"""

import asyncio
import time
from collections import deque
from dataclasses import dataclass, field

# A job that is forecast to take more seconds than this starts in a long place.
SHORT_FORECAST = 0.1
# One that has held a short place for this long has proved long.
_OVERSTAY = 0.25
# While no short job is waiting, it may keep the last of their places for this long.
_LONGEST_STAY = 1.5


@dataclass(eq=False)
class Place:
    lane: "_Lane"
    taken_at: float = field(default_factory=time.monotonic)
    is_evicted: bool = False

    @property
    def seconds(self) -> float:
        return time.monotonic() - self.taken_at


class _Lane:
    def __init__(self, size: int) -> None:
        self._size = size
        self.taken: list[Place] = []
        self.queue = deque[asyncio.Future[Place]]()

    @property
    def has_room(self) -> bool:
        return len(self.taken) < self._size

    def seat(self) -> Place:
        self.taken.append(Place(self))
        return self.taken[-1]

    def vacate(self, place: Place) -> None:
        """An evicted job's place goes to the newest in the queue, since those that came with it may be like it."""
        self.taken.remove(place)
        while self.queue and self.has_room:
            waiter = self.queue.pop() if place.is_evicted else self.queue.popleft()
            if not waiter.cancelled():
                waiter.set_result(self.seat())


class Places:
    def __init__(self, size: int) -> None:
        self._short, self._long = _Lane(size), _Lane(size)

    async def take(self, is_long: bool, patience: float | None) -> Place:
        """Raises TimeoutError after waiting `patience` seconds."""
        lane = self._long if is_long else self._short
        if lane.has_room:
            return lane.seat()
        waiter = asyncio.get_running_loop().create_future()
        lane.queue.append(waiter)
        try:
            async with asyncio.timeout(patience):
                place: Place = await waiter
                return place
        except BaseException:
            if waiter in lane.queue:
                lane.queue.remove(waiter)
            elif not waiter.cancelled():  # the place came just too late
                self.leave(waiter.result())
            raise

    def leave(self, place: Place) -> None:
        place.lane.vacate(place)

    def review(self, place: Place) -> None:
        """Call this now and then while the job runs, and stop the job if its place `is_evicted`."""
        short = self._short
        if place.lane is not short or place.seconds < _OVERSTAY:
            return
        if self._long.has_room:
            short.vacate(place)
            place.lane = self._long
            self._long.taken.append(place)
        elif not short.has_room and place is short.taken[-1]:  # the newest, so all have overstayed
            place.is_evicted = bool(short.queue) or place.seconds > _LONGEST_STAY
