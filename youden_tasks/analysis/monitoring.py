"""The rows of `monitoring`: each given rule, period by period, against its reference."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Any

import numpy as np
import polars as pl

from youden_tasks.analysis.columns import Tables
from youden_tasks.analysis.config import config_of
from youden_tasks.analysis.counting import (
    RULE_COLUMNS,
    Applied,
    Counted,
    plain_share,
    stacked_shares,
)
from youden_tasks.analysis.given_rules import called_positive, subjects_of
from youden_tasks.analysis.rows import Columns, frame_of, share_columns, values_with_limits
from youden_tasks.data.contrast import Contrast
from youden_tasks.data.dataset import DataNote, Dataset
from youden_tasks.ingest.problems import counted
from youden_tasks.settings import Study
from youden_tasks.settings.rules import has_given_rules
from youden_tasks.stats.core.arrays import Ints
from youden_tasks.stats.core.sampling import Share
from youden_tasks.stats.drift import Move, level_of, moves
from youden_tasks.stats.fixed_rules import Sides
from youden_tasks.stats.measures.predictive import with_limits

# The shares that are watched, each with its name in a sentence and what it is a share of.
WATCHED_SHARES = {
    "positive_share": ("The share called positive", "sample"),
    "sensitivity": ("Sensitivity", "case"),
    "specificity": ("Specificity", "control"),
    "uncalled_share": ("The share without a call", "sample"),
}
_EVERY = {"day": "1d", "week": "1w", "month": "1mo", "quarter": "1q", "year": "1y"}
# With no date to start from and no counts of its own, a rule's first samples are its reference.
_FIRST_SAMPLES = 200
_LEAST_REFERENCE = 30
_OTHER_MIX = (
    "That reference is the rule's own study, which may have had another share of cases; "
    "the setting prevalence allows for that."
)
_ASSUMED_MIX = (
    "That reference is what the rule's own study predicts at the prevalence that is set, "
    "so another share of cases among these samples would move it too."
)

Shares = dict[str, Share]


def has_dates(dataset: Dataset) -> bool:
    """Tell whether the samples have calendar dates, and not only numbers such as a visit's day."""
    rows = dataset.sheet.rows
    return "date" in rows.columns and rows["date"].dtype.is_temporal()


def monitoring_notes(dataset: Dataset, study: Study) -> Iterator[DataNote]:
    """Yield a note on the samples that `monitoring` cannot place in a period."""
    if not (study.date and has_given_rules(study)):
        return
    if not has_dates(dataset):
        message = f"There is no monitoring, because {study.date} holds numbers and not dates."
        yield DataNote("no_monitoring", study.date, 1, message)
    elif count := dataset.sheet.rows["date"].null_count():
        message = f"Monitoring leaves out {counted(count, 'sample')} with no {study.date}."
        yield DataNote("no_monitoring", study.date, count, message)


def monitoring_rows(
    applied: Applied, contrast: Contrast, samples: Ints, dataset: Dataset, study: Study
) -> Iterator[Tables]:
    """Yield each rule's rows in one cohort, whose `samples` include those without an outcome."""
    days = dataset.sheet.rows["date"].gather(samples).dt.date()
    dated = pl.DataFrame({"sample": samples, "day": days}).drop_nulls()
    if dated.is_empty():
        return
    for row, rule in enumerate(applied.rules.iter_rows(named=True)):
        start = study.monitor_from or (rule["last_date"] and rule["last_date"] + timedelta(1))
        counter = _Counter(Sides(*(marked[[row]] for marked in applied.sides)), contrast, dataset)
        periods = _periods(dated, start, study.period)
        columns, shares = counter.by_period(periods["sample"], study)
        rows = periods.select("period_start").hstack(frame_of(columns))
        rows = _with_flags(rows, shares, rule, start, study)
        named = applied.rules[row].select(RULE_COLUMNS.names())
        yield {"monitoring": named.join(rows, how="cross")}


def _periods(dated: pl.DataFrame, start: date | None, period: str) -> pl.DataFrame:
    """List each period's samples. The period in which the watch begins is cut at that day."""
    first_day = pl.col("day").dt.truncate(_EVERY[period])
    if start:
        watched = first_day.clip(lower_bound=start)
        first_day = pl.when(pl.col("day") >= start).then(watched).otherwise(first_day)
    return dated.group_by(period_start=first_day).agg("sample").sort("period_start")


@dataclass(frozen=True)
class _Counter:
    """Counts one cutoff, whose `sides` are those of all the study's samples, in a cohort."""

    sides: Sides
    contrast: Contrast
    dataset: Dataset

    def by_period(self, periods: pl.Series, study: Study) -> tuple[Columns, Shares]:
        """Return the columns [period] of the table, and the shares to watch."""
        places = np.full(self.dataset.sheet.rows.height, -1)
        places[self.contrast.samples] = np.arange(len(self.contrast.samples))
        groups = [samples.to_numpy() for samples in periods]
        *parts, (_, overall) = (
            self._count(samples, places, study) for samples in (*groups, np.concatenate(groups))
        )
        columns = {name: np.concatenate([part[name] for part, _ in parts]) for name in parts[0][0]}
        shares = {}
        for name in WATCHED_SHARES:
            value, size = (part[:, 0] for part in stacked_shares([part[name] for _, part in parts]))
            # Subjects who return in other periods make several periods worth less than their sum.
            shares[name] = Share(value, size * min(overall[name].size[0] / max(size.sum(), 1), 1))
        return columns, shares

    def _count(self, samples: Ints, places: Ints, study: Study) -> tuple[Columns, Shares]:
        """Count these samples. `places` has each sample's in the contrast, or -1."""
        sides = self.sides.of_samples(samples)
        z = config_of(study).z
        subjects = subjects_of(self.dataset, samples, study)
        columns, positive = called_positive(sides, subjects)
        everyone = np.ones_like(sides.is_present)
        _, uncalled = called_positive(Sides(~sides.is_called, everyone, everyone), subjects)
        known = _part_of(self.contrast, places[samples][places[samples] >= 0])
        counts, *accuracy = Counted.of(self.sides.of_samples(known.samples), known)
        sensitivity, specificity = accuracy
        two_by_two = {name: counts[name] for name in ("tp", "fp", "tn", "fn")}
        columns |= {
            "n_uncalled": len(samples) - columns["n"],
            **values_with_limits("positive_share", *with_limits(positive, z)),
            "outcome_share": plain_share(np.sum([*two_by_two.values()], 0), columns["n"]).value,
            **two_by_two,
            **share_columns(with_limits(sensitivity, z), with_limits(specificity, z)),
        }
        shares = positive, sensitivity, specificity, uncalled
        return columns, dict(zip(WATCHED_SHARES, shares, strict=True))


def _part_of(contrast: Contrast, places: Ints) -> Contrast:
    """Keep the samples at these places of a contrast; none if its groups are not comparable."""
    places = np.sort(places) if contrast.is_comparable else places[:0]
    sampling = contrast.sampling.select(places) if contrast.sampling and places.size else None
    samples, is_case = contrast.samples[places], contrast.is_case[places]
    return replace(contrast, samples=samples, is_case=is_case, sampling=sampling)


def _shares_at_source(rule: Mapping[str, Any], study: Study) -> Shares:
    """Return the shares that a locked rule had where it was made; none if it has no counts."""
    names = ("sensitivity", "specificity", "cases", "controls", "positive")
    numbers = np.array([rule[f"source_{name}"] for name in names], float)
    sensitivity, specificity, cases, controls, positive = numbers
    if np.isnan(numbers).any() or not cases * controls:
        return {}
    share = Share(positive / (cases + controls), cases + controls)
    if (prevalence := study.prevalence) is not None:
        value = prevalence * sensitivity + (1 - prevalence) * (1 - specificity)
        share = Share(value, 1 / (prevalence**2 / cases + (1 - prevalence) ** 2 / controls))
    return {
        "positive_share": share,
        "sensitivity": Share(sensitivity, cases),
        "specificity": Share(specificity, controls),
    }


def _with_flags(
    rows: pl.DataFrame, shares: Shares, rule: Mapping[str, Any], start: date | None, study: Study
) -> pl.DataFrame:
    """Compare each share with its reference, and say in which period it moved."""
    at_source = _shares_at_source(rule, study)
    if start:
        n_before = int((rows["period_start"] < start).sum())
    else:
        n_before = 0 if at_source else _periods_to_reach(rows["n"].to_numpy(), _FIRST_SAMPLES)
    reasons: list[list[str]] = [[] for _ in range(rows.height)]
    flagged_for: list[list[str]] = [[] for _ in range(rows.height)]
    has_moved = np.zeros((len(shares), rows.height), bool)
    for is_off, (name, share) in zip(has_moved, shares.items(), strict=True):
        first, reference = _reference(share, n_before, at_source.get(name))
        rows = rows.with_columns(pl.lit(float(reference.value)).alias(f"reference_{name}"))
        watched = Share(share.value[first:], share.size[first:])
        for move in moves(watched, reference, level_of(name, bool(rule["role"]))):
            at, since = first + move.at, first + move.since
            window = rows[since : at + 1]
            reasons[at] += [move_in_words(name, move, reference, f"since {window[0, 0]}")]
            if move.is_alarm:
                flagged_for[at].append(name)
                reasons[at] += _cautions(name, window, reference is at_source.get(name), study)
            is_off[at:] = move.is_alarm
    return rows.with_columns(
        is_reference=np.arange(rows.height) < n_before,
        flagged=pl.Series([bool(names) for names in flagged_for]),
        flagged_for=pl.Series([",".join(names) or None for names in flagged_for], dtype=pl.String),
        reason=pl.Series([" ".join(words) or None for words in reasons], dtype=pl.String),
        has_moved=pl.Series(np.logical_or.reduce(has_moved)),
    )


def _periods_to_reach(sizes: np.ndarray, size: int) -> int:
    """Return how many of the first periods it takes to hold `size` samples, or all."""
    return min(int(np.searchsorted(np.cumsum(sizes), size)) + 1, len(sizes))


def _reference(share: Share, n_before: int, at_source: Share | None) -> tuple[int, Share]:
    """Return the first period in which a share is watched, and its reference.

    Where the earlier periods hold too few, the rule's own counts serve, or else more periods.
    """
    if share.size[:n_before].sum() < _LEAST_REFERENCE:
        if at_source:
            return n_before, at_source
        n_before = _periods_to_reach(share.size, _LEAST_REFERENCE)
    value, size = share.value[:n_before], share.size[:n_before]
    return n_before, plain_share(np.asarray(np.nansum(value * size)), size.sum())


def move_in_words(name: str, move: Move, reference: Share, when: str) -> str:
    """Say in a sentence how far one of the WATCHED_SHARES has moved, or that it is back."""
    title, unit = WATCHED_SHARES[name]
    evidence = f"in {counted(round(move.size), unit)} {when}"
    if not move.is_alarm:
        return f"{title} is back at {move.value:.0%}, {evidence}."
    verb = "rose" if move.value > reference.value else "fell"
    return f"{title} {verb} from {float(reference.value):.0%} to {move.value:.0%}, {evidence}."


def _cautions(name: str, window: pl.DataFrame, has_own_reference: bool, study: Study) -> list[str]:
    """Return what else may explain an alarm on this share, in these periods."""
    if name == "positive_share" and has_own_reference:
        return [_OTHER_MIX if study.prevalence is None else _ASSUMED_MIX]
    n_known = window.select(pl.sum_horizontal("tp", "fp", "tn", "fn").sum()).item()
    if name in ("sensitivity", "specificity") and n_known < window["n"].sum():
        return [f"Outcomes are known for {n_known:,} of those periods' {window['n'].sum():,}."]
    return []
