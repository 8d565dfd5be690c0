"""Prefect's server on loopback, as a process that lives as long as its standard input is open.

Its arguments are `temporary` or `full`, and a port to prefer (0: any). It prints the port that it
took once it answers there. Everything else goes to standard error.
"""

import asyncio
import os
import socket
import sys
import threading
import time
from typing import IO

import uvicorn
from filelock import FileLock
from prefect.settings import get_current_settings, temporary_settings

from youden_tasks.pipeline.server import HOST, SECONDS_TO_STOP, api_url


def main(kind: str, preferred_port: int) -> None:
    announcements = os.fdopen(os.dup(sys.stdout.fileno()), "w")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    orphaned = threading.Event()
    threading.Thread(target=_watch_parent, args=(orphaned,), daemon=True).start()
    try:
        listener = socket.create_server((HOST, preferred_port))
    except OSError:
        listener = socket.create_server((HOST, 0))
    url = api_url(listener.getsockname()[1])
    with temporary_settings(
        {"api.url": url, "server.ui.api_url": url},
        # By default the UI is unpacked into site-packages, which may be read-only.
        set_defaults={"server.ui.static_directory": str(get_current_settings().home / "ui")},
    ):
        asyncio.run(_serve(kind == "temporary", listener, announcements, orphaned))


async def _serve(
    is_temporary: bool, listener: socket.socket, announcements: IO[str], orphaned: threading.Event
) -> None:
    from prefect.server.api.server import create_app

    app = create_app(ephemeral=is_temporary, final=True)
    server = uvicorn.Server(uvicorn.Config(app, lifespan="on", log_level="warning"))
    # Two servers that migrate one new database at once break it.
    with FileLock(get_current_settings().home / "youden-server.lock"):
        serving = asyncio.create_task(server.serve([listener]))
        while not (server.started or serving.done()):
            await asyncio.sleep(0.02)
    if server.started and not orphaned.is_set():
        print(listener.getsockname()[1], file=announcements, flush=True)
        await asyncio.to_thread(orphaned.wait)
    server.should_exit = True
    await serving
    # The data are safe, and unloading Prefect would keep the parent waiting.
    os._exit(0)


def _watch_parent(orphaned: threading.Event) -> None:
    os.read(sys.stdin.fileno(), 1)
    orphaned.set()
    time.sleep(SECONDS_TO_STOP)
    os._exit(0)


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
