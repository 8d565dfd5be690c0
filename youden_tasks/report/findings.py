"""What the report opens with: for each cohort, which markers are real and which is best."""

from dataclasses import dataclass

import polars as pl

from youden_tasks.report.selection import SIGNIFICANCE, Row, Selection

_MOST_RUNNERS_UP = 4


@dataclass(frozen=True)
class Finding:
    """`best` is the best significant marker, or failing that the best of all."""

    cohort: str
    n_cases: int
    n_controls: int
    n_analysed: int
    n_significant: int
    n_left_out: int
    best: Row | None
    runners_up: list[Row]
    # Leading markers whose J the data cannot tell from the best one's, and how many were compared.
    rivals: list[str]
    n_compared: int
    commonest_reason: str | None


def findings(selection: Selection) -> list[Finding]:
    return [_finding(selection, cohort, rows) for cohort, rows in selection.cohorts.items()]


def _finding(selection: Selection, cohort: str, rows: pl.DataFrame) -> Finding:
    analysed = rows.filter(status="ok")
    significant = analysed.filter("is_significant")
    n_runners_up = 0 if selection.has_cohorts else _MOST_RUNNERS_UP
    leading = significant.head(1 + n_runners_up).to_dicts() or analysed.head(1).to_dicts()
    compared = selection.tables["comparisons"].filter(
        cohort=cohort, status="ok", marker_a=leading[0]["marker"] if leading else ""
    )
    close = compared.filter(pl.col("j_difference_p_value") >= SIGNIFICANCE)["marker_b"]
    reasons = rows["reason"].drop_nulls().mode().sort()
    return Finding(
        cohort=cohort,
        n_cases=rows.select(pl.max("n_cases")).item() or 0,
        n_controls=rows.select(pl.max("n_controls")).item() or 0,
        n_analysed=analysed.height,
        n_significant=significant.height,
        n_left_out=rows.height - analysed.height,
        best=leading[0] if leading else None,
        runners_up=leading[1:],
        rivals=analysed.filter(pl.col("marker").is_in(close.to_list()))["marker"].to_list(),
        n_compared=compared.height,
        commonest_reason=reasons[0] if len(reasons) else None,
    )
