"""Carry one compute request from its first byte to its last: read, admit, run, send."""

import asyncio
import time
from typing import Any

from starlette.types import Message, Receive, Scope, Send

from app.intake.bodies import LARGE_BODY, SMALL_BODY
from app.problems import Problem, overloaded
from app.routes.work import Answer, Asked, Work
from app.runtime.cache import Cache
from app.runtime.pool import Pool, Ticket, limited
from app.transport.negotiation import asked_of, content_headers
from app.transport.receiving import receive_body
from sampling.cost import Cost
from sampling.errors import SamplingError

# A parsed and validated body takes up to about this many times its own size.
_PARSED_SIZE = 12
# About the most that a socket's buffer takes. A reply sent in one write arrives whole or not at all, even if we are
# killed, and a proxy can repeat only a request whose reply has not begun.
_ONE_WRITE = 2**22


class Endpoint:
    """An ASGI app. It bypasses FastAPI's body handling, which would parse and encode on the event loop."""

    def __init__(self, kind: type[Work[Any]], pool: Pool, cache: Cache) -> None:
        self._kind, self._pool, self._cache, self._settings = kind, pool, cache, pool.settings
        self.path = kind.path

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def hung_up() -> None:
            while (await receive())["type"] != "http.disconnect":
                pass

        scope["route"] = self
        ticket, headers = Ticket(self._pool, hung_up), dict(scope["headers"])
        try:
            try:
                asked = asked_of(scope, headers, self._kind)
                body = await self._read(receive, headers, ticket)
                start = time.perf_counter()
                answer = await self._answer(body, asked, ticket)
            except (Problem, SamplingError, MemoryError, RecursionError) as error:
                problem = self._problem(error)
                scope["notes"]["code"] = "hung_up" if ticket.deadline.cancelled else problem.code
                return await problem.response()(scope, receive, send)
            await self._send(scope, send, asked, answer, time.perf_counter() - start, ticket)
        finally:
            ticket.release()

    def _problem(self, error: Exception) -> Problem:
        if isinstance(error, SamplingError):
            return Problem.of(error, self._kind.subject)
        if isinstance(error, RecursionError):
            return Problem("limit_exceeded", "The description nests too deeply. Flatten it.", [self._kind.subject])
        return error if isinstance(error, Problem) else overloaded("it ran out of memory", 5)

    async def _read(self, receive: Receive, headers: dict[bytes, bytes], ticket: Ticket) -> bytes:
        async def receive_in_time() -> Message:
            try:  # a caller who stalls must not keep a claim for ever
                async with asyncio.timeout(self._settings.max_seconds):
                    message = await receive()
            except TimeoutError:
                raise Problem("invalid_json", "The body stopped arriving. Send it again, whole.") from None
            if message["type"] == "http.disconnect":
                ticket.deadline.cancelled = True
                raise Problem("invalid_json", "The body was cut short. Send it again, whole.")
            return message

        def hold(size: int) -> None:
            if size > SMALL_BODY:
                ticket.claim(Cost(0.0, size))

        return await receive_body(receive_in_time, headers, self._settings, hold)

    async def _answer(self, body: bytes, asked: Asked, ticket: Ticket) -> Answer:
        def planned() -> Work[Any]:
            return self._kind.planned(body, asked, self._settings, self._cache)

        # Reading a large description, and building from it, is work in proportion to its size.
        reading = Cost(len(body) * 2e-7, len(body) * _PARSED_SIZE)
        if len(body) <= SMALL_BODY:
            work = planned()
        else:
            ticket.claim(Cost(0.0, reading.memory))
            work = await ticket.run(planned, lane="reading" if len(body) > LARGE_BODY else "light")
        if work.is_instant:
            return limited(ticket.deadline, work.respond)
        ticket.claim(work.cost + reading)
        return await ticket.run(work.respond)

    async def _send(
        self, scope: Scope, send: Send, asked: Asked, answer: Answer, seconds: float, ticket: Ticket
    ) -> None:
        headers = [*content_headers(asked), (b"server-timing", b"compute;dur=%.3f" % (1000 * seconds))]
        if answer.seed is not None:
            scope["notes"]["seed"] = str(answer.seed)
            headers.append((b"x-seed", str(answer.seed).encode()))
        if codes := list(dict.fromkeys(caveat.code for caveat in answer.caveats)):
            scope["notes"]["warnings"] = codes
            headers.append((b"x-warnings", ", ".join(codes).encode()))
            for code in codes:
                self._pool.metrics.warnings.labels(code).inc()
        parts, rest = answer.parts, answer.rest if answer.rest and not answer.rest.is_finished else None
        if not rest:
            headers.append((b"content-length", b"%d" % (size := sum(map(len, parts)))))
            parts = [b"".join(parts)] if size < _ONE_WRITE else parts
        elif rest.length:
            headers.append((b"content-length", b"%d" % rest.length))
        await send({"type": "http.response.start", "status": 200, "headers": headers})
        if not rest:
            for index, part in enumerate(parts, 1):
                await send({"type": "http.response.body", "body": part, "more_body": index < len(parts)})
            return
        ticket.watch()
        (part,) = parts
        while not rest.is_finished:
            # The next batch is made while this one is sent.
            making = asyncio.ensure_future(ticket.run(rest.next, may_give_up=False))
            try:
                await asyncio.sleep(0)
                await self._send_or_drop(send, part, ticket)
                part = await making
            except (SamplingError, MemoryError) as error:
                # Returning now drops the connection short of its end, which every HTTP client reports.
                problem = self._problem(error)
                scope["notes"] |= (
                    {"code": "hung_up"}
                    if ticket.deadline.cancelled
                    else {"code": problem.code, "detail": problem.detail}
                )
                if not ticket.deadline.cancelled:
                    await send({"type": "http.response.body", "body": rest.broken, "more_body": True})
                return
            finally:
                if not making.cancel() and not making.cancelled():
                    making.exception()  # marks it as seen
        await send({"type": "http.response.body", "body": part})

    async def _send_or_drop(self, send: Send, part: bytes, ticket: Ticket) -> None:
        """A caller who stops reading must not keep a claim for ever."""
        try:
            async with asyncio.timeout(10 * self._settings.max_seconds):
                await send({"type": "http.response.body", "body": part, "more_body": True})
        except TimeoutError:
            ticket.deadline.cancelled = True
        if ticket.deadline.cancelled:
            ticket.deadline.check()
