"""Find the user's Prefect server, or start one on loopback.

Left to itself Prefect would start a temporary server too, but that one prints to the terminal,
dies of the terminal's Ctrl-C before the flow can use it to say so, and outlives a killed parent.
"""

import atexit
import os
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any, Literal

from prefect.client.orchestration import get_client
from prefect.context import FlowRunContext, TaskRunContext, refresh_global_settings_context
from prefect.settings import (
    PREFECT_API_URL,
    PREFECT_LOGGING_TO_API_WHEN_MISSING_FLOW,
    get_current_settings,
    temporary_settings,
)

from youden_tasks.errors import InputError, RunError
from youden_tasks.pipeline.child_process import HOST, ChildService, api_url


@contextmanager
def environment(variables: Mapping[str, str | None]) -> Iterator[None]:
    """Set these variables for a while. None removes one."""
    before = {name: os.environ.get(name) for name in variables}
    try:
        _set_variables(variables)
        yield
    finally:
        _set_variables(before)


def _set_variables(variables: Mapping[str, str | None]) -> None:
    for name, value in variables.items():
        if value is None:
            os.environ.pop(name, None)
        else:
            os.environ[name] = value


def _set_server_defaults() -> None:
    """Turn telemetry off and allow a temporary server time to start, where the user set nothing.

    The defaults go into the environment, to reach a server that Prefect starts for a user's flow.
    """
    settings = get_current_settings()
    server = settings.server
    defaults = {}
    if "analytics_enabled" not in server.model_fields_set:
        defaults["PREFECT_SERVER_ANALYTICS_ENABLED"] = "false"
    if "startup_timeout_seconds" not in server.ephemeral.model_fields_set:
        # The first start makes a database, and may have to compile Prefect to bytecode.
        defaults["PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS"] = "300"
    if not settings.api.url:
        _bypass_proxies()
        if "enabled" not in server.ephemeral.model_fields_set:
            defaults["PREFECT_SERVER_EPHEMERAL_ENABLED"] = "true"
    if defaults:
        os.environ.update(defaults)
        refresh_global_settings_context()


def local_server(kind: Literal["temporary", "full"], preferred_port: int = 0) -> ChildService:
    """Start a server on loopback, without waiting for it. A `full` one has the scheduler and UI."""
    _bypass_proxies()
    return ChildService(
        "server_process",
        kind,
        preferred_port,
        name="Prefect's local server",
        way_out="Set PREFECT_HOME to another folder, set PREFECT_API_URL, or run with --direct.",
    )


def start_temporary_server() -> ChildService | None:
    """Return our temporary server, started but not waited for, or None if the user has a server."""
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
    """Run flows and tasks on your Prefect server or, if none is set, on a quiet temporary one.

    `analyze_study` does so by itself. Without this, your own flow or a lone task gets Prefect's
    temporary server, which prints to the terminal and outlives a script that is killed. Ours stays
    until Python exits, so that a notebook waits for it only once.

    Raises
    ------
    InputError
        If your Prefect settings name no server and forbid a temporary one.
    RunError
        If the temporary server does not start. The message names its log.

    Examples
    --------
    >>> from prefect import flow
    >>> from youden_tasks.pipeline import load_cohorts, prefect_server
    >>> @flow
    ... def count_markers(study):
    ...     return len(load_cohorts(study).markers)
    >>> with prefect_server():
    ...     count_markers("data/wdbc.toml")
    30
    """
    in_a_run = FlowRunContext.get() or TaskRunContext.get()
    server = None if in_a_run else start_temporary_server()
    chosen = _using_server(api_url(server.address())) if server else named_server()
    # A task outside any flow has no log on the server, and Prefect would warn of that.
    quiet: dict[Any, Any] = {PREFECT_LOGGING_TO_API_WHEN_MISSING_FLOW: "ignore"}
    with chosen, temporary_settings(set_defaults=quiet):
        yield


@contextmanager
def named_server() -> Iterator[None]:
    """Put the address of Prefect's own temporary server into the settings, which workers get."""
    with ExitStack() as stack:
        if not get_current_settings().api.url:
            client = stack.enter_context(get_client(sync_client=True))
            stack.enter_context(_using_server(str(client.api_url)))
        yield


@contextmanager
def _using_server(url: str) -> Iterator[None]:
    """Point Prefect at `url` in every thread and child process, or it would start them a server."""
    try:
        with environment({"PREFECT_API_URL": url}), temporary_settings({PREFECT_API_URL: url}):
            refresh_global_settings_context()
            yield
    finally:
        refresh_global_settings_context()


def check_reachable() -> None:
    """Say plainly that the configured server is down, in place of a traceback from the client."""
    with get_client(sync_client=True) as client:
        if error := client.api_healthcheck():
            raise RunError(
                f"The Prefect server at {client.api_url} does not answer ({error}). Start it, "
                "correct PREFECT_API_URL, or run with --direct."
            )


@cache
def _temporary_server() -> ChildService:
    """Return this process's one temporary server, which starts at the first call."""
    server = local_server("temporary")
    # By then Prefect has sent its last logs and events: it does so as the threads are joined.
    atexit.register(server.stop)
    return server


def _bypass_proxies() -> None:
    """Add loopback to `no_proxy`, since a proxy cannot reach it."""
    exempt = os.environ.get("no_proxy") or os.environ.get("NO_PROXY", "")
    if exempt != "*" and HOST not in exempt.split(","):
        os.environ["no_proxy"] = f"{exempt},{HOST}".lstrip(",")


_set_server_defaults()
