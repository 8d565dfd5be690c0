"""What a sensitivity and a specificity mean for a person who is tested."""

import numpy as np
from scipy.special import ndtri

from youden_tasks.stats.core.arrays import Floats
from youden_tasks.stats.core.sampling import Share
from youden_tasks.stats.numerics.intervals import exact_interval, sum_interval, wilson_interval

# Takes (value, low, high) to (value, high, low).
_MIRRORED = [0, 2, 1]


def predictive_values(
    sensitivity: Floats, specificity: Floats, prevalence: float
) -> tuple[Floats, Floats]:
    """Return (PPV, NPV) by Bayes' rule. NaN where no one tests positive, or negative."""
    true_positive, true_negative = sensitivity * prevalence, specificity * (1 - prevalence)
    with np.errstate(invalid="ignore"):
        return (
            true_positive / (true_positive + (1 - specificity) * (1 - prevalence)),
            true_negative / (true_negative + (1 - sensitivity) * prevalence),
        )


def likelihood_ratios(sensitivity: Floats, specificity: Floats) -> tuple[Floats, Floats]:
    """Return (LR+, LR−). They are infinite or NaN at a specificity of 1, or of 0."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return sensitivity / (1 - specificity), (1 - sensitivity) / specificity


def ratios_from_limits(sensitivity: Floats, specificity: Floats) -> Floats:
    """Return [(LR+, LR−), (value, low, high), row], from shares [(value, low, high), row]."""
    ratios = []
    for of_cases, of_controls in (
        (sensitivity, 1 - specificity[_MIRRORED]),
        (1 - sensitivity[_MIRRORED], specificity),
    ):
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = of_cases / of_controls[_MIRRORED]
            logs = np.array(sum_interval(np.log(of_cases), -np.log(of_controls[_MIRRORED])))
            # At a share of 0 the logarithm fails, and the ratio of the limits stands instead.
            ratio[1:] = np.where(np.isfinite(logs), np.exp(logs), ratio[1:])
        ratios.append(ratio)
    return np.array(ratios)


def ratios_from_counts(sensitivity: Share, specificity: Share, z: float) -> Floats:
    """Return likelihood ratios with limits by the log method (Simel, Samsa and Matchar 1991).

    That has no variance where a cell of the 2×2 table is empty; Wilson's limits serve there.
    """
    ratios = ratios_from_limits(with_limits(sensitivity, z), with_limits(specificity, z))
    (se, n1), (sp, n0) = sensitivity, specificity
    is_full = (se > 0) & (se < 1) & (sp > 0) & (sp < 1)
    for ratio, of_cases, of_controls in zip(ratios, (se, 1 - se), (1 - sp, sp), strict=True):
        with np.errstate(divide="ignore", invalid="ignore"):
            factor = np.exp(z * np.sqrt((1 / of_cases - 1) / n1 + (1 / of_controls - 1) / n0))
            ratio[1:] = np.where(is_full, [ratio[0] / factor, ratio[0] * factor], ratio[1:])
    return ratios


def ratios_at_chosen_cutoff(sensitivity: Share, specificity: Share, alpha: float) -> Floats:
    """Return likelihood ratios with limits, for a cutoff placed among these same subjects.

    The subjects beside it tend to be on its right side, and the log method is then too narrow.
    So it is widened to exact limits that do not credit one such subject of each group.
    """
    ratios = ratios_from_counts(sensitivity, specificity, ndtri(1 - alpha / 2))
    shares = (with_exact_limits(share, alpha, discounted=1) for share in (sensitivity, specificity))
    exact = ratios_from_limits(*shares)
    ratios[:, 1] = np.fmin(ratios[:, 1], exact[:, 1])
    ratios[:, 2] = np.fmax(ratios[:, 2], exact[:, 2])
    return ratios


def ratios_of_method(
    method: str, sensitivity: Floats, specificity: Floats, sizes: Floats, z: float
) -> Floats:
    """Return an estimate's likelihood ratios. Only `empirical` has counts, of these `sizes`."""
    if method != "empirical":
        return ratios_from_limits(sensitivity, specificity)
    return ratios_from_counts(Share(sensitivity[0], sizes[1]), Share(specificity[0], sizes[0]), z)


def with_limits(share: Share, z: float) -> Floats:
    """Return a counted share and Wilson's limits: [(value, low, high), row]."""
    size = np.where(share.size > 0, share.size, np.nan)
    return np.array([share.value, *wilson_interval(share.value, size, z)])


def with_exact_limits(share: Share, alpha: float, discounted: int = 0) -> Floats:
    """Return a share and Clopper–Pearson limits, which hold even at a cutoff beside a subject.

    The lower limit is that of a count less by `discounted`.
    """
    # A screen has few distinct counts, and each is slow. A complex number sorts as a pair does.
    pairs, copies = np.unique(share.value * share.size + 1j * share.size, return_inverse=True)
    low, high = exact_interval(pairs.real, pairs.imag, alpha)
    if discounted:
        low = exact_interval(np.maximum(pairs.real - discounted, 0), pairs.imag, alpha)[0]
    return np.array([share.value, low[copies], high[copies]])


def predictive_intervals(ratios: Floats, prevalence: float) -> tuple[Floats, Floats]:
    """Return PPV and NPV with limits: the odds after the test are those before, times the LR."""
    odds = ratios * prevalence / (1 - prevalence)
    with np.errstate(divide="ignore"):
        return 1 / (1 + 1 / odds[0]), 1 / (1 + odds[1][_MIRRORED])
