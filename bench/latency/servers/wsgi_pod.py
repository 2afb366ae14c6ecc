"""An app that waits, as for a database, and gunicorn's settings for it."""

import os
import time
from typing import Any, Callable

from lifeline import announce, exit_with_stdin

SLOWDOWN = float(os.environ["SLOWDOWN"])
REPORT = [("endpoint-load-metrics", os.environ["ORCA"])] if "ORCA" in os.environ else []

bind = f"{os.environ['HOST']}:0"
worker_class = "sync"
workers = int(os.environ["WORKERS"])
loglevel = "warning"


def when_ready(_arbiter: Any) -> None:
    exit_with_stdin()


def post_worker_init(worker: Any) -> None:
    exit_with_stdin()
    if worker.age == workers:
        announce(worker.sockets[0].getsockname()[1])


def app(environ: dict[str, Any], start_response: Callable[..., Any]) -> list[bytes]:
    if environ["PATH_INFO"] != "/work":
        start_response("404 Not Found", [("content-length", "0")])
        return []
    time.sleep(float(environ["HTTP_X_WORK_MS"]) * SLOWDOWN / 1000)
    start_response("200 OK", [("content-length", "3"), *REPORT])
    return [b"ok\n"]
