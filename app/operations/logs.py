"""Logs, as one JSON object a line on standard output.

A write to a full pipe blocks, so a thread of its own does the writing. If the reader falls far behind, lines are
dropped, and a later line says how many.
"""

import atexit
import contextlib
import logging
import os
import select
import threading
import time
from collections import deque
from datetime import UTC, datetime
from typing import Any

import orjson

_MOST_WAITING_LINES = 20_000
# Requests' lines gather for this long, since waking the thread for each would add a fifth to a small request.
_GATHER_SECONDS = 0.05
_STANDARD_OUTPUT = 1


def _line(level: str, fields: dict[str, Any]) -> bytes:
    return orjson.dumps({"time": datetime.now(UTC), "level": level, **fields}, option=orjson.OPT_APPEND_NEWLINE)


class Writer:
    """Writes lines to a descriptor, and never keeps its caller waiting for long."""

    def __init__(self, descriptor: int, capacity: int = _MOST_WAITING_LINES) -> None:
        self._descriptor, self._capacity = descriptor, capacity
        self._lines, self._dropped = deque[bytes](), 0
        self._has_lines, self._is_urgent, self._is_drained = threading.Event(), threading.Event(), threading.Event()
        self._is_stuck = False
        self._thread: threading.Thread | None = None

    def add(self, line: bytes) -> None:
        if len(self._lines) >= self._capacity:
            self._dropped += 1
            return
        self._lines.append(line)
        if not self._has_lines.is_set():
            self._has_lines.set()
            if not self._thread:
                self._thread = threading.Thread(target=self._work, name="logs", daemon=True)
                self._thread.start()

    def flush(self, seconds: float) -> None:
        """Wait for the lines to be written; but not again, until the reader has caught up, if this wait is in vain."""
        if self._thread and not self._is_stuck:
            self._is_drained.clear()
            self._has_lines.set()
            self._is_urgent.set()
            self._is_stuck = not self._is_drained.wait(seconds)

    def _work(self) -> None:
        while self._has_lines.wait():
            self._is_urgent.wait(_GATHER_SECONDS)
            self._is_urgent.clear()
            self._has_lines.clear()
            while self._lines:
                self._write(self._batch())
            if dropped := self._dropped:
                self._dropped -= dropped
                self._write(_line("warning", {"message": "The log was not being read.", "dropped_lines": dropped}))
            self._is_stuck = False
            self._is_drained.set()

    def _batch(self) -> bytes:
        """As many lines as a pipe keeps together when several workers write to it."""
        batch = self._lines.popleft()
        while self._lines and len(batch) + len(self._lines[0]) <= select.PIPE_BUF:
            batch += self._lines.popleft()
        return batch

    def _write(self, text: bytes) -> None:
        with contextlib.suppress(OSError):  # a closed log must not fail a request
            while text:
                try:
                    text = text[os.write(self._descriptor, text) :]
                except BlockingIOError:  # whoever shares the descriptor has made it non-blocking
                    time.sleep(_GATHER_SECONDS)


_writer = Writer(_STANDARD_OUTPUT)


def _start_afresh() -> None:
    """A forked process inherits the lines, but not the thread."""
    global _writer
    _writer = Writer(_STANDARD_OUTPUT)


def write(level: str, **fields: Any) -> None:
    """A rare line, which goes out at once in case the process is about to end."""
    _writer.add(_line(level, fields))
    _writer.flush(_GATHER_SECONDS)


def write_soon(fields: dict[str, Any]) -> None:
    """A request's line. The `logging` module would take a fifth of a small request's time."""
    _writer.add(_line("info", fields))


def flush() -> None:
    _writer.flush(1.0)


os.register_at_fork(after_in_child=_start_afresh)
atexit.register(flush)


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
