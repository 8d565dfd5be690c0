"""Fits a panel on everyone, and again in each fold to learn how it does in new subjects."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from youden_tasks.errors import InsufficientDataError
from youden_tasks.stats.core.arrays import Bools, Floats, Ints
from youden_tasks.stats.core.sampling import Sampling
from youden_tasks.stats.numerics.logistic import expit
from youden_tasks.stats.panels.formula import Formula, Predictor, category_terms
from youden_tasks.stats.panels.performance import Accuracy, Bounded, Gain, HeldOut
from youden_tasks.stats.panels.shortlist import CandidateBatch, shortlists
from youden_tasks.stats.panels.training import Training, cutoff_above

N_FOLDS = 10
# Small studies are split several times, since their figures depend much on the split.
_MOST_REPEATS, _SUBJECTS_FOR_ONE_REPEAT = 3, 200
_SUBJECTS_FOR_A_TERM = 2
_MOST_TERMS = 50
_SHORTLIST = 20


class PanelRequest(NamedTuple):
    """The settings of a panel. Without a `size`, every candidate is in it."""

    size: int | None = None
    min_sensitivity: tuple[float, ...] = ()
    min_specificity: tuple[float, ...] = ()
    confidence_level: float = 0.95
    seed: int = 0


@dataclass(frozen=True, eq=False)
class ValidatedModel:
    """A formula fitted on everyone, and what its method achieved in the folds.

    `chosen` is the share of the folds whose formula had each name. `held_out_scores` are
    [repeat, sample], each less its formula's cutoff, with the samples as they were given.
    """

    formula: Formula
    accuracy: Accuracy
    auc: Bounded
    chosen: Mapping[str, float]
    held_out_scores: Floats


class Rival(NamedTuple):
    """A simpler model, the panel's gain over it, and whether that gain is beyond chance."""

    model: ValidatedModel
    gain: Gain
    is_beaten: bool


class Apparent(NamedTuple):
    """Figures in the very samples that a formula was fitted on, which flatter it."""

    sensitivity: float
    specificity: float
    j: float
    auc: float


class PanelTarget(NamedTuple):
    """The cutoff that meets a `setting` in the study, and what its like did in the folds."""

    setting: str
    share: float
    cutoff: float
    accuracy: Accuracy
    apparent: Apparent


@dataclass(frozen=True, eq=False)
class PanelResult:
    """A panel with its rivals. `folds` [repeat, sample] says which fold held each sample out."""

    panel: ValidatedModel
    apparent: Apparent
    targets: tuple[PanelTarget, ...]
    best_marker: Rival
    baseline: Rival | None
    n_candidates: int
    folds: Ints


def fit_panel(
    candidates: Iterable[CandidateBatch],
    is_case: Bools,
    fingerprints: Ints,
    request: PanelRequest,
    *,
    sampling: Sampling | None = None,
    baseline: Sequence[Predictor] = (),
) -> PanelResult:
    """Fit and cross-validate a panel, going through the `candidates` at most three times.

    `fingerprints` are numbers that follow from each sample's values. The folds go by them, so that
    the order of the samples changes nothing. No baseline column may be among the candidates.
    Raises InsufficientDataError if the data cannot support such a panel.
    """
    sampling = sampling or Sampling(np.ones(len(is_case)), np.arange(len(is_case)))
    order, sampling = _in_standard_order(fingerprints, is_case, sampling, baseline)
    baseline = [predictor._replace(values=predictor.values[order]) for predictor in baseline]
    study = _FoldedStudy(order, is_case[order], sampling, baseline, request)
    fitted = study.fit(candidates)

    panel, held_out = study.validate(fitted.panels)
    names = {term.name for term in panel.formula.terms}
    if not fitted.best_markers[-1].terms:
        raise InsufficientDataError("No candidate for the panel has values that vary.")

    def compare(formulas: Sequence[Formula]) -> Rival:
        model, theirs = study.validate(formulas)
        gain = held_out.gain_over(theirs)
        return Rival(model, gain, len(names) > 1 and gain.auc.low > 0 and gain.j.value > 0)

    return PanelResult(
        panel=panel,
        apparent=study.apparent(panel.formula, panel.formula.cutoff),
        targets=tuple(
            study.at_target(fitted.panels, held_out, setting, share)
            for setting in ("min_sensitivity", "min_specificity")
            for share in getattr(request, setting)
        ),
        best_marker=compare(fitted.best_markers),
        baseline=compare(fitted.baselines) if baseline else None,
        n_candidates=fitted.n_candidates,
        folds=study.folds[:, order.argsort()],
    )


class _Fitted(NamedTuple):
    """The formulas of each fold, and last those fitted on everyone."""

    panels: list[Formula]
    best_markers: list[Formula]
    baselines: list[Formula]
    n_candidates: int


class _FoldedStudy:
    """A study's samples in their standard `order`, split into folds."""

    def __init__(
        self,
        order: Ints,
        is_case: Bools,
        sampling: Sampling,
        baseline: Sequence[Predictor],
        request: PanelRequest,
    ) -> None:
        self.order = order
        self.is_case = is_case
        self.sampling = sampling
        self.baseline = baseline
        self.request = request
        self.z = float(ndtri((1 + request.confidence_level) / 2))
        self.n_smaller = min(len(np.unique(sampling.subjects[g])) for g in (is_case, ~is_case))
        self._check_size(request.size or 1)
        self.folds = _deal_folds(is_case, sampling.subjects, self.n_smaller, request.seed)
        # [fit, sample], where the last fit is on everyone.
        is_training = [folds != fold for folds in self.folds for fold in range(N_FOLDS)]
        self.is_training = np.array([*is_training, np.ones(len(order), bool)])
        self.values = {predictor.name: predictor.values for predictor in baseline}

    def _check_size(self, n_markers: int) -> None:
        """Refuse a study that is too small for the folds, or for so many markers."""
        if self.n_smaller < N_FOLDS:
            raise InsufficientDataError(
                f"A panel needs at least {N_FOLDS} subjects in each group, one for each fold of "
                f"its cross-validation. The smaller group has {self.n_smaller}."
            )
        n_baseline = sum(
            len(category_terms(column.name, column.values.astype(object)))
            if column.is_categorical
            else 1
            for column in self.baseline
        )
        n_terms = n_markers + n_baseline
        most = min(self.n_smaller // _SUBJECTS_FOR_A_TERM, _MOST_TERMS)
        if n_terms > most:
            of_baseline = f" ({n_baseline} of them the baseline's)" if n_baseline else ""
            raise InsufficientDataError(
                f"A panel of {n_terms:,} terms{of_baseline} is too large. It may have one for "
                f"every {_SUBJECTS_FOR_A_TERM} subjects of the smaller group, which has "
                f"{self.n_smaller:,}, and never over {_MOST_TERMS}. Ask for at most {most}."
            )

    def fit(self, candidates: Iterable[CandidateBatch]) -> _Fitted:
        """Fit every fold's formulas.

        The first pass shortlists markers that differ between the groups. A later one adds those
        that explain what the panel so far does not, such as a marker of dilution.
        """
        size = self.request.size
        weights = self.is_training * self.sampling.weights
        for group in (self.is_case, ~self.is_case):
            weights[:, group] /= weights[:, group].sum(axis=1, keepdims=True)
        length = max(_SHORTLIST, 2 * size) if size else _MOST_TERMS
        markers: list[dict[str, Predictor]] = [{} for _ in weights]
        scores = np.zeros(weights.shape)
        for passes_left in reversed(range(3 if self.baseline else 2)):
            residuals = weights * (self.is_case - expit(scores))
            leaders, n_candidates = shortlists(candidates, self.order, weights, residuals, length)
            if not n_candidates:
                raise InsufficientDataError("The panel has no candidate markers.")
            self._check_size(size or n_candidates)
            is_last = not passes_left or n_candidates <= length
            fitted = _Fitted([], [], [], n_candidates)
            for is_training, known, new in zip(self.is_training, markers, leaders, strict=True):
                known |= {marker.name: marker for marker in new}
                self.values |= {marker.name: marker.values for marker in new}
                training = Training(is_training, self.is_case, self.sampling, self.baseline)
                training.add_numbers(list(known.values()))
                panel = training.best_few(size, n_candidates) if size else training.every_marker()
                fitted.panels.append(panel)
                if is_last:
                    fitted.best_markers.append(training.best_marker_alone())
                    if self.baseline:
                        fitted.baselines.append(training.baseline_alone())
            if is_last:
                break
            scores = self._scores(fitted.panels)
        return fitted

    def _scores(self, formulas: Sequence[Formula]) -> Floats:
        """Return every sample's score by each formula: [formula, sample]."""
        return np.array([formula.score(self.values, len(self.order)) for formula in formulas])

    @property
    def _holding_out(self) -> Ints:
        """The number of the fit that held out each sample: [repeat, sample]."""
        return self.folds + N_FOLDS * np.arange(len(self.folds))[:, None]

    def validate(self, formulas: Sequence[Formula]) -> tuple[ValidatedModel, HeldOut]:
        """Score each sample by the formulas that did not see it, and sum up how they did."""
        *of_folds, final = formulas
        every_score = self._scores(formulas) - [[formula.cutoff] for formula in formulas]
        scores = np.take_along_axis(every_score, self._holding_out, axis=0)
        final_calls = every_score[-1] > 0
        differs = (scores > 0) != final_calls
        instability = float(np.mean([differs[:, g].mean() for g in (self.is_case, ~self.is_case)]))
        held_out = HeldOut(scores, self.folds, self.is_case, self.sampling, instability, self.z)
        counts = Counter(
            name for fold in of_folds for name in dict.fromkeys(term.name for term in fold.terms)
        )
        chosen = {name: count / len(of_folds) for name, count in counts.most_common()}
        as_given = scores[:, self.order.argsort()]
        accuracy = held_out.accuracy(final_calls=final_calls)
        return ValidatedModel(final, accuracy, held_out.auc(), chosen, as_given), held_out

    def apparent(self, formula: Formula, cutoff: float) -> Apparent:
        """Return the formula's figures in all the samples."""
        scores = self._scores([formula])
        one_fold = np.zeros(scores.shape, int)
        seen = HeldOut(scores, one_fold, self.is_case, self.sampling, 0, self.z)
        return Apparent(*(figure.value for figure in (*seen.accuracy(cutoff), seen.auc())))

    def at_target(
        self, formulas: Sequence[Formula], held_out: HeldOut, setting: str, share: float
    ) -> PanelTarget:
        """Find each formula's cutoff for a target in its training samples, and try it out."""
        sign, group = (-1, self.is_case) if setting == "min_sensitivity" else (1, ~self.is_case)
        weights = group * self.sampling.weights
        every_score = self._scores(formulas)
        cutoffs = [
            sign * cutoff_above(sign * scores[is_training], weights[is_training], share)
            for scores, is_training in zip(every_score, self.is_training, strict=True)
        ]
        shifts = np.array(cutoffs) - [formula.cutoff for formula in formulas]
        accuracy = held_out.accuracy(shifts[self._holding_out], every_score[-1] > cutoffs[-1])
        apparent = self.apparent(formulas[-1], cutoffs[-1])
        return PanelTarget(setting, share, cutoffs[-1], accuracy, apparent)


def _in_standard_order(
    fingerprints: Ints, is_case: Bools, sampling: Sampling, baseline: Sequence[Predictor]
) -> tuple[Ints, Sampling]:
    """Return an order of the samples that depends only on what they hold, and the design in it."""
    # Single precision, since fitted weights keep a trace of the order in their last digits.
    columns = [fingerprints, is_case, sampling.weights.astype(np.float32)]
    columns += [p.values.astype(str) if p.is_categorical else p.values for p in baseline]
    kinds = np.zeros(len(is_case), np.int64)
    for column in columns:
        codes = np.unique(column, return_inverse=True)[1]
        kinds = np.unique(kinds * len(codes) + codes, return_inverse=True)[1]
    # A subject is known by the sum of a random number for each of its samples' kinds.
    subject_keys = np.bincount(
        sampling.subjects, np.random.default_rng(0).integers(2**40, size=len(kinds))[kinds]
    )
    order = np.lexsort([kinds, sampling.subjects, subject_keys[sampling.subjects]])
    subjects = np.diff(sampling.subjects[order], prepend=sampling.subjects[order[:1]]) != 0
    return order, Sampling(sampling.weights[order], subjects.cumsum())


def _deal_folds(is_case: Bools, subjects: Ints, n_smaller: int, seed: int) -> Ints:
    """Deal whole subjects to the folds, each group evenly, and return [repeat, sample]."""
    n_repeats = min(_MOST_REPEATS, math.ceil(_SUBJECTS_FOR_ONE_REPEAT / n_smaller))
    # Controls first, then subjects with samples in both groups, then cases.
    strata = np.sign(np.bincount(subjects, is_case)) - np.sign(np.bincount(subjects, ~is_case))
    draws = np.random.default_rng(seed).random((n_repeats, len(strata)))
    places = np.array([np.lexsort([draw, strata]).argsort() for draw in draws])
    return places[:, subjects] % N_FOLDS
