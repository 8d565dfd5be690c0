"""Prefect's server or a Dask cluster, in a child process on loopback that never outlives us.

The child runs this module. It is quiet, and deaf to the terminal's Ctrl-C. It prints one line, its
address, when it is ready, and ends when its standard input closes, however the parent dies.
"""

import os
import runpy
import signal
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import Future
from contextlib import suppress
from typing import Any, Self

import prefect.settings
from filelock import FileLock
from prefect.settings import get_current_settings, temporary_settings

from youden_tasks.errors import RunError
from youden_tasks.running.workers import worker_environment

HOST = "127.0.0.1"
_SECONDS_TO_STOP = 5
# A temporary server records runs and fires automations. It must not schedule, time out or delete
# the runs of others that are in the same database.
_TEMPORARY_SERVICES = ("event_persister", "task_run_recorder", "triggers")


def api_url(address: str) -> str:
    return address + (get_current_settings().server.api.base_path or "/api")


class ChildService:
    """Starts a "server_process" or a "cluster_process", which logs to a file in Prefect's home."""

    def __init__(self, service: str, *arguments: object, name: str, way_out: str) -> None:
        settings = get_current_settings()
        self._name = name
        self._way_out = way_out
        self._log = settings.home / f"youden-{service.removesuffix('_process')}.log"
        self._first_line = Future[bytes]()
        try:
            settings.home.mkdir(mode=0o700, parents=True, exist_ok=True)
            with self._log.open("wb") as log:
                self._process = subprocess.Popen(
                    [sys.executable, "-P", "-m", __name__, service, *map(str, arguments)],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=log,
                    env=worker_environment()
                    | settings.to_environment_variables(exclude_unset=True),
                    start_new_session=True,
                )
        except OSError as error:
            raise self._failure(f"could not start: {error}") from error
        threading.Thread(target=self._read_first_line, daemon=True).start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def address(self) -> str:
        """Wait until the service is ready, and return its address."""
        patience = get_current_settings().server.ephemeral.startup_timeout_seconds
        try:
            address = self._first_line.result(patience).decode().strip()
        except TimeoutError:
            raise self._failure(f"did not start in {patience} s; see {self._log}") from None
        if not address:
            raise self._failure(f"stopped as it started; see {self._log}")
        return address

    def is_alive(self) -> bool:
        return self._process.poll() is None

    def stop(self) -> None:
        """Ask the child to end, and kill it if it has not within a few seconds."""
        assert self._process.stdin
        with self._process, suppress(subprocess.TimeoutExpired):
            try:
                self._process.stdin.close()
                self._process.wait(_SECONDS_TO_STOP)
            finally:
                self._process.kill()

    def _read_first_line(self) -> None:
        assert self._process.stdout
        self._first_line.set_result(self._process.stdout.readline())

    def _failure(self, what: str) -> RunError:
        """Return an error that names the service, `what` went wrong, and the way out."""
        return RunError(f"{self._name} {what}. {self._way_out}")


class _Parent:
    """The child's link to its parent. Making it sends all other output to the log."""

    def __init__(self) -> None:
        self._pipe = os.dup(sys.stdout.fileno())
        os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
        self._gone = threading.Event()
        threading.Thread(target=self._exit_with_parent, daemon=True).start()

    def serve(self, address: str) -> None:
        """Announce the address, and return when it is time to stop."""
        with suppress(BrokenPipeError):
            os.write(self._pipe, f"{address}\n".encode())
        self._gone.wait()

    def _exit_with_parent(self) -> None:
        """Wait for standard input to close, let the service stop, then end this process."""
        os.read(sys.stdin.fileno(), 1)
        self._gone.set()
        time.sleep(_SECONDS_TO_STOP)
        os._exit(0)


def _run_server(kind: str, preferred_port: str) -> None:
    """Run `prefect server start`, "temporary" or "full", until the parent is gone."""
    parent = _Parent()
    settings = get_current_settings()
    # Two servers that migrate one new database at once break it.
    starting = FileLock(settings.home / "youden-server.lock", thread_local=False)
    starting.acquire()
    port = _free_port(int(preferred_port))
    address = f"http://{HOST}:{port}"

    def announce_then_stop() -> None:
        while not _is_listening(port):
            time.sleep(0.02)
        starting.release()
        parent.serve(address)
        signal.raise_signal(signal.SIGINT)

    chosen: dict[str, Any] = {"API_URL": api_url(address), "SERVER_UI_API_URL": api_url(address)}
    if kind == "temporary":
        unwanted = (name for name, _ in settings.server.services if name not in _TEMPORARY_SERVICES)
        chosen |= {f"SERVER_SERVICES_{name.upper()}_ENABLED": False for name in unwanted}
        chosen["SERVER_UI_ENABLED"] = False
    # By default the UI is unpacked into site-packages, which may be read-only.
    defaults: dict[str, Any] = {"SERVER_UI_STATIC_DIRECTORY": str(settings.home / "ui")}
    # A run with flagged changes waits until its event is stored.
    defaults["SERVER_SERVICES_EVENT_PERSISTER_FLUSH_INTERVAL"] = 0.5
    threading.Thread(target=announce_then_stop, daemon=True).start()
    sys.argv = ["prefect", "server", "start", "--host", HOST, "--port", str(port)]
    with temporary_settings(_as_settings(chosen), set_defaults=_as_settings(defaults)):
        try:
            runpy.run_module("prefect", run_name="__main__")
        except (SystemExit, KeyboardInterrupt):
            # The data are safe, and unloading Prefect would keep the parent waiting.
            sys.stdout.flush()
            os._exit(0)


def _as_settings(values: dict[str, Any]) -> dict[Any, Any]:
    """Key the values by Prefect's setting objects, in place of their names without PREFECT_."""
    return {getattr(prefect.settings, f"PREFECT_{name}"): value for name, value in values.items()}


def _free_port(preferred: int) -> int:
    """Return the `preferred` port if it is free, and otherwise any free one."""
    try:
        listener = socket.create_server((HOST, preferred))
    except OSError:
        listener = socket.create_server((HOST, 0))
    with listener:
        return listener.getsockname()[1]


def _is_listening(port: int) -> bool:
    """Tell whether the port is open, which the server's is once its database is ready."""
    with socket.socket() as probe:
        return probe.connect_ex((HOST, port)) == 0


def _run_cluster(n_workers: str) -> None:
    """Run a Dask cluster. Started from the user's process, each worker would rerun their script."""
    parent = _Parent()
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=int(n_workers),
        threads_per_worker=1,
        host=HOST,
        dashboard_address=f"{HOST}:0",
        scheduler_kwargs={"dashboard": False},
    ) as cluster:
        parent.serve(cluster.scheduler_address)
    os._exit(0)


if __name__ == "__main__":
    if sys.argv[1] == "server_process":
        _run_server(*sys.argv[2:])
    else:
        _run_cluster(*sys.argv[2:])
