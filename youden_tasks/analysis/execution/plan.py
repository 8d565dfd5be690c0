"""Which jobs a study needs."""

import zlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import polars as pl

from youden_tasks.analysis.execution.chosen_markers import ChosenMarkers
from youden_tasks.analysis.execution.config import (
    adjustment_config,
    directions_of,
    request_of,
    targets_of,
)
from youden_tasks.analysis.execution.jobs import (
    CELLS_AT_ONCE,
    AdjustmentJob,
    AnyBatch,
    Job,
    MethodJob,
)
from youden_tasks.analysis.execution.merged_cohorts import MergedCohorts
from youden_tasks.analysis.execution.validation_job import ValidationJob
from youden_tasks.ingest.cohort import AnyCohort, Cohort, Dataset
from youden_tasks.settings import Study, method_names, primary_method
from youden_tasks.settings.methods import RANKING_CRITERIA
from youden_tasks.stats.catalogue import get_method
from youden_tasks.stats.core.contract import Config

# Up to this many markers, each is a batch of its own.
_SMALL_STUDY = 50
_FEWEST_BATCHES = 16
_VECTORISED_MARKERS, _OTHER_MARKERS = 2000, 8


def first_jobs(dataset: Dataset, study: Study) -> list[Job]:
    """The jobs that wait for no result: all of them, unless `top` is set.

    The empirical method always runs, since the leaderboard's summary comes with it.
    """
    jobs: list[Job] = []
    for cohort in dataset.cohorts:
        jobs += method_jobs(cohort, study, _ranking_methods(study))
        if study.top is None:
            jobs += further_jobs(cohort, study)
    return jobs


def further_jobs(cohort: AnyCohort, study: Study) -> list[Job]:
    """The jobs that `top` keeps to a cohort's best markers."""
    methods = [name for name in method_names(study) if name not in _ranking_methods(study)]
    jobs: list[Job] = [*method_jobs(cohort, study, methods)]
    if study.covariates:
        settings = adjustment_config(study), study.adjust_at, _balances_only_covariates(study)
        jobs += [
            AdjustmentJob(batch, directions_of(study, batch.markers), *settings)
            for batch in _batches(cohort, study, vectorised=False)
        ]
    return jobs


def method_jobs(cohort: AnyCohort, study: Study, methods: Sequence[str]) -> list[MethodJob]:
    kinds = {name: get_method(name).vectorised for name in methods}
    plain = replace(cohort, covariates={})
    batches = {kind: _batches(plain, study, kind) for kind in set(kinds.values())}
    requests = {name: request_of(study, name) for name in methods}
    targets = {"empirical": targets_of(study)}
    return [
        MethodJob(batch, directions_of(study, batch.markers), request, targets.get(name))
        for name, request in requests.items()
        for batch in batches[kinds[name]]
    ]


def cutoff_jobs(rest: MergedCohorts, study: Study) -> list[Job]:
    """The jobs for the cutoffs that `validation` tries, without intervals."""
    targets = targets_of(study) if study.rank_by in RANKING_CRITERIA else None
    method = "empirical" if targets else primary_method(study)
    request = replace(request_of(study, method), ci=(), region=())
    return [
        MethodJob(batch, directions_of(study, batch.markers), request, targets)
        for batch in _batches(rest, study, get_method(method).vectorised, is_quick=True)
    ]


def validation_jobs(cohort: AnyCohort, trials: pl.DataFrame, study: Study) -> list[Job]:
    """The jobs that count what the cutoffs of `trials` do in this cohort."""
    if trials.is_empty():
        return []
    tried = pl.Series(cohort.markers).is_in(trials["marker"].implode())
    cohort = cohort if tried.all() else cohort.select(tried.arg_true().to_list())
    batches = _batches(replace(cohort, covariates={}), study, vectorised=True, is_quick=True)
    places = pl.DataFrame({"marker": [batch.markers for batch in batches]}).with_row_index("batch")
    placed = places.explode("marker").join(trials, on="marker", maintain_order="left_right")
    config = Config(confidence_level=study.confidence_level)
    return [
        ValidationJob(batch, directions_of(study, batch.markers), own, config)
        for batch, own in zip(batches, placed.partition_by("batch", include_key=False), strict=True)
    ]


def _balances_only_covariates(study: Study) -> bool:
    other_designs = study.repeats == "clustered", study.follow_up, study.subject_weight
    return not any(other_designs) and set(study.balance) <= set(study.covariates)


def _ranking_methods(study: Study) -> list[str]:
    return list(dict.fromkeys([primary_method(study), "empirical"]))


def _batches(
    cohort: AnyBatch, study: Study, vectorised: bool, is_quick: bool = False
) -> list[AnyBatch]:
    """Work that `is_quick` is split only as far as memory asks, since each task has its cost."""
    markers = cohort.markers
    runs = [0] * len(markers) if cohort.runs is None else cohort.runs.tolist()
    size = study.batch_size or _batch_size(cohort, vectorised, is_quick and vectorised)
    # A power of two, so that the count changes only when the panel doubles.
    counts = {run: 1 << ((count - 1) // size).bit_length() for run, count in Counter(runs).items()}
    batches: dict[tuple[int, int], list[int]] = {}
    for row in sorted(range(len(markers)), key=markers.__getitem__):
        # A marker's batch follows from its name, so a changed or added marker spoils one batch.
        number = row if size == 1 else zlib.crc32(markers[row].encode()) % counts[runs[row]]
        batches.setdefault((runs[row], number), []).append(row)
    if isinstance(cohort, Cohort):
        return [ChosenMarkers(cohort, rows) for rows in batches.values()]
    return [cohort.select(rows) for rows in batches.values()]


def _batch_size(cohort: AnyBatch, vectorised: bool, is_quick: bool) -> int:
    n_markers, n_samples = len(cohort.markers), len(cohort.is_case)
    if vectorised and cohort.runs is not None:
        # A whole run, since a part of it takes as long to read.
        return n_markers
    size = _OTHER_MARKERS
    if vectorised:
        size = min(_VECTORISED_MARKERS, CELLS_AT_ONCE // max(n_samples, 1))
    if not is_quick:
        size = 1 if n_markers <= _SMALL_STUDY else min(size, -(-n_markers // _FEWEST_BATCHES))
    return max(size, 1)
