"""Simulated studies under each design, whose true sensitivity and specificity are known.

A marker is a sample's `signal` plus normal noise. So each group's true distribution is a mixture
of normals, over a grid of signals.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
from scipy.optimize import fsolve
from scipy.special import ndtr

from youden_tasks.stats.core.block import Block
from youden_tasks.stats.core.sampling import Sampling
from youden_tasks.stats.weights import at_horizon, cluster_weights, overlap_weights

Generator = np.random.Generator

_GRID = np.linspace(-6, 6, 97)
_NORMAL = np.exp(-(_GRID**2) / 2) / np.exp(-(_GRID**2) / 2).sum()
_EFFECT = 1.2


@dataclass(frozen=True)
class DesignedStudy:
    """A useless marker follows `background` in place of `signal`.

    `signals` and `chances` are the population's, [group, point of the grid]. `correlation` is
    that of the noise in one subject's samples.
    """

    is_case: np.ndarray
    sampling: Sampling
    signal: np.ndarray
    background: np.ndarray
    signals: np.ndarray
    chances: np.ndarray
    correlation: float = 0

    def values(self, rng: Generator, noise: np.ndarray, useless: bool = False) -> np.ndarray:
        """[marker, sample], with a marker for each standard deviation in `noise`."""
        own = rng.normal(size=(len(noise), self.sampling.n_subjects))[:, self.sampling.subjects]
        errors = rng.normal(np.sqrt(self.correlation) * own, np.sqrt(1 - self.correlation))
        return (self.background if useless else self.signal) + noise[:, None] * errors

    def markers(self, rng: Generator, noise: np.ndarray, useless: bool = False) -> Block:
        return Block.of(self.values(rng, noise, useless), self.is_case, sampling=self.sampling)

    def achieved(self, cutoffs: np.ndarray, noise: float) -> tuple[np.ndarray, np.ndarray]:
        """The true sensitivity and specificity of `value > cutoff`."""
        below = ndtr((cutoffs[:, None, None] - self.signals) / noise) * self.chances
        f0, f1 = (below.sum(axis=2) / self.chances.sum(axis=1)).T
        return 1 - f1, f0

    def best(self, noise: float) -> tuple[float, float]:
        """The true J and its cutoff."""
        cutoffs = np.linspace(-2, 4, 3001)
        heights = np.add(*self.achieved(cutoffs, noise)) - 1
        return heights.max(), cutoffs[heights.argmax()]


# From the numbers of controls and cases.
Design = Callable[[Generator, int, int], DesignedStudy]


def _of_subjects(is_case, weights, signal, background, signals, chances) -> DesignedStudy:
    kept = weights > 0
    sampling = Sampling(weights[kept], np.arange(kept.sum()))
    truth = np.array(signals), np.array(chances)
    return DesignedStudy(is_case[kept], sampling, signal[kept], background[kept], *truth)


def plain(rng: Generator, n0: int, n1: int) -> DesignedStudy:
    is_case, ones = np.arange(n0 + n1) >= n0, np.ones(n0 + n1)
    return _of_subjects(is_case, ones, _EFFECT * is_case, 0 * ones, [[0], [_EFFECT]], [[1], [1]])


def clustered(
    rng: Generator, n0: int, n1: int, correlation: float, of: Design = plain, paired: bool = False
) -> DesignedStudy:
    """1 to 15 samples from each subject, 3 on average. If `paired`, cases are also controls."""
    study = of(rng, n0, n1)
    size = len(study.is_case)
    rows = np.repeat(np.arange(size), rng.geometric(1 / 3, size).clip(max=15))
    subjects, is_case = rows % n0 if paired else rows, study.is_case[rows]
    weights = study.sampling.weights[rows] * cluster_weights(subjects, is_case)
    return replace(
        study,
        is_case=is_case,
        sampling=Sampling(weights, subjects),
        signal=study.signal[rows],
        background=study.background[rows],
        correlation=correlation,
    )


def surveyed(rng: Generator, n0: int, n1: int) -> DesignedStudy:
    """Half the population has higher values. It gives a fifth of the controls, and 0.7 of cases."""
    is_case = np.arange(n0 + n1) >= n0
    share = np.where(is_case, 0.7, 0.2)
    is_high = rng.random(n0 + n1) < share
    weights, background = 1 / np.where(is_high, share, 1 - share), 0.8 * is_high
    truth = np.add.outer([0, _EFFECT], [0, 0.8]), np.ones((2, 2))
    return _of_subjects(is_case, weights, background + _EFFECT * is_case, background, *truth)


def balanced(
    rng: Generator, n0: int, n1: int, spread: float = 1, on_plate: float = 0.5
) -> DesignedStudy:
    """Cases are 0.8 SD older, with `spread` times the SD. Markers rise with age along a curve.

    They are also higher on one plate, which holds `on_plate` of the cases and the rest of controls.
    """
    is_case = np.arange(n0 + n1) >= n0
    age = rng.normal(0.8 * is_case, np.where(is_case, spread, 1))
    plate = rng.random(n0 + n1) < np.where(is_case, on_plate, 1 - on_plate)
    columns = [age] if on_plate == 0.5 else [age, plate.astype(str).astype(object)]
    weights = overlap_weights(columns, is_case, np.ones(n0 + n1), np.arange(n0 + n1))

    def background(age: np.ndarray, plate: np.ndarray) -> np.ndarray:
        return 0.4 * age + 0.2 * age**2 + (0 if on_plate == 0.5 else 0.7) * plate

    of_cases = np.exp(-(((_GRID - 0.8) / spread) ** 2) / 2)
    controls = n0 * np.outer([on_plate, 1 - on_plate], _NORMAL)
    cases = n1 * np.outer([1 - on_plate, on_plate], of_cases / of_cases.sum())
    overlap = (controls * cases / (controls + cases)).ravel()
    signals = np.add.outer([0, _EFFECT], background(_GRID, np.array([[0], [1]])).ravel())
    own = background(age, plate)
    return _of_subjects(is_case, weights, own + _EFFECT * is_case, own, signals, [overlap] * 2)


def followed(rng: Generator, n0: int, n1: int, lost: float, competing: float = 0) -> DesignedStudy:
    """A share is `lost` before the horizon of 1, which leaves about n0 controls and n1 cases.

    The hazard rises with the signal. `competing` is the hazard of a competing event.
    """
    hazard, loss = _hazards(n1 / (n0 + n1), lost, competing)
    risk = rng.normal(size=round((n0 + n1) / (1 - lost)))
    rates = hazard * np.exp(1.5 * risk), competing + 1e-12, loss
    times = np.array([rng.exponential(1 / rate, risk.size) for rate in rates])
    first, ones = times.argmin(axis=0), np.ones(risk.size)
    is_case, weights, _ = at_horizon(times.min(axis=0), first == 0, first == 1, 1, ones)
    ill = _first_by_horizon(hazard * np.exp(1.5 * _GRID), competing)
    truth = [_GRID, _GRID], [_NORMAL * (1 - ill), _NORMAL * ill]
    return _of_subjects(is_case, weights, risk, 0 * risk, *truth)


def _first_by_horizon(hazard: np.ndarray, others: np.ndarray | float) -> np.ndarray:
    return hazard / (hazard + others) * -np.expm1(-hazard - others)


@cache
def _hazards(case_share: float, lost: float, competing: float) -> np.ndarray:
    """Those of the event and of loss."""

    def misses(logs: np.ndarray) -> list[float]:
        event, loss = np.exp(logs[0] + 1.5 * _GRID), np.exp(logs[1])
        cases = _NORMAL @ _first_by_horizon(event, competing + loss)
        gone = _NORMAL @ _first_by_horizon(loss, competing + event)
        return [np.log(cases / case_share / (1 - lost)), np.log(gone / lost)]

    return np.exp(fsolve(misses, np.log([case_share, lost])))


_BOTH = partial(balanced, on_plate=0.65)
DESIGNS: dict[str, Design] = {
    "`clustered`, correlation 0.3": partial(clustered, correlation=0.3),
    "`clustered`, correlation 1": partial(clustered, correlation=1),
    "`clustered`, 0.7, in both groups": partial(clustered, correlation=0.7, paired=True),
    "`balance`, age": balanced,
    "`balance`, age of unequal spread": partial(balanced, spread=1.5),
    "`balance`, age and plate": _BOTH,
    "`balance` with `clustered`, 0.7": partial(clustered, correlation=0.7, of=_BOTH),
    "`follow_up`, 20% lost": partial(followed, lost=0.2),
    "`follow_up`, 40% lost, `competing`": partial(followed, lost=0.4, competing=0.3),
    "`follow_up`, 60% lost": partial(followed, lost=0.6),
    "`subject_weight`": surveyed,
}
