"""Which outcome labels are cases and which controls."""

import polars as pl

from youden_tasks.errors import InputError
from youden_tasks.ingest.findings import listed, quoted
from youden_tasks.ingest.names import describe_labels, label_key, label_keys
from youden_tasks.ingest.spelling import MISSING_TEXTS
from youden_tasks.settings import Study

CASE, CONTROL, NEITHER = "case", "control", "neither"


def assign_groups(labels: pl.Series, study: Study) -> pl.Series:
    """CASE, CONTROL or NEITHER for each label; null where the outcome is missing."""
    keys = label_keys(labels)
    present = set(keys.drop_nulls().unique())
    case, control = set(map(label_key, study.case)), set(map(label_key, study.control))
    # Beside +, a - is a diagnosis and not a gap.
    gaps = (MISSING_TEXTS - {"-", "–"} if "+" in present else MISSING_TEXTS) - case - control
    remaining = present - case - control - gaps
    # missing = 0 is meant for a marker, if the controls are called 0.
    if len(remaining) > 1 or (case and control):
        remaining -= set(map(label_key, study.missing))
    _check_labels(labels, present, remaining, study)
    groups = dict.fromkeys(remaining, NEITHER)
    groups |= dict.fromkeys(case or remaining, CASE) | dict.fromkeys(control or remaining, CONTROL)
    return keys.replace_strict(groups, default=None, return_dtype=pl.String)


def _check_labels(labels: pl.Series, present: set[str], remaining: set[str], study: Study) -> None:
    def refuse(problem: str, way_out: str = "") -> InputError:
        found = f"The column {study.outcome!r} holds {describe_labels(labels)}."
        return InputError(f"{problem} {found} {way_out}".strip())

    if not study.case and not study.control:
        raise refuse("Say which label marks the cases with the setting case; it is never guessed.")
    absent = [
        f"{setting} label {quoted(label)}"
        for setting, given in (("case", study.case), ("control", study.control))
        for label in given
        if label_key(label) not in present
    ]
    if absent:
        raise refuse(f"There is no {' and no '.join(absent)} among the rows to analyse.")
    both = [label for label in study.case if label_key(label) in map(label_key, study.control)]
    if both:
        raise InputError(f"The label {listed(map(quoted, both))} is in both case and control.")
    if study.case and study.control:
        return
    other = "control" if study.case else "case"
    if not remaining:
        raise refuse(f"No label is left for the {other}s.")
    if len(remaining) > 1:
        raise refuse(
            f"More than one label could mark the {other}s.",
            f"List theirs in the setting {other}; rows with any other label are then excluded.",
        )
