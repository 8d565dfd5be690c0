"""Keep data, subject ids and passwords from Prefect's server and from remote workers."""

import json
import logging
import os
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from contextvars import Context
from typing import Any, ParamSpec, TypeVar

from prefect import Flow, Task, tags
from prefect.context import (
    FlowRunContext,
    SettingsContext,
    SyncClientContext,
    TagsContext,
    TaskRunContext,
)
from prefect.settings import get_current_settings

from youden_tasks.locations import without_secrets
from youden_tasks.pipeline.server import check_reachable, prefect_server
from youden_tasks.settings import Study
from youden_tasks.store.provenance import resolved_settings

P = ParamSpec("P")
R = TypeVar("R")
_LARGEST_PARAMETER = 100_000  # characters; the server refuses parameters over 512 KiB
_BLOCK_NAME = re.compile(r"[a-z0-9-]+/[a-z0-9-]+")


class StudyFlow(Flow[P, R]):
    """A flow that keeps its arguments from the server, and finds a server if none is set.

    Prefect stores a flow's arguments before any of the flow's code or hooks run, a pandas frame
    cell by cell. Only a subclass can step in earlier.
    """

    def serialize_parameters(self, parameters: dict[str, Any]) -> dict[str, Any]:
        shown = {name: shown_parameter(name, value) for name, value in parameters.items()}
        return super().serialize_parameters(shown)

    def with_options(self, **options: Any) -> Flow[P, R]:
        flow = super().with_options(**options)
        flow.__class__ = type(self)  # Prefect makes a plain Flow
        return flow

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        if FlowRunContext.get() or TaskRunContext.get():
            return super().__call__(*args, **kwargs)
        with prefect_server(), _quiet_console():
            check_reachable()
            return super().__call__(*args, **kwargs)


def study_flow(**options: Any) -> Callable[[Callable[P, R]], StudyFlow[P, R]]:
    """Return a decorator like Prefect's `flow`, which makes a `StudyFlow`."""
    return lambda function: StudyFlow(function, **options)


@contextmanager
def _quiet_console() -> Iterator[None]:
    """Keep Prefect's log off the terminal, unless the user set its level. The server gets it."""
    consoles = []
    if "level" not in get_current_settings().logging.model_fields_set:
        consoles = [handler for handler in logging.root.handlers if handler.name == "console"]

    def is_not_prefects(record: logging.LogRecord) -> bool:
        return record.name.partition(".")[0] not in ("prefect", "distributed")

    for console in consoles:
        console.addFilter(is_not_prefects)
    try:
        yield
    finally:
        for console in consoles:
            console.removeFilter(is_not_prefects)


def shown_parameter(name: str, value: Any) -> Any:
    """Return what Prefect's server may keep of a parameter of the flow, or of an override."""
    if value is None:
        return None
    if isinstance(value, Study):
        settings = resolved_settings(value) | {"where": shown_parameter("where", value.where)}
        return settings if len(json.dumps(settings)) < _LARGEST_PARAMETER else settings["name"]
    if name == "overrides" and isinstance(value, Mapping):
        return {key: shown_parameter(key, setting) for key, setting in value.items()}
    if name == "where":
        # Any column may hold ids: the study file is not yet read, and need not name them.
        return dict.fromkeys(value, "(hidden)") if isinstance(value, Mapping) else "(hidden)"
    if name in ("study", "data", "samples", "out", "overrides"):
        return _shown_location(value)
    if name == "credentials":
        names = value if isinstance(value, list | tuple) else [value]
        is_name = all(isinstance(block, str) and _BLOCK_NAME.fullmatch(block) for block in names)
        return value if is_name else "(hidden)"
    return without_secrets(value) if isinstance(value, str) else value


def _shown_location(value: Any) -> Any:
    """Return paths and URLs without their passwords, and of anything else only the type's name."""
    if isinstance(value, str | os.PathLike):
        return without_secrets(str(value))
    if isinstance(value, list | tuple) and all(isinstance(v, str | os.PathLike) for v in value):
        return type(value)(map(_shown_location, value))
    return f"<{type(value).__name__}>"


@contextmanager
def bare_context() -> Iterator[Context]:
    """Yield a context from which to submit tasks. It names the current runs, and holds no more.

    With each task, a remote task runner sends the parameters of the flow, of its deployment and of
    the submitting task, and their functions with the globals that these use. Those may be a study
    with ids and passwords, or all of the data. The submitting task's transaction stays behind too,
    so that a failed batch does not roll it back.
    """
    contexts: list[Any] = [tags(*TagsContext.get().current_tags)]
    if settings := SettingsContext.get():
        contexts.append(settings.model_copy())
    contexts.append(SyncClientContext.get_or_create())
    if flow := FlowRunContext.get():
        emptied: dict[str, Any] = {"parameters": {}, "job_variables": {}}
        stand_ins = {
            "flow": flow.flow and Flow(_nothing, name=flow.flow.name),
            "flow_run": flow.flow_run and flow.flow_run.model_copy(update=emptied),
        }
        contexts.append(flow.model_copy(update={"parameters": {}, "run_results": {}, **stand_ins}))
    if task := TaskRunContext.get():
        stand_in = Task(_nothing, name=task.task.name)
        contexts.append(task.model_copy(update={"parameters": {}, "task": stand_in}))
    bare = Context()
    stack = ExitStack()
    try:
        for context in contexts:
            bare.run(stack.enter_context, context)
        yield bare
    finally:
        bare.run(stack.close)


def _nothing() -> None:
    """Stand in for the function of a flow or a task."""
