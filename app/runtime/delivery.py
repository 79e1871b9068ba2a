"""Send a reply to a caller who may be slow or gone, and break off a stream so that it cannot pass for whole."""

import asyncio
import contextlib
import socket
from collections.abc import Iterator

from starlette.types import Scope, Send

from app.formats.streams import STREAMS, TEXT_STREAMS, Part, whole_rows
from app.runtime.admission import Ticket

# A transport takes this much without making its writer wait, so a reply this small needs no watching.
SMALL_REPLY = 2**16
# A stream of text is written in pieces of about this size, and the kernel is let queue no more than one or two of
# them. That leaves room to add the mark of a broken stream after a whole row, even if the caller has stopped reading.
_TEXT_PIECE = 2**17
# The most that Linux grants a socket by default, and enough for what is then queued.
_ROOM = 2**20
_BREAK_SECONDS = 0.5


class Delivery:
    def __init__(self, scope: Scope, send: Send, ticket: Ticket, format: str) -> None:
        self._send, self._ticket, self._format = send, ticket, format
        self._transport: asyncio.Transport | None = scope.get("extensions", {}).get("transport")
        self._is_metered = False
        self._patience = 0.0

    async def begin(self, headers: list[tuple[bytes, bytes]], patience: float) -> None:
        """`patience` is how many seconds the caller may take over each piece."""
        self._patience = patience
        self._ticket.wait_for_caller(patience)  # it may not have read an earlier reply on this connection
        await self._send({"type": "http.response.start", "status": 200, "headers": headers})

    def meter_text(self) -> None:
        if self._format in TEXT_STREAMS:
            self._is_metered = True
            self._set_option(socket.IPPROTO_TCP, "TCP_NOTSENT_LOWAT", _TEXT_PIECE)

    async def write(self, parts: list[Part]) -> None:
        """Returns once the kernel has taken them. The list is emptied on the way, which frees them."""
        for piece in self._pieces(parts):
            self._ticket.wait_for_caller(self._patience)
            await self._send({"type": "http.response.body", "body": piece, "more_body": True})
            await self._send({"type": "http.response.body", "body": b"", "more_body": True})  # waits for the last
        self._ticket.stop_waiting()

    def _pieces(self, parts: list[Part]) -> Iterator[Part]:
        if self._is_metered:
            parts[:] = whole_rows(b"".join(parts), _TEXT_PIECE, self._format)
        parts.reverse()
        while parts:
            yield parts.pop()

    async def end(self, last: Part = b"") -> None:
        if self._is_metered:
            self._set_option(socket.IPPROTO_TCP, "TCP_NOTSENT_LOWAT", 0)  # the system's default
        await self._send({"type": "http.response.body", "body": last})

    async def break_off(self) -> None:
        """Drop the connection short of the reply's end, which HTTP clients report, and spoil the bytes as a file."""
        if self._format in STREAMS:
            self._set_option(socket.SOL_SOCKET, "SO_SNDBUF", _ROOM)
            self._set_option(socket.IPPROTO_TCP, "TCP_NOTSENT_LOWAT", _ROOM)
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_BREAK_SECONDS):
                    mark = STREAMS[self._format].broken
                    await self._send({"type": "http.response.body", "body": mark, "more_body": True})
                    while self._transport and self._transport.get_write_buffer_size():
                        await asyncio.sleep(0.01)
        if self._transport:
            self._transport.abort()  # the kernel still delivers what it has taken
            await asyncio.sleep(0)  # so that the server knows before the request returns

    def _set_option(self, level: int, name: str, value: int) -> None:
        if self._transport and not self._transport.is_closing():
            with contextlib.suppress(OSError, AttributeError):  # not every system or socket has it
                self._transport.get_extra_info("socket").setsockopt(level, getattr(socket, name), value)
