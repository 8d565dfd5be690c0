"""The result tables as the summaries need them: by contrast, cohort and leading marker."""

import json
from collections.abc import Mapping, Sequence
from functools import cached_property
from statistics import NormalDist
from typing import Any, Self

import polars as pl

from youden_tasks.analysis.leaderboard import BEATS_CHANCE
from youden_tasks.analysis.rows import rule_conditions
from youden_tasks.analysis.tables import ANALYSIS_TABLES
from youden_tasks.errors import InputError, unknown_name
from youden_tasks.ingest.problems import listed
from youden_tasks.report.notes import cautions_in, split_notes, warnings_in, warnings_of_marker
from youden_tasks.settings import Study
from youden_tasks.settings.contrasts import MAIN
from youden_tasks.settings.methods import RANKING_CRITERIA
from youden_tasks.store.folder import OutputFolder
from youden_tasks.store.runs import runs_up_to
from youden_tasks.store.summary import RunSummary
from youden_tasks.store.tables import STORED_TABLES

Row = Mapping[str, Any]
# Of a lazy table only the rows that are shown are read, which matters in a large screen.
ReportTables = Mapping[str, pl.DataFrame | pl.LazyFrame]

# Where J exceeds j_corrected by this much, the corrected one leads. The correction moves a lone
# strong marker by less.
MATERIAL_CORRECTION = 0.05
# The same for `_most_luck`, which is a worst case and is therefore allowed twice as much.
_MATERIAL_LUCK = 2 * MATERIAL_CORRECTION
_COHORT = ["contrast", "cohort"]
_PLACE = [*_COHORT, "marker"]


class StudyData:
    """The result tables of a whole study, with what every summary must agree on."""

    def __init__(self, tables: ReportTables, study: Study) -> None:
        self._tables = tables
        self.study = study

    @classmethod
    def of_run(cls, summary: RunSummary) -> Self:
        """Open the tables of a stored run. Only what is asked for is read."""
        run = runs_up_to(OutputFolder(summary.out), summary.run_id)[-1]
        return cls({name: run.scan(name) for name in ANALYSIS_TABLES}, run.study())

    def scan(self, name: str) -> pl.LazyFrame:
        """Return a table with all of its columns. One that the results lack is empty."""
        schema = STORED_TABLES[name].schema
        table = self._tables.get(name, pl.LazyFrame()).lazy()
        if not (present := table.collect_schema()):
            return pl.LazyFrame(schema=schema)
        return table.with_columns(
            pl.lit(MAIN if column == "contrast" else None, dtype).alias(column)
            for column, dtype in schema.items()
            if column not in present
        )

    def count(self, name: str, **equal_to: Any) -> int:
        """Count the rows of a table that have these values."""
        return self.scan(name).filter(**equal_to).select(pl.len()).collect().item()

    @cached_property
    def contrasts(self) -> list[str]:
        """Return the contrasts' names, sorted. Runs before format 3 have no table of them."""
        names = self.scan("contrasts").select("contrast").collect()
        if names.is_empty():
            names = self.scan("leaderboard").select(pl.col("contrast").unique()).collect()
        return sorted(names["contrast"])

    @property
    def has_contrasts(self) -> bool:
        return len(self.contrasts) > 1

    def of_contrast(self, name: str | None = None) -> "ReportData":
        """Return the results of one contrast. It need not be named if it is the only one."""
        return ReportData(self._tables, self.study, name)

    @cached_property
    def board(self) -> pl.DataFrame:
        """Return the leaderboard, best first within each contrast and cohort.

        Its further columns are `condition`, `is_significant`, `is_overstated` (see
        MATERIAL_CORRECTION), `may_be_lucky` (no summary offers its shares as what to expect),
        `shows_corrected_j` (its heading gives the corrected J, as a leader of its cohort is
        overstated), `is_graded` (its values are words), `warnings` (about its input, one on each
        line) and `anchor` (the id of a leader's section in its contrast's page).
        """
        # Runs before format 3 know only this of some graded markers.
        noted_as_graded = self.data_notes.filter(kind="graded")["column_name"].drop_nulls()
        is_leader = (pl.col("rank") <= self.study.leading).fill_null(False)
        correction = pl.col("j") - pl.col("j_corrected")
        board = _sorted_board(self.scan("leaderboard").collect(), self.study.discovery)
        board = self.with_conditions(board).with_columns(
            is_significant=BEATS_CHANCE,
            is_overstated=(correction >= MATERIAL_CORRECTION).fill_null(False),
            is_graded=pl.col("marker").is_in({*self.grades, *noted_as_graded}),
            warnings=warnings_of_marker(self.data_notes),
            anchor=pl.when(is_leader).then(
                pl.format("marker-{}", is_leader.cum_sum().over("contrast"))
            ),
        )
        # Among corrected figures, an uncorrected one would pass for the better marker.
        any_overstated = (is_leader & pl.col("is_overstated")).any().over(_COHORT)
        return board.with_columns(
            may_be_lucky=self._may_be_lucky(board),
            shows_corrected_j=any_overstated & pl.col("j_corrected").is_not_null(),
        )

    def _may_be_lucky(self, board: pl.DataFrame) -> pl.Expr:
        """Tell whether a marker was picked among others, and its figures may owe much to that."""
        if self.ranking_target:
            rows = self._ranking_points().join(board.lazy().select(*_PLACE, "rank"), on=_PLACE)
            merit = self.study.rank_by
        else:
            is_uncorrected = pl.col("j_corrected").count().over(_COHORT) == 0
            rows = board.lazy().select(*_COHORT, "rank", "j", "j_low", "j_corrected")
            rows = rows.filter(is_uncorrected)
            merit = "j"
        cohorts = _most_luck(rows, merit, self.study.confidence_level)
        lucky = cohorts.filter(pl.col("luck") >= _MATERIAL_LUCK).select(_COHORT)
        is_doubtful = ~pl.col("is_significant")
        if lucky.height:
            is_doubtful |= pl.struct(_COHORT).is_in(lucky.to_struct().implode())
        has_rivals = pl.col("rank").count().over(_COHORT) > 1
        return pl.col("is_overstated") | (has_rivals & is_doubtful)

    def board_where(self, condition: pl.Expr) -> pl.DataFrame:
        """Return a few rows of the board. `filter` would first copy all of a large screen's."""
        return self.board[self.board.select(condition.arg_true()).to_series()]

    @cached_property
    def cohort_names(self) -> list[str]:
        return self.board["cohort"].unique(maintain_order=True).to_list()

    @property
    def has_cohorts(self) -> bool:
        return len(self.cohort_names) > 1

    @property
    def is_format_1(self) -> bool:
        """Tell whether the first release made these results. It stored no effective sizes."""
        return not self.board["n_effective_cases"].count()

    @cached_property
    def run(self) -> Row | None:
        """Return this run's row of `runs`, if it was stored."""
        rows = self.scan("runs").filter(run_id=self.board["run_id"].first() or "").collect()
        return rows.row(0, named=True) if rows.height else None

    @property
    def run_notes(self) -> list[str]:
        return split_notes(self.run["notes"]) if self.run else []

    @cached_property
    def data_notes(self) -> pl.DataFrame:
        return self.scan("data_notes").collect()

    @cached_property
    def warnings(self) -> list[str]:
        return warnings_in(self.data_notes)

    @cached_property
    def grades(self) -> dict[str, tuple[str, ...]]:
        """Return the words of each graded marker, lowest first."""
        stored = self.scan("leaderboard").select("marker", "grades").drop_nulls().unique()
        grades = {marker: tuple(words.split("\n")) for marker, words in stored.collect().rows()}
        if grades:
            return grades
        # Runs before format 3 kept the words of leading and of declared markers only.
        bins = self.scan("distributions").drop_nulls("label").sort("low")
        words = bins.group_by("marker").agg(pl.col("label").unique(maintain_order=True))
        markers = self.study.marker
        declared = {name: markers[name].levels for name in markers if markers[name].levels}
        return {marker: tuple(labels) for marker, labels in words.collect().rows()} | declared

    def with_conditions(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Add `condition` to fitted rules with their `unit`: "> 40 U/L" for "ca199 > 40 U/L"."""
        if not rows["operator"].count():
            # Runs before format 3 stored a rule only in words.
            words = pl.col("rule").str.strip_prefix(pl.col("marker") + " ")
            return rows.with_columns(condition=words)
        plain, at_limit = (
            rules.select(rule_conditions(rules, pl.col("unit"), self.grades)).to_series()
            for rules in (
                rows.with_columns(detection_limit=pl.lit(None, pl.Float64)),
                rows.with_columns(detection_limit="cutoff_rounded"),
            )
        )
        # No column says that a cutoff is the detection limit, but then its rule is the second.
        is_at_limit = (rows["marker"] + " " + at_limit).eq_missing(rows["rule"])
        condition = at_limit.zip_with(is_at_limit, plain)
        return rows.with_columns(condition=condition, is_at_limit=is_at_limit)

    @property
    def ranking_target(self) -> tuple[str, float] | None:
        """Return the criterion and target of the cutoff that ranks the markers, if not Youden's."""
        criterion = RANKING_CRITERIA.get(self.study.rank_by)
        return (criterion, getattr(self.study, criterion)[0]) if criterion else None

    def _ranking_points(self) -> pl.LazyFrame:
        """Return each marker's usual operating point at the `ranking_target`."""
        criterion, target = self.ranking_target or (None, None)
        points = self.scan("operating_points")
        return points.filter(criterion=criterion, target=target, assured=False)

    def needs_selection_note(self, row: Row) -> bool:
        """Tell whether a marker is to be called flattered, as no corrected J speaks for it."""
        is_vouched_for = row["j_corrected"] is not None and self.study.rank_by == "j"
        return not (row["is_overstated"] or is_vouched_for)

    def at_ranking_cutoff(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Give board rows the rule and figures of the cutoff that ranks them; J stays Youden's."""
        if not self.ranking_target:
            return rows
        points = self._ranking_points().filter(_is_among(rows))
        kept = {"run_id", *_PLACE, "status", "reason", "notes", "note_kinds"}
        replaced = [name for name in points.collect_schema() if name in rows and name not in kept]
        figures = points.select(*_PLACE, *replaced, why_not="reason").collect()
        joined = rows.drop(replaced).join(figures, on=_PLACE, how="left", maintain_order="left")
        return (
            self.with_conditions(joined)
            .with_columns(
                reason=pl.when(pl.col("status") == "ok").then("why_not").otherwise("reason"),
                cutoff_low=pl.lit(None, pl.Float64),
                cutoff_high=pl.lit(None, pl.Float64),
            )
            .drop("why_not")
        )


class ReportData(StudyData):
    """The results of one contrast, as if it were the whole study.

    `scan` gives that contrast's rows only, and `study` has its own outcome, labels and design.
    `cohorts` has each cohort's rows of the board, so a cohort's winner is its first row.
    """

    def __init__(self, tables: ReportTables, study: Study, contrast: str | None = None) -> None:
        whole = StudyData(tables, study)
        self.contrast = _chosen_contrast(whole.contrasts, contrast)
        self.n_contrasts_in_study = len(whole.contrasts)
        super().__init__(tables, _study_of_contrast(whole, self.contrast))
        self.leaders = self.board_where(pl.col("anchor").is_not_null())
        places = self.leaders["cohort", "marker", "anchor"].rows()
        self._anchors = {(cohort, marker): anchor for cohort, marker, anchor in places}
        self._by_leader: dict[str, dict[Any, pl.DataFrame]] = {}
        self.cohorts: dict[str, pl.DataFrame] = {}
        start = 0
        for length, name in self.board["cohort"].rle().struct.unnest().rows():
            self.cohorts[name] = self.board.slice(start, length)
            start += length

    def scan(self, name: str) -> pl.LazyFrame:
        """Return a table's rows of this contrast, with the notes that concern all contrasts."""
        table = super().scan(name)
        is_own = pl.col("contrast") == self.contrast
        if name == "data_notes":
            # Without its contrast, a note is not prefixed with that name.
            notes = table.filter(is_own | pl.col("contrast").is_null())
            return notes.with_columns(contrast=pl.lit(None, pl.String))
        if self.n_contrasts_in_study > 1 and "contrast" in STORED_TABLES[name].schema:
            return table.filter(is_own)
        return table

    def anchor(self, cohort: str, marker: str) -> str | None:
        """Return the id of a marker's section, if it has one."""
        return self._anchors.get((cohort, marker))

    def rows_of(self, row: Row, table: str) -> pl.DataFrame:
        """Return a marker's rows of a table. Those of all leading markers are read at once."""
        if not row["anchor"]:
            return self.scan(table).filter(cohort=row["cohort"], marker=row["marker"]).collect()
        if table not in self._by_leader:
            rows = self.scan(table).filter(_is_among(self.leaders)).collect()
            parts = rows.partition_by("cohort", "marker", as_dict=True)
            self._by_leader[table] = {None: rows.clear(), **parts}
        by_place = self._by_leader[table]
        return by_place.get((row["cohort"], row["marker"]), by_place[None])

    def rules_of(self, row: Row, table: str) -> list[Row]:
        """Return a marker's rows of a table of fitted rules, each with its `condition`."""
        rows = self.rows_of(row, table).with_columns(unit=pl.lit(row["unit"], pl.String))
        return list(self.with_conditions(rows).to_dicts())


def _chosen_contrast(names: Sequence[str], name: str | None) -> str:
    """Return the contrast that is named, or else the only one. Refuse to guess among several."""
    if name is None and len(names) > 1:
        raise InputError(f"Say which contrast, with contrast=. Available: {listed(names)}.")
    if name is not None and str(name) not in names:
        raise InputError(unknown_name("contrast", str(name), names))
    return names[0] if name is None else str(name)


def _study_of_contrast(whole: StudyData, name: str) -> Study:
    """Return the settings that a contrast would have as a study by itself."""

    def with_tuples(settings: dict[str, Any]) -> dict[str, Any]:
        return {key: tuple(v) if isinstance(v, list) else v for key, v in settings.items()}

    stored = whole.scan("contrasts").filter(contrast=name).collect()["settings"]
    if stored.is_empty():
        return whole.study
    settings = json.loads(stored[0], object_hook=with_tuples)
    settings["where"] = whole.study.where | settings["where"]
    return whole.study.model_copy(update=settings | {"contrast": {}, "each_case": False})


def _most_luck(rows: pl.LazyFrame, merit: str, confidence_level: float) -> pl.DataFrame:
    """Return each cohort's `luck`: how far being the best could have raised the `merit` of rank 1.

    This serves where there is no corrected J. It supposes that all markers which reach the best
    one's lower limit are equally good, and takes the expected maximum of as many normal errors,
    by Blom's formula.
    """
    value, low = pl.col(merit), pl.col(f"{merit}_low")
    best, best_low = value.sort_by("rank").first(), low.sort_by("rank").first()
    cohorts = (
        rows.drop_nulls(["rank", merit, f"{merit}_low"])
        .group_by(_COHORT)
        .agg(margin=best - best_low, n_rivals=(value >= best_low).sum().clip(1))
        .collect()
    )
    quantile = NormalDist().inv_cdf
    z = quantile((1 + confidence_level) / 2)
    maxima = [quantile((count - 0.375) / (count + 0.25)) for count in cohorts["n_rivals"]]
    return cohorts.with_columns(luck=pl.col("margin") / z * pl.Series(maxima, dtype=pl.Float64))


def _is_among(rows: pl.DataFrame) -> pl.Expr:
    """Tell whether a row's marker is one of those in `rows`."""
    return pl.col("marker").is_in(rows["marker"].unique().implode())


def warnings_of(row: Row) -> list[str]:
    """Return the warnings about the input of a marker of the board."""
    return split_notes(row["warnings"])


def cautions_of(row: Row) -> list[str]:
    """Return the cautions on a row of the board. Old runs call its input's warnings so too."""
    return [note for note in cautions_in(row) if note not in warnings_of(row)]


def _sorted_board(board: pl.DataFrame, discovery: str | None) -> pl.DataFrame:
    """Sort by contrast, cohort (the discovery cohort first) and rank, without a needless copy."""
    keys = "contrast", pl.col("cohort").ne_missing(discovery), "cohort", "rank", "marker"
    order = board.select(pl.arg_sort_by(*keys, nulls_last=True)).to_series()
    return board if order.is_sorted() else board[order]
