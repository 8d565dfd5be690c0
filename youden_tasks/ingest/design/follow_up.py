"""The settings follow_up and horizon: groups by who had the event in time."""

import polars as pl

from youden_tasks.errors import InputError
from youden_tasks.ingest.design.weights import in_cohort
from youden_tasks.ingest.problems import Findings, counted
from youden_tasks.ingest.subjects.exclusions import count_subjects, leave_out
from youden_tasks.settings import Study
from youden_tasks.stats.weights import at_horizon

# Those who are still followed at the horizon stand in for all who were lost.
_FEWEST_FOLLOWED, _LEAST_FOLLOWED, _THINLY_FOLLOWED = 3, 0.05, 0.25


def groups_at_horizon(rows: pl.DataFrame, study: Study, findings: Findings) -> pl.DataFrame:
    name, horizon, time = study.follow_up, study.horizon or 0.0, pl.col("follow_up")
    reason = f"with {name} of 0 or less, as prevalent cases or not followed at all"
    rows = leave_out(rows, time <= 0, "prevalent_case", name, reason, findings)
    event_times = rows.filter("is_case")["follow_up"].to_numpy()
    if not (event_times <= horizon).any():
        first = f" The first is at {event_times.min():g}." if event_times.size else ""
        raise InputError(
            f"No event comes after time 0 and by the horizon of {horizon:g}, so there is no case."
            f"{first} Give horizon in the unit of {name!r}."
        )
    cohorts = rows.partition_by("cohort")
    rows = pl.concat(_weighted(own, horizon, study, findings) for own in cohorts)
    is_lost = rows["weight"] == 0
    reason = (
        f"lost to follow-up before the horizon of {horizon:g} ({is_lost.sum() / len(rows):.0%}). "
        "Those who were followed for longer are weighted to stand in for them"
    )
    return leave_out(rows, is_lost, "lost_to_follow_up", name, reason, findings)


def _weighted(rows: pl.DataFrame, horizon: float, study: Study, findings: Findings) -> pl.DataFrame:
    time, is_event, is_competing = (
        rows[column].to_numpy() for column in ("follow_up", "is_case", "is_competing")
    )
    # A subject counts once in the curve of loss, however many samples it gave.
    shares = rows.select(pl.col("weight") / pl.len().over("subject")).to_series().to_numpy()
    found = at_horizon(time, is_event, is_competing, horizon, shares)
    n_followed = count_subjects(rows.filter(time >= horizon))
    place = in_cohort(rows["cohort"][0], study)
    is_thin = found.still_followed < _LEAST_FOLLOWED or n_followed < _FEWEST_FOLLOWED
    if found.still_followed < 1 and is_thin:
        raise InputError(
            f"The follow-up{place} cannot support a horizon of {horizon:g}: it reaches that far "
            f"for {counted(n_followed, 'subject')} of {count_subjects(rows):,}, and the longest "
            f"{study.follow_up} is {time.max():g}. Set a shorter horizon, in that column's unit."
        )
    if found.still_followed < _THINLY_FOLLOWED:
        message = (
            f"Follow-up{place} is short for a horizon of {horizon:g}: the chance of being followed "
            f"so long is {found.still_followed:.0%}, and {counted(n_followed, 'subject')} stand in "
            "for all who were lost. A shorter horizon is safer."
        )
        findings.note("short_follow_up", study.follow_up, n_followed, message)
    weights = rows["weight"] * pl.Series(found.weights)
    return rows.with_columns(is_case=found.is_case, weight=weights)
