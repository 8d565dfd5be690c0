"""Remakes the tables of docs/rule-evidence.md: false alarms, and how soon a move is flagged."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from benchmarks.known_designs import DESIGNS, Design, DesignedStudy, plain
from benchmarks.seeded_tables import remake
from youden_tasks.analysis.common_cutoff import CommonCutoffJob, p_values_of_serving
from youden_tasks.analysis.counting import Counted, plain_share, stacked_shares
from youden_tasks.analysis.monitoring import WATCHED_SHARES
from youden_tasks.data.contrast import Contrast, ContrastValues
from youden_tasks.data.values import MarkerValues
from youden_tasks.stats.core.sampling import Share
from youden_tasks.stats.drift import level_of, moves
from youden_tasks.stats.fixed_rules import Sides, p_values_of_equal

Generator = np.random.Generator
_SIZES = (50, 200)
_LEVELS = ((0.5, 0.5), (0.5, 0.3, 0.15, 0.05))
_N_YEARS = 2000


def _contrast(study: DesignedStudy, first: int = 0) -> Contrast:
    """Return the study as a contrast, whose samples are numbered from `first`."""
    sampling = None if study.sampling.is_plain(study.is_case) else study.sampling
    return Contrast("all", first + np.arange(len(study.is_case)), study.is_case, sampling)


def _sides(values: np.ndarray, cutoffs: np.ndarray) -> Sides:
    is_positive = values > cutoffs[:, None]
    return Sides(is_positive, ~is_positive, np.ones_like(is_positive))


def _of_subgroups(rng: Generator, design: Design, size: int, levels: tuple[float, ...]) -> float:
    """Return how often a test rejects, if subjects fall into subgroups by chance alone."""
    p_values = []
    for _ in range(6):
        study = design(rng, size, size)
        sides = _sides(study.values(rng, np.full(250, 0.8)), rng.uniform(0.3, 1.4, 250))
        level = rng.choice(len(levels), (250, study.sampling.n_subjects), p=levels)
        level = level[:, study.sampling.subjects]
        counted = [Counted.of(sides, _contrast(study), level == at) for at in range(len(levels))]
        for name in ("sensitivity", "specificity"):
            p_values += [p_values_of_equal(stacked_shares([getattr(c, name) for c in counted]))]
    return float(np.mean(np.array(p_values) < 0.05))


def _of_common_cutoff(rng: Generator, design: Design, size: int) -> float:
    """Return how often the common cutoff is said not to serve three cohorts that are alike."""
    p_values, names = [], [str(number) for number in range(25)]
    for _ in range(80):
        studies = [design(rng, size, size) for _ in range(3)]
        values = [study.values(rng, np.full(len(names), 0.8)) for study in studies]
        sizes = [len(study.is_case) for study in studies]
        parts = [_contrast(study, sum(sizes[:at])) for at, study in enumerate(studies)]
        merged, batch = (
            Contrast.merged("all", parts),
            MarkerValues.holding(names, np.hstack(values)),
        )
        seen = ContrastValues.read(batch, replace(merged, sampling=None))
        job = CommonCutoffJob(
            batch, seen.contrast, {}, np.repeat([0, 1, 2], sizes), merged.sampling, 1
        )
        cutoffs = job.compute(seen)["common_cutoffs"]["cutoff_rounded"][: len(names)].to_numpy()
        counted = [
            Counted.of(_sides(x, cutoffs), part) for x, part in zip(values, parts, strict=True)
        ]
        shares = ([c.sensitivity for c in counted], [c.specificity for c in counted])
        p_values.append(p_values_of_serving(*map(stacked_shares, shares)))
    return float(np.mean(np.array(p_values) < 0.05))


def _tests(rng: Generator) -> Iterator[list[str]]:
    yield ["Design", "Two equal subgroups", "Four, from 50% to 5%", "Common cutoff"]
    for name, design in {"None": plain, **DESIGNS}.items():
        rates = [
            [_of_subgroups(rng, design, size, levels) for size in _SIZES] for levels in _LEVELS
        ]
        rates.append([_of_common_cutoff(rng, design, size) for size in _SIZES])
        yield [name, *("; ".join(f"{rate:.1%}" for rate in pair) for pair in rates)]


def _logs(rng: Generator, shape: tuple[int, int], prevalence: float) -> tuple[np.ndarray, ...]:
    """Draw who is ill, and a marker in SDs with 78% sensitivity and specificity at 0."""
    is_case = rng.random(shape) < prevalence
    return is_case, rng.normal(np.where(is_case, 0.772, -0.772))


def _shares(rng: Generator, is_case: np.ndarray, is_positive: np.ndarray) -> list[Share]:
    """Return the four watched shares of each period, of whose values 3% are missing."""
    is_called = rng.random(is_case.shape) > 0.03
    parts = (is_positive, is_called), (is_positive, is_called & is_case)
    parts += (~is_positive, is_called & ~is_case), (~is_called, is_called | True)
    return [plain_share((marked & among).sum(axis=1), among.sum(axis=1)) for marked, among in parts]


def _has_false_alarm(
    rng: Generator, n_before: int, weekly: int, is_fitted: bool, has_dates: bool
) -> bool:
    """Simulate a year of weekly runs in which nothing changes."""
    was_case, before = _logs(rng, (1, n_before), 0.3)
    cutoff = 0.0
    if is_fitted:
        order = before[0].argsort()
        steps = np.where(was_case, -1 / was_case.sum(), 1 / (~was_case).sum())[0, order]
        cutoff = before[0, order[steps.cumsum().argmax()]]
    is_case, values = _logs(rng, (52, weekly), 0.3)
    pairs = zip(
        _shares(rng, is_case, values > cutoff), _shares(rng, was_case, before > cutoff), strict=True
    )
    return any(
        any(moves(*pair, level_of(name, False), has_dates))
        for name, pair in zip(WATCHED_SHARES, pairs, strict=True)
    )


def _false_alarms(rng: Generator) -> Iterator[list[str]]:
    yield ["Reference", "A week", "Years with a false alarm"]
    for words, *scenario in (
        ("400 samples", 400, 100, False, True),
        ("400 samples, on which the empirical cutoff was fitted", 400, 100, True, True),
        ("5,000 samples", 5000, 100, False, True),
        ("5,000 samples", 5000, 20, False, True),
        ("The first run, without dates", 100, 100, False, False),
    ):
        rate = np.mean([_has_false_alarm(rng, *scenario) for _ in range(_N_YEARS)])
        yield [words, str(scenario[1]), f"{rate:.1%}"]


def _weeks_to_flag(rng: Generator, shift: float, prevalence: float) -> float:
    """Return the weeks until the share called positive is flagged, after ten quiet ones."""
    was_case, before = _logs(rng, (1, 400), prevalence)
    is_case, values = _logs(rng, (36, 100), prevalence)
    values[10:] += shift
    periods, reference = _shares(rng, is_case, values > 0)[0], _shares(rng, was_case, before > 0)[0]
    found = moves(periods, reference, level_of("positive_share", False))
    return next((move.at - 9 for move in found if move.at >= 10), np.inf)


def _delays(rng: Generator) -> Iterator[list[str]]:
    yield ["Change", "SD of the logs", "Specificity falls to", "Within two weeks", "Within eight"]
    for words, factor, spread in (
        ("Unit, × 10", 10, 0.35),
        ("Unit, × 10", 10, 1),
        *(("Recalibration, + 30%", 1.3, spread) for spread in (0.25, 0.35, 0.5, 1)),
    ):
        shift = np.log(factor) / spread
        specificity = np.mean(rng.normal(shift - 0.772, size=10**6) < 0)
        weeks = np.array(
            [[_weeks_to_flag(rng, shift, p) for _ in range(500)] for p in (0.1, 0.3, 0.5)]
        )
        rates = ("; ".join(f"{r:.0%}" for r in (weeks <= most).mean(axis=1)) for most in (2, 8))
        yield [words, f"{spread}", f"{specificity:.0%}", *rates]


if __name__ == "__main__":
    remake("rule-evidence.md", {"false alarms": _false_alarms, "delays": _delays, "tests": _tests})
