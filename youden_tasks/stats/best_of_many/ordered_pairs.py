"""How the Mann–Whitney count of small normal groups is distributed around the true J.

The count is that of the control–case pairs in which the case is higher. Its far tail decides a
small screen, and plain simulation would never reach it. So the data are split in two independent
parts. Their *tilt*, the arcsine of the correlation of value and group, has a known density that
carries all that depends on J. The pattern of residuals within the groups does not depend on J,
and only says at which tilt each pair falls into order. That alone is simulated.
"""

from functools import lru_cache

import numpy as np
from scipy.special import erfinv, softmax

from youden_tasks.stats.core.arrays import Floats, Ints

_N_TILTS = 300
_TILT_STEP = np.pi / _N_TILTS
_TILTS = (np.arange(_N_TILTS) + 0.5) * _TILT_STEP - np.pi / 2
# Over all patterns. The smallest groups, whose far tail a screen does reach, thus get the most.
_SIMULATED_PAIRS = 300_000
_FEWEST_PATTERNS = 50


def count_likelihood(
    counts: Ints, true_j: Floats, n0: int, n1: int, is_inferred: bool, effort: float = 1
) -> Floats:
    """Return the chance [count, true J] that so many of the n0·n1 pairs are in order.

    Where the direction is inferred, a count stands also for its mirror image. `effort` is
    the share of the usual number of patterns to simulate.
    """
    n_patterns = max(int(effort * _SIMULATED_PAIRS / (n0 * n1)), _FEWEST_PATTERNS)
    tilts = _ordering_tilts(n0, n1, n_patterns)

    def share_at_tilts(counts: Ints) -> Floats:
        """Return the share [count, tilt] of the patterns that have exactly this count."""
        return _share_reached(tilts[counts]) - _share_reached(tilts[counts + 1])

    shares = share_at_tilts(counts)
    if is_inferred:
        mirrored = n0 * n1 - counts
        differs = mirrored != counts
        shares[differs] += share_at_tilts(mirrored[differs])
    return shares @ _tilt_chances(true_j, n0, n1)


@lru_cache(maxsize=16)
def _ordering_tilts(n0: int, n1: int, n_patterns: int) -> Ints:
    """Return the first place [count, pattern] in `_TILTS` with that many pairs in order, or more.

    The counts run from 0, which is always reached, to n0·n1 + 1, which never is.
    """
    rng = np.random.default_rng(0)
    controls, cases = (rng.normal(size=(n_patterns, size)) for size in (n0, n1))
    controls -= controls.mean(axis=1, keepdims=True)
    cases -= cases.mean(axis=1, keepdims=True)
    squares = (controls**2).sum(axis=1) + (cases**2).sum(axis=1)
    # A pair falls into order when the difference of the means outgrows its gap in the residuals.
    gaps = (controls[:, :, None] - cases[:, None, :]).reshape(n_patterns, -1)
    tilts = np.arctan(np.sort(gaps).T / np.sqrt(squares * (1 / n0 + 1 / n1)))
    places = np.rint((tilts + np.pi / 2) / _TILT_STEP).astype(np.int16)
    return np.pad(places, ((1, 1), (0, 0)), constant_values=(0, _N_TILTS))


def _share_reached(places: Ints) -> Floats:
    """Return the share [row, tilt] of each row of `places` that is at or before each tilt."""
    width = _N_TILTS + 1
    offsets = width * np.arange(len(places))[:, None]
    histogram = np.bincount((places + offsets).ravel(), minlength=width * len(places))
    return histogram.reshape(-1, width)[:, :-1].cumsum(axis=1) / places.shape[1]


def _tilt_chances(true_j: Floats, n0: int, n1: int) -> Floats:
    """Return the chance [tilt, true J] of each of `_TILTS`: a noncentral t, in polar form.

    With the groups δ standard errors apart, the density of the tilt θ is proportional to
    cos(θ)^(df − 1) ∫ r^df exp(r δ sin θ − r²/2) dr. The integral is taken by Laplace's method,
    which is exact for J = 0.
    """
    df = n0 + n1 - 2
    delta = np.sqrt(8) * erfinv(true_j) / np.sqrt(1 / n0 + 1 / n1)
    pull = np.outer(np.sin(_TILTS), delta)
    peak = (pull + np.sqrt(pull**2 + 4 * df)) / 2
    log_integral = df * np.log(peak) + peak * pull - peak**2 / 2 - np.log1p(df / peak**2) / 2
    return softmax((df - 1) * np.log(np.cos(_TILTS))[:, None] + log_integral, axis=0)
