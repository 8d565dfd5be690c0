"""What holds beyond one cohort: markers side by side, and cutoffs tried elsewhere."""

import json
from typing import NamedTuple

import polars as pl

from youden_tasks.analysis.given_rules import IS_WATCHED
from youden_tasks.analysis.leaderboard import BEATS_CHANCE, LACKS_VALUES, with_sparse_held_back
from youden_tasks.analysis.rows import limit_names
from youden_tasks.ingest.problems import listed
from youden_tasks.report.leaderboard import deflated
from youden_tasks.report.notes import warnings_of_marker
from youden_tasks.report.numbers import KINDS, format_columns
from youden_tasks.report.report_data import ReportData, Row, warnings_of

# Shown even if the study asks for no leading markers.
_FEWEST_MARKERS = 1
# The table of every marker's validation: the rows that it opens with, and those that it can find.
_FIRST_TRIALS, _MOST_TRIALS = 10, 40_000
# The first of these that holds is the verdict on a cutoff in another cohort.
_VERDICTS = {
    "no result": pl.col("status") != "ok",
    "may be chance": pl.col("j_low") <= 0,
    "fell short": (pl.col("sensitivity_high") < pl.col("source_sensitivity"))
    | (pl.col("specificity_high") < pl.col("source_specificity")),
    "held up": pl.lit(True),
}


class Across(NamedTuple):
    """One marker's row of `consensus`, and its row of the board in each cohort."""

    marker: str
    pooled: Row | None
    by_cohort: list[Row | None]

    @property
    def beats_chance(self) -> bool:
        return any(row["is_significant"] for row in self.by_cohort if row)

    @property
    def may_be_lucky(self) -> bool:
        return all(row["may_be_lucky"] for row in self.by_cohort if row and row["rank"])

    @property
    def warnings(self) -> list[str]:
        """Return the warnings about the marker's input, which are the same in every cohort."""
        return next((warnings_of(row) for row in self.by_cohort if row), [])


class CutoffTrial(NamedTuple):
    """One source's cutoff for a marker, and what it achieved in each cohort."""

    marker: str
    # The marker's row of the leaderboard in the discovery cohort, if that is the source.
    origin: Row | None
    rows: list[Row]
    # The rows of its rule-out and rule-in cutoffs, by cohort.
    pairs: list[Row]


class AllTrials(NamedTuple):
    """Every marker's cutoff in other cohorts, as rows of text: the first, and all packed."""

    first_rows: list[tuple[str, ...]]
    packed: str
    n_packed: int
    n_by_verdict: dict[str, int]


class CohortsSection(NamedTuple):
    side_by_side: list[Across]
    trials: list[CutoffTrial]
    # For each rule that the study gives, its row of `validation` in each cohort.
    published: list[list[Row]]
    direction_warnings: list[str]
    all_trials: AllTrials | None

    @property
    def best_pooled(self) -> Across | None:
        return next((across for across in self.side_by_side if across.pooled), None)

    @property
    def featured_trial(self) -> CutoffTrial | None:
        """Return how the best marker's cutoff fared in cohorts that had no part in choosing it."""
        best = next(iter(self.trials), None)
        if not best or all(row["j"] is None for row in best.rows):
            return None
        # Without a discovery cohort, the cohorts that try the cutoff have also picked the marker.
        lucky = [across.marker for across in self.side_by_side if across.may_be_lucky]
        return None if best.origin is None and best.marker in lucky else best


def cohorts_section(data: ReportData, share: float = 1) -> CohortsSection:
    """Gather what the section shows. Its packed rows take this `share` of a report's room."""
    side_by_side = _side_by_side(data) if data.has_cohorts else []
    trials = _trials(data, [row.marker for row in side_by_side]) if data.has_cohorts else []
    everything = _all_trials(data, int(share * _MOST_TRIALS)) if trials else None
    warnings = _direction_warnings(data)
    return CohortsSection(side_by_side, trials, _published(data), warnings, everything)


def _direction_warnings(data: ReportData) -> list[str]:
    """Name the markers that beat chance upward in one cohort and downward in another."""
    real = data.board["marker", "direction", "is_significant"].filter("is_significant")
    opposed = real.filter(pl.col("direction").n_unique().over("marker") > 1)["marker"]
    if opposed.is_empty():
        return []
    return [
        f"The directions differ for {listed(opposed.unique(maintain_order=True).to_list())}: cases "
        "lie higher than controls in one cohort and lower in another, so no one rule serves both."
    ]


def _pooled_ranking(data: ReportData) -> pl.Series:
    """Return the pooled markers, best first. Sparse ones are held back as they are in a cohort."""
    by_marker = data.board.lazy().group_by("marker")
    facts = by_marker.agg(beats_chance=BEATS_CHANCE.any(), lacks_values=LACKS_VALUES.any())
    pooled = data.scan("consensus").filter(status="ok").select("marker", "j")
    by_merit = pooled.join(facts, on="marker").sort(
        "j", "marker", descending=[True, False], nulls_last=True
    )
    return with_sparse_held_back(by_merit.collect())["marker"]


def _side_by_side(data: ReportData) -> list[Across]:
    """Return the best markers when pooled, and each cohort's own best."""
    ranking = _pooled_ranking(data)
    firsts = data.board_where(pl.col("rank") == 1)["marker"]
    markers = {*ranking.head(max(data.study.leading, _FEWEST_MARKERS)), *firsts}
    is_shown = pl.col("marker").is_in(markers)
    pooled = data.scan("consensus").filter(is_shown, status="ok").collect()
    pooled_rows = {row["marker"]: row for row in pooled.to_dicts()}
    rows = {(row["cohort"], row["marker"]): row for row in data.board_where(is_shown).to_dicts()}
    return [
        Across(name, pooled_rows.get(name), [rows.get((cohort, name)) for cohort in data.cohorts])
        for name in dict.fromkeys([*ranking.filter(ranking.is_in(markers)), *firsts])
    ]


def _trials(data: ReportData, pooled_markers: list[str]) -> list[CutoffTrial]:
    """Return the trials of the discovery cohort's leaders, or else of the best pooled markers."""
    origins: dict[str, Row] = {}
    if source := data.study.discovery:
        rows = data.cohorts.get(source, next(iter(data.cohorts.values())))
        leaders = rows.filter(pl.col("rank") <= max(data.study.leading, _FEWEST_MARKERS))
        origins = {row["marker"]: row for row in _origins(data, leaders).to_dicts()}
    kind, markers = ("cohort", list(origins)) if source else ("others", pooled_markers)
    shown = data.scan("validation").filter(pl.col("marker").is_in(markers), source_kind=kind)
    warned = shown.collect().with_columns(warnings=warnings_of_marker(data.data_notes))
    groups = warned.partition_by("marker", as_dict=True)
    return [
        CutoffTrial(
            name,
            origins.get(name),
            list(groups[name,].filter(pl.col("role").is_null()).to_dicts()),
            list(groups[name,].drop_nulls("role").to_dicts()),
        )
        for name in markers
        if (name,) in groups
    ]


def _all_trials(data: ReportData, most: int) -> AllTrials:
    """Give each travelling cutoff a verdict, and write the `most` of the best markers as text."""
    board = data.board.lazy()
    board = board.filter(cohort=data.study.discovery) if data.study.discovery else board
    ranks = board.group_by("marker").agg(pl.mean("rank"))
    verdict = pl.coalesce(pl.when(holds).then(pl.lit(word)) for word, holds in _VERDICTS.items())
    quantities = ("j", "sensitivity", "specificity")
    rows = (
        data.scan("validation")
        .filter(pl.col("source_kind").is_in(["cohort", "others"]), pl.col("role").is_null())
        .join(ranks, on="marker", how="left")
        .sort("rank", "marker", "cohort", nulls_last=True)
        .select(
            *limit_names(*quantities), "cohort", rule=pl.coalesce("rule", "marker"), verdict=verdict
        )
        .collect()
    )
    counts = dict(rows["verdict"].value_counts().rows())
    rows = rows.head(most)
    cells = [rows["rule"].to_list(), rows["cohort"].to_list()]
    for name in quantities:
        values, lows, highs = (rows[column].to_numpy() for column in limit_names(name))
        points, intervals = format_columns(values, lows, highs, KINDS[name])
        pairs = zip(points, intervals, strict=True)
        cells.append([f"{point} ({limits})" if limits else point for point, limits in pairs])
    texts = list(zip(*cells, rows["verdict"], strict=True))
    by_verdict = {word: counts[word] for word in reversed(_VERDICTS) if word in counts}
    return AllTrials(texts[:_FIRST_TRIALS], deflated(json.dumps(texts)), len(texts), by_verdict)


def _origins(data: ReportData, leaders: pl.DataFrame) -> pl.DataFrame:
    """Return the leaders at the cutoff that is tried elsewhere, with the J of that cutoff."""
    if not data.ranking_target:
        return leaders
    j = pl.col("sensitivity") + pl.col("specificity") - 1
    return data.at_ranking_cutoff(leaders).with_columns(j=j, j_low=None, j_high=None)


def _published(data: ReportData) -> list[list[Row]]:
    """Return, for each locked or published rule, its rows of `validation` in each cohort."""
    rows = data.scan("validation").filter(IS_WATCHED).collect()
    rows = rows.with_columns(warnings=warnings_of_marker(data.data_notes))
    rows = rows.with_columns(lone_rule=pl.when(pl.col("role").is_null()).then("rule"))
    return [list(rule.to_dicts()) for rule in rows.partition_by("marker", "source", "lone_rule")]
