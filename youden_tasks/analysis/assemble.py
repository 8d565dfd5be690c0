"""A whole study: cohorts in, validated result tables out."""

from collections.abc import Iterator
from math import comb

import numpy as np
import polars as pl

from youden_tasks.analysis.balance import balance_table
from youden_tasks.analysis.comparisons import comparisons
from youden_tasks.analysis.consensus import consensus
from youden_tasks.analysis.corrected_j import correction_notes
from youden_tasks.analysis.counted_rows import (
    cutoffs_of,
    unknown_side_notes,
    with_predictive_values,
)
from youden_tasks.analysis.curves import histograms, roc_curve
from youden_tasks.analysis.cutoff_transfer import validations
from youden_tasks.analysis.execution.config import (
    adjustment_config,
    config_of,
    directions_of,
    targets_of,
)
from youden_tasks.analysis.execution.jobs import Execute, block_of, piece_rows
from youden_tasks.analysis.execution.plan import first_jobs, further_jobs
from youden_tasks.analysis.execution.result_rows import stacked
from youden_tasks.analysis.leaderboard import best_rows, leaderboard
from youden_tasks.analysis.operating_points import DEFAULT_TARGETS, operating_points
from youden_tasks.analysis.published_cutoffs import check_published
from youden_tasks.analysis.rules import Levels, unit_of, with_rules
from youden_tasks.analysis.schema.columns import Tables, TableSchema
from youden_tasks.analysis.schema.tables import ANALYSIS_TABLES
from youden_tasks.errors import InputError, unknown_name
from youden_tasks.ingest.cohort import AnyCohort, Cohort, DataNote, Dataset
from youden_tasks.ingest.problems import listed, warnings_by_column
from youden_tasks.progress import Progress
from youden_tasks.settings import Study, method_names
from youden_tasks.stats.catalogue import METHOD_NAMES
from youden_tasks.stats.core.arrays import Bools
from youden_tasks.stats.measures.predictive import likelihood_ratios, predictive_values

_ROWS_VALIDATED_AT_ONCE = 100_000


def check_plan(dataset: Dataset, study: Study) -> None:
    """Refuse settings that name what is not there."""
    cohorts = [cohort.name for cohort in dataset.cohorts]
    if study.discovery is not None and study.discovery not in cohorts:
        raise InputError(unknown_name("discovery cohort", study.discovery, cohorts))
    check_published(study, dataset.cohorts[0].levels)
    if "zero_spike" in study.options:
        from youden_tasks.analysis.adjusted import check_covariate_lists

        check_covariate_lists(study.covariates, adjustment_config(study).options)


def analyze_dataset(
    dataset: Dataset, study: Study, execute: Execute, run_id: str, progress: Progress
) -> dict[str, pl.DataFrame]:
    """Every result table. Only the leading markers' values are read here, outside the jobs.

    `execute` is called first for the ranking, and again for what `top` and `validation` need.
    """
    progress.begin("Analysing")
    frames, levels = _all_rows(dataset, study, execute, progress), dataset.cohorts[0].levels
    progress.begin("Making the tables")
    frames = {name: frames.get(name, pl.DataFrame()) for name in ANALYSIS_TABLES}
    progress.add(sum(frame.height for frame in frames.values()))
    tables = {}
    for name, table in ANALYSIS_TABLES.items():
        # Each frame is let go as soon as its table is made.
        tables[name] = _finished(table, frames.pop(name), study, levels, run_id)
        progress.advance(tables[name].height)
    return tables


def _all_rows(
    dataset: Dataset, study: Study, execute: Execute, progress: Progress
) -> dict[str, pl.DataFrame]:
    cohorts, warnings = dataset.cohorts, warnings_by_column(dataset.notes)
    frames = stacked(execute(first_jobs(dataset, study)))
    boards = {cohort.name: leaderboard(cohort, frames, warnings, study) for cohort in cohorts}
    if study.top is not None:
        best = (each.select(best_rows(boards[each.name], study.top)) for each in cohorts)
        jobs = [job for cohort in best if cohort.markers for job in further_jobs(cohort, study)]
        frames = stacked([frames, *(execute(jobs) if jobs else [])])

    parts: list[Tables] = [*validations(cohorts, frames, boards, study, execute)]
    for name in ("estimates", "diagnostics"):
        if name in frames:
            frames[name] = frames[name].filter(pl.col("method").is_in(method_names(study)))
    if "region_points" in frames:
        frames["region_points"] = _with_ratios(frames["region_points"], study.prevalence)
    progress.begin("Comparing the leading markers")
    progress.add(sum(comb(len(best_rows(board, study.leading)), 2) for board in boards.values()))
    for cohort in cohorts:
        parts += [
            {"leaderboard": boards[cohort.name]},
            *_leaders(cohort, boards[cohort.name], study, progress),
        ]
    every_board = list(boards.values())
    if len(boards) > 1:
        directions = directions_of(study, cohorts[0].markers)
        parts.append({"consensus": consensus(every_board, directions, config_of(study))})
    notes = [
        *dataset.notes,
        *_unused_options(study),
        *_separation_notes(every_board),
        *unknown_side_notes(every_board),
        *correction_notes(every_board, study),
    ]
    parts.append({"data_notes": pl.DataFrame(notes, schema=DataNote._fields, orient="row")})
    return stacked([frames, *parts, balance_table(dataset)])


def _leaders(
    cohort: AnyCohort, board: pl.DataFrame, study: Study, progress: Progress
) -> Iterator[Tables]:
    """What only a cohort's leading markers get."""
    rows, config = best_rows(board, study.leading), config_of(study)
    if not rows:
        return
    leaders, (_, lower) = cohort.select(rows).load(), cutoffs_of(board[rows])
    here = {"cohort": pl.lit(cohort.name)}
    yield {"comparisons": comparisons(leaders, lower, config, progress).with_columns(**here)}
    for places in piece_rows(leaders):
        piece = leaders.select(places)
        for tables in _described(piece, lower[places], study):
            yield {name: frame.with_columns(**here) for name, frame in tables.items()}


def _described(leaders: Cohort, lower: Bools, study: Study) -> Iterator[Tables]:
    block, config = block_of(leaders), config_of(study)
    for row, marker in enumerate(leaders.markers):
        own = block.select(np.array([row]))
        tables = {"distributions": histograms(own.sample(0), leaders.levels.get(marker, ()))}
        # The counts of pooled values are not those of individuals.
        if study.pool_size == 1:
            tables["curves"] = roc_curve(own, bool(lower[row]), config.z)
        yield {name: frame.with_columns(marker=pl.lit(marker)) for name, frame in tables.items()}
    if study.pool_size == 1 and not targets_of(study):
        points = operating_points(block, leaders.markers, lower, DEFAULT_TARGETS, config)
        yield {"operating_points": points}


def _with_ratios(points: pl.DataFrame, prevalence: float | None) -> pl.DataFrame:
    pair = points["sensitivity"].to_numpy(), points["specificity"].to_numpy()
    images = dict(zip(("lr_positive", "lr_negative"), likelihood_ratios(*pair), strict=True))
    if prevalence is not None:
        images["ppv"], images["npv"] = predictive_values(*pair, prevalence)
    return points.with_columns(**images)


def _unused_options(study: Study) -> Iterator[DataNote]:
    for name in study.options:
        if name not in method_names(study) and not (name == "zero_spike" and study.covariates):
            message = f"The options for {name} were not used, because it is not among the methods."
            yield DataNote("unused_options", None, 1, message)


def _separation_notes(boards: list[pl.DataFrame]) -> Iterator[DataNote]:
    """Only for markers that separate in every cohort: in one of several, chance may do it."""
    aucs = pl.concat(board.select("marker", "auc") for board in boards).drop_nans("auc")
    perfect = aucs.group_by("marker").min().filter(auc=1)["marker"].sort().to_list()
    if perfect:
        message = (
            f"The groups are perfectly separated by {listed(perfect)}. "
            "Such a column may restate the outcome; if so, leave it out with exclude."
        )
        column = perfect[0] if len(perfect) == 1 else None
        yield DataNote("separates_perfectly", column, len(perfect), message)


def _finished(
    table: TableSchema, frame: pl.DataFrame, study: Study, levels: Levels, run_id: str
) -> pl.DataFrame:
    """Conformed, validated, and in an order that owes nothing to batches or workers."""
    if frame.height:
        frame = with_rules(frame, unit_of(study), levels).with_columns(run_id=pl.lit(run_id))
        frame = with_predictive_values(frame, study.prevalence)
    frame = table.conform(frame)
    order: list[pl.Expr] = [pl.col(name) for name in table.key]
    if "rank" in frame.columns:
        order.insert(1, pl.col("rank"))
    if "method" in table.key:
        order[table.key.index("method")] = pl.col("method").cast(pl.Enum(METHOD_NAMES))
    if table.name == "adjusted":
        order.pop()  # The profiles keep the order of their grid.
    if order:
        rows = pl.arg_sort_by(order, nulls_last=True, maintain_order=True)
        places = frame.select(rows).to_series()
        # Column by column and in place, since a sorted copy of a screen's table is large.
        for at in range(frame.width):
            frame.replace_column(at, frame.to_series(at).gather(places))
    # In the order of the key, equal keys are neighbours. Slices that share a row will find them.
    is_by_key = len(order) == len(table.key) and "rank" not in frame.columns
    step = _ROWS_VALIDATED_AT_ONCE if is_by_key else frame.height + 1
    for first in range(0, frame.height + 1, step):
        table.validate(frame.slice(first, step + 1))
    return frame
