"""What can be refused before Prefect's engine or a server starts."""

from collections.abc import Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from youden_tasks.errors import InputError
from youden_tasks.settings import Study
from youden_tasks.store.publish import check_output
from youden_tasks.study_file import load_study


def as_study(study: Study | str | Path, overrides: Mapping[str, Any] | None = None) -> Study:
    if not isinstance(study, Study):
        return load_study(study, **overrides or {})
    return Study(**{**study.model_dump(), **overrides}) if overrides else study


def uses_dask(study: Study) -> bool:
    return study.runner == "dask" or (study.runner is None and study.dask_address is not None)


def check_settings(study: Study) -> None:
    if uses_dask(study) and not find_spec("prefect_dask"):
        raise InputError(
            "runner = 'dask' needs the dask extra: pip install '.[dask]' in the checkout."
        )
    if study.dask_address and not uses_dask(study):
        raise InputError(f"dask_address needs runner = 'dask', not {study.runner!r}.")
    check_output(study)
