"""Logs, as one JSON object a line on standard output."""

import asyncio
import contextlib
import logging
import os
from datetime import UTC, datetime
from typing import Any

import orjson

_waiting: list[bytes] = []


def _line(level: str, fields: dict[str, Any]) -> bytes:
    return orjson.dumps({"time": datetime.now(UTC), "level": level, **fields}, option=orjson.OPT_APPEND_NEWLINE)


def _emit(text: bytes) -> None:
    with contextlib.suppress(OSError):  # a closed log pipe must not fail a request
        os.write(1, text)


def write(level: str, **fields: Any) -> None:
    _emit(_line(level, fields))


def write_soon(fields: dict[str, Any]) -> None:
    """A request's line, from the event loop. The `logging` module would take a fifth of a small request's time."""
    if not _waiting:
        asyncio.get_running_loop().call_soon(_flush)
    _waiting.append(_line("info", fields))
    if len(_waiting) >= 12:  # a pipe keeps a write whole, among several workers, only up to 4 KB
        _flush()


def _flush() -> None:
    if _waiting:
        _emit(b"".join(_waiting))
        _waiting.clear()


class Handler(logging.Handler):
    """Puts uvicorn's messages, and any library's, in the same form."""

    def emit(self, record: logging.LogRecord) -> None:
        write(record.levelname.lower(), message=self.format(record).encode(errors="replace").decode())


def configuration(level: str) -> dict[str, Any]:
    handlers = {"json": {"class": "app.operations.logs.Handler"}}
    return {
        "version": 1,
        "disable_existing_loggers": False,
        "handlers": handlers,
        "root": {"handlers": list(handlers), "level": "WARNING"},
        "loggers": {"uvicorn.error": {"level": level.upper()}},
    }
