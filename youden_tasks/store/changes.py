"""What changed since the study's last run with no failure."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import polars as pl

from youden_tasks.store.provenance import differing_settings, versions
from youden_tasks.store.run_folder import RunFolder
from youden_tasks.store.tables import CHANGES, COMPARED

_KEY = ["cohort", "marker"]
_LIMITS = ("j_low", "j_high", "cutoff_low", "cutoff_high")
# Another processor may change the last digits of a result.
_RELATIVE_NOISE = 1e-9


class _Finding(NamedTuple):
    holds: pl.Expr
    words: pl.Expr
    flagged: bool


def find_baseline(earlier: Sequence[RunFolder], study: str) -> RunFolder | None:
    for run in reversed(earlier):
        if run.manifest.study == study and run.manifest.status == "ok":
            return run
    return None


def run_notes(earlier: Sequence[RunFolder], settings: dict[str, Any]) -> tuple[str, ...]:
    """Say where a change may have another cause than the data."""
    notes = []
    if earlier and (other := earlier[-1].manifest.study) != settings["name"]:
        notes.append(f"The run before in this folder was of another study, {other!r}.")
    if baseline := find_baseline(earlier, settings["name"]):
        if names := differing_settings(settings, baseline.settings()):
            notes.append(f"The settings differ from the last run's: {', '.join(names)}.")
        release = baseline.manifest.versions["youden-tasks"]
        if release != versions()["youden-tasks"]:
            notes.append(f"The last run was made by youden-tasks {release}.")
    return tuple(notes)


def compare_leaderboards(
    now: pl.DataFrame,
    before: pl.DataFrame | None,
    run_id: str,
    notes: Sequence[str] = (),
) -> pl.DataFrame:
    """The `changes` table. Every row's reason ends with `notes`."""
    is_first = before is None
    before = now.clear() if before is None else before
    paired = now.select(*_KEY, *COMPARED).join(
        before.select(*_KEY, pl.col(*COMPARED, *_LIMITS).name.suffix("_before")),
        on=_KEY,
        how="full",
        coalesce=True,
    )
    is_new, is_gone = _before("status").is_null(), pl.col("status").is_null()
    new_words = (
        "The study has no earlier run without a failure." if is_first else "New in this run."
    )
    findings = [
        _Finding(is_new, pl.lit(new_words), flagged=not is_first),
        _Finding(is_gone, pl.lit("No longer in the data."), flagged=True),
        *(each._replace(holds=each.holds & ~is_new & ~is_gone) for each in _differences()),
    ]
    reason = pl.concat_str(
        *(pl.when(each.holds).then(each.words) for each in findings),
        *map(pl.lit, notes),
        separator=" ",
        ignore_nulls=True,
    )
    changes = paired.with_columns(
        run_id=pl.lit(run_id),
        run_id_before=pl.lit(before["run_id"].first()),
        change=pl.when(is_new)
        .then(pl.lit("new"))
        .when(is_gone)
        .then(pl.lit("gone"))
        .when(pl.any_horizontal(each.holds for each in findings))
        .then(pl.lit("changed"))
        .otherwise(pl.lit("same")),
        flagged=pl.any_horizontal(each.holds for each in findings if each.flagged).fill_null(False),
        reason=reason.replace("", None),
    )
    return CHANGES.conform(changes).sort(_KEY)


def _differences() -> list[_Finding]:
    both_ok = (pl.col("status") == "ok") & (_before("status") == "ok")
    turned = pl.col("direction") != _before("direction")
    findings = [
        _Finding(pl.col("status") != _before("status"), _went("status", "The status went"), True),
        _Finding(turned, _went("direction", "The direction went"), True),
    ]
    for name, group in (("n_controls", "Controls"), ("n_cases", "Cases")):
        findings += [
            _Finding(pl.col(name) > _before(name), _went(name, f"{group} rose"), False),
            _Finding(pl.col(name) < _before(name), _went(name, f"{group} fell"), True),
        ]
    has, had = pl.col("cutoff").is_not_null(), _before("cutoff").is_not_null()
    return [
        *findings,
        *_movements("j", "J"),
        *_movements("cutoff", "The cutoff"),
        _Finding(both_ok & had & ~has, pl.lit("There is no longer a cutoff."), True),
        _Finding(both_ok & has & ~had, pl.lit("There is now a cutoff."), True),
    ]


def _movements(name: str, subject: str) -> list[_Finding]:
    value, low, high = pl.col(name), _before(f"{name}_low"), _before(f"{name}_high")
    moved = ~value.is_close(_before(name), rel_tol=_RELATIVE_NOISE)
    # A missing limit leaves that side of the interval open.
    outside = ((value < low) | (value > high)).fill_null(False)
    return [
        _Finding(moved & outside, pl.lit(f"{subject} moved outside the last interval."), True),
        _Finding(moved & ~outside, pl.lit(f"{subject} moved."), False),
    ]


def _before(name: str) -> pl.Expr:
    return pl.col(f"{name}_before")


def _went(name: str, opening: str) -> pl.Expr:
    return pl.format(opening + " from {} to {}.", _before(name), pl.col(name))
