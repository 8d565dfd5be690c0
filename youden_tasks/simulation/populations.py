"""The named populations: those of the five papers, and hard ones.

A family has one parameter that moves the cases away from the controls. It is solved for the J
that ends the name, so `normal_0.45` is as good a name as the listed `normal_0.5`.
A random population's name ends in its seed instead.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from fnmatch import fnmatchcase
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import stats
from scipy.optimize import brentq

from youden_tasks.errors import InputError, unknown_name
from youden_tasks.simulation.population import (
    Distribution,
    FromScipy,
    Mixture,
    Population,
    Rescaled,
    rounded,
    with_zeros,
)
from youden_tasks.stats.numerics.resampling import generator

# ── Populations drawn at random from a seed, to try methods on shapes that nobody chose.
# Each group is a mixture of one to three parts. The cases are then shifted to reach a random J.

Generator = np.random.Generator

_SHAPES: tuple[Callable[[Generator], Any], ...] = (
    # Symmetric.
    lambda rng: stats.norm(),
    lambda rng: stats.logistic(),
    # Heavy-tailed.
    lambda rng: stats.laplace(),
    lambda rng: stats.t(rng.uniform(1.5, 5)),
    # Skewed. The smaller shapes rise steeply from 0, and the exponential jumps there.
    lambda rng: stats.lognorm(rng.uniform(0.3, 1.1)),
    lambda rng: stats.gamma(rng.choice([1, 1.5, 2, 3, 5])),
    lambda rng: stats.weibull_min(rng.uniform(1.1, 3)),
    # Bounded.
    lambda rng: stats.beta(*rng.choice([1, 1.5, 2, 3, 5], 2)),
)
_LEAST_J, _MOST_J = 0.1, 0.85
_RIVAL_SHARE = 0.15


def random_population(seed: int) -> Population:
    """Draw a continuous population, whose J is larger for high values than for low ones."""
    rng = generator(seed, "random population")
    draw = _with_rival_peaks if rng.random() < _RIVAL_SHARE else _shifted_apart
    while True:
        population = draw(rng)
        if population.truth().j > max(population.truth(lower=True).j, _LEAST_J):
            return population


def random_tied_population(seed: int) -> Population:
    """Return `random_population(seed)` as a coarse assay sees it: rounded, censored, or both."""
    rng = generator(seed, "random assay")
    population = random_population(seed)
    pooled = Mixture(population.controls, population.cases, 0.5)
    marks = pooled.landmarks()

    def quantile(share: float) -> float:
        return float(np.interp(share, pooled.cdf(marks), marks))

    is_rounded, is_censored = [(True, False), (False, True), (True, True)][rng.integers(3)]
    if is_rounded:
        levels = np.linspace(quantile(0.02), quantile(0.98), round(_log_uniform(rng, 5, 60)))
        population = Population(
            rounded(population.controls, levels), rounded(population.cases, levels)
        )
    if is_censored:
        top = quantile(rng.uniform(0.8, 0.95)) if rng.random() < 0.3 else np.inf
        population = replace(population, lod=quantile(rng.uniform(0.1, 0.6)), upper_limit=top)
    return population


def _log_uniform(rng: Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _random_part(rng: Generator, median: float, spread: float) -> Distribution:
    """Draw a shape with this median and interquartile range, mirrored one time in four."""
    shape = _SHAPES[rng.integers(len(_SHAPES))](rng)
    lower, middle, upper = shape.ppf([0.25, 0.5, 0.75])
    scale = spread / (upper - lower) * (-1 if rng.random() < 0.25 else 1)
    return Rescaled(FromScipy(shape), median - scale * middle, scale)


def _random_mixture(rng: Generator) -> Distribution:
    group = _random_part(rng, 0, _log_uniform(rng, 0.5, 2))
    for _ in range(rng.choice(3, p=[0.4, 0.45, 0.15])):
        other = _random_part(rng, rng.normal(0, 1.5), _log_uniform(rng, 0.25, 3))
        group = Mixture(group, other, rng.uniform(0.1, 0.5))
    return group


def _shifted_apart(rng: Generator) -> Population:
    """Draw two random groups, and shift the cases up until J reaches a random target."""
    controls, cases = _random_mixture(rng), _random_mixture(rng)
    # Shifting by this much puts these two quantiles together, so that J is at least the target.
    target = rng.uniform(_LEAST_J, _MOST_J)
    specificities = np.linspace(0, 1, 201)[1:-1]
    specificities = specificities[specificities > target]
    marks0, marks1 = controls.landmarks(), cases.landmarks()
    shifts = np.interp(specificities, controls.cdf(marks0), marks0) - np.interp(
        specificities - target, cases.cdf(marks1), marks1
    )
    return Population(controls, Rescaled(cases, shifts.min(), 1))


def _with_rival_peaks(rng: Generator) -> Population:
    """Draw groups whose parts take turns, so that F0 − F1 has two peaks of nearly one height."""
    medians = np.cumsum(rng.uniform(0.8, 2, 4))
    low0, low1, high0, high1 = (
        _random_part(rng, at, _log_uniform(rng, 0.5, 1.3)) for at in medians
    )
    controls = Mixture(low0, high0, rng.uniform(0.25, 0.6))
    cutoffs = np.linspace(medians[0], medians[3], 400)
    is_first = cutoffs < medians[1:3].mean()

    # The share of cases in the upper part sets how far the first peak lies above the second.
    shares = np.linspace(0.05, 0.95, 901)[:, None]
    heights = controls.cdf(cutoffs) - (1 - shares) * low1.cdf(cutoffs) - shares * high1.cdf(cutoffs)
    leads = heights[:, is_first].max(axis=1) - heights[:, ~is_first].max(axis=1)
    share = shares[np.abs(leads - rng.uniform(-0.05, 0.05)).argmin(), 0]
    return Population(controls, Mixture(low1, high1, float(share)))


# ── The families, and the populations of the papers.


def _normal(mean: float, variance: float = 1.0) -> Distribution:
    return FromScipy(stats.norm(mean, np.sqrt(variance)))


def _lognormal(mean: float, variance: float = 1.0) -> Distribution:
    return FromScipy(stats.lognorm(np.sqrt(variance), scale=np.exp(mean)))


def _gamma(shape: float, rate: float = 1.0) -> Distribution:
    return FromScipy(stats.gamma(shape, scale=1 / rate))


def _beta(a: float, b: float) -> Distribution:
    return FromScipy(stats.beta(a, b))


def _inverse_gaussian(mean: float, shape: float) -> Distribution:
    return FromScipy(stats.invgauss(mean / shape, scale=shape))


def _student_t_population(degrees: int, shift: float) -> Population:
    return Population(FromScipy(stats.t(degrees)), FromScipy(stats.t(degrees, shift)))


def _with_outliers(shift: float) -> Population:
    controls, cases = (Mixture(_normal(mean), _normal(0, 100), 0.05) for mean in (0, shift))
    return Population(controls, cases)


def _ordinal_score(n_levels: int, shift: float) -> Population:
    """Return latent normals, read on a scale from 0 whose ends lie a little off centre."""
    step = (shift + 3) / (n_levels - 1)
    levels = np.arange(n_levels, dtype=float)
    controls, cases = (_normal((mean + 1.25) / step, step**-2) for mean in (0, shift))
    return Population(rounded(controls, levels), rounded(cases, levels))


def _rounded_to_two_digits(shift: float) -> Population:
    levels = np.concatenate([np.arange(10, 100) * 10**power for power in range(4)]) / 100
    controls, cases = _lognormal(2.5, 0.04), _lognormal(2.5 + shift / 5, 0.04)
    return Population(rounded(controls, levels), rounded(cases, levels))


def _censored(share: float, shift: float) -> Population:
    """Return gamma groups with `share` of all values under the limit, at equal group sizes."""
    controls, cases = _gamma(2), _gamma(2, np.exp(-shift))
    pooled = Mixture(controls, cases, 0.5)
    return Population(controls, cases, lod=brentq(lambda t: pooled.cdf(t) - share, 0, 1e6))


def _spiked(zeros0: float, zeros1: float, shift: float) -> Population:
    """Add zeros to Fluss et al.'s (2005) lognormals; Schisterman et al. give no parameters."""
    positive = _yuan_lognormal(shift)
    return Population(with_zeros(positive.controls, zeros0), with_zeros(positive.cases, zeros1))


def _yuan_lognormal(shift: float) -> Population:
    return Population(_lognormal(2.5, 0.09), _lognormal(2.5 + shift, 0.25))


class _Family(NamedTuple):
    build: Callable[[float], Population]
    listed: tuple[float, ...]
    most: float = 8.0


_ALL = (0, 0.1, 0.3, 0.5, 0.7, 0.9)
_SOME = (0.3, 0.5, 0.7)
_YUAN = (0.2, 0.4, 0.6, 0.8)

_FAMILIES = {
    "normal": _Family(lambda d: Population(_normal(0), _normal(d)), _ALL),
    "unequal_spread": _Family(lambda d: Population(_normal(0), _normal(d, 6.25)), _SOME, 20),
    "exponential": _Family(lambda d: Population(_gamma(1), _gamma(1, np.exp(-d))), _SOME),
    "inverse_gaussian": _Family(
        lambda d: Population(_inverse_gaussian(1, 4), _inverse_gaussian(1 + d, 4 + 4 * d)),
        _SOME,
        30,
    ),
    "heavy_tails": _Family(partial(_student_t_population, 3), _ALL[1:], 40),
    "cauchy": _Family(partial(_student_t_population, 1), _SOME, 200),
    "outliers": _Family(_with_outliers, _ALL[1:]),
    "responders": _Family(
        lambda share: Population(_normal(0), Mixture(_normal(0), _normal(3), share)), _ALL[1:5], 1
    ),
    "far_responders": _Family(
        lambda share: Population(_normal(0), Mixture(_normal(0), _normal(5), share)), _SOME[:2], 1
    ),
    "shifted_exponential": _Family(
        lambda d: Population(_gamma(1), FromScipy(stats.expon(d))), _SOME[:2]
    ),
    "score5": _Family(partial(_ordinal_score, 5), _ALL),
    "score7": _Family(partial(_ordinal_score, 7), _SOME),
    "score10": _Family(partial(_ordinal_score, 10), _SOME),
    "rounded": _Family(_rounded_to_two_digits, _ALL),
    "censored20": _Family(partial(_censored, 0.2), _SOME),
    "censored50": _Family(partial(_censored, 0.5), _ALL),
    "censored70": _Family(partial(_censored, 0.7), _SOME[:2]),
    "spike": _Family(
        lambda d: Population(with_zeros(_lognormal(0), 0.5), with_zeros(_lognormal(d), 0.25)), _SOME
    ),
    "spike_only": _Family(
        lambda d: Population(with_zeros(_lognormal(0), 0.7), with_zeros(_lognormal(0), 0.7 - d)),
        (0, 0.3, 0.5),
        0.7,
    ),
    "yuan_gamma": _Family(lambda d: Population(_gamma(2, 0.5), _gamma(2, np.exp(-d) / 2)), _YUAN),
    "yuan_lognormal": _Family(_yuan_lognormal, _YUAN),
    "liu_lognormal": _Family(lambda d: Population(_lognormal(0), _lognormal(d)), _SOME),
    "liu_gamma": _Family(lambda d: Population(_gamma(1.5), _gamma(1.5 + d)), _SOME, 20),
    "liu_beta": _Family(lambda d: Population(_beta(1.5, 3), _beta(1.5 + d, 3)), _SOME, 60),
    "schisterman_20_10": _Family(partial(_spiked, 0.2, 0.1), _YUAN[1:]),
    "schisterman_30_20": _Family(partial(_spiked, 0.3, 0.2), _YUAN[1:3]),
    "schisterman_40_15": _Family(partial(_spiked, 0.4, 0.15), _YUAN[1:]),
    # Where rank_drm is known to fall short. They list no J, so globs leave them out.
    "pareto": _Family(
        lambda d: Population(FromScipy(stats.pareto(2)), FromScipy(stats.pareto(1.2, scale=1 + d))),
        (),
    ),
    "plateau": _Family(
        lambda d: Population(FromScipy(stats.uniform()), FromScipy(stats.uniform(d))), (), 1
    ),
}
_SEEDED = {"random": random_population, "random_tied": random_tied_population}


@cache
def _fixed_populations() -> dict[str, Population]:
    """Return those of Adimari et al. (2024, §4, I to XVI) and Wang et al. (2024, §4) by name."""
    adimari = [
        (_normal(0), _normal(2.321, 3.925)),
        (_normal(0), _normal(1.645, 0.393)),
        (_normal(0), _normal(3.988, 5.111)),
        (_gamma(5), _gamma(2.474, 0.185)),
        (_gamma(5), _gamma(3.894, 0.277)),
        (_gamma(2, 0.5), _gamma(2, 0.072)),
        *((_lognormal(2, 0.1), _lognormal(mean, 0.25)) for mean in (2.6, 2.8, 3.1)),
        (_lognormal(0, 0.25), _gamma(3)),
        (_lognormal(0, 0.25), _gamma(3.6)),
        (_lognormal(0, 0.563), _gamma(4.6)),
        (_beta(1, 1.8), _beta(2, 3 / 4)),
        (_beta(1, 1.5), _beta(2, 1 / 3)),
        (_normal(10), Mixture(_normal(12.16), _normal(16.16, 5), 0.5)),
        (Mixture(_normal(-1), _normal(2), 0.5), Mixture(_normal(2.5, 1.5), _normal(4), 0.5)),
    ]
    named = {f"adimari_{number}": pair for number, pair in enumerate(adimari, 1)}
    for scale in (0.5, 1.5, 2):
        named[f"wang_gamma_{scale}"] = _gamma(0.5), _gamma(1.5, 1 / scale)
    for shape in (1, 2, 3.5):
        pair = _inverse_gaussian(0.3, 2), _inverse_gaussian(0.5, shape)
        named[f"wang_inverse_gaussian_{shape}"] = pair
    return {name: Population(*pair) for name, pair in named.items()}


def population_names(pattern: str = "*") -> list[str]:
    """Return the listed names that match a glob."""
    members = [f"{name}_{j}" for name, family in _FAMILIES.items() for j in family.listed]
    return [name for name in (*members, *_fixed_populations()) if fnmatchcase(name, pattern)]


def matching_names(patterns: Iterable[str]) -> list[str]:
    """Expand globs into listed names. What matches none is kept, for `get_population` to judge."""
    names = (name for pattern in patterns for name in population_names(pattern) or [pattern])
    return list(dict.fromkeys(names))


@cache
def get_population(name: str) -> Population:
    """Return the population of this name. A family's parameter is solved for the named J."""
    if name in _fixed_populations():
        return _fixed_populations()[name]
    family_name, _, ending = name.rpartition("_")
    if family_name in _SEEDED:
        if not ending.isdecimal():
            raise InputError(f"{name!r} must end in a whole number, its seed: {family_name}_7.")
        return _SEEDED[family_name](int(ending))
    if family_name not in _FAMILIES or not ending.replace(".", "", 1).isdecimal():
        message = unknown_name("population", name, population_names(), most=8)
        raise InputError(f"{message} `youden simulate --list` shows them all.")
    build, _, most = _FAMILIES[family_name]
    j = float(ending)
    least_j, most_j = build(0).truth().j, build(most).truth().j
    if not least_j <= j < most_j:
        raise InputError(
            f"There is no population {name!r}: in {family_name}, "
            f"J lies between {least_j:.3f} and {most_j:.3f}."
        )
    return build(brentq(lambda effect: build(effect).truth().j - j, 0, most, xtol=1e-10))
