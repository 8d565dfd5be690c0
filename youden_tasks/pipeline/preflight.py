"""What happens before Prefect loads: a study's checks, and how a command hands over to the flow."""

import json
import logging
import os
from collections.abc import Mapping
from contextvars import ContextVar
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

from youden_tasks.analysis.study import check_plan
from youden_tasks.data.dataset import Dataset
from youden_tasks.errors import InputError, SourceUnavailableError
from youden_tasks.ingest.loading import load_dataset
from youden_tasks.ingest.problems import InputLog
from youden_tasks.progress import Progress
from youden_tasks.settings import Study
from youden_tasks.store.publish import check_output
from youden_tasks.store.summary import RunFailedError, RunSummary
from youden_tasks.study_file import load_study

_log = logging.getLogger(__name__)

# `youden serve` starts each run as a child process, and passes it the private flags in here.
SERVED_SETTINGS = "YOUDEN_SERVED_SETTINGS"


def as_study(study: Study | str | Path, overrides: Mapping[str, Any] | None = None) -> Study:
    """Return the study, or that of a study file, with `overrides` applied."""
    if not isinstance(study, Study):
        return load_study(study, **overrides or {})
    return Study(**{**study.model_dump(), **overrides}) if overrides else study


def uses_dask(study: Study) -> bool:
    return study.runner == "dask" or (study.runner is None and study.dask_address is not None)


def check_settings(study: Study) -> None:
    """Refuse a runner that cannot work, or an `out` that cannot take the results."""
    if uses_dask(study) and not find_spec("prefect_dask"):
        raise InputError(
            "runner = 'dask' needs the dask extra: pip install '.[dask]' in the checkout."
        )
    if study.dask_address and not uses_dask(study):
        raise InputError(f"dask_address needs runner = 'dask', not {study.runner!r}.")
    check_output(study)


def checked_dataset(
    study: Study, log: InputLog | None = None, progress: Progress | None = None
) -> Dataset:
    """Read the study's data, and refuse all that can be known to stop its run."""
    check_settings(study)
    dataset = load_dataset(study, log=log, progress=progress)
    check_plan(dataset, study)
    return dataset


class CommandInputs(NamedTuple):
    """The progress bar of `youden run`, and the data that it has read already."""

    progress: Progress
    dataset: Dataset | None


_current = ContextVar[CommandInputs]("command_inputs")


def command_inputs() -> CommandInputs:
    """Return what `youden run` gives the flow outside its parameters, which the server keeps."""
    return _current.get(CommandInputs(Progress(), None))


def served_settings() -> dict[str, Any]:
    """Return the private flags of the `youden serve` that started this process, if one did."""
    return json.loads(os.environ.get(SERVED_SETTINGS, "{}"))


def run_flow(study: Study, progress: Progress) -> RunSummary:
    """Run the flow for `youden run`. A failed task shows in the summary, and raises nothing."""
    try:
        dataset = checked_dataset(study, progress=progress)
    except SourceUnavailableError as error:
        if not study.retries:
            raise
        _log.warning("%s The flow tries again.", error)
        dataset = None
    # Prefect loads only once the input is known to be right, and the server starts meanwhile.
    from youden_tasks.pipeline.server import start_temporary_server

    start_temporary_server()
    from youden_tasks.pipeline.flow import analyze_study

    token = _current.set(CommandInputs(progress, dataset))
    try:
        return analyze_study(study)
    except RunFailedError as error:
        return error.summary
    finally:
        _current.reset(token)
