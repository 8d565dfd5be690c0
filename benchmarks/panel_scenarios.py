"""Simulated studies for panels, in which any formula's true figures can be measured."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import expit, ndtr

from youden_tasks.stats.core.sampling import Sampling
from youden_tasks.stats.panels.formula import Predictor
from youden_tasks.stats.panels.shortlist import CandidateBatch
from youden_tasks.stats.weights import overlap_weights

LOD = np.exp(-0.5)
_BLOCK = 10


class Subjects(NamedTuple):
    """Who is a case, and the hidden traits that move their markers."""

    is_case: np.ndarray
    age: np.ndarray
    dilution: np.ndarray
    subtype: np.ndarray

    @classmethod
    def draw(cls, rng: np.random.Generator, n_each: int) -> "Subjects":
        age, dilution = rng.normal(size=(2, 2 * n_each))
        return cls(np.arange(2 * n_each) >= n_each, age, dilution, rng.integers(3, size=2 * n_each))

    def select(self, rows: np.ndarray) -> "Subjects":
        return Subjects(*(trait[rows] for trait in self))


# The means of the logarithms of the first five markers, [marker, subject]. The others are useless.
Signal = Callable[[Subjects], np.ndarray]


def _shifted(*shifts: float) -> Signal:
    return lambda who: np.outer([*shifts, 0, 0, 0, 0, 0][:5], who.is_case)


def _subtypes(who: Subjects) -> np.ndarray:
    return 3.0 * (np.arange(5)[:, None] == who.subtype) * who.is_case


def _diluted(who: Subjects) -> np.ndarray:
    return _shifted(2.5)(who) + np.outer([2, 2, 0, 0, 0], who.dilution)


_several = _shifted(1.2, 1.0, 0.8, 0.6, 0.4)


def _aged(who: Subjects) -> np.ndarray:
    return _shifted(1.2, 1.0, 0.8)(who) + np.outer([0.5, 0, 0, 1, 1], who.age)


def _stronger_when_old(who: Subjects) -> np.ndarray:
    return _several(who) * np.where(who.age > 0, 1.3, 0.7)


class PanelScenario(NamedTuple):
    """Lognormal markers. `correlation` is within blocks of ten; `missing` is a share of values."""

    signal: Signal
    correlation: float = 0
    missing: float = 0
    is_censored: bool = False
    design: str = ""

    def values(self, rng: np.random.Generator, who: Subjects, markers: Sequence[int]) -> np.ndarray:
        """Draw the values [marker, subject] of the markers with these numbers."""
        markers = np.asarray(markers, int)
        logs = rng.normal(size=(len(markers), len(who.is_case)))
        if self.correlation:
            blocks = np.unique(markers // _BLOCK, return_inverse=True)[1]
            shared = rng.normal(size=(len(markers), len(who.is_case)))[blocks]
            logs = np.sqrt(1 - self.correlation) * logs + np.sqrt(self.correlation) * shared
        logs[markers < 5] += self.signal(who)[markers[markers < 5]]
        values = np.exp(logs)
        if self.is_censored:
            values[values < LOD] = -np.inf
        if self.missing:
            values[rng.random(values.shape) < self.missing] = np.nan
        return values

    def study(self, rng: np.random.Generator, n_each: int, n_markers: int) -> dict:
        """Draw a study under the design, as the arguments of `fit_panel`."""
        who, weights = self._recruit(rng, n_each)
        values = self.values(rng, who, range(n_markers))
        subjects = np.arange(len(weights))
        if self.design == "clustered":
            # One to three samples a subject, which share four fifths of their variance.
            n_visits = rng.integers(1, 4, len(subjects))
            subjects = subjects.repeat(n_visits)
            who, weights = who.select(subjects), 1 / n_visits[subjects]
            lasting = np.log(values[:, subjects])
            passing = np.log(self.values(rng, who, range(n_markers)))
            logs = np.sqrt(0.8) * lasting + np.sqrt(0.2) * passing
            logs[:5] -= (np.sqrt(0.8) + np.sqrt(0.2) - 1) * self.signal(who)
            values = np.exp(logs)
        limits = np.tile([[LOD if self.is_censored else -np.inf], [np.inf]], n_markers)
        return {
            "candidates": [CandidateBatch(list(map(str, range(n_markers))), values, limits)],
            "is_case": who.is_case,
            "fingerprints": np.arange(len(subjects)),
            "sampling": Sampling(weights, subjects),
            "baseline": [Predictor("age", who.age)] if self.design == "baseline" else [],
        }

    def _recruit(self, rng: np.random.Generator, n_each: int) -> tuple[Subjects, np.ndarray]:
        """Draw a study's subjects, and the weights that make them stand for `population`."""
        who = Subjects.draw(rng, n_each)
        weights = np.ones(2 * n_each)
        if self.design in ("balance", "baseline"):
            who = who._replace(age=who.age + who.is_case - 0.5)
        if self.design == "balance":
            weights = overlap_weights([who.age], who.is_case, weights, np.arange(2 * n_each))
        if self.design == "subject_weight":
            is_old = rng.random(2 * n_each) < 0.75
            who = who._replace(age=np.abs(who.age) * np.where(is_old, 1, -1))
            weights = np.where(is_old, 1.0, 3.0)
        if self.design == "follow_up":
            # The old have their events early. Half of the subjects are lost by the horizon.
            pool = Subjects.draw(rng, 4 * n_each)
            chance_seen = 0.5 ** np.where(pool.is_case, ndtr(-pool.age), 1)
            is_seen = rng.random(8 * n_each) < chance_seen
            groups = (~pool.is_case, pool.is_case)
            kept = np.concatenate([np.flatnonzero(is_seen & group)[:n_each] for group in groups])
            who, weights = pool.select(kept), 1 / chance_seen[kept]
        return who, weights

    def population(self, rng: np.random.Generator, n_each: int) -> tuple[Subjects, np.ndarray]:
        """Draw new subjects, with the weights of the population that the design aims at."""
        who = Subjects.draw(rng, n_each)
        if self.design in ("balance", "baseline"):
            who = who._replace(age=who.age + who.is_case - 0.5)
        if self.design == "balance":
            return who, expit(np.where(who.is_case, -who.age, who.age))
        return who, np.ones(2 * n_each)


SCENARIOS = {
    "All useless": PanelScenario(_shifted()),
    "One strong marker": PanelScenario(_shifted(1.7)),
    "Five of falling strength": PanelScenario(_several),
    "Correlated blocks": PanelScenario(_several, correlation=0.6),
    "Three subtypes": PanelScenario(_subtypes),
    "A marker of dilution": PanelScenario(_diluted),
    "Missing and censored": PanelScenario(_several, missing=0.15, is_censored=True),
    "`baseline`": PanelScenario(_aged, design="baseline"),
    "`balance`": PanelScenario(_aged, design="balance"),
    "Clustered": PanelScenario(_several, design="clustered"),
    "`follow_up`": PanelScenario(_stronger_when_old, design="follow_up"),
    "`subject_weight`": PanelScenario(_stronger_when_old, design="subject_weight"),
}
