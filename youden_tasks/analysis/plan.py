"""Which jobs a study needs, and how its markers are divided among them."""

import zlib
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

from youden_tasks.analysis.atlas import spared_contrasts
from youden_tasks.analysis.config import adjustment_config, directions_of, request_of, targets_of
from youden_tasks.analysis.jobs import (
    SHARED_VALUES_AT_ONCE,
    VALUES_AT_ONCE,
    AdjustmentJob,
    Job,
    MethodJob,
)
from youden_tasks.data.contrast import Contrast
from youden_tasks.data.dataset import Dataset
from youden_tasks.data.values import MarkerValues
from youden_tasks.settings import Study, method_names, primary_method
from youden_tasks.settings.contrasts import MAIN
from youden_tasks.settings.methods import RANKING_CRITERIA
from youden_tasks.stats.catalogue import get_method
from youden_tasks.stats.core.contract import Request
from youden_tasks.stats.cutoffs import Targets
from youden_tasks.stats.driver import NO_CI

# Up to this many markers, each is a batch of its own.
_SMALL_STUDY = 50
_FEWEST_BATCHES = 16
# The most markers in a batch, for a method that is vectorised and for one that is not.
_MOST_VECTORISED, _MOST_ONE_BY_ONE = 2000, 8
# With named contrasts, a job's fixed costs count for each, so a batch has room for this many.
_FEWEST_SHARED = 128

# Each batch, with the direction that the study asks of each of its markers.
Batches = list[tuple[MarkerValues, Mapping[str, str]]]


class Plan:
    """Makes the jobs for some of a study's markers. Jobs on the same markers share their batch."""

    def __init__(self, dataset: Dataset, study: Study, values: MarkerValues | None = None) -> None:
        self._dataset, self._study = dataset, study
        self._values = values or dataset.values
        self._batches: dict[tuple[int, bool], Batches] = {}

    def first_jobs(self) -> list[Job]:
        """Return the jobs that wait for no result: all the methods', unless `top` is set.

        The empirical method always runs, since the leaderboard's summary comes with it.
        """
        jobs: list[Job] = []
        spared = spared_contrasts(self._dataset, self._study)
        for contrast in self._dataset.contrasts:
            for method in _ranking_methods(self._study):
                request = request_of(self._study, method)
                targets = None
                if method == "empirical":
                    targets = targets_of(self._study)
                    request = replace(request, ci=(NO_CI,)) if contrast.name in spared else request
                has_curves = self._study.all_curves and method == primary_method(self._study)
                jobs += self._method_jobs(contrast, request, targets, has_curves)
            if self._study.top is None:
                jobs += self.further_jobs(contrast)
        return jobs

    def further_jobs(self, contrast: Contrast) -> list[Job]:
        """Return the jobs that `top` keeps to a cohort's best markers."""
        study = self._study
        jobs: list[Job] = []
        for method in method_names(study):
            if method not in _ranking_methods(study):
                jobs += self._method_jobs(contrast, request_of(study, method))
        if study.covariates:
            covariates = self._dataset.sheet.covariates(study.covariates, contrast.samples)
            settings = (
                adjustment_config(study),
                study.adjust_at,
                _balances_only_covariates(self._dataset.studies.get(contrast.name, study)),
            )
            jobs += [
                AdjustmentJob(batch, contrast, directions, covariates, *settings)
                for batch, directions in self.batches(vectorised=False)
            ]
        return jobs

    def bootstrap_job(self, contrast: Contrast) -> Job:
        """Return the job that gives these markers what a large atlas spares the others."""
        directions = self._directions(self._values.markers)
        return MethodJob(self._values, contrast, directions, request_of(self._study, "empirical"))

    def cutoff_jobs(self, contrast: Contrast) -> list[Job]:
        """Return the jobs for the cutoffs that `validation` tries elsewhere, without intervals."""
        study = self._study
        is_ranked_at_target = study.rank_by in RANKING_CRITERIA
        targets: dict[str, Targets | None] = {}
        if not is_ranked_at_target:
            targets[primary_method(study)] = None
        if is_ranked_at_target or (study.min_sensitivity and study.min_specificity):
            targets["empirical"] = targets_of(study)
        jobs: list[Job] = []
        for method, required in targets.items():
            request = replace(request_of(study, method), ci=(), region=())
            jobs += self._method_jobs(contrast, request, required)
        return jobs

    def batches(self, vectorised: bool, is_quick: bool = False) -> Batches:
        """Divide the markers. Work that `is_quick` is split only as far as memory asks."""
        size = self._study.batch_size or self._batch_size(vectorised, is_quick)
        pieces = self._values.source.pieces
        # Whole pieces, since a part of one takes as long to read.
        is_by_piece = vectorised and pieces is not None and not self._study.batch_size
        if (size, is_by_piece) not in self._batches:
            rows = (
                _rows_of_pieces(self._values, size if self._has_named_contrasts else 1)
                if is_by_piece
                else _rows_of_batches(self._values, size)
            )
            batches = map(self._values.select, rows)
            self._batches[size, is_by_piece] = [
                (batch, self._directions(batch.markers)) for batch in batches
            ]
        return self._batches[size, is_by_piece]

    def _method_jobs(
        self,
        contrast: Contrast,
        request: Request,
        targets: Targets | None = None,
        has_curves: bool = False,
    ) -> list[Job]:
        """Return a job for each batch, which runs the requested method on this contrast."""
        return [
            MethodJob(batch, contrast, directions, request, targets, has_curves)
            for batch, directions in self.batches(get_method(request.method).vectorised)
        ]

    def _directions(self, markers: Sequence[str]) -> dict[str, str]:
        """Return the direction that the study asks of each of these markers."""
        return dict(zip(markers, directions_of(self._study, markers), strict=True))

    def _batch_size(self, vectorised: bool, is_quick: bool) -> int:
        """Choose how many markers a batch may have, where the study does not say."""
        n_markers = len(self._values.markers)
        n_samples = max(self._dataset.sheet.rows.height, 1)
        if vectorised and self._has_named_contrasts:
            # The number of contrasts has no say, or a new one would spoil the others' cache.
            size = max(-(-n_markers // _FEWEST_BATCHES), _FEWEST_SHARED)
            return max(min(size, _MOST_VECTORISED, SHARED_VALUES_AT_ONCE // n_samples), 1)
        size = _MOST_VECTORISED if vectorised else _MOST_ONE_BY_ONE
        if vectorised:
            size = min(size, VALUES_AT_ONCE // n_samples)
        if not is_quick:
            size = 1 if n_markers <= _SMALL_STUDY else min(size, -(-n_markers // _FEWEST_BATCHES))
        return max(size, 1)

    @property
    def _has_named_contrasts(self) -> bool:
        return any(contrast.name != MAIN for contrast in self._dataset.contrasts)


def _rows_of_pieces(values: MarkerValues, size: int) -> list[list[int]]:
    """Group stored markers' rows by whole pieces, joining neighbours as far as `size` allows."""
    assert values.source.pieces is not None
    pieces = values.source.pieces.tolist()
    n_joined = max(size // max(Counter(pieces).values(), default=1), 1)
    batches: dict[int, list[int]] = {}
    for row in sorted(range(len(pieces)), key=values.markers.__getitem__):
        batches.setdefault(pieces[row] // n_joined, []).append(row)
    return list(batches.values())


def _rows_of_batches(values: MarkerValues, size: int) -> list[list[int]]:
    """Group the markers' rows into batches of about `size`, none of which spans two pieces."""
    markers, stored = values.markers, values.source.pieces
    pieces = [0] * len(markers) if stored is None else stored.tolist()
    # A power of two, so that the count changes only when the markers double.
    counts = {piece: 1 << ((n - 1) // size).bit_length() for piece, n in Counter(pieces).items()}
    batches: dict[tuple[int, int], list[int]] = {}
    for row in sorted(range(len(markers)), key=markers.__getitem__):
        # A marker's batch follows from its name, so a changed or added marker spoils one batch.
        number = row if size == 1 else zlib.crc32(markers[row].encode()) % counts[pieces[row]]
        batches.setdefault((pieces[row], number), []).append(row)
    return list(batches.values())


def _balances_only_covariates(study: Study) -> bool:
    """Say whether the study's only design is `balance`, on columns that are covariates too."""
    other_designs = study.repeats == "clustered", study.follow_up, study.subject_weight
    return not any(other_designs) and set(study.balance) <= set(study.covariates)


def _ranking_methods(study: Study) -> list[str]:
    """Return the methods that run on every marker: the primary one, and `empirical`."""
    return list(dict.fromkeys([primary_method(study), "empirical"]))
