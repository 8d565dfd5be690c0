"""The cutoffs that a study gives, as rows of `validation` that are still to be counted."""

import math
from collections.abc import Sequence

import numpy as np
import polars as pl

from youden_tasks.analysis.execution.config import directions_of
from youden_tasks.analysis.execution.result_rows import direction_name
from youden_tasks.analysis.rules import Levels
from youden_tasks.errors import InputError, unknown_name
from youden_tasks.settings import Study
from youden_tasks.settings.published_cutoffs import PublishedCutoff, number_in, published_cutoffs

_INFERRED = "The direction was inferred from the data; declare it to test the rule as given."
_SCHEMA = {
    **dict.fromkeys(("marker", "direction", "sign", "as_published", "notes"), pl.String),
    **dict.fromkeys(("cutoff", "number"), pl.Float64),
    "is_bare": pl.Boolean,
}


def check_published(study: Study, levels: Levels) -> None:
    for marker, own in study.marker.items():
        for rule in published_cutoffs(own.cutoff):
            _number(rule, marker, levels)


def published_trials(boards: Sequence[pl.DataFrame], study: Study, levels: Levels) -> pl.DataFrame:
    """A sign gives a rule's direction. For a bare number it is declared, or the `boards` vote."""
    given = [name for name, own in study.marker.items() if published_cutoffs(own.cutoff)]
    boards = [board.filter(pl.col("marker").is_in(given)) for board in boards]
    markers, rows = boards[0]["marker"].to_list(), []
    for marker, asked, vote in zip(
        markers, directions_of(study, markers), _votes_for_lower(boards), strict=True
    ):
        is_lower = vote > 0 if asked == "auto" else asked == "lower"
        for rule in published_cutoffs(study.marker[marker].cutoff):
            sign, number = rule.sign or ("<=" if is_lower else ">"), _number(rule, marker, levels)
            # The tables' rules are `value > cutoff` and `value <= cutoff`.
            cutoff = math.nextafter(number, -math.inf) if sign in (">=", "<") else number
            note = _INFERRED if asked == "auto" and not rule.sign else None
            words, direction = f"{sign} {rule.value}", direction_name("<" in sign)
            rows.append((marker, direction, sign, words, note, cutoff, number, not rule.sign))
    trials = pl.DataFrame(rows, schema=_SCHEMA, orient="row")
    return trials.unique(["marker", "direction", "cutoff"], keep="first", maintain_order=True)


def _votes_for_lower(boards: Sequence[pl.DataFrame]) -> np.ndarray:
    """The cohorts vote, since their levels may differ too much to merge."""
    evidence = (pl.col("j") + 1e-9) / (1 / pl.col("n_controls") + 1 / pl.col("n_cases"))
    vote = (evidence * (2 * pl.col("lower") - 1)).fill_nan(0).fill_null(0)
    return np.sum([board.select(vote).to_series().to_numpy() for board in boards], axis=0)


def _number(rule: PublishedCutoff, marker: str, levels: Levels) -> float:
    """The rule's value on the marker's scale, which for a graded marker counts its words from 0."""
    number = number_in(rule.value)
    if marker not in levels:
        if number is None:
            raise InputError(
                f"The cutoff of {marker!r} cannot be {f'{rule.sign} {rule.value}'!r}. "
                "Write the number with a decimal point and no unit."
            )
        return number
    for position, word in enumerate(levels[marker]):
        if word.casefold() == rule.value.casefold() or number_in(word) == number is not None:
            return float(position)
    raise InputError(
        f"Setting cutoff: {unknown_name(f'{marker} level', rule.value, levels[marker])}"
    )
