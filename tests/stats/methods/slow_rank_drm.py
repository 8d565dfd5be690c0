"""rank_drm for one marker, step by step as docs/methods.md gives it.

It uses full matrices and loops, and shares only the bins' ends and the test of J = 0 with the
fast code.
"""

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit
from scipy.stats import binomtest, norm

from youden_tasks.stats.core.block import Sample
from youden_tasks.stats.core.contract import Config
from youden_tasks.stats.measures.ks import rejects_null


def fitted_spline(controls, cases):
    """The log density ratio in each bin, its standard error and leverage, and the bins' gaps."""
    n0, n1, subjects = controls.sum(), cases.sum(), controls + cases
    m, size = 1 / n0 + 1 / n1, len(subjects)
    ridge = np.diag(0.02 * np.maximum((controls / n0 + cases / n1) / 2, 1e-4))
    log_ratio, rises = np.log((cases / n1 + m / 4) / (controls / n0 + m / 4)), np.zeros(size - 1)
    for _ in range(6):
        p = expit(log_ratio + np.log(n1 / n0))
        widths = subjects * ((1 - p) / n0 + p / n1) / 2
        gaps = np.maximum((widths[:-1] + widths[1:]) / 2, 1e-4)
        weights = subjects * p * (1 - p)
        information = np.diag(weights) + ridge
        slopes = np.diff(np.eye(size), axis=0) / gaps[:, None]
        for k in range(size - 2):
            around = slice(k, k + 2)
            steepness = np.mean((rises[around] / gaps[around]) ** 2)
            variance = (14**2 + 5**2 * steepness) / m**0.25 * gaps[around].mean()
            change = slopes[k + 1] - slopes[k]
            information += np.outer(change, change) / variance
        covariance = np.linalg.inv(information)
        target = covariance @ (weights * log_ratio + cases - subjects * p)
        log_ratio = log_ratio + np.clip(target - log_ratio, -3, 3)
        rises = np.diff(log_ratio)
    variances = np.diag(covariance)
    return log_ratio, np.sqrt(np.maximum(variances - m, 1e-16)), weights * variances, gaps


def fitted_cells(controls, cases, r):
    """Each bin's share of cases, its chance of being best called ill, and its leverage."""
    log_ratio, error, leverage, gaps = fitted_spline(controls, cases)
    angles = np.pi / 2 * np.clip(np.arange(8) / 7, 1e-4, 1 - 1e-4)
    ratios = np.column_stack([np.exp(log_ratio), np.tile(np.tan(angles) ** 2, (len(cases), 1))])
    shares = ratios * cases.sum() / (ratios * cases.sum() + controls.sum())
    logs = cases[:, None] * np.log(shares) + controls[:, None] * np.log1p(-shares)
    logs[:, 0] -= leverage
    likelihood = np.exp(np.maximum(logs - logs.max(axis=1, keepdims=True), -200))

    prior = np.array([1 / 2, *[1 / 16] * 8])
    moves = [stay * np.eye(9) + (1 - stay) * prior for stay in np.exp(-10 * gaps)]
    forward, backward = [prior * likelihood[0]], [np.ones(9)]
    for move, later in zip(moves, likelihood[1:], strict=True):
        forward.append(forward[-1] / forward[-1].sum() @ move * later)
    for move, later in zip(moves[::-1], likelihood[:0:-1], strict=True):
        backward.append(move @ (later * backward[-1] / backward[-1].sum()))
    posterior = np.array(forward) * backward[::-1]
    posterior /= posterior.sum(axis=1, keepdims=True)

    edges = [0, *(angles[:-1] + angles[1:]) / 2, np.pi / 2]
    step_is_ill = [1 - np.interp(np.arctan(np.sqrt(r)), edges[k : k + 2], [0, 1]) for k in range(8)]
    ill = posterior[:, 0] * norm.sf(np.log(r), log_ratio, error) + posterior[:, 1:] @ step_is_ill
    return (posterior * shares).sum(axis=1), ill, leverage


def wilson(share, n, z):
    """The shares that the score test does not reject."""

    def excess(p, sign):
        return sign * (share - p) - z * np.sqrt(p * (1 - p) / n)

    low = brentq(excess, 0, min(share, 1 - 1e-12), args=1) if share > 0 else 0
    high = brentq(excess, max(share, 1e-12), 1, args=-1) if share < 1 else 1
    return low, high


class SlowRankDrm:
    """`tops` holds the highest value of each bin. Cut k follows bin k."""

    def __init__(self, controls, cases, tops, r, level, auto):
        self.controls, self.cases, self.tops = controls, cases, tops
        self.r, self.alpha, self.auto = r, 1 - level, auto
        self.n0, self.n1, self.z = len(controls), len(cases), norm.isf(self.alpha / 2)
        in0, in1 = (
            np.bincount(np.searchsorted(tops, group), minlength=len(tops))
            for group in (controls, cases)
        )
        share, self.ill, self.leverage = fitted_cells(in0, in1, r)
        self.counted = self.pairs(in0, in1)
        self.fitted = self.pairs((in0 + in1) * (1 - share), (in0 + in1) * share)
        self.cuts = range(len(tops) - 1)
        self.cut = max(self.cuts, key=lambda k: round(self.fitted[k] @ [r, -1], 9))
        self.reach = self.z - (0.72 if r == 1 else 0) * (1 - self.leverage)
        kept = [k for k in self.cuts if self.may_be_best(k)]
        self.first, self.last = kept[0], kept[-1]
        self.is_open_below = self.first == 0 and not self.is_surely_well(0)
        self.is_open_above = self.last == self.cuts[-1] and not self.is_surely_ill(self.last + 1)
        self.is_open_below |= r < 1 and self.is_as_good(self.fitted, (0, 0), self.z)
        self.is_open_above |= r > 1 and self.is_as_good(self.fitted, (1, 1), self.z)
        self.top, self.at_top = self.peak()

    def peak(self):
        """The highest value under the cutoff, and the fitted (F0, F1) there."""
        k, values = self.cut, np.union1d(self.controls, self.cases)
        if len(values) <= 640:
            return self.tops[k], self.fitted[k]
        shares = np.vstack([(0, 0), self.fitted])[k : k + 3]
        positions, sizes = shares.mean(axis=1), [self.n0, self.n1]
        counts = np.append(0, self.counted @ sizes)[k : k + 3]
        slopes = np.diff(shares @ [self.r, -1]) / np.diff(positions)
        crossing = np.interp(0, -slopes, (positions[:-1] + positions[1:]) / 2)
        wanted = np.interp(positions[1] + 0.998 * (crossing - positions[1]), positions, counts)
        top = min(values, key=lambda value: abs(self.shares_to(value) @ sizes - wanted))
        return top, np.array([np.interp(self.shares_to(top) @ sizes, counts, f) for f in shares.T])

    def shares_to(self, value):
        return np.array([np.mean(self.controls <= value), np.mean(self.cases <= value)])

    @staticmethod
    def pairs(in0, in1):
        """(F0, F1) at each cut."""
        sums = np.cumsum([in0, in1], axis=1)
        return sums.T / sums[:, -1]

    def is_surely_ill(self, bin):
        return self.ill[bin] > norm.cdf(self.reach[bin])

    def is_surely_well(self, bin):
        return self.ill[bin] < norm.cdf(-self.reach[bin])

    def is_as_good(self, curve, rival, z):
        between0, between1 = curve[self.cut] - rival
        error = np.sqrt(self.r**2 * abs(between0) / self.n0 + abs(between1) / self.n1)
        return self.r * between0 - between1 <= z * error + 1e-9

    def variance(self, cut):
        f0, f1 = self.fitted[cut]
        return f0 * (1 - f0) / self.n0 + f1 * (1 - f1) / self.n1

    def may_be_best(self, k):
        is_denied = self.is_surely_ill(k) or self.is_surely_well(k + 1)
        heights = self.fitted @ [1, -1]
        error = np.sqrt(self.variance(k) + self.variance(heights.argmax()))
        return (
            (not is_denied and self.is_as_good(self.fitted, self.fitted[k], self.reach[k]))
            or self.is_as_good(self.counted, self.counted[k], 0)
            or (self.auto and heights.max() + heights[k] <= self.reach[k] * error)
        )

    def newcombe(self, cut):
        unsmoothed = max(self.leverage[self.cut : self.cut + 2])
        z = self.z * np.sqrt(1 - 0.6 * (1 - unsmoothed) / self.leverage.sum())
        with np.errstate(divide="ignore"):
            logits = [np.log(f[cut] / (1 - f[cut])) for f in (self.fitted, self.counted)]
        f0, f1 = expit(np.mean(logits, axis=0))
        (low0, high0), (low1, high1) = wilson(f0, self.n0, z), wilson(f1, self.n1, z)
        return f0 - f1 - np.hypot(f0 - low0, high1 - f1), f0 - f1 + np.hypot(high0 - f0, f1 - low1)

    def j(self):
        (f0, f1), r = self.fitted[self.cut], self.r
        low = self.newcombe(self.cut)[0]
        if r > 1:
            low -= (1 - 1 / r) * (1 if self.is_open_above else self.fitted[self.last, 1] - f1)
        if r < 1:
            low -= (1 - r) * (1 if self.is_open_below else f0 - self.fitted[self.first, 0])
        config = Config(confidence_level=1 - self.alpha, direction_inferred=self.auto)
        low = max(low, 0) if rejects_null(Sample(self.controls, self.cases), config) else 0
        high = max(self.newcombe(k)[1] for k in range(self.first, self.last + 1))
        j = self.at_top @ [1, -1]
        return j, min(low, j), max(high, j)

    def cutoff(self):
        values = np.union1d(self.controls, self.cases)
        ends = (
            np.array([np.mean(self.controls <= v) + np.mean(self.cases <= v) for v in values]) / 2
        )
        middles, bins = (ends + np.append(0, ends[:-1])) / 2, np.searchsorted(self.tops, values)
        start, end = middles[bins == self.first][0], middles[bins == self.last + 1][-1]
        margin = 0.04 * self.z * (end - start) + 0.5 / (self.n0 + self.n1)
        low, high = (
            values[np.searchsorted(ends[:-1], position)]
            for position in (start - margin, end + margin)
        )
        return (
            (self.top + values[values > self.top][0]) / 2,
            values[0] if self.is_open_below else low,
            values[-1] if self.is_open_above else high,
        )

    def achieved(self):
        """Sensitivity, then specificity."""
        (f0, f1), (c0, c1) = self.at_top, self.shares_to(self.top)
        strict, gain = norm.isf(self.alpha / 20), self.r * f0 - f1 - max(self.r - 1, 0)
        variance = self.r**2 * f0 * (1 - f0) / self.n0 + f1 * (1 - f1) / self.n1
        z_below = strict if gain < strict * np.sqrt(variance) else self.z
        for shares, n in (((1 - f1, 1 - c1), self.n1), ((f0, c0), self.n0)):
            low, high = wilson(min(shares), n, z_below)[0], wilson(max(shares), n, self.z)[1]
            count = round(shares[1] * n)
            exact = binomtest(count, n).proportion_ci(1 - self.alpha)
            low = min(low, exact.low) if count <= 3 else low
            high = max(high, exact.high) if n - count <= 3 else high
            yield shares[0], low, high

    def numbers(self):
        return np.array([self.j(), self.cutoff(), *self.achieved()])
