"""Seeded resampling, and percentile intervals from its draws."""

import zlib
from collections.abc import Callable, Iterator

import numpy as np

from youden_tasks.stats.core.arrays import Floats, Ints
from youden_tasks.stats.core.block import Sample, cutoff_between
from youden_tasks.stats.core.contract import NO_INTERVAL, Config, Fit, Limits, Pair, Points

_NUMBERS_AT_ONCE = 2_000_000
MOST_FAILED_SHARE = 0.1


def generator(seed: int, purpose: str, *keys: int) -> np.random.Generator:
    """Return a random stream that depends on the seed, its purpose and the keys alone."""
    return np.random.default_rng([seed, zlib.crc32(purpose.encode()), *keys])


def chunk_sizes(n_resamples: int, numbers_each: int) -> list[int]:
    """Split the resamples into chunks that keep memory flat, however large the sample."""
    step = max(1, _NUMBERS_AT_ONCE // numbers_each)
    return [min(step, n_resamples - start) for start in range(0, n_resamples, step)]


def draw_counts(rng: np.random.Generator, n_resamples: int, size: int) -> Ints:
    """Draw how often each of `size` subjects enters each resample: [resample, subject].

    One uniform number for each draw, so chunking does not change the stream.
    """
    drawn = (rng.random((n_resamples, size)) * size).astype(np.intp)
    drawn += np.arange(n_resamples)[:, None] * size
    return np.bincount(drawn.ravel(), minlength=drawn.size).reshape(drawn.shape)


def group_generator(seed: int, group: int, size: int) -> np.random.Generator:
    """Return the stream of a group's bootstrap counts, shared by all markers and methods."""
    return generator(seed, "bootstrap", group, size)


def bootstrap_counts(
    sample: Sample, config: Config, numbers_each: int = 0
) -> Iterator[tuple[Ints, Ints]]:
    """Yield chunks of counts [resample, sorted value] for the controls and for the cases.

    `numbers_each` is how many numbers one resample will hold, if more than one a subject.
    """
    rng0 = group_generator(config.seed, 0, sample.n0)
    rng1 = group_generator(config.seed, 1, sample.n1)
    for chunk in chunk_sizes(config.n_resamples, numbers_each or sample.n0 + sample.n1):
        yield draw_counts(rng0, chunk, sample.n0), draw_counts(rng1, chunk, sample.n1)


def repeated(values: np.ndarray, counts: Ints) -> np.ndarray:
    """Repeat the values by their counts, giving the sorted resamples: [resample, value]."""
    return np.repeat(np.tile(values, len(counts)), counts.ravel()).reshape(counts.shape)


def bootstrap(sample: Sample, config: Config, refit: Callable[[Ints, Ints], Points]) -> Points:
    """Apply `refit` to every chunk of counts. A separated resample has J = 1 and skips it."""
    chunks = []
    for counts0, counts1 in bootstrap_counts(sample, config):
        top_control = sample.controls[::-1][(counts0[:, ::-1] > 0).argmax(axis=1)]
        bottom_case = sample.cases[(counts1 > 0).argmax(axis=1)]
        overlapping = (top_control >= bottom_case) | (config.pool_size > 1)
        draws = np.ones((3, overlapping.size))
        draws[0] = cutoff_between(top_control, bottom_case, sample.lod, sample.upper_limit)
        if overlapping.any():
            draws[:, overlapping] = refit(counts0[overlapping], counts1[overlapping])
        chunks.append(draws)
    return Points(*np.concatenate(chunks, axis=1))


def bootstrap_limits(fit: Fit, refit: Callable[[Ints, Ints], Points]) -> Limits:
    return percentile_limits(bootstrap(fit.sample, fit.config, refit), fit.sample, fit.config)


def percentiles(draws: Floats, confidence_level: float) -> Floats:
    """Return percentile limits along the last axis, as order statistics: [..., (low, high)]."""
    count = draws.shape[-1]
    # The small term keeps 0.025 × 1,000 from rounding below 25.
    outside = max(int((count + 1) * (1 - confidence_level) / 2 + 1e-9) - 1, 0)
    return np.sort(draws, axis=-1)[..., [outside, count - 1 - outside]]


def percentile_limits(draws: Points, sample: Sample, config: Config) -> Limits:
    """Return percentile intervals. Failed draws are counted, and too many withhold them."""
    fitted = ~np.isnan(draws.j)
    failed = f"{fitted.size - fitted.sum():,} of {fitted.size:,} resamples could not be fitted"
    if 1 - fitted.mean() > MOST_FAILED_SHARE:
        return Limits(notes=(f"{failed}, so the intervals are withheld.",))

    def limits(values: Floats) -> Pair:
        values = values[fitted & ~np.isnan(values)]
        return tuple(percentiles(values, config.confidence_level)) if values.size else NO_INTERVAL

    # A draw that calls everyone, or no one, positive has its cutoff at the end of the data.
    lowest, highest = sample.span
    cutoffs = np.nan_to_num(draws.cutoff, nan=np.nan, neginf=lowest, posinf=highest)
    notes = () if fitted.all() else (f"{failed} and were left out.",)
    shares = limits(draws.sensitivity), limits(draws.specificity)
    return Limits(limits(draws.j), limits(cutoffs), *shares, notes)
