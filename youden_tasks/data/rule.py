"""Who is called positive: a score of one or more markers, and the cutoffs that it must pass."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from enum import IntEnum
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, Field, model_validator

from youden_tasks.data.values import NORMALIZED_UNITS, TITRE
from youden_tasks.settings.fields import STRICT
from youden_tasks.stats.core.arrays import Bools, Floats, Texts
from youden_tasks.stats.core.assay_limits import Bounds, in_single_precision

Operator = Literal[">", ">=", "<", "<="]
OPPOSITE: Mapping[str, Operator] = {">": "<=", ">=": "<", "<": ">=", "<=": ">"}
# What a rule reads, by marker: numbers and grades with their limits, or the words of categories.
Inputs = Mapping[str, Bounds | Texts]


@dataclass(frozen=True)
class CutoffRule:
    """A value is positive if `value operator cutoff` holds. `operator` is >, >=, < or <=.

    A graded marker's value is its word's position among the `grades`, from 0.
    """

    marker: str
    operator: str
    cutoff: float
    grades: tuple[str, ...] = ()

    @property
    def direction(self) -> str:
        return "lower" if "<" in self.operator else "higher"

    @property
    def highest_below(self) -> float:
        """The highest value on the lower side, which the result tables call `cutoff`."""
        if self.operator in (">=", "<"):
            return math.nextafter(self.cutoff, -math.inf)
        return self.cutoff

    def classify(self, values: Bounds) -> tuple[Bools, Bools]:
        """Return who is known to be positive, and who negative. A censored value may be neither."""
        is_below = values.most <= self.highest_below
        is_above = values.least > self.highest_below
        return (is_below, is_above) if self.direction == "lower" else (is_above, is_below)

    def in_grades(self) -> str:
        """Say which grades are positive, as in ">= moderate"."""
        n_below = min(max(math.floor(self.highest_below) + 1, 0), len(self.grades))
        is_lower = self.direction == "lower"
        positive = self.grades[:n_below] if is_lower else self.grades[n_below:]
        if not positive:
            return f"< {self.grades[0]}" if is_lower else f"> {self.grades[-1]}"
        if len(positive) == 1 and len(self.grades) == 2:
            return f"= {positive[0]}"
        return f"<= {positive[-1]}" if is_lower else f">= {positive[0]}"


class Term(BaseModel):
    """One marker or other column that a score reads, and what it adds to the score.

    A number is held between `low` and `high`, logged if `log`, and multiplied by `coefficient`.
    A censored one stands at `if_below` or `if_above`, else at its limit; a missing one at
    `if_missing`, else the sample has no score. With a `category` the number is 1 in that category,
    and 0 in any other or none. `missing` lists this marker's own codes for a missing value, and
    `convert` the factors from other units to its `unit`.
    """

    model_config = STRICT

    marker: str = Field(min_length=1)
    unit: str | None = None
    convert: dict[str, float] = {}
    grades: tuple[str, ...] = ()
    missing: tuple[str, ...] = ()
    lod: float | None = None
    upper_limit: float | None = None
    coefficient: float = 1.0
    log: bool = False
    low: float | None = None
    high: float | None = None
    if_missing: float | None = None
    if_below: float | None = None
    if_above: float | None = None
    category: str | None = None
    reference: str | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.lod is not None and self.upper_limit is not None and self.lod >= self.upper_limit:
            raise ValueError("lod must be less than upper_limit")
        if self.low is not None and self.high is not None and self.low > self.high:
            raise ValueError("low must not exceed high")
        logged = (self.low or 0, self.if_missing, self.if_below, self.if_above)
        if self.log and any(number is not None and number <= 0 for number in logged):
            raise ValueError("log needs a low above 0, and stand-ins above 0")
        if len({grade.casefold() for grade in self.grades}) < len(self.grades):
            raise ValueError("each grade must come once")
        return self

    def value(self, cells: Bounds | Texts) -> Floats:
        """Return what the coefficient multiplies; NaN if missing, infinite if it has no limit."""
        if not isinstance(cells, Bounds):
            return (cells == self.category).astype(float)
        is_below, is_above = cells.least == -np.inf, cells.most == np.inf
        values = cells.least.copy()
        values[is_below] = _at_limit(cells.most[is_below], np.inf)
        values[is_above] = _at_limit(cells.least[is_above], -np.inf)
        if self.low is not None or self.high is not None:
            values = np.clip(values, self.low, self.high)
        stand_ins = self.if_missing, self.if_below, self.if_above
        for stand_in, where in zip(stand_ins, (np.isnan(values), is_below, is_above), strict=True):
            if stand_in is not None:
                values[where] = stand_in
        return np.log(values) if self.log else values


def _at_limit(ends: Floats, towards: float) -> Floats:
    """Return the limits that these ends of `Bounds` lie next to. An infinite end has none."""
    return np.where(np.isinf(ends), ends, np.nextafter(ends, towards))


class RuleOut(BaseModel):
    """The second cutoff of a pair. A sample is negative if `score operator cutoff` holds."""

    model_config = STRICT

    operator: Operator
    cutoff: float


class Reading(BaseModel):
    """How the study's tables were read. Each field is the setting of the same name."""

    model_config = STRICT

    layout: Literal["wide", "long", "matrix"] = "wide"
    id: str | None = None
    # So that an outcome called Status is not taken for the status of the marker beside it.
    outcome: str | None = None
    date: str | None = None
    marker_column: str | None = None
    value_column: str | None = None
    unit_column: str | None = None
    decimal: Literal[".", ","] | None = None
    missing: tuple[str, ...] = ()
    below_limit: tuple[str, ...] = ()
    above_limit: tuple[str, ...] = ()
    lod: str | None = None
    upper_limit: str | None = None


class Normalization(BaseModel):
    """Each sample's values of these `markers` are divided `by` its total or median over them.

    `lod` and `upper_limit` hold for all of them, and `terms` are those with settings of their own.
    """

    model_config = STRICT

    by: Literal["total", "median"]
    markers: tuple[str, ...] = Field(min_length=1)
    lod: float | None = None
    upper_limit: float | None = None
    terms: tuple[Term, ...] = ()

    def all_terms(self) -> dict[str, Term]:
        """Return how each of the markers is read, by its name."""
        terms = {term.marker: term for term in self.terms}
        limits: dict[str, Any] = {"lod": self.lod, "upper_limit": self.upper_limit}
        return {name: terms.get(name) or Term(marker=name, **limits) for name in self.markers}


class RuleSource(BaseModel):
    """Where a rule came from, and how it did there. Nothing in it describes one subject.

    A pair's undecided subjects are in none of `tp`, `fp`, `tn` and `fn`. Its `sensitivity` is that
    of its rule-out cutoff, and its `specificity` that of its rule-in cutoff.
    """

    model_config = STRICT

    study: str | None = None
    run_id: str | None = None
    contrast: str | None = None
    cohort: str | None = None
    chosen_by: str | None = None
    last_date: date | None = None
    n_cases: int | None = Field(default=None, ge=0)
    n_controls: int | None = Field(default=None, ge=0)
    tp: int | None = Field(default=None, ge=0)
    fp: int | None = Field(default=None, ge=0)
    tn: int | None = Field(default=None, ge=0)
    fn: int | None = Field(default=None, ge=0)
    sensitivity: float | None = Field(default=None, ge=0, le=1)
    specificity: float | None = Field(default=None, ge=0, le=1)


class Call(IntEnum):
    """What a rule says of a sample. From `MISSING` on, these are the reasons for having no call."""

    NEGATIVE = 0
    POSITIVE = 1
    UNDECIDED = 2
    MISSING = 3
    SIDE_UNKNOWN = 4
    LIMIT_UNKNOWN = 5
    ZERO_DENOMINATOR = 6


class Calls(NamedTuple):
    """Each sample's score, and its `Call`."""

    score: Bounds
    call: NDArray[np.uint8]


class FixedRule(BaseModel):
    """A rule in which nothing is left to fit. A sample is positive if `score operator cutoff`.

    The `score` is one marker, whose censored values keep their bounds; a weighted sum; a ratio of
    the first term to the second; or a panel, which is a sum that was fitted. `lod` and
    `upper_limit` censor a sum or a ratio itself. Any other sample is negative, unless `rule_out`
    leaves it undecided. `usual_range` spans the scores that the rule was made on, rounded outwards.
    """

    model_config = STRICT

    name: str = Field(min_length=1)
    score: Literal["marker", "sum", "ratio", "panel"] = "marker"
    operator: Operator
    cutoff: float
    unit: str | None = None
    intercept: float = 0.0
    lod: float | None = None
    upper_limit: float | None = None
    usual_range: tuple[float, float] | None = None
    rule_out: RuleOut | None = None
    terms: tuple[Term, ...] = Field(min_length=1)
    reading: Reading = Reading()
    source: RuleSource = RuleSource()
    normalize: Normalization | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        n_terms = {"marker": 1, "ratio": 2}.get(self.score, len(self.terms))
        if len(self.terms) != n_terms:
            raise ValueError(f"a {self.score} has {n_terms} of terms, not {len(self.terms)}")
        if self.score in ("marker", "ratio"):
            shaping = ("coefficient", "log", "low", "high", "if_missing", "category")
            given = [term.model_dump(exclude_defaults=True) for term in self.terms]
            if self.intercept or any(key in term for term in given for key in shaping):
                raise ValueError(f"a {self.score} has no intercept, {', '.join(shaping)}")
        if self.score == "marker" and (self.lod, self.upper_limit, self.unit) != (None,) * 3:
            raise ValueError("a marker's unit and limits belong to its term")
        rule_in, rule_out = self.cutoff_rules[0], self.cutoff_rules[-1]
        sign = -1 if rule_in.direction == "lower" else 1
        is_crossed = sign * rule_out.highest_below > sign * rule_in.highest_below
        if rule_in.direction != rule_out.direction or is_crossed:
            raise ValueError("rule_out must take the other side, and no score that is positive")
        return self

    @property
    def markers(self) -> tuple[str, ...]:
        """The names of all that the rule reads, each once."""
        return tuple(dict.fromkeys(term.marker for term in self.terms))

    @property
    def cutoff_rules(self) -> tuple[CutoffRule, ...]:
        """Who is positive; and for a pair, second, who is not ruled out."""
        grades = self.terms[0].grades if self.score == "marker" else ()
        rules = [CutoffRule(self.name, self.operator, self.cutoff, grades)]
        if pair := self.rule_out:
            rules.append(CutoffRule(self.name, OPPOSITE[pair.operator], pair.cutoff, grades))
        return tuple(rules)

    def in_words(self, operator: str, cutoff: float) -> str:
        """Word a cutoff on the score's scale, as in "> 5 mg/L" or "> 1:40"."""
        unit = self.unit
        number = repr(cutoff).removesuffix(".0")
        if self.score == "marker":
            unit = self.terms[0].unit
            if self.normalize and self.terms[0].marker in self.normalize.markers:
                unit = NORMALIZED_UNITS[self.normalize.by]
        return (
            f"{operator} 1:{number}"
            if unit == TITRE
            else f"{operator} {number} {unit or ''}".strip()
        )

    def calls(self, inputs: Inputs) -> Calls:
        """Score the samples, and call them."""
        score, call = self._scores(inputs)
        rules = self.cutoff_rules
        # A file of 32-bit floats holds 0.7 as a little less, which "0.7 or more" must still take.
        for rule in rules:
            single = in_single_precision(rule.cutoff)
            if (is_tie := (score.least == single) & (score.most == single)).any():
                score = Bounds(*(np.where(is_tie, rule.cutoff, ends) for ends in score))
        is_positive, is_not_positive = rules[0].classify(score)
        is_not_negative, is_negative = rules[-1].classify(score)
        call[is_not_positive & is_not_negative] = Call.UNDECIDED
        call[is_negative] = Call.NEGATIVE
        call[is_positive] = Call.POSITIVE
        return Calls(score, call)

    def _scores(self, inputs: Inputs) -> Calls:
        """Return the scores, and for each the reason that holds if it gets no call."""
        if self.score == "marker":
            score = inputs[self.terms[0].marker]
            assert isinstance(score, Bounds)
            reasons = np.full(len(score.least), Call.SIDE_UNKNOWN, np.uint8)
            reasons[np.isnan(score.least)] = Call.MISSING
            return Calls(score, reasons)
        parts = np.array([term.value(inputs[term.marker]) for term in self.terms])
        reasons = np.full(parts.shape[1], Call.SIDE_UNKNOWN, np.uint8)
        with np.errstate(all="ignore"):
            if self.score == "ratio":
                total = parts[0] / parts[1]
                reasons[parts[1] == 0] = Call.ZERO_DENOMINATOR
            else:
                total = np.full(parts.shape[1], self.intercept)
                for term, part in zip(self.terms, parts, strict=True):
                    total += term.coefficient * part
        reasons[np.isinf(parts).any(axis=0)] = Call.LIMIT_UNKNOWN
        reasons[np.isnan(parts).any(axis=0)] = Call.MISSING
        total[(reasons != Call.SIDE_UNKNOWN) | np.isinf(total)] = np.nan
        return Calls(bounds_within(total, self.lod, self.upper_limit), reasons)


def bounds_within(
    values: Floats, lod: float | None, upper_limit: float | None, own_limits: Floats | None = None
) -> Bounds:
    """Return what is known of `values`, each by itself, in which -inf and +inf are censored.

    A number beyond a limit is censored there. A censored value takes its own limit unless that is
    NaN, else the one given; with neither it lies beyond every cutoff.
    """
    least, most = values.copy(), values.copy()
    for limit, sign, near, far in ((lod, -1, most, least), (upper_limit, 1, least, most)):
        beyond = sign * np.inf
        if limit is not None:
            is_at_limit = values == in_single_precision(limit)
            near[is_at_limit] = far[is_at_limit] = limit
            is_beyond = (sign * values > sign * limit) & ~is_at_limit
            near[is_beyond] = math.nextafter(limit, beyond)
            far[is_beyond] = beyond
        if own_limits is not None:
            has_own = (values == beyond) & ~np.isnan(own_limits)
            near[has_own] = np.nextafter(own_limits[has_own], beyond)
    return Bounds(least, most)
