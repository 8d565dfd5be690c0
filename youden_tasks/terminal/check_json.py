"""`youden check --json`: whether a study can run, for a scheduler to read. It holds no id."""

from collections.abc import Callable
from typing import Any

from youden_tasks.analysis.data_notes import notes_frame
from youden_tasks.data.dataset import Dataset
from youden_tasks.errors import InputError, RunError, SourceUnavailableError
from youden_tasks.ingest.problems import WARNING_KINDS, InputLog
from youden_tasks.locations import without_secrets
from youden_tasks.pipeline.preflight import checked_dataset
from youden_tasks.settings import Study, study_name


def check_as_json(make_study: Callable[[], Study]) -> dict[str, Any]:
    """Return the verdict on a study. A fault in its settings, data or output is part of it."""
    log = InputLog()
    facts: dict[str, Any] = {"study": None, "n_markers": None, "groups": []}
    problems = []
    try:
        study = make_study()
        facts["study"] = study_name(study)
        dataset = checked_dataset(study, log)
        facts |= {"n_markers": len(dataset.values.markers), "groups": _group_sizes(dataset)}
        has_warnings = any(note.kind in WARNING_KINDS for note in log.notes)
        status, exit_status = "warnings" if has_warnings else "ok", 0
    except (InputError, RunError) as error:
        may_pass = isinstance(error, SourceUnavailableError | RunError)
        status = "unavailable" if may_pass else "refused"
        exit_status = 2 if isinstance(error, InputError) else 1
        problems = [text for texts in log.problems.values() for text in texts] or [str(error)]
    return {
        "status": status,
        "exit_status": exit_status,
        "problems": [without_secrets(text) for text in dict.fromkeys(problems)],
        **facts,
        "data_notes": notes_frame(log.notes).to_dicts(),
    }


def _group_sizes(dataset: Dataset) -> list[dict[str, Any]]:
    """Count the controls' and the cases' samples, for each contrast in each cohort."""
    return [
        {
            "contrast": contrast.name,
            "cohort": contrast.cohort,
            "n_controls": int((~contrast.is_case).sum()),
            "n_cases": int(contrast.is_case.sum()),
        }
        for contrast in dataset.contrasts
    ]
