"""Find the user's Prefect server, or start one on loopback.

Left to itself Prefect would start a temporary server too, but that one prints to the terminal,
dies of the terminal's Ctrl-C before the flow can use it to say so, and outlives a killed parent.
"""

import atexit
import os
import subprocess
import sys
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from functools import cache
from threading import Thread
from typing import Literal

from prefect.settings import get_current_settings, temporary_settings

from youden_tasks.errors import InputError, RunError

HOST = "127.0.0.1"
SECONDS_TO_STOP = 5


def api_url(port: int) -> str:
    return f"http://{HOST}:{port}{get_current_settings().server.api.base_path or '/api'}"


class LocalServer:
    """Starts as it is made. A `full` server has the scheduler and the UI."""

    def __init__(self, kind: Literal["temporary", "full"], preferred_port: int = 0) -> None:
        settings = get_current_settings()
        self._log = settings.home / "youden-server.log"
        self._port = Future[bytes]()
        _bypass_proxies()
        module = f"{__package__}.server_process"
        try:
            settings.home.mkdir(mode=0o700, parents=True, exist_ok=True)
            with self._log.open("wb") as log:
                self._process = subprocess.Popen(
                    [sys.executable, "-P", "-m", module, kind, str(preferred_port)],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=log,
                    env=os.environ | settings.to_environment_variables(exclude_unset=True),
                    start_new_session=True,
                )
        except OSError as error:
            raise self._failure(f"could not start: {error}") from error
        Thread(target=self._await_port, daemon=True).start()

    def port(self) -> int:
        """Wait until it answers."""
        patience = get_current_settings().server.ephemeral.startup_timeout_seconds
        try:
            return int(self._port.result(patience))
        except TimeoutError:
            raise self._failure(f"did not start in {patience} s; see {self._log}") from None
        except ValueError:
            raise self._failure(f"stopped as it started; see {self._log}") from None

    def is_alive(self) -> bool:
        return self._process.poll() is None

    def stop(self) -> None:
        with self._process, suppress(subprocess.TimeoutExpired):
            try:
                assert self._process.stdin
                self._process.stdin.close()
                self._process.wait(SECONDS_TO_STOP)
            finally:
                self._process.kill()

    def _await_port(self) -> None:
        assert self._process.stdout
        self._port.set_result(self._process.stdout.readline())

    def _failure(self, what: str) -> RunError:
        return RunError(
            f"Prefect's local server {what}. Set PREFECT_HOME to another folder, set "
            "PREFECT_API_URL to a running server, or run with --direct."
        )


def start_temporary_server() -> LocalServer | None:
    """Start it without waiting for it, unless it runs already or the user has a server."""
    settings = get_current_settings()
    if settings.api.url:
        return None
    ephemeral = settings.server.ephemeral
    if "enabled" in ephemeral.model_fields_set and not ephemeral.enabled:
        raise InputError(
            "Your Prefect settings name no server and forbid a temporary one. "
            "Set PREFECT_API_URL, or run with --direct."
        )
    if not _temporary_server().is_alive():
        _temporary_server.cache_clear()
    return _temporary_server()


@contextmanager
def prefect_server() -> Iterator[None]:
    """Run flows on the user's Prefect server or, if none is set, on a quiet temporary one.

    The temporary server stays until Python exits, so that a notebook waits for it only once.
    """
    server = start_temporary_server()
    with temporary_settings({"api.url": api_url(server.port())} if server else {}):
        yield


def check_reachable() -> None:
    """Say plainly that the configured server is down, in place of a traceback from the client."""
    from prefect.client.orchestration import get_client

    with get_client(sync_client=True) as client:
        if error := client.api_healthcheck():
            raise RunError(
                f"The Prefect server at {client.api_url} does not answer ({error}). Start it, "
                "correct PREFECT_API_URL, or run with --direct."
            )


@cache
def _temporary_server() -> LocalServer:
    server = LocalServer("temporary")
    # By then Prefect has sent its last logs and events: it does so as the threads are joined.
    atexit.register(server.stop)
    return server


def _bypass_proxies() -> None:
    """A proxy cannot reach this machine's loopback."""
    exempt = os.environ.get("no_proxy") or os.environ.get("NO_PROXY", "")
    if exempt != "*" and HOST not in exempt.split(","):
        os.environ["no_proxy"] = f"{exempt},{HOST}".lstrip(",")
