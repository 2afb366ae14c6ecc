"""Ties a server to the benchmark that started it."""

import json
import os
import threading


def announce(port: int) -> None:
    print(json.dumps({"msg": "started", "port": port}, separators=(",", ":")), flush=True)


def exit_with_stdin() -> None:
    """Stdin closes when the benchmark ends or kills its child, which a forked worker would outlive."""

    def wait() -> None:
        os.read(0, 1)
        os._exit(0)

    threading.Thread(target=wait, daemon=True).start()
