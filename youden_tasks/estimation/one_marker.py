"""The function `estimate`, and the checks of the arrays that it is given."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from youden_tasks.analysis.config import request_of
from youden_tasks.errors import (
    InputError,
    InsufficientDataError,
    NotApplicableError,
    check_keywords,
)
from youden_tasks.estimation.result import Estimate, Interval
from youden_tasks.settings import Direction
from youden_tasks.settings.data import crossed_limits
from youden_tasks.settings.fields import validated
from youden_tasks.settings.methods import MethodSettings
from youden_tasks.stats import driver
from youden_tasks.stats.catalogue import get_method
from youden_tasks.stats.core.arrays import Bools, Floats, Ints
from youden_tasks.stats.core.assay_limits import censor
from youden_tasks.stats.core.block import Block
from youden_tasks.stats.core.contract import Request
from youden_tasks.stats.core.result import CUTOFF, SENSITIVITY, VALUE
from youden_tasks.stats.core.sampling import Sampling
from youden_tasks.stats.cutoffs import Splits, both_tails_notes
from youden_tasks.stats.measures.predictive import predictive_intervals, ratios_of_method
from youden_tasks.stats.weights import cluster_weights


def estimate(
    controls: ArrayLike,
    cases: ArrayLike,
    *,
    method: str = "rank_drm",
    direction: Direction = "higher",
    ci: str | None = None,
    region: str | None = None,
    lod: float | None = None,
    upper_limit: float | None = None,
    weights: Sequence[ArrayLike] | None = None,
    subjects: Sequence[Iterable[Hashable]] | None = None,
    pool_size: int = 1,
    prevalence: float | None = None,
    cost_ratio: float | None = None,
    min_sensitivity: float | Sequence[float] | None = None,
    min_specificity: float | Sequence[float] | None = None,
    confidence_level: float = 0.95,
    n_resamples: int = 1000,
    seed: int = 0,
    **options: Any,
) -> Estimate:
    """Estimate the Youden index and the best cutoff of one marker.

    The Youden index is J = max over c of (sensitivity(c) + specificity(c) − 1), and the best
    cutoff is the c that attains it [1]_.

    Parameters
    ----------
    controls, cases : array_like
        The marker's values in each group. NaN and None are left out, with a note.
    method : str, default "rank_drm"
        A name from ``youden methods``. The default fits the density ratio model of [2]_ to a
        spline in the ranks, and assumes no scale or shape.
    direction : {"higher", "lower", "auto"}, default "higher"
        Whether cases lie higher or lower than controls; ``"auto"`` infers it from the data.
        In `analyze` the default is ``"auto"``.
    ci : str, optional
        How to build the intervals. If unset: the method's first that applies.
    region : str, optional
        A joint region for sensitivity and specificity, or ``"default"`` for the method's first.
    lod, upper_limit : float, optional
        The assay's limits. Values under `lod` or over `upper_limit` are censored.
    weights : pair of array_like, optional
        Sampling weights: those of the controls, and those of the cases. Only their ratios within
        a group matter. They are no counts of repeated values.
    subjects : pair of array_like, optional
        Who gave each control's value, and each case's. Every value counts, each subject counts
        once in a group, and subjects are the independent units. A name that occurs in both groups
        is one subject. Only ``rank_drm`` and ``empirical`` take `weights` and `subjects`.
    pool_size : int, default 1
        Each value is the mean of this many specimens. It needs a method that takes pools.
    prevalence : float, optional
        The share of cases where the test will be used. It adds predictive values.
    cost_ratio : float, optional
        The cost of a missed case over that of a false alarm. The cutoff then minimises the
        expected cost at `prevalence`, which it needs.
    min_sensitivity, min_specificity : float or sequence of float, optional
        Shares to require. Each gets two cutoffs in `Estimate.operating_points`: the usual one,
        which reaches it in these subjects, and the assured one, which keeps it in new ones [3]_.
    confidence_level : float, default 0.95
        The level of the intervals and of the region.
    n_resamples : int, default 1000
        Resamples or pivot draws, for the intervals that need them.
    seed : int, default 0
        The seed of all resampling.
    **options
        The method's own options, such as ``basis="log"`` for ``drm``.

    Returns
    -------
    Estimate
        J, the cutoff, the sensitivity and the specificity, each with its interval, and notes.

    Raises
    ------
    InputError
        If an argument is wrong or unknown.
    NotApplicableError
        If the method, interval or region cannot take these data. The message gives the reason.

    See Also
    --------
    analyze : Every marker of a table, ranked and tested.

    References
    ----------
    .. [1] Youden WJ (1950). Index for rating diagnostic tests. Cancer 3, 32–35.
    .. [2] Yuan M, Li P, Wu C (2021). Semiparametric inference of the Youden index and the optimal
       cut-off point under density ratio models. Canadian Journal of Statistics 49, 965–986.
    .. [3] Tong X, Feng Y, Li JJ (2018). Neyman–Pearson classification algorithms and NP receiver
       operating characteristics. Science Advances 4, eaao1659.

    Examples
    --------
    Two simulated normal groups, two standard deviations apart, have J = 0.683 at the cutoff 1.

    >>> import numpy as np
    >>> import youden_tasks as yt
    >>> rng = np.random.default_rng(0)
    >>> found = yt.estimate(rng.normal(0, 1, 300), rng.normal(2, 1, 300))
    >>> found.j.low < 0.683 < found.j.high and found.cutoff.low < 1 < found.cutoff.high
    True

    Of 100 controls, 10 may lie above the usual cutoff for 90% specificity, and 4 above the
    assured one.

    >>> found = yt.estimate(range(100), range(50, 150), min_specificity=0.9)
    >>> found.operating_points.select("assured", "rule", "fp").rows()[:2]
    [(False, 'value > 89.5', 10), (True, 'value > 95.5', 4)]

    Three values from each subject say no more than one, if they are all the same.

    >>> controls, cases = np.repeat(np.arange(40), 3), np.repeat(np.arange(20, 60), 3)
    >>> found = yt.estimate(controls, cases, subjects=(controls, cases + 100))
    >>> round(found.j.low, 2) == round(yt.estimate(range(40), range(20, 60)).j.low, 2)
    True
    """
    check_keywords(estimate, options, get_method(method).options)
    settings = validated(
        _EstimateSettings,
        primary=method,
        options={method: options | {"ci": ci, "region": region}},
        direction=direction,
        lod=lod,
        upper_limit=upper_limit,
        pool_size=pool_size,
        prevalence=prevalence,
        cost_ratio=cost_ratio,
        min_sensitivity=() if min_sensitivity is None else min_sensitivity,
        min_specificity=() if min_specificity is None else min_specificity,
        confidence_level=confidence_level,
        n_resamples=n_resamples,
        seed=seed,
    )
    samples = _checked_samples(controls, cases, weights, subjects)
    block = _censored_block(samples, settings)
    request = _single_request(settings, method)
    result = driver.run(request, block, settings.direction)
    rows = result.estimates
    _raise_unless_ok(rows.status[0], rows.reason[0])
    for row in result.regions:
        _raise_unless_ok(row.status, row.reason)

    joint = result.regions[0].region if result.regions else None
    notes = [*filter(None, both_tails_notes(block)), *rows.reason[0].splitlines()]
    notes += [*rows.notes[0].splitlines(), *(joint.notes if joint else ()), *samples.notes]
    j, cutoff, sensitivity, specificity = map(_as_interval, rows.numbers[0])
    shares = rows.numbers[0, SENSITIVITY:, :, None]
    sizes = np.array(block.share_sizes)
    ratios = ratios_of_method(method, shares[0], shares[1], sizes, request.config.z)[..., 0]
    ppv = npv = None
    if settings.prevalence is not None:
        ppv, npv = map(_as_interval, predictive_intervals(ratios, settings.prevalence))
    return Estimate(
        j=j,
        cutoff=cutoff,
        sensitivity=sensitivity,
        specificity=specificity,
        ppv=ppv,
        npv=npv,
        lr_positive=_as_interval(ratios[0]),
        lr_negative=_as_interval(ratios[1]),
        direction="lower" if result.lower[0] else "higher",
        method=method,
        ci_method=rows.ci[0],
        confidence_level=settings.confidence_level,
        region=joint,
        diagnostics={name: values.item() for name, _, values in result.diagnostics if values.size},
        notes=tuple(dict.fromkeys(notes)),
        _splits=Splits(block, np.zeros(1, int), rows.numbers[:1, CUTOFF, VALUE], result.lower),
        _settings=settings,
    )


# ── The arrays that `estimate` is given, checked and joined.

_GROUPS = ("controls", "cases")


class _GivenSamples(NamedTuple):
    """Both groups' samples, the controls first. `notes` say what was left out or looks wrong."""

    values: Floats
    is_case: Bools
    sampling: Sampling | None
    notes: list[str]


def _checked_samples(
    controls: ArrayLike,
    cases: ArrayLike,
    weights: Sequence[ArrayLike] | None,
    subjects: Sequence[Iterable[Hashable]] | None,
) -> _GivenSamples:
    """Check and join the groups' values, weights and subjects. Weights of 0 are left out."""
    groups = _checked_values(controls, "controls"), _checked_values(cases, "cases")
    values = np.concatenate(groups)
    sizes = [group.size for group in groups]
    is_case = np.repeat([False, True], sizes)
    notes = list(_input_notes(*groups))
    if not values.size:
        raise InsufficientDataError("There are no values.")
    if weights is None and subjects is None:
        return _GivenSamples(values, is_case, None, notes)

    given = np.ones(values.size) if weights is None else _checked_weights(weights, sizes)
    codes = np.arange(values.size) if subjects is None else _subject_codes(subjects, sizes)
    kept = given > 0
    if not kept.all():
        notes.append(f"Values of weight 0 were left out: {np.sum(~kept):,}.")
    design = Sampling(given, codes).select(kept)
    is_case = is_case[kept]
    shared = design.weights * cluster_weights(design.subjects, is_case)
    return _GivenSamples(values[kept], is_case, Sampling(shared, design.subjects), notes)


def _input_notes(controls: Floats, cases: Floats) -> Iterator[str]:
    """Yield notes on missing values, and on controls that look like labels."""
    if missing := np.isnan(controls).sum() + np.isnan(cases).sum():
        yield f"Missing values were left out: {missing:,}."
    if controls.size == cases.size and set(controls) == {0, 1} and len(set(cases)) > 2:
        yield (
            "The controls are all 0 or 1. If those are labels, this result means nothing: "
            "pass the controls' values and the cases' values."
        )


def _as_floats(values: ArrayLike, what: str) -> Floats:
    try:
        # A masked value is missing; the number under the mask must not count.
        numbers: Floats = np.ma.asarray(values, float).filled(np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"The {what} must be numbers: {error}.") from None
    if numbers.ndim != 1:
        raise InputError(f"The {what} must be one-dimensional, not of shape {numbers.shape}.")
    return numbers


def _checked_values(values: ArrayLike, group: str) -> Floats:
    numbers = _as_floats(values, group)
    if np.isinf(numbers).any():
        raise InputError(
            f"The {group} hold an infinite value at index {np.isinf(numbers).argmax()}. For a "
            "value beyond the assay's range, give any number beyond lod or upper_limit."
        )
    return numbers


def _checked_weights(weights: Sequence[ArrayLike], sizes: list[int]) -> Floats:
    parts = _checked_pair(weights, "weights", sizes)
    numbers = np.concatenate([_as_floats(part, "weights") for part in parts])
    if not (np.isfinite(numbers) & (numbers >= 0)).all() or not numbers.any():
        raise InputError("The weights must be finite numbers of 0 or more, and not all 0.")
    return numbers / numbers.max()


def _subject_codes(subjects: Sequence[Iterable[Hashable]], sizes: list[int]) -> Ints:
    """Number the subjects from 0, and return each value's number, the controls first."""
    names = [name for part in _checked_pair(subjects, "subjects", sizes) for name in part]
    codes: dict[Hashable, int] = {}
    try:
        # Only NaN differs from itself.
        if not any(name is None or name != name for name in names):
            return np.array([codes.setdefault(name, len(codes)) for name in names])
    except (TypeError, ValueError):
        pass
    raise InputError("The subjects must be numbers or texts, and none may be missing.")


def _checked_pair(pair: Any, name: str, sizes: list[int]) -> list[Any]:
    """Return the controls' and the cases' part of an argument, checking their lengths."""
    try:
        parts = list(pair)
        lengths = [len(part) for part in parts]
    except TypeError:
        lengths = []
    if len(lengths) != len(_GROUPS):
        raise InputError(f"{name} must be a pair: ({name} of the controls, {name} of the cases).")
    for group, length, size in zip(_GROUPS, lengths, sizes, strict=True):
        if length != size:
            raise InputError(f"There are {size:,} {group}, but {length:,} {name} for them.")
    return parts


# ── Between the arguments, the driver and the result.


class _EstimateSettings(MethodSettings):
    lod: float | None
    upper_limit: float | None

    def _contradictions(self) -> Iterator[str]:
        yield from super()._contradictions()
        yield from crossed_limits(self.lod, self.upper_limit)


def _single_request(settings: MethodSettings, method: str) -> Request:
    """Build the method's request, and refuse several intervals, or covariates."""
    request = request_of(settings, method)
    if any(len(names) > 1 or "all" in names for names in (request.ci, request.region)):
        raise InputError("estimate takes one ci and one region; analyze takes several.")
    if any(name.endswith("covariates") for name in settings.options[method]):
        raise InputError("estimate takes no covariates; analyze does.")
    return request


def _as_interval(numbers: Floats) -> Interval:
    return Interval(*(number if np.isfinite(number) else None for number in numbers.tolist()))


def _censored_block(samples: _GivenSamples, settings: _EstimateSettings) -> Block:
    """Return the values as a block of one marker, censored at the limits."""
    lod = -np.inf if settings.lod is None else settings.lod
    upper_limit = np.inf if settings.upper_limit is None else settings.upper_limit
    values = censor(samples.values[None], lod, upper_limit)
    return Block.of(values, samples.is_case, lod, upper_limit, samples.sampling)


def _raise_unless_ok(status: str, reason: str) -> None:
    if status != "ok":
        error = InsufficientDataError if status == "insufficient_data" else NotApplicableError
        raise error(reason)
