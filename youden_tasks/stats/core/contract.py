"""What a method is given and must return, and what a user may ask of it."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from youden_tasks.errors import InputError, unknown_name
from youden_tasks.stats.catalogue import get_method
from youden_tasks.stats.core.arrays import Bools, Floats
from youden_tasks.stats.core.block import Block, Sample
from youden_tasks.stats.regions.region import Region

QUANTITIES = ("j", "cutoff", "sensitivity", "specificity")
# A check of an assumption with a smaller p-value puts a note on the estimate.
REJECTED_BELOW = 0.05

Pair = tuple[float, float]
NO_INTERVAL: Pair = (np.nan, np.nan)


@dataclass(frozen=True)
class Config:
    """The settings that reach a method.

    `cost_weight` is r in the criterion sensitivity + r·specificity, already inverted where the
    groups were swapped. `options` holds every option of the method, defaults included.
    """

    confidence_level: float = 0.95
    n_resamples: int = 1000
    seed: int = 0
    pool_size: int = 1
    cost_weight: float = 1.0
    direction_inferred: bool = False
    options: Mapping[str, Any] = field(default_factory=dict)

    @property
    def alpha(self) -> float:
        return 1 - self.confidence_level

    @property
    def z(self) -> float:
        return float(ndtri(1 - self.alpha / 2))

    @property
    def has_costs(self) -> bool:
        return self.cost_weight != 1


class Point(NamedTuple):
    """A cutoff and what it achieves.

    Where no cutoff beats calling everyone negative, it is (+inf, 0, 1); where none beats calling
    everyone positive, (-inf, 1, 0).
    """

    cutoff: float
    sensitivity: float
    specificity: float

    @property
    def j(self) -> float:
        return self.sensitivity + self.specificity - 1


class Points(NamedTuple):
    """A `Point` for each marker, resample or pivot draw; NaN where one could not be fitted."""

    cutoff: Floats
    sensitivity: Floats
    specificity: Floats

    @property
    def j(self) -> Floats:
        return self.sensitivity + self.specificity - 1


@dataclass(frozen=True)
class Limits:
    """Confidence limits for the four quantities. A note explains any that is `NO_INTERVAL`."""

    j: Pair = NO_INTERVAL
    cutoff: Pair = NO_INTERVAL
    sensitivity: Pair = NO_INTERVAL
    specificity: Pair = NO_INTERVAL
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Fit:
    """A method's fit to one marker. Subclasses add what their intervals and regions need."""

    sample: Sample
    config: Config
    point: Point
    notes: tuple[str, ...] = ()
    diagnostics: Mapping[str, float | str] = field(default_factory=dict)


@dataclass(frozen=True)
class Option:
    """A setting of one method. `parse` returns its plain value or raises ValueError."""

    default: Any
    parse: Callable[[Any], Any]
    description: str


def choice(*names: str, description: str) -> Option:
    """Make an option that takes one of `names`, the first by default."""

    def parse(value: Any) -> str:
        if value not in names:
            raise ValueError(unknown_name("choice", str(value), names))
        return value

    return Option(names[0], parse, description)


@dataclass(frozen=True, kw_only=True)
class Method:
    """One row of the catalogue.

    The conventions deal with direction, tiny groups, constant markers and separated groups, and
    refuse censored, pooled or cost-weighted problems on the method's behalf. A method raises
    NotApplicableError for anything else that it cannot take; when a default interval or region
    does, the next one is tried.

    `fit` takes a `Sample` and a `Config` and returns a `Fit`, from which each of `intervals` makes
    `Limits`. A `vectorised` method takes a whole `Block` instead, separated markers included, and
    returns a `BlockFit` and `BlockLimits`. `sources` are keys of the report's references.
    """

    name: str
    summary: str
    sources: tuple[str, ...]
    fit: Callable[[Any, Config], Any]
    intervals: Mapping[str, Callable[[Any], Any]]
    regions: Mapping[str, Callable[[Any], Region]] = field(default_factory=dict)
    options: Mapping[str, Option] = field(default_factory=dict)
    # Runs before a one-marker `fit`, and for separated groups too, which never reach that.
    check: Callable[[Sample, Config], None] | None = None
    vectorised: bool = False
    takes_censored: bool = False
    takes_pooled: bool = False
    # Whether it allows for weights and repeated samples, which only a `Block` carries.
    takes_designs: bool = False
    takes_costs: bool = True
    # The intervals in order of preference, where that depends on the settings.
    interval_order: Callable[[Config], tuple[str, ...]] | None = None

    def preferred_intervals(self, config: Config) -> tuple[str, ...]:
        return self.interval_order(config) if self.interval_order else tuple(self.intervals)


@dataclass(frozen=True, kw_only=True)
class BlockFit:
    """A `Fit` for every marker of a block. NaN stands for a diagnostic that a marker lacks."""

    block: Block
    config: Config
    points: Points
    notes: Mapping[str, Bools] = field(default_factory=dict)
    diagnostics: Mapping[str, np.ndarray] = field(default_factory=dict)

    def of_marker(self, row: int) -> Fit:
        """Return one marker's fit, as the regions and the caveats take it."""
        point = Point(*(float(values[row]) for values in self.points))
        return Fit(sample=self.block.sample(row), config=self.config, point=point)


@dataclass(frozen=True)
class BlockLimits:
    """`limits` is [marker, quantity, (low, high)]; each note names the markers it concerns."""

    limits: Floats
    notes: Mapping[str, Bools] = field(default_factory=dict)
    diagnostics: Mapping[str, Floats] = field(default_factory=dict)


@dataclass(frozen=True)
class Request:
    """`ci` and `region` hold names, or `all`, or `default`: the first that applies."""

    method: str
    ci: tuple[str, ...]
    region: tuple[str, ...]
    config: Config

    def configured(self, **changes: Any) -> "Request":
        return replace(self, config=replace(self.config, **changes))


def make_request(
    name: str, given: Mapping[str, Any], config: Config | None = None, *, everything: bool = False
) -> Request:
    """Check the options given for a method, and put them in `config` with the defaults."""
    method = get_method(name)
    options = {key: option.default for key, option in method.options.items()}
    for key, value in given.items():
        if key in ("ci", "region"):
            continue
        if key not in method.options:
            raise InputError(unknown_name(f"{name} option", key, ["ci", "region", *options]))
        try:
            options[key] = method.options[key].parse(value)
        except (TypeError, ValueError) as error:
            raise InputError(f"The {name} option {key} cannot be {value!r}. {error}") from None
    ci = _checked_names(f"{name} ci", given.get("ci"), method.intervals)
    region = _checked_names(f"{name} region", given.get("region"), method.regions)
    return Request(
        name,
        ci or (("all",) if everything else ("default",)),
        region or (("all",) if everything else ()),
        replace(config or Config(), options=options),
    )


def _checked_names(kind: str, given: Any, known: Collection[str]) -> tuple[str, ...]:
    """Return the one or several names `given`, each once, and refuse any that is not `known`."""
    if given is None:
        return ()
    names = tuple(map(str, given)) if isinstance(given, list | tuple) else (str(given),)
    for name in names:
        if name not in known and not (known and names in (("all",), ("default",))):
            raise InputError(unknown_name(kind, name, known))
    return tuple(dict.fromkeys(names))


def cost_weight_of(prevalence: float | None, cost_ratio: float | None) -> float:
    """Return r in sensitivity + r·specificity (Schisterman et al. 2008, §1)."""
    if cost_ratio is None or prevalence is None:
        return 1.0
    cost_weight = (1 - prevalence) / (cost_ratio * prevalence)
    return 1.0 if abs(cost_weight - 1) < 1e-12 else cost_weight
