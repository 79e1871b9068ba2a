"""Logs, as one JSON object a line on standard output."""

import logging
import os
from datetime import UTC, datetime
from typing import Any

import orjson


def write(level: str, **fields: Any) -> None:
    """Skips the `logging` module, which would take a fifth of a small request's time."""
    line = orjson.dumps({"time": datetime.now(UTC), "level": level, **fields}, option=orjson.OPT_APPEND_NEWLINE)
    try:  # noqa: SIM105
        os.write(1, line)
    except OSError:  # a closed log pipe must not fail a request
        pass


class Handler(logging.Handler):
    """Puts uvicorn's messages, and any library's, in the same form."""

    def emit(self, record: logging.LogRecord) -> None:
        write(record.levelname.lower(), message=self.format(record).encode(errors="replace").decode())


def configuration(level: str) -> dict[str, Any]:
    handlers = {"json": {"class": "app.logs.Handler"}}
    return {
        "version": 1,
        "disable_existing_loggers": False,
        "handlers": handlers,
        "root": {"handlers": list(handlers), "level": "WARNING"},
        "loggers": {"uvicorn.error": {"level": level.upper()}},
    }
