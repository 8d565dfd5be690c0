"""A study's contrasts side by side: the best rule of each, and which markers they share.

A contrast is shown by one cohort: the discovery cohort, or else the one with the most cases.
Chance is judged by `q_value_overall`, which allows for the number of contrasts too.
"""

from typing import NamedTuple

import polars as pl

from youden_tasks.analysis.leaderboard import SIGNIFICANCE
from youden_tasks.report.report_data import Row, StudyData

# The heat map has room for each contrast's best marker, up to the most cells.
_USUAL_MARKERS = 30
_MOST_CELLS = 50_000
_MOST_GENERAL_MARKERS = 10
IS_REAL = (pl.col("q_value_overall") < SIGNIFICANCE).fill_null(False)


class Overview(NamedTuple):
    """`bests` has each contrast's first row of the board, at the cutoff that ranks it.

    Their further columns are `is_real` (it beats chance over the whole study), `n_real` (how many
    of the contrast's markers do), `reach` (in how many contrasts this marker does, in this
    direction) and `best_alone` (the best marker that does so in this contrast only).
    """

    bests: list[Row]
    # The markers that beat chance in one direction in most contrasts, the widest first.
    general: list[str]


class HeatMap(NamedTuple):
    # The markers shown, each with the number of contrasts in which it beats chance.
    markers: dict[str, int]
    # By contrast and marker: a row with j, direction, q_value_overall and is_real.
    cells: dict[tuple[str, str], Row]


def shown_rows(data: StudyData) -> pl.DataFrame:
    """Return each contrast's cohort, in the few columns that an overview needs.

    `place` is a row's number in the board.
    """
    rows = data.board.select(
        *("contrast", "cohort", "marker", "rank", "direction", "j", "q_value_overall", "n_cases"),
        is_real=IS_REAL,
    ).with_row_index("place")
    if data.has_cohorts:
        order = pl.col("cohort").ne_missing(data.study.discovery), -pl.col("n_cases"), "cohort"
        chosen = pl.col("cohort").sort_by(*order, nulls_last=True).first().over("contrast")
        rows = rows.filter(pl.col("cohort") == chosen)
    return rows.with_columns(reach=pl.col("is_real").sum().over("marker", "direction"))


def overview(data: StudyData, rows: pl.DataFrame) -> Overview:
    """Sum up each contrast from the `shown_rows`."""
    is_alone = pl.col("is_real") & (pl.col("reach") == 1)
    facts = rows.group_by("contrast", maintain_order=True).agg(
        pl.first("place", "is_real", "reach"),
        n_real=pl.sum("is_real"),
        best_alone=pl.col("marker").filter(is_alone).first(),
    )
    bests = data.at_ranking_cutoff(data.board[facts["place"]])
    bests = bests.hstack(facts.drop("contrast", "place"))
    return Overview(list(bests.to_dicts()), _general_markers(rows))


def _general_markers(rows: pl.DataFrame) -> list[str]:
    """Return the markers that beat chance one way in over half of the analysed contrasts."""
    n_analysed = rows.filter(rank=1).height
    general = rows.filter("is_real", pl.col("reach") > max(n_analysed / 2, 1))
    merits = general.group_by("marker").agg(pl.max("reach"), pl.mean("j"))
    return merits.sort("reach", "j", "marker", descending=[True, True, False])["marker"].to_list()


def heat_map(rows: pl.DataFrame, general: list[str]) -> HeatMap:
    """Choose the `general` markers, then each contrast's best, its second best, and so on."""
    general = general[:_MOST_GENERAL_MARKERS]
    n_contrasts = rows["contrast"].n_unique()
    n_markers = min(max(_USUAL_MARKERS, len(general) + n_contrasts), _MOST_CELLS // n_contrasts)
    others = rows.filter(~pl.col("marker").is_in(general))
    others = others.with_columns(turn=pl.col("rank").rank().over("contrast"))
    by_merit = others.filter(pl.col("turn") <= _USUAL_MARKERS).sort(
        ~pl.col("is_real"), "turn", -pl.col("j"), "place"
    )
    chosen = by_merit.unique("marker", keep="first", maintain_order=True)
    # In the order of the contrasts that chose them, markers of one contrast form a diagonal.
    chosen = chosen.head(n_markers - len(general)).sort(~pl.col("is_real"), "place")
    names = [*general, *chosen["marker"]]
    shown = rows.filter(pl.col("marker").is_in(names)).drop_nulls("j")
    n_real = dict(shown.group_by("marker").agg(pl.sum("is_real")).rows())
    return HeatMap(
        markers={name: n_real[name] for name in names},
        cells={(row["contrast"], row["marker"]): row for row in shown.to_dicts()},
    )
