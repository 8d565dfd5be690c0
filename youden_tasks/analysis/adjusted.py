"""The rows of the `adjusted` table: a marker's estimates at chosen covariate values."""

import json
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from youden_tasks.data.contrast import Contrast
from youden_tasks.data.dataset import Covariates
from youden_tasks.errors import InputError, InsufficientDataError, NotApplicableError, unknown_name
from youden_tasks.stats.adjusted.design import Profile, is_known, profiles_at
from youden_tasks.stats.adjusted.estimates import Adjusted, Subjects, adjust
from youden_tasks.stats.core.arrays import Bools, Floats
from youden_tasks.stats.core.contract import QUANTITIES, Config
from youden_tasks.stats.core.conventions import FEWEST, INFERRED_NOTE
from youden_tasks.stats.core.result import NOTE_SEPARATOR, kind_of, row_status

Row = dict[str, Any]

_LISTS = ("linear_covariates", "logistic_covariates")
_LABELS = ("controls", "cases")
_SWAPPED = {"sensitivity": "specificity", "specificity": "sensitivity"}


def check_covariate_lists(covariates: Collection[str], options: Mapping[str, Any]) -> None:
    """Refuse a list among zero_spike's options that names what is no covariate of the study."""
    for option in _LISTS:
        for label in _LABELS:
            for name in _covariates_listed(options, option, label, covariates):
                if name not in covariates:
                    problem = unknown_name("covariate", name, covariates)
                    raise InputError(f"In the zero_spike option {option}: {problem}")


def _covariates_listed(
    options: Mapping[str, Any], option: str, label: str, every: Collection[str]
) -> list[str]:
    """Return the covariates that an option lists for the group `label`; `every` one if unset."""
    names = options[option]
    if names is None:
        return list(every)
    return list(names[label] if isinstance(names, Mapping) else names)


def adjusted_rows(
    values: Floats,
    contrast: Contrast,
    covariates: Covariates,
    lower: bool,
    config: Config,
    adjust_at: Mapping[str, Sequence[float | str]],
) -> list[Row]:
    """Return a row for each profile; without a fit, one with the profile {} and the reason.

    `config` has the cost weight for direction higher, and zero_spike's options.
    """
    lists = {
        label: [_covariates_listed(config.options, option, label, covariates) for option in _LISTS]
        for label in _LABELS
    }
    used = {name for parts in lists.values() for names in parts for name in names}
    groups = [
        _complete_subjects(values, contrast.is_case, covariates, label, *lists[label])
        for label in _LABELS
    ]
    notes = _missing_notes(np.sum(~np.isnan(values)) - sum(group.values.size for group in groups))
    if lower:
        groups = groups[::-1]
        config = replace(config, cost_weight=1 / config.cost_weight)
    try:
        _check_design(contrast, values)
        _check_values(groups, config)
        columns = {name: column for name, column in covariates.items() if name in used}
        profiles = profiles_at(columns, adjust_at)
        results = adjust(groups, profiles, config)
    except NotApplicableError as refusal:
        profiles, results = [{}], [refusal]
    return [
        _profile_row(profile, result, notes, lower, config)
        for profile, result in zip(profiles, results, strict=True)
    ]


def _complete_subjects(
    values: Floats,
    is_case: Bools,
    covariates: Covariates,
    label: str,
    linear: list[str],
    logistic: list[str],
) -> Subjects:
    """Return the group's subjects that have a value, and each covariate that its two parts use."""
    kept = (is_case == (label == "cases")) & ~np.isnan(values)
    for name in {*linear, *logistic}:
        kept &= is_known(covariates[name])
    parts = ({name: covariates[name][kept] for name in names} for names in (linear, logistic))
    return Subjects(label, values[kept], *parts)


def _missing_notes(count: int) -> tuple[str, ...]:
    """Return the note on `count` subjects left out for a missing covariate, if there are any."""
    if not count:
        return ()
    subjects = (
        "1 subject with a value was" if count == 1 else f"{count:,} subjects with a value were"
    )
    return (f"{subjects} left out because a covariate is missing.",)


def _check_design(contrast: Contrast, values: Floats) -> None:
    """Refuse a marker whose measured samples are weighted or repeated."""
    is_present = ~np.isnan(values)[None]
    if contrast.sampling and not contrast.sampling.is_plain_among(is_present, contrast.is_case)[0]:
        raise NotApplicableError(
            "The adjustment needs independent samples of equal weight. Of the designs it allows "
            "only balance, on columns that are also among the covariates."
        )


def _check_values(groups: Sequence[Subjects], config: Config) -> None:
    """Refuse groups that are too small, pooled, censored or constant."""
    sizes = {group.label: group.values.size for group in groups}
    if min(sizes.values()) < FEWEST:
        raise InsufficientDataError(
            f"Each group needs at least {FEWEST} subjects with a value and every covariate; the "
            f"controls have {sizes['controls']:,} and the cases {sizes['cases']:,}."
        )
    if config.pool_size > 1:
        raise NotApplicableError("Covariates describe individuals, and these values are pooled.")
    if any(np.isinf(group.values).any() for group in groups):
        raise NotApplicableError(
            "The adjustment needs every value measured, and some lie beyond a limit of the assay."
        )
    if np.ptp(np.concatenate([group.values for group in groups])) == 0:
        raise InsufficientDataError("The marker is constant: every value is the same.")


def _profile_row(
    profile: Profile,
    result: Adjusted | NotApplicableError,
    notes: tuple[str, ...],
    lower: bool,
    config: Config,
) -> Row:
    """Return the row of one profile: its estimate, or the reason why it has none."""
    plain = {
        name: int(value) if isinstance(value, float) and value.is_integer() else value
        for name, value in profile.items()
    }
    row: Row = {"profile": json.dumps(plain, ensure_ascii=False)}
    if isinstance(result, NotApplicableError):
        row |= {"status": row_status(result), "reason": str(result)}
    else:
        row |= _estimate_columns(result, lower, config)
        notes += result.notes + ((INFERRED_NOTE,) if config.direction_inferred else ())
    kinds = NOTE_SEPARATOR.join(map(kind_of, notes))
    return row | {"notes": NOTE_SEPARATOR.join(notes) or None, "note_kinds": kinds or None}


def _estimate_columns(result: Adjusted, lower: bool, config: Config) -> Row:
    """Return an estimate's values and limits by column, with swapped groups swapped back."""
    row: Row = {"status": "ok", "reason": None, "direction": "lower" if lower else "higher"}
    for quantity in QUANTITIES:
        numbers = getattr(result.point, quantity), *getattr(result.limits, quantity)
        if quantity == "cutoff" and np.isinf(result.point.cutoff):
            numbers = (np.nan,) * 3
            row["reason"] = _no_cutoff_reason(result.point.cutoff, lower, config)
        column = _SWAPPED.get(quantity, quantity) if lower else quantity
        for end, number in zip(("", "_low", "_high"), numbers, strict=True):
            row[column + end] = number if np.isfinite(number) else None
    return row


def _no_cutoff_reason(cutoff: float, lower: bool, config: Config) -> str:
    who = "everyone" if (cutoff < 0) != lower else "no one"
    rival = f"calling {who} positive, at these costs" if config.has_costs else "chance"
    return f"For this profile, no cutoff in this direction beats {rival}."
