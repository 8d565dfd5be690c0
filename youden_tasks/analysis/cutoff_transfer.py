"""Cutoffs from elsewhere, applied unchanged to each cohort."""

from collections.abc import Iterator, Mapping, Sequence

import polars as pl

from youden_tasks.analysis.execution.jobs import Execute
from youden_tasks.analysis.execution.merged_cohorts import MergedCohorts
from youden_tasks.analysis.execution.plan import cutoff_jobs, validation_jobs
from youden_tasks.analysis.execution.result_rows import stacked
from youden_tasks.analysis.leaderboard import ranking_points
from youden_tasks.analysis.published_cutoffs import published_trials
from youden_tasks.analysis.schema.columns import Tables
from youden_tasks.ingest.cohort import AnyCohort
from youden_tasks.settings import Study, primary_method
from youden_tasks.settings.methods import RANKING_CRITERIA

_SOURCE = ("marker", "status", "reason", "direction", "cutoff")
# What only some kinds of source fill in.
_BLANK = {
    **dict.fromkeys(("source", "sign", "as_published", "notes"), pl.String),
    "number": pl.Float64,
    "is_bare": pl.Boolean,
}


def validations(
    cohorts: Sequence[AnyCohort],
    frames: Tables,
    boards: Mapping[str, pl.DataFrame],
    study: Study,
    execute: Execute,
) -> Sequence[Tables]:
    """`frames` holds what the cohorts' own jobs gave, and `boards` their leaderboards."""
    deciding = [board for name, board in boards.items() if study.discovery in (None, name)]
    published = published_trials(deciding, study, cohorts[0].levels)
    published = published.with_columns(source_kind=pl.lit("fixed"), status=pl.lit("ok"))
    blank = pl.DataFrame(schema=_BLANK | {"reason": pl.String})
    trials = {
        cohort.name: pl.concat(
            [blank, published, *_transferred(cohort, cohorts, frames, study, execute)],
            how="diagonal_relaxed",
        ).with_columns(cohort=pl.lit(cohort.name), cutoff=pl.col("cutoff").fill_nan(None))
        for cohort in cohorts
    }
    if study.pool_size > 1:
        reason = "Counts of pooled values would overstate what the cutoff does for individuals."
        refusal = {"status": pl.lit("not_applicable"), "reason": pl.lit(reason)}
        return [{"validation": rows.with_columns(**refusal)} for rows in trials.values()]
    jobs = [job for each in cohorts for job in validation_jobs(each, trials[each.name], study)]
    return execute(jobs) if jobs else []


def _transferred(
    cohort: AnyCohort, cohorts: Sequence[AnyCohort], frames: Tables, study: Study, execute: Execute
) -> Iterator[pl.DataFrame]:
    others = tuple(other for other in cohorts if other is not cohort)
    if study.discovery not in (None, cohort.name):
        source = {"source_kind": pl.lit("cohort"), "source": pl.lit(study.discovery)}
        yield _chosen(frames, study.discovery, study).with_columns(**source)
    elif study.discovery is None and others:
        name = others[0].name
        if len(others) > 1:
            rest = MergedCohorts(f"all but {cohort.name}", others)
            name, frames = rest.name, stacked(execute(cutoff_jobs(rest, study)))
        yield _chosen(frames, name, study).with_columns(source_kind=pl.lit("others"))


def _chosen(frames: Tables, cohort: str, study: Study) -> pl.DataFrame:
    """Each marker's cutoff in a cohort: the one that `rank_by` ranks it at."""
    if study.rank_by in RANKING_CRITERIA:
        points = ranking_points(frames, cohort, study)
        return points.select(*_SOURCE, "criterion", "target")
    rows = frames["estimates"].filter("is_default", cohort=cohort, method=primary_method(study))
    return rows.select(*_SOURCE, criterion=pl.lit("youden"))
