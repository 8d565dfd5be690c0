"""A joint confidence region, whatever built it, and the regions that are ellipses."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit, ndtr, ndtri

from youden_tasks.errors import NotApplicableError
from youden_tasks.stats.core.arrays import Floats
from youden_tasks.stats.measures.predictive import likelihood_ratios, predictive_values

# Unit vectors [point, 2] along which every boundary is traced.
_ANGLES = np.linspace(0, 2 * np.pi, 200, endpoint=False)
RAYS = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])


@dataclass(frozen=True, eq=False)
class Region:
    """A joint confidence region for the sensitivity and specificity at the best cutoff.

    ``estimate(..., region="default")`` makes it. Two separate intervals would hide that the two
    shares trade against each other as the cutoff moves.

    Attributes
    ----------
    cutoff, sensitivity, specificity : float
        Its centre.
    boundary : ndarray
        A row (sensitivity, specificity) for each point, in order around the region.
    area : float
        Its area in the unit square.
    notes : tuple of str
        Cautions about this region.

    References
    ----------
    .. [1] Adimari G, To D, Chiogna M, Scatozza F, Facchiano A (2024). Likelihood-type confidence
       regions for optimal sensitivity and specificity of a diagnostic test. Computational
       Statistics & Data Analysis 189, 107840.

    Examples
    --------
    >>> import youden_tasks as yt
    >>> region = yt.estimate(range(40), range(20, 60), method="binormal", region="delta").region
    >>> region.contains(sensitivity=0.8, specificity=0.8)
    True
    >>> region.predictive_values(0.1).shape, region.likelihood_ratios().shape
    ((200, 2), (200, 2))
    """

    cutoff: float
    sensitivity: float
    specificity: float
    boundary: Floats = field(repr=False)
    _inside: Callable[[float, float], bool] = field(repr=False)
    notes: tuple[str, ...] = ()

    @property
    def area(self) -> float:
        """The area inside the boundary, by the shoelace formula."""
        x, y = self.boundary.T
        return float(abs(np.sum(x * np.roll(y, 1) - y * np.roll(x, 1))) / 2)

    def contains(self, *, sensitivity: float, specificity: float) -> bool:
        """Whether the data are compatible with a pair of true values.

        Parameters
        ----------
        sensitivity, specificity : float
            The pair, as shares.

        Returns
        -------
        bool
        """
        possible = 0 <= sensitivity <= 1 and 0 <= specificity <= 1
        return possible and bool(self._inside(sensitivity, specificity))

    def predictive_values(self, prevalence: float) -> Floats:
        """The boundary in terms of predictive values (Adimari et al. 2024, §6).

        Parameters
        ----------
        prevalence : float
            The share of cases where the test will be used.

        Returns
        -------
        ndarray
            A row (PPV, NPV) for each point of `boundary`.

        Raises
        ------
        ValueError
            If `prevalence` does not lie between 0 and 1.
        """
        if not 0 < prevalence < 1:
            raise ValueError(f"prevalence must lie between 0 and 1, not {prevalence}.")
        sensitivity, specificity = self.boundary.T
        return np.column_stack(predictive_values(sensitivity, specificity, prevalence))

    def likelihood_ratios(self) -> Floats:
        """The boundary in terms of likelihood ratios.

        Returns
        -------
        ndarray
            A row (LR+, LR−) for each point of `boundary`.
        """
        return np.column_stack(likelihood_ratios(*self.boundary.T))


def _inside_when_swapped(
    inside: Callable[[float, float], bool], first: float, second: float
) -> bool:
    return inside(second, first)


def mirrored(region: Region) -> Region:
    """Return the region after the groups have swapped roles."""
    return replace(
        region,
        sensitivity=region.specificity,
        specificity=region.sensitivity,
        boundary=region.boundary[:, ::-1],
        _inside=partial(_inside_when_swapped, region._inside),
    )


# ── Regions that are ellipses on some scale.


class Scale(NamedTuple):
    """A transformation of a probability, and its inverse, which never leaves [0, 1]."""

    forward: Callable[[Floats], Floats]
    back: Callable[[Floats], Floats]


def _arcsine_root(p: Floats) -> Floats:
    return np.arcsin(np.sqrt(p))


def _squared_sine(angle: Floats) -> Floats:
    return np.sin(np.clip(angle, 0, np.pi / 2)) ** 2


_within_unit = partial(np.clip, min=0, max=1)
PLAIN = Scale(_within_unit, _within_unit)
LOGIT = Scale(logit, expit)
PROBIT = Scale(ndtri, ndtr)
ARCSINE = Scale(_arcsine_root, _squared_sine)


def chi_squared_2(confidence_level: float) -> float:
    """Return the quantile of χ² with two degrees of freedom."""
    return float(-2 * np.log1p(-confidence_level))


def ellipse(
    centre: tuple[float, float, float], covariance: Floats, critical: float, scale: Scale
) -> Region:
    """Return the region within a squared Mahalanobis distance of `critical` from `centre`.

    `centre` is (cutoff, sensitivity, specificity), and `covariance` the last two's on `scale`.
    """
    middle = scale.forward(np.array(centre[1:]))
    if not np.isfinite([centre[0], *middle]).all():
        raise NotApplicableError("The sensitivity or specificity is 0 or 1, so there is no region.")
    if not np.isfinite(covariance).all() or np.linalg.cond(covariance) > 1e12:
        raise NotApplicableError("The joint uncertainty of the pair could not be estimated.")
    try:
        axes = np.linalg.cholesky(critical * covariance)
    except np.linalg.LinAlgError:
        raise NotApplicableError("The estimated covariance of the pair is not valid.") from None
    boundary = scale.back(middle + RAYS @ axes.T)
    return Region(*centre, boundary, partial(_inside_ellipse, scale, middle, axes))


def _inside_ellipse(scale: Scale, middle: Floats, axes: Floats, *pair: float) -> bool:
    offset = scale.forward(np.array(pair)) - middle
    return bool(np.isfinite(offset).all() and np.sum(np.linalg.solve(axes, offset) ** 2) <= 1)
