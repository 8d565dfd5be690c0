"""The flags that given rules add to `changes`, each in the one run that first sees it."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import polars as pl

from youden_tasks.analysis.columns import Tables
from youden_tasks.analysis.given_rules import IS_WATCHED
from youden_tasks.analysis.monitoring import move_in_words
from youden_tasks.analysis.tables import RULE_KEY
from youden_tasks.stats.core.sampling import Share
from youden_tasks.stats.drift import level_of, moves
from youden_tasks.store.runs import RunFolder
from youden_tasks.store.tables import CHANGES

_PLACE = ["contrast", "cohort", "marker"]
_RULE_IN_COHORT = [*_PLACE, *RULE_KEY]
# Each share of `validation` that is watched over runs, and the column of its size.
_SIZES = {
    "positive_share": "n_effective",
    "sensitivity": "n_effective_cases",
    "specificity": "n_effective_controls",
}


def with_alerts(
    changes: pl.DataFrame, tables: Tables, earlier: Sequence[RunFolder], baseline: RunFolder | None
) -> pl.DataFrame:
    """Flag in `changes` what has befallen the given rules since the `baseline`, ahead of the rest.

    What a later one of the `earlier` runs saw is flagged again, since nobody may have heard of it.
    """
    given = tables["validation"].filter(IS_WATCHED)
    if given.is_empty():
        return changes
    heard = _runs_heard_of(earlier, baseline)
    history = _by_rule([run.given_rules() for run in heard], given)
    is_dated = tables["monitoring"].height > 0
    periods = _by_rule([tables["monitoring"].lazy()], given)
    flags = [run.given_rules("monitoring").filter("flagged") for run in heard if is_dated]
    flags_before = _by_rule(flags, given)
    alerts = []
    for key, now in _by_rule([given.lazy()], given).items():
        runs = pl.concat([history.get(key, now.clear()), now])
        sentences = list(_on_vanishing(runs))
        if key in periods:
            sentences += _new_flags(periods[key], flags_before.get(key, periods[key].clear()))
        else:
            sentences += _on_drift(runs)
        if sentences:
            alerts.append((*now[_PLACE].row(0), f"{now['rule'][0]}: {' '.join(sentences)}"))
    return _flagged(changes, alerts) if alerts else changes


def _runs_heard_of(earlier: Sequence[RunFolder], baseline: RunFolder | None) -> list[RunFolder]:
    """Return the study's runs without a failure, up to the baseline."""
    if baseline is None:
        return []
    last = baseline.manifest
    return [
        run
        for run in earlier
        if (run.manifest.study, run.manifest.status) == (last.study, "ok")
        and run.manifest.run_number <= last.run_number
    ]


def _by_rule(parts: Sequence[pl.LazyFrame], given: pl.DataFrame) -> dict[Any, pl.DataFrame]:
    """Group the parts' rows, in their order, by rule and cohort."""
    rows = pl.concat(parts).collect() if parts else given.clear()
    return rows.partition_by(_RULE_IN_COHORT, as_dict=True)


def _on_vanishing(runs: pl.DataFrame) -> Iterator[str]:
    """Yield a sentence if the rule calls no one in the last of its `runs`, and that is new."""
    *before, now = runs["n"].tail(2)
    if now == 0 and before != [0]:
        yield f"The rule can call no sample. {runs['reason'][-1]}"


def _new_flags(periods: pl.DataFrame, flags_before: pl.DataFrame) -> list[str]:
    """Return the reasons of the flagged `periods` that no earlier run has raised.

    Late samples and outcomes may move a flag to another period, so flags are counted by share.
    """
    first_watched = periods.filter(~pl.col("is_reference"))["period_start"].min()
    if first_watched is None:
        return []
    n_raised: Counter[str] = Counter()
    for run in flags_before.filter(pl.col("period_start") >= first_watched).partition_by("run_id"):
        n_raised |= Counter(",".join(run["flagged_for"]).split(","))
    reasons = []
    for shares, reason in periods.filter("flagged")["flagged_for", "reason"].rows():
        n_raised.subtract(shares.split(","))
        if any(n_raised[share] < 0 for share in shares.split(",")):
            reasons.append(reason)
    return reasons


def _on_drift(runs: pl.DataFrame) -> Iterator[str]:
    """Yield a sentence for each share that, in the last of the `runs`, leaves that of the first."""
    for name, size in _SIZES.items():
        known = runs.filter(pl.col(name).is_not_null(), pl.col(size) > 0)
        if known.height < 2 or known["run_id"][-1] != runs["run_id"][-1]:
            continue
        values, sizes = known[name].to_numpy(), known[size].to_numpy()
        first = Share(np.array(values[0]), np.array(sizes[0]))
        alpha = level_of(name, bool(runs["role"][0]))
        # Runs may share their subjects, so they cannot be pooled.
        for move in moves(Share(values[1:], sizes[1:]), first, alpha, may_pool=False):
            if move.is_alarm and move.at == known.height - 2:
                yield move_in_words(name, move, first, f"against run {known['run_id'][0]}")


def _flagged(changes: pl.DataFrame, alerts: list[tuple[str, ...]]) -> pl.DataFrame:
    """Put each alert at the head of its marker's reason, and that row, maybe new, first."""
    rows = pl.DataFrame(alerts, schema=[*_PLACE, "alert"], orient="row")
    rows = rows.group_by(_PLACE, maintain_order=True).agg(pl.col("alert").str.join(" "))
    joined = changes.join(rows, on=_PLACE, how="full", coalesce=True, maintain_order="left_right")
    has_alert = pl.col("alert").is_not_null()
    joined = joined.sort(~has_alert, maintain_order=True).with_columns(
        pl.col("run_id", "run_id_before").max(),
        change=pl.col("change").fill_null("changed"),
        flagged=has_alert | pl.col("flagged"),
        **{
            name: pl.concat_str("alert", name, separator=" ", ignore_nulls=True).replace("", None)
            for name in ("reason", "what_changed")
        },
    )
    priority = pl.when("flagged").then(pl.col("flagged").cum_sum())
    return CHANGES.conform(joined.with_columns(priority=priority))
