"""The compute threads, and admission to them by work and by memory. Only the event loop calls this."""

import asyncio
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np

from app.operations.metrics import Metrics
from app.problems import overloaded
from app.settings import Settings
from sampling.cost import Cost as Cost
from sampling.deadline import Deadline

Result = TypeVar("Result")
# Jobs expected to take less than this have threads of their own, so that they never wait behind a long one.
_LIGHT = 0.1


def limited(deadline: Deadline, job: Callable[[], Result]) -> Result:
    with deadline, np.errstate(all="ignore"):
        deadline.check()
        return job()


class Pool:
    def __init__(self, settings: Settings, metrics: Metrics) -> None:
        self.settings, self.metrics = settings, metrics
        # Large bodies are read one at a time: two readers would pass the GIL to each other, not to the event loop.
        sizes = {"light": settings.threads, "heavy": settings.threads, "reading": 1}
        self.lanes = {name: ThreadPoolExecutor(size, name) for name, size in sizes.items()}
        self.jobs, self.seconds, self.memory = 0, 0.0, 0.0

    def close(self) -> None:
        for lane in self.lanes.values():
            lane.shutdown(cancel_futures=True)


class Ticket:
    """One request's claim on the pool, from the first byte of its body to the last of its reply."""

    def __init__(self, pool: Pool, hung_up: Callable[[], Awaitable[None]]) -> None:
        self._pool, self._hung_up = pool, hung_up
        self.deadline = Deadline(pool.settings.max_seconds)
        self._held: Cost | None = None
        self._watcher: asyncio.Future[None] | None = None

    def claim(self, cost: Cost) -> None:
        """Replace this ticket's claim, or refuse. A job too large for the memory budget may still run alone."""
        pool, settings = self._pool, self._pool.settings
        self._give_back()
        cost = Cost(min(cost.seconds, settings.max_seconds), cost.memory)
        wait = pool.seconds / settings.threads
        if pool.jobs >= settings.queue_length:
            raise overloaded("its queue is full", wait / 2)
        if cost.seconds > _LIGHT and wait > settings.queue_seconds:
            raise overloaded("it has more work queued than it can start soon", wait - settings.queue_seconds)
        if pool.jobs and cost.memory > 2**22 and pool.memory + cost.memory > settings.memory_bytes:
            raise overloaded("it lacks the memory for this job just now", wait / 2)
        self._held = cost
        self._account(cost, 1)

    def _account(self, cost: Cost, sign: int) -> None:
        pool = self._pool
        pool.jobs += sign
        pool.seconds += sign * cost.seconds
        pool.memory += sign * cost.memory
        pool.metrics.jobs.set(pool.jobs)

    def _give_back(self) -> None:
        if self._held:
            self._account(self._held, -1)
            self._held = None

    def release(self) -> None:
        self.deadline.cancelled = True
        self._give_back()
        if self._watcher:
            self._watcher.cancel()

    def watch(self) -> None:
        """Stop the work if the caller hangs up."""

        async def watch() -> None:
            await self._hung_up()
            self.deadline.cancelled = True

        self._watcher = self._watcher or asyncio.ensure_future(watch())

    async def run(self, job: Callable[[], Result], may_give_up: bool = True, lane: str = "") -> Result:
        """Run under the deadline, which starts when a thread takes the job."""
        assert self._held is not None
        lane = lane or ("heavy" if self._held.seconds > _LIGHT else "light")
        task = self._pool.lanes[lane].submit(limited, self.deadline, job)
        loop = asyncio.get_running_loop()
        timers = [loop.call_later(0.05, self.watch)]
        if may_give_up:
            timers.append(loop.call_later(self._pool.settings.queue_seconds, task.cancel))
        try:
            return await asyncio.wrap_future(task)
        except asyncio.CancelledError:
            if (current := asyncio.current_task()) and not current.cancelling():
                raise overloaded("the job waited too long in its queue", 5) from None
            raise
        finally:
            for timer in timers:
                timer.cancel()
