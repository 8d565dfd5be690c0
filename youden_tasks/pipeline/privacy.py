"""Give a flow its data and passwords, and keep them from Prefect's server and remote workers."""

import json
import logging
import os
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from contextvars import Context
from typing import Any, ParamSpec, TypeVar

from prefect import Flow, Task, tags
from prefect.blocks.core import Block
from prefect.blocks.system import Secret
from prefect.context import (
    FlowRunContext,
    SettingsContext,
    SyncClientContext,
    TagsContext,
    TaskRunContext,
)
from prefect.settings import get_current_settings

from youden_tasks.errors import InputError
from youden_tasks.ingest.readers.dataframes import SAMPLES_FRAME, is_frame
from youden_tasks.locations import without_secrets
from youden_tasks.pipeline.server import check_reachable, environment, prefect_server
from youden_tasks.settings import Study
from youden_tasks.store.provenance import resolved_settings

P = ParamSpec("P")
R = TypeVar("R")
_LARGEST_PARAMETER = 100_000  # characters; the server refuses parameters over 512 KiB
_BLOCK_NAME = re.compile(r"[a-z0-9-]+/[a-z0-9-]+")


@contextmanager
def prefect_credentials(*blocks: Block | str) -> Iterator[None]:
    """Read the data and write the results with the credentials that Prefect's blocks hold.

    Within the ``with`` statement they are environment variables of this process and of its
    children. They are not stored, logged, or sent to workers on other machines.

    Parameters
    ----------
    *blocks : Block or str
        Blocks, or their names such as ``"secret/warehouse"``. Each is a ``Secret`` whose value
        maps variables to values, such as ``{"PGPASSWORD": ...}``, or prefect-aws's
        ``AwsCredentials`` or ``MinIOCredentials``.

    Raises
    ------
    InputError
        If a block does not exist, or is of another kind.

    See Also
    --------
    analyze_study : Takes the same blocks as `credentials`.

    Examples
    --------
    >>> import os
    >>> from prefect.blocks.system import Secret
    >>> from youden_tasks.pipeline import prefect_credentials
    >>> with prefect_credentials(Secret(value={"PGPASSWORD": "example"})):
    ...     os.environ["PGPASSWORD"]
    'example'
    """
    variables = {name: value for block in blocks for name, value in _block_variables(block).items()}
    with environment(variables):
        yield


def _block_variables(given: Block | str) -> Mapping[str, str | None]:
    """Return the environment variables that a block, or the block of that name, stands for."""
    block = _load_block(given) if isinstance(given, str) else given
    if hasattr(block, "get_boto3_session"):
        return _aws_variables(block)
    if isinstance(block, Secret) and isinstance(values := block.get(), Mapping):
        return {str(name): None if value is None else str(value) for name, value in values.items()}
    raise InputError(
        f"This {type(block).__name__} cannot serve as credentials. Give AwsCredentials, or a "
        'Secret that maps variables to values: {"PGPASSWORD": "..."}. A Secret that holds a '
        "database's whole URL goes in data."
    )


def _load_block(name: str) -> Any:
    try:
        with prefect_server():
            return Block.load(name)
    except (ValueError, KeyError):
        # The text is not repeated, in case it is the secret itself and not its block's name.
        raise InputError(
            "The credentials name no block that can be loaded here. Write its type and name, as in "
            "secret/warehouse (`prefect block ls` lists them), and install its type's package."
        ) from None


def _aws_variables(block: Any) -> dict[str, str | None]:
    """Return the AWS_* environment variables for one of prefect-aws's blocks."""
    session = block.get_boto3_session()
    variables = {}
    if credentials := session.get_credentials():
        keys = credentials.get_frozen_credentials()
        variables["AWS_ACCESS_KEY_ID"] = keys.access_key
        variables["AWS_SECRET_ACCESS_KEY"] = keys.secret_key
        variables["AWS_SESSION_TOKEN"] = keys.token
    if session.region_name:
        variables |= dict.fromkeys(("AWS_REGION", "AWS_DEFAULT_REGION"), session.region_name)
    if endpoint := block.aws_client_parameters.endpoint_url:
        variables["AWS_ENDPOINT_URL"] = endpoint
    return variables


def frame_in(source: Any) -> Any:
    """Return the `data` or `samples` argument if it is a frame, and otherwise None."""
    return source if is_frame(source) and not isinstance(source, Secret) else None


def settings_for(data: Any, samples: Any) -> dict[str, Any]:
    """Return the settings that these arguments replace, so that no run records an unread file."""
    settings: dict[str, Any] = {}
    if frame_in(data) is not None:
        settings |= {"data": (), "table": None, "query": None, "sheet": None}
    elif data is not None:
        settings["data"] = revealed(data)
    if samples is not None:
        settings["samples"] = revealed(samples) if frame_in(samples) is None else SAMPLES_FRAME
    return settings


def revealed(source: Any) -> Any:
    """Return the URL that a Secret holds, or any other source as it is."""
    if not isinstance(source, Secret):
        return source
    if not isinstance(location := source.get(), str):
        raise InputError(
            "A Secret in data or samples must hold a URL. One that maps variables to values goes "
            "in credentials."
        )
    return location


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

    def is_not_prefects(record: logging.LogRecord) -> bool:
        return record.name.partition(".")[0] not in ("prefect", "distributed")

    has_chosen_level = "level" in get_current_settings().logging.model_fields_set
    with ExitStack() as stack:
        for handler in logging.root.handlers:
            if handler.name == "console" and not has_chosen_level:
                handler.addFilter(is_not_prefects)
                stack.callback(handler.removeFilter, is_not_prefects)
        yield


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
