"""Take in a request's body, up to the size limit."""

import asyncio
import contextlib
from collections.abc import Callable, Mapping

from starlette.types import Receive

from app.problems import Problem
from app.settings import Settings


async def receive_body(
    receive: Receive, headers: Mapping[bytes, bytes], settings: Settings, hold: Callable[[int], None]
) -> bytes:
    """`hold` is told the bytes held so far, and may refuse them. `receive` raises if the caller stalls or leaves."""
    limit, promised = settings.max_body_bytes, int(headers.get(b"content-length", 0))
    parts, size, has_more = list[bytes](), 0, True
    while max(size, promised) <= limit:
        if not has_more:
            return b"".join(parts)
        message = await receive()
        parts.append(message.get("body", b""))
        size, has_more = size + len(parts[-1]), message.get("more_body", False)
        hold(size)
    if has_more and promised <= 4 * limit:
        await _discard(receive, 4 * limit)
    raise Problem("body_too_large", f"The body is over {limit:,} bytes (VARIATE_MAX_BODY_BYTES). Send less.")


async def _discard(receive: Receive, most: int) -> None:
    """Many clients cannot read a refusal until they have sent their whole body, so briefly let them."""
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(1):
            while most > 0 and (message := await receive()).get("more_body"):
                most -= len(message["body"])
