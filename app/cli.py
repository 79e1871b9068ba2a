"""The `variate` command."""

import argparse
import os
import signal
import sys

import uvicorn
from pydantic import ValidationError

from app import __version__
from app.operations import logs
from app.runtime.scratch import scratch_folder
from app.settings import Settings


def main() -> None:
    parser = argparse.ArgumentParser("variate", description="Random variates and Monte Carlo estimates over HTTP.")
    parser.add_argument("--version", action="version", version=__version__)
    serve = parser.add_subparsers(required=True, metavar="serve").add_parser("serve", help="run the service")
    serve.epilog = "Every other setting is an environment variable that begins with VARIATE_."
    serve.add_argument("--host", help="the address to listen on (default 127.0.0.1)")
    serve.add_argument("--port", type=int, help="the port (default 8000)")
    serve.add_argument("--workers", type=int, help="processes; one for each core is best (default 1)")
    flags = {name: value for name, value in vars(parser.parse_args()).items() if value is not None}
    try:
        settings = Settings(**flags)
    except ValidationError as error:
        faults = [(str(fault["loc"][0]), fault["msg"]) for fault in error.errors()]
        parser.error(
            "; ".join(f"{'--' + name if name in flags else 'VARIATE_' + name.upper()}: {text}" for name, text in faults)
        )
    if settings.workers > 1:
        os.environ["PROMETHEUS_MULTIPROC_DIR"] = scratch_folder()
        import app.factory  # noqa: F401  # compiles any kernel once, rather than in every worker at the same time
    # uvicorn raises the signal again once it has drained. Exit normally then, so that scratch files are removed.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    uvicorn.run(
        "app.factory:create_app",
        factory=True,
        http="app.transport.protocol:Protocol",
        host=settings.host,
        port=settings.port,
        workers=settings.workers,
        log_config=logs.configuration(settings.log_level),
        access_log=False,
        server_header=False,
        proxy_headers=False,
        timeout_keep_alive=75,  # longer than a proxy keeps an idle connection, so that the proxy always closes first
        timeout_graceful_shutdown=int(settings.max_seconds + settings.queue_seconds) + 5,
        timeout_worker_healthcheck=30,
    )
