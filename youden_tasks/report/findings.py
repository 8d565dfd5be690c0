"""What the report opens with: for each cohort, which markers are real and which is best."""

from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from youden_tasks.analysis.leaderboard import SIGNIFICANCE
from youden_tasks.report.cutoffs import Aim, TwoCutoffs, asked_for, two_cutoffs_of
from youden_tasks.report.report_data import ReportData, Row, warnings_of
from youden_tasks.report.subjects import Sizes, sizes_of

_MOST_RUNNERS_UP = 4


@dataclass(frozen=True)
class Finding:
    """`best` is the marker of rank 1, and the runners-up are the next that beat chance.

    They are given at the cutoff that ranks them.
    """

    cohort: str
    sizes: Sizes
    n_analysed: int
    n_significant: int
    n_left_out: int
    best: Row | None
    runners_up: Sequence[Row]
    # The best marker against each leader below it, in order of rank.
    comparisons: Sequence[Row]
    # The quantity of `comparisons` that says whether it is ahead.
    lead: str
    # The best marker's cutoffs for the targets that the study sets.
    aims: list[Aim]
    commonest_reason: str | None

    @property
    def rivals(self) -> list[str]:
        """The leaders that the data do not show to be behind the best one."""
        return [row["marker_b"] for row in self.comparisons if not self._is_ahead(row)]

    @property
    def two_cutoffs(self) -> TwoCutoffs | None:
        return next(iter(two_cutoffs_of(self.aims)), None)

    @property
    def warnings(self) -> list[str]:
        """Those that stand beside the markers which the finding names."""
        rows = [self.best, *self.runners_up] if self.best else []
        return [warning for row in rows for warning in warnings_of(row)]

    def _is_ahead(self, comparison: Row) -> bool:
        p_value = comparison[f"{self.lead}_p_value"]
        return p_value is not None and p_value < SIGNIFICANCE and comparison[self.lead] > 0


def findings(data: ReportData) -> list[Finding]:
    return [_finding(data, cohort, rows) for cohort, rows in data.cohorts.items()]


def _finding(data: ReportData, cohort: str, rows: pl.DataFrame) -> Finding:
    # Only positions are filtered, since a copy of a large screen's rows would double its memory.
    analysed = (rows["status"] == "ok").arg_true()
    significant = ((rows["status"] == "ok") & rows["is_significant"]).arg_true()
    n_runners_up = 0 if data.has_cohorts else _MOST_RUNNERS_UP
    named = [*analysed.head(1), *significant.filter(significant > 0).head(n_runners_up)]
    leading = data.at_ranking_cutoff(rows[named]).to_dicts()
    reasons = rows["reason"].drop_nulls().mode().sort()
    return Finding(
        cohort=cohort,
        sizes=sizes_of(rows),
        n_analysed=len(analysed),
        n_significant=len(significant),
        n_left_out=rows.height - len(analysed),
        best=leading[0] if leading else None,
        runners_up=leading[1:],
        comparisons=_comparisons(data, leading[0]) if leading else [],
        lead="auc_difference" if data.study.rank_by == "auc" else "j_difference",
        aims=asked_for(data, leading[0]) if leading else [],
        commonest_reason=reasons[0] if len(reasons) else None,
    )


def _comparisons(data: ReportData, best: Row) -> list[Row]:
    ranks = dict(data.leaders.filter(cohort=best["cohort"]).select("marker", "rank").rows())
    rows = data.scan("comparisons").filter(
        cohort=best["cohort"], marker_a=best["marker"], status="ok"
    )
    return sorted(rows.collect().to_dicts(), key=lambda row: ranks[row["marker_b"]])
