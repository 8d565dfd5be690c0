"""What the report opens with: each cohort's real and best markers, and what has changed."""

from collections.abc import Sequence
from typing import NamedTuple

import polars as pl

from youden_tasks.analysis.leaderboard import SIGNIFICANCE
from youden_tasks.report.cutoffs import Aim, TwoCutoffs, asked_for, two_cutoffs_of
from youden_tasks.report.report_data import ReportData, Row, StudyData, warnings_of
from youden_tasks.report.subjects import Sizes, sizes_of

_MOST_RUNNERS_UP = 4
_MOST_CHANGES = 40


class Finding(NamedTuple):
    """A cohort's best marker and the next that beat chance, at the cutoff that ranks them."""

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
    two_cutoffs: list[TwoCutoffs]
    commonest_reason: str | None

    @property
    def rivals(self) -> list[str]:
        """Return the leaders that the data do not show to be behind the best one."""
        return [row["marker_b"] for row in self.comparisons if not self._is_clear_lead(row)]

    @property
    def warnings(self) -> list[str]:
        """Return the warnings about the input of the markers that the finding names."""
        rows = [self.best, *self.runners_up] if self.best else []
        return [warning for row in rows for warning in warnings_of(row)]

    def _is_clear_lead(self, comparison: Row) -> bool:
        """Tell whether a comparison shows the best marker to be significantly ahead."""
        p_value = comparison[f"{self.lead}_p_value"]
        return p_value is not None and p_value < SIGNIFICANCE and comparison[self.lead] > 0


def finding_of(data: ReportData, cohort: str, rows: pl.DataFrame) -> Finding:
    """Sum up a cohort from its rows of the board."""
    # Only positions are filtered, since a copy of a large screen's rows would double its memory.
    analysed = (rows["status"] == "ok").arg_true()
    significant = ((rows["status"] == "ok") & rows["is_significant"]).arg_true()
    n_runners_up = 0 if data.has_cohorts else _MOST_RUNNERS_UP
    named = [*analysed.head(1), *significant.filter(significant > 0).head(n_runners_up)]
    leading = data.at_ranking_cutoff(rows[named]).to_dicts()
    best = leading[0] if leading else None
    aims = asked_for(data, best) if best else []
    reasons = rows["reason"].drop_nulls().mode().sort()
    return Finding(
        cohort=cohort,
        sizes=sizes_of(rows),
        n_analysed=len(analysed),
        n_significant=len(significant),
        n_left_out=rows.height - len(analysed),
        best=best,
        runners_up=leading[1:],
        comparisons=_comparisons(data, best) if best else [],
        lead="auc_difference" if data.study.rank_by == "auc" else "j_difference",
        aims=aims,
        two_cutoffs=two_cutoffs_of(data, best, aims) if best else [],
        commonest_reason=reasons[0] if len(reasons) else None,
    )


def _comparisons(data: ReportData, best: Row) -> list[Row]:
    """Return the comparisons of the best marker with each other leader, in order of rank."""
    ranks = dict(data.leaders.filter(cohort=best["cohort"]).select("marker", "rank").rows())
    rows = data.scan("comparisons").filter(
        cohort=best["cohort"], marker_a=best["marker"], status="ok"
    )
    return sorted(rows.collect().to_dicts(), key=lambda row: ranks[row["marker_b"]])


class Changes(NamedTuple):
    run_id_before: str
    counts: dict[str, int]
    has_cohorts: bool
    n_flagged: int
    n_different: int
    # The flagged rows first, and the better markers before the worse.
    rows: list[Row]


def changes(data: StudyData) -> Changes | None:
    """Sum up what changed since the study's last run. None if no earlier run was stored."""
    table = data.scan("changes")
    kinds = table.select("run_id_before", "cohort", "change", "flagged").collect()
    if not kinds["run_id_before"].count():
        return None
    is_different = (pl.col("change") != "same") | pl.col("flagged")
    different = table.filter(is_different)
    # Flagged rows are stored in order of importance, which their order here keeps.
    j = pl.when(~pl.col("flagged")).then("j")
    ordered = different.sort("flagged", j, descending=True, nulls_last=True, maintain_order=True)
    return Changes(
        run_id_before=kinds["run_id_before"].drop_nulls()[0],
        counts=dict(kinds["change"].value_counts().iter_rows()),
        has_cohorts=kinds["cohort"].n_unique() > 1,
        n_flagged=int(kinds["flagged"].sum()),
        n_different=kinds.select(is_different.sum()).item(),
        rows=list(ordered.head(_MOST_CHANGES).collect().to_dicts()),
    )
