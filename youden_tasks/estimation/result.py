"""What `estimate` returns."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from youden_tasks.analysis.config import config_of, targets_of
from youden_tasks.settings.methods import MethodSettings
from youden_tasks.stats.core.contract import QUANTITIES
from youden_tasks.stats.cutoffs import Splits, TwoByTwo
from youden_tasks.stats.regions.region import Region

if TYPE_CHECKING:
    import polars as pl
    from matplotlib.figure import Figure

# What a rule calls the marker.
_NAME = "value"


@dataclass(frozen=True)
class Interval:
    """An estimate and its confidence limits.

    Attributes
    ----------
    value, low, high : float or None
        None where there is no such number; the `notes` of the `Estimate` then say why.

    Examples
    --------
    >>> import youden_tasks as yt
    >>> j = yt.estimate(range(40), range(20, 60), method="empirical").j
    >>> j.value, j.low < j.value < j.high
    (0.5, True)
    """

    value: float | None
    low: float | None
    high: float | None


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Estimate:
    """The Youden index, the best cutoff, and the sensitivity and specificity there.

    `estimate` makes it. Printing it shows the figures and the notes.

    Attributes
    ----------
    j, cutoff, sensitivity, specificity : Interval
        The method's estimates. Those of a smoothing method differ a little from plain counts.
    ppv, npv : Interval or None
        The predictive values; None without a `prevalence`.
    lr_positive, lr_negative : Interval
        The likelihood ratios. None stands for one that is infinite.
    rule : str or None
        Who is called positive, with as many digits as keep every value on its side.
    counts : named tuple or None
        ``tp``, ``fp``, ``tn`` and ``fn``: plain counts at the cutoff. None for pooled values.
    operating_points : polars.DataFrame
        The cutoffs for `min_sensitivity` and `min_specificity`, or without those for 90% and 95%,
        and the one closest to the corner. The columns are those of the table of that name.
    direction : {"higher", "lower"}
        ``"higher"`` calls ``value > cutoff`` positive, and ``"lower"`` calls ``value <= cutoff``.
    method, ci_method : str
        The estimator, and how its intervals were built.
    confidence_level : float
        The level of the intervals and of the region.
    region : Region or None
        The joint region for sensitivity and specificity, if one was asked for.
    diagnostics : mapping
        Fitted parameters, and checks of the method's assumptions, whose names end in ``p_value``.
    notes : tuple of str
        Cautions about this result. Read them before you quote it.

    Examples
    --------
    >>> import youden_tasks as yt
    >>> found = yt.estimate([1, 2, 3, 4, 7], [5, 6, 8, 9, 10], method="empirical")
    >>> found.direction, found.cutoff.value, found.sensitivity.value, found.specificity.value
    ('higher', 4.5, 1.0, 0.8)
    >>> found.rule, found.counts
    ('value > 4.5', TwoByTwo(tp=5, fp=1, tn=4, fn=0))
    """

    j: Interval
    cutoff: Interval
    sensitivity: Interval
    specificity: Interval
    ppv: Interval | None
    npv: Interval | None
    lr_positive: Interval
    lr_negative: Interval
    direction: str
    method: str
    ci_method: str
    confidence_level: float
    region: Region | None
    diagnostics: Mapping[str, float | str]
    notes: tuple[str, ...]
    _splits: Splits = field(repr=False)
    _settings: MethodSettings = field(repr=False)

    @cached_property
    def rule(self) -> str | None:
        """Who is called positive; None where there is no cutoff."""
        import polars as pl

        from youden_tasks.analysis.rows import frame_of, printed_columns

        row = frame_of(printed_columns(self._splits)).with_columns(direction=pl.lit(self.direction))
        return _with_rule_column(row)["rule"].item()

    @property
    def counts(self) -> TwoByTwo | None:
        """The 2×2 table at the cutoff."""
        if self.cutoff.value is None or self._settings.pool_size > 1:
            return None
        return TwoByTwo(*(count.item() for count in self._splits.counts))

    @cached_property
    def operating_points(self) -> "pl.DataFrame":
        """Cutoffs for a required sensitivity or specificity. It is empty for pooled values."""
        import polars as pl

        from youden_tasks.analysis.operating_points import DEFAULT_TARGETS, operating_points
        from youden_tasks.analysis.rows import with_predictive_values
        from youden_tasks.analysis.tables import OPERATING_POINTS

        settings, splits = self._settings, self._splits
        rows = pl.DataFrame()
        if settings.pool_size == 1:
            targets = targets_of(settings) or DEFAULT_TARGETS
            config = config_of(settings)
            rows = operating_points(splits.block, [_NAME], splits.lower, targets, config)
            rows = with_predictive_values(_with_rule_column(rows), settings.prevalence)
        return OPERATING_POINTS.conform(rows).drop("run_id", "cohort", "marker")

    def __repr__(self) -> str:
        lines = [
            f"{self.method} with {100 * self.confidence_level:g}% {self.ci_method} intervals; "
            f"{self.direction} values are positive",
            *(f"  {name:<12} {text}" for name, text in self._printed_figures()),
            *(f"  {line}" for line in self._operating_point_lines()),
        ]
        return "\n".join([*lines, *(f"  Note: {note}" for note in self.notes)])

    def _printed_figures(self) -> Iterator[tuple[str, str]]:
        from youden_tasks.report.numbers import ABSENT, UNDEFINED_AT, format_cutoff, format_estimate

        def text(name: str, kind: Any = "share") -> str:
            interval = getattr(self, name)
            return format_estimate(interval.value, interval.low, interval.high, kind)

        yield "j", text("j")
        # A cutoff a hair under the detection limit has no short form, but its rule has.
        limit, rounded = self._splits.detection_limit.item(), self._splits.rounded.item()
        if np.isnan(limit) or limit == rounded:
            yield "cutoff", format_cutoff(rounded, self.cutoff.low, self.cutoff.high)
        else:
            point, *interval = format_cutoff(limit, self.cutoff.low, self.cutoff.high).split(" ", 1)
            yield "cutoff", " ".join([f"just under {point}", *interval])
        if self.rule:
            yield "rule", self.rule
        counted = _shares_as_fractions(*self.counts) if self.counts else {}
        for name in ("sensitivity", "specificity"):
            yield name, text(name) + (f"; counted {counted[name]}" if counted else "")
        if self.cutoff.value is not None:
            for name, sensitivity in UNDEFINED_AT.items():
                is_none = getattr(self, name).value is None
                is_undefined = is_none and self.sensitivity.value == sensitivity
                yield name, ABSENT if is_undefined else text(name, "ratio")
        if self.ppv:
            yield from ((name, text(name)) for name in ("ppv", "npv"))
        if self.region:
            yield "region area", f"{self.region.area:.3g}"

    def _operating_point_lines(self) -> Iterator[str]:
        if not targets_of(self._settings):
            return
        for row in self.operating_points.drop_nulls("target").iter_rows(named=True):
            title = f"{row['criterion']} {row['target']:g}{', assured' if row['assured'] else ''}"
            if row["rule"]:
                counted = _shares_as_fractions(*(row[name] for name in TwoByTwo._fields))
                shares = ", ".join(f"{name} {count}" for name, count in counted.items())
                yield f"{title}: {row['rule']}; counted {shares}"
            else:
                yield f"{title}: {row['reason']}"

    def plot(self) -> "Figure":
        """The two distributions with the cutoff, the ROC curve, and J against the cutoff.

        Returns
        -------
        matplotlib.figure.Figure
            A notebook shows it; elsewhere, call its ``savefig``.

        Examples
        --------
        >>> import youden_tasks as yt
        >>> yt.estimate(range(40), range(20, 60)).plot().savefig("marker.png")
        """
        import polars as pl

        from youden_tasks.analysis.curves import leader_curve
        from youden_tasks.analysis.leaders import histograms
        from youden_tasks.report.figures import marker_figure

        row: dict[str, Any] = {"marker": _NAME, "direction": self.direction, "rule": self.rule}
        for name in QUANTITIES:
            interval = getattr(self, name)
            row |= {
                name: interval.value,
                f"{name}_low": interval.low,
                f"{name}_high": interval.high,
            }
        boundary = self.region.boundary if self.region else np.zeros((0, 2))
        points = pl.DataFrame(boundary, ["sensitivity", "specificity"], orient="row").with_columns(
            method=pl.lit(self.method), region_method=pl.lit("joint")
        )
        block = self._splits.block
        curve = leader_curve(block, _NAME, self.direction == "lower", config_of(self._settings).z)
        bins = histograms(block.sample(0))
        return marker_figure(row | {"method": self.method}, bins, curve, points)


def _with_rule_column(rows: "pl.DataFrame") -> "pl.DataFrame":
    import polars as pl

    from youden_tasks.analysis.rows import with_rules

    return with_rules(rows.with_columns(marker=pl.lit(_NAME)), pl.lit(None, pl.String), {})


def _shares_as_fractions(tp: int, fp: int, tn: int, fn: int) -> dict[str, str]:
    return {"sensitivity": f"{tp}/{tp + fn}", "specificity": f"{tn}/{tn + fp}"}
