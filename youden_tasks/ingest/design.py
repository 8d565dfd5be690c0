"""A study's design: who is analysed in each cohort, in which group, and with what weight."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from youden_tasks.data.contrast import Contrast
from youden_tasks.data.dataset import CASE, COMPETING, CONTROL, BalanceRow, SampleSheet
from youden_tasks.errors import InputError
from youden_tasks.ingest.measurements import number_groups, number_subjects
from youden_tasks.ingest.names import names_groups
from youden_tasks.ingest.problems import InputLog, counted, listed
from youden_tasks.ingest.readers.source_table import as_text
from youden_tasks.ingest.subjects.covariates import baseline_columns, covariate_columns
from youden_tasks.ingest.subjects.exclusions import count_subjects, leave_out
from youden_tasks.settings import Study
from youden_tasks.settings.contrasts import follow_up_of
from youden_tasks.stats.core.arrays import Bools, Floats
from youden_tasks.stats.core.sampling import Sampling
from youden_tasks.stats.weights import (
    Column,
    at_horizon,
    categories,
    cluster_weights,
    effective_subjects,
    group_means,
    overlap,
    overlap_weights,
    standardised_difference,
    subject_totals,
)

_MUCH_MISSING = 0.1
# Half of a group's weight is too much for so few subjects, if they are so small a part of it.
_FEW_SUBJECTS, _SMALL_PART = 25, 0.1
# Those who are still followed at the horizon stand in for all who were lost.
_FEWEST_FOLLOWED, _LEAST_FOLLOWED, _THINLY_FOLLOWED = 3, 0.05, 0.25
# Normal groups overlap by a third when their means lie 2.4 standard deviations apart.
_POOR_OVERLAP, _NO_OVERLAP = 1 / 3, 1e-3
_SUBJECTS_A_NUMBERED_GROUP = 10
# The regression holds a table of samples by categories.
_MOST_CELLS = 100_000_000


def has_design(study: Study) -> bool:
    return bool(
        study.balance or study.follow_up or study.subject_weight or study.repeats == "clustered"
    )


def sheet_of(records: pl.DataFrame, study: Study) -> SampleSheet:
    """Describe the samples without their ids, and without their places in the source."""
    rows = records.drop("part", "index", "size", "sample", strict=False)
    columns = baseline_columns(rows, study) | covariate_columns(study)
    return SampleSheet(rows.with_columns(pl.col("id").rank("dense")), columns)


def make_contrasts(
    sheet: SampleSheet, studies: Mapping[str, Study], may_all_wait: bool, log: InputLog
) -> tuple[list[Contrast], list[BalanceRow]]:
    """Return each contrast of `studies` in each of its cohorts, and the balance table's rows.

    One whose design fails stops no other. If all do that is an error, unless they `may_all_wait`
    for their outcomes.
    """
    contrasts, balance, errors = [], [], []
    for name in sorted(studies):
        rows = sheet.of_contrast(name).with_row_index("record")
        members = rows.filter(pl.col("group").is_in([CASE, CONTROL, COMPETING]))
        with log.of_contrast(name, len(studies) == 1) as notes:
            try:
                by_cohort, differences = _designed(members, studies[name], notes)
            except InputError as error:
                errors.append(error)
                if len(errors) == len(studies) and not may_all_wait:
                    raise
                notes.note("no_contrast", None, 1, f"There is no estimate. {error}")
                cohorts = (members if members.height else rows)["cohort"].unique().sort()
                nobody = np.zeros(0, np.intp), np.zeros(0, bool)
                by_cohort = [Contrast(cohort, *nobody, refusal=str(error)) for cohort in cohorts]
                differences = []
        contrasts += [replace(contrast, name=name) for contrast in by_cohort]
        balance += [row._replace(contrast=name) for row in differences]
    return contrasts, balance


def _designed(
    rows: pl.DataFrame, study: Study, log: InputLog
) -> tuple[list[Contrast], list[BalanceRow]]:
    """Apply one contrast's design. Returns it for each cohort, and the balance table's rows.

    Each step may drop rows, and multiplies the `weight` of the others.
    """
    if rows.is_empty():
        raise InputError("No sample has an outcome that makes it a case or a control.")
    group = pl.col("group")
    rows = rows.with_columns(
        is_case=group == CASE, is_competing=group == COMPETING, weight=1.0, is_comparable=True
    )
    balance: list[BalanceRow] = []
    if has_design(study):
        rows = _in_canonical_order(_with_subjects(rows, study), study)
        if study.subject_weight:
            rows = _with_sampling_weights(rows, study.subject_weight, log)
        if study.follow_up:
            rows = _complete(rows, {follow_up_of(study): "follow_up"}, "missing_follow_up", log)
            rows = groups_at_horizon(rows, study, log)
        if study.balance:
            columns = {name: covariate_columns(study)[name] for name in study.balance}
            rows = _complete(rows, columns, "missing_balance", log)
            rows, balance = balance_groups(rows, study, log)
        rows = rows.with_columns(weight=design_weights(rows)).sort("record")
    _note_subjects(rows, study, log)
    _note_missing_covariates(rows, study, log)
    cohorts = sorted(rows.partition_by("cohort"), key=lambda cohort: cohort["cohort"][0])
    return [_contrast(cohort, study, log) for cohort in cohorts], balance


def _with_subjects(rows: pl.DataFrame, study: Study) -> pl.DataFrame:
    """Add a `subject` number, which says only which rows belong together."""
    is_clustered = study.repeats == "clustered"
    return rows.with_columns(subject=number_subjects(rows) if is_clustered else "record")


def _in_canonical_order(rows: pl.DataFrame, study: Study) -> pl.DataFrame:
    """Sort the rows by content, so that sums round alike however the file is sorted."""
    stated = [
        "follow_up",
        "subject_weight",
        *(covariate_columns(study)[name] for name in study.balance),
    ]
    keys = ["is_case", "is_competing", *(key for key in dict.fromkeys(stated) if key in rows)]
    return rows.sort("cohort", *keys, pl.len().over("subject"))


def _with_sampling_weights(rows: pl.DataFrame, name: str, log: InputLog) -> pl.DataFrame:
    """Set `weight` from the column `name`, leaving out rows where it is blank or 0."""
    weight = pl.col("subject_weight")
    rows = _complete(rows, {name: "subject_weight"}, "missing_weight", log)
    rows = leave_out(rows, weight == 0, "zero_weight", name, f"whose {name} is 0", log)
    if rows.is_empty():
        raise InputError(f"The subject_weight {name!r} is 0 for every subject.")
    return rows.with_columns(weight=weight / weight.max())


def _complete(
    rows: pl.DataFrame, columns: Mapping[str, str], kind: str, log: InputLog
) -> pl.DataFrame:
    """Keep the rows with a value in all `columns`, which maps the user's names to ours."""
    before = rows.height
    gappy = [name for name, column in columns.items() if rows[column].has_nulls()]
    for name in gappy:
        is_blank = pl.col(columns[name]).is_null()
        rows = leave_out(rows, is_blank, kind, name, f"with no value in {name}", log)
    if rows.is_empty():
        raise InputError(f"No subject has a value in {' and '.join(gappy)}. Correct the setting.")
    if (count := before - rows.height) > _MUCH_MISSING * before:
        message = (
            f"The results leave out {count / before:.0%} of the samples for a missing value in "
            f"{listed(gappy)}. They hold for the rest, who may differ."
        )
        log.note("incomplete_design", None, count, message)
    return rows


def _contrast(rows: pl.DataFrame, study: Study, log: InputLog) -> Contrast:
    """Make the contrast of one cohort's rows."""
    name = rows["cohort"][0]
    is_case = rows["is_case"].to_numpy()
    sampling = None
    if has_design(study):
        sampling = Sampling(rows["weight"].to_numpy(), number_groups(rows.select("subject")))
        note_dominant_weights(sampling, is_case, name, study, log)
        sampling = None if sampling.is_plain(is_case) else sampling
    samples = rows["record"].to_numpy().astype(np.intp)
    return Contrast(name, samples, is_case, sampling, rows["is_comparable"][0])


def _note_subjects(rows: pl.DataFrame, study: Study, log: InputLog) -> None:
    """Note how many subjects gave the samples, if some gave several."""
    count = count_subjects(rows) if study.repeats in ("clustered", "independent") else rows.height
    if count < rows.height:
        message = f"The {rows.height:,} samples analysed come from {counted(count, 'subject')}."
        log.note("subjects", study.id, count, message)


def _note_missing_covariates(rows: pl.DataFrame, study: Study, log: InputLog) -> None:
    for name in dict.fromkeys(study.covariates):
        count = rows[covariate_columns(study)[name]].null_count()
        message = f"The adjusted estimates leave out {counted(count, 'subject')} with no {name}."
        log.note("missing_covariate", name, count, message)


def weights_so_far(rows: pl.DataFrame) -> Floats:
    """Return the `weight`, with each subject's divided among its samples in a group."""
    shares = cluster_weights(rows["subject"].to_numpy(), rows["is_case"].to_numpy())
    return rows["weight"].to_numpy() * shares


def design_weights(rows: pl.DataFrame) -> Floats:
    """Scale each group's weights to add up to its subjects, so cohorts pool by size."""
    weights = weights_so_far(rows)
    places = rows.select("cohort", "is_case", "subject").with_row_index("at")
    for group in places.partition_by("cohort", "is_case"):
        members, size = group["at"].to_numpy(), group["subject"].n_unique()
        scaled = weights[members] / weights[members].max()
        weights[members] = scaled * (size / np.sort(scaled).sum())
    return weights


def in_cohort(name: str, study: Study) -> str:
    return f" in the cohort {name}" if study.cohort else ""


def note_dominant_weights(
    sampling: Sampling, is_case: Bools, cohort: str, study: Study, log: InputLog
) -> None:
    """Warn if half of a group's weight rests on a few subjects."""
    place = in_cohort(cohort, study)
    for group, members in (("controls", ~is_case), ("cases", is_case)):
        weights, subjects = sampling.weights[members], sampling.subjects[members]
        totals = subject_totals(weights, subjects)
        heavy = 1 + int(np.searchsorted(np.cumsum(totals), totals.sum() / 2))
        size = effective_subjects(weights, subjects)
        if heavy <= min(_FEW_SUBJECTS, _SMALL_PART * len(totals)):
            message = (
                f"Half of the weight of the {len(totals):,} {group}{place} rests on {heavy} of "
                f"them, so together they tell as much as {size:.0f} would. A single value may "
                "move a cutoff, and the intervals may be too narrow."
            )
            log.note("dominant_weights", None, heavy, message, cohort=cohort)


def groups_at_horizon(rows: pl.DataFrame, study: Study, log: InputLog) -> pl.DataFrame:
    """Make cases of those with the event by the horizon, and weight for those lost before."""
    name = follow_up_of(study)
    horizon = study.horizon or 0.0
    time = pl.col("follow_up")
    reason = f"with {name} of 0 or less, as prevalent cases or not followed at all"
    rows = leave_out(rows, time <= 0, "prevalent_case", name, reason, log)
    event_times = rows.filter("is_case")["follow_up"].to_numpy()
    if not (event_times <= horizon).any():
        first = f" The first is at {event_times.min():g}." if event_times.size else ""
        raise InputError(
            f"No event comes after time 0 and by the horizon of {horizon:g}, so there is no case."
            f"{first} Give horizon in the unit of {name!r}."
        )
    cohorts = rows.partition_by("cohort")
    rows = pl.concat(_weighted(cohort, horizon, study, log) for cohort in cohorts)
    is_lost = rows["weight"] == 0
    reason = (
        f"lost to follow-up before the horizon of {horizon:g} ({is_lost.sum() / len(rows):.0%}). "
        "Those who were followed for longer are weighted to stand in for them"
    )
    return leave_out(rows, is_lost, "lost_to_follow_up", name, reason, log)


def _weighted(rows: pl.DataFrame, horizon: float, study: Study, log: InputLog) -> pl.DataFrame:
    """Set one cohort's `is_case` and `weight` at the horizon. Refuse too short a follow-up."""
    time, is_event, is_competing = (
        rows[column].to_numpy() for column in ("follow_up", "is_case", "is_competing")
    )
    # A subject counts once in the curve of loss, however many samples it gave.
    shares = rows.select(pl.col("weight") / pl.len().over("subject")).to_series().to_numpy()
    groups = at_horizon(time, is_event, is_competing, horizon, shares)
    n_followed = count_subjects(rows.filter(time >= horizon))
    place = in_cohort(rows["cohort"][0], study)
    is_thin = groups.still_followed < _LEAST_FOLLOWED or n_followed < _FEWEST_FOLLOWED
    if groups.still_followed < 1 and is_thin:
        raise InputError(
            f"The follow-up{place} cannot support a horizon of {horizon:g}: it reaches that far "
            f"for {counted(n_followed, 'subject')} of {count_subjects(rows):,}, and the longest "
            f"{study.follow_up} is {time.max():g}. Set a shorter horizon, in that column's unit."
        )
    if groups.still_followed < _THINLY_FOLLOWED:
        message = (
            f"Follow-up{place} is short for a horizon of {horizon:g}: the chance of being followed "
            f"so long is {groups.still_followed:.0%}, and {counted(n_followed, 'subject')} stand "
            "in for all who were lost. A shorter horizon is safer."
        )
        log.note(
            "short_follow_up", follow_up_of(study), n_followed, message, cohort=rows["cohort"][0]
        )
    weights = rows["weight"] * pl.Series(groups.weights)
    return rows.with_columns(is_case=groups.is_case, weight=weights)


def _with_balance_columns(rows: pl.DataFrame, study: Study, log: InputLog) -> pl.DataFrame:
    """Add each column to balance as `balance NAME`, in text if its numbers only name groups."""
    n_subjects = rows["subject"].n_unique()
    for name in dict.fromkeys(study.balance):
        cells = rows[covariate_columns(study)[name]]
        if numbers_groups(name, cells, n_subjects):
            cells = as_text(cells)
            message = f"Balanced {name} as {cells.n_unique():,} categories, and not as a quantity."
            log.note("balance_categories", name, cells.n_unique(), message)
        count = cells.n_unique() if cells.dtype == pl.String else 0
        # So many may be ids, which the balance table would then list.
        if count > max(5, min(n_subjects / 2, _MOST_CELLS / rows.height)):
            raise InputError(
                f"The balance column {name!r} has {count:,} categories, too many for "
                f"{counted(n_subjects, 'subject')}. Give it as a quantity, or in fewer groups."
            )
        rows = rows.with_columns(cells.alias(f"balance {name}"))
    return rows


def numbers_groups(name: str, cells: pl.Series, n_subjects: int) -> bool:
    """Tell whether a column's numbers only name groups, as plates 1 to 12 do."""
    # As a quantity, a smooth curve would leave most of their effect.
    if not cells.dtype.is_float():
        return False
    distinct = np.unique(cells.drop_nulls().to_numpy())
    if len(distinct) < 3 or (distinct % 1).any():
        return False
    if names_groups(name):
        return len(distinct) <= n_subjects / 2
    is_counted_off = distinct[0] in (0, 1) and distinct[-1] - distinct[0] == len(distinct) - 1
    return is_counted_off and len(distinct) <= min(30, n_subjects / _SUBJECTS_A_NUMBERED_GROUP)


def balance_groups(
    rows: pl.DataFrame, study: Study, log: InputLog
) -> tuple[pl.DataFrame, list[BalanceRow]]:
    """Multiply the rows' `weight` by overlap weights. Return them and the balance table."""
    rows = _with_balance_columns(rows, study, log)
    cohorts = []
    table: list[BalanceRow] = []
    names = list(dict.fromkeys(study.balance))
    for members in rows.with_columns(so_far=weights_so_far(rows)).partition_by("cohort"):
        members = members.sort(*(f"balance {name}" for name in names), "is_case", "so_far")
        cohort = members["cohort"][0]
        is_case = members["is_case"].to_numpy()
        # With one group there is nothing to be like, and no estimate either.
        if is_case.all() or not is_case.any():
            cohorts.append(members)
            continue
        columns = {name: members[f"balance {name}"].to_numpy() for name in names}
        before, subjects = members["so_far"].to_numpy(), members["subject"].to_numpy()
        factors = overlap_weights(list(columns.values()), is_case, before, subjects)
        shared = overlap(factors, is_case, before)
        after = before * factors
        sizes = [effective_subjects(after[group], subjects[group]) for group in (~is_case, is_case)]
        _note_overlap(shared, sizes, f"{listed(names)}{in_cohort(cohort, study)}", cohort, log)
        if shared < _NO_OVERLAP:
            after = 0 * after
            members = members.with_columns(is_comparable=False)
        else:
            # A subject's remaining samples keep the share that they had in the regression.
            kept = pl.Series(factors > 0)
            members = members.with_columns(
                weight=members["weight"] * pl.Series(factors), is_kept=kept
            )
            part = pl.col("is_kept").mean().over("subject", "is_case")
            members = members.with_columns(weight=pl.col("weight") * part).drop("is_kept")
        table += _differences(cohort, columns, is_case, before, after)
        cohorts.append(members)
    return _without_lone_categories(pl.concat(cohorts), names, log), table


def _without_lone_categories(rows: pl.DataFrame, names: list[str], log: InputLog) -> pl.DataFrame:
    """Leave out, with a note, the rows in categories of only cases or only controls."""
    is_out = pl.col("weight") == 0
    lone = []
    for name in names:
        if rows[column := f"balance {name}"].dtype == pl.String:
            labels = rows.filter(is_out.all().over("cohort", column))[column].unique().sort()
            lone += [f"{name} = {label}" for label in labels]
    reason = f"in categories with only cases or only controls: {listed(lone)}"
    return leave_out(rows, is_out, "no_overlap", None, reason, log)


def _note_overlap(
    shared: float, sizes: list[float], where: str, cohort: str, log: InputLog
) -> None:
    """Warn if the groups' `shared` part is small. `sizes` are their effective sizes."""
    if shared < _NO_OVERLAP:
        message = (
            f"Cases and controls do not overlap in {where}, so they cannot be compared and there "
            "is no estimate. These data cannot tell a marker of the disease from a marker of the "
            "columns in balance."
        )
        log.note("poor_overlap", None, 1, message, cohort=cohort)
    elif shared < _POOR_OVERLAP:
        message = (
            f"Cases and controls overlap little in {where}. The results describe only the few "
            f"who are alike, who tell as much as {sizes[0]:,.0f} controls and {sizes[1]:,.0f} "
            "cases would. Check that no column in balance is a consequence of the disease."
        )
        log.note("poor_overlap", None, 1, message, cohort=cohort)


def _differences(
    cohort: str, columns: Mapping[str, Column], is_case: Bools, before: Floats, after: Floats
) -> Iterator[BalanceRow]:
    """Yield the balance table's rows. Both differences are in units of the spread before."""
    for name, column in columns.items():
        means, variances = group_means(column, is_case, before)
        balanced, _ = group_means(column, is_case, after)
        differences = (standardised_difference(pair, variances) for pair in (means, balanced))
        labels = categories(column) if column.dtype == object else [None]
        for label, as_found, when_balanced in zip(labels, *differences, strict=True):
            yield BalanceRow(cohort, name, label, float(as_found), float(when_balanced))


def describe_design(study: Study) -> list[str]:
    """Word each part of the design for a clinician; nothing for two plain groups."""
    parts = []
    if study.subject_weight:
        parts.append(
            f"Subjects were weighted by {study.subject_weight}, so that they stand for the "
            "population from which they were sampled."
        )
    if study.follow_up:
        competing = f", or had a competing event ({_joined(study.competing, 'or')}) first"
        parts.append(
            f"Cases had the event by {study.follow_up} = {study.horizon:g}. Controls were still "
            f"free of it then{competing if study.competing else ''}. Subjects lost to follow-up "
            "earlier were left out, and the others were weighted to stand in for them."
        )
    if study.repeats == "clustered":
        parts.append(
            "Every sample was used, but each subject counts once, and the intervals allow for "
            "the likeness of one subject's samples."
        )
    if study.balance:
        parts.append(
            f"Cases and controls were weighted to be alike in {_joined(study.balance, 'and')}, "
            "as in a matched study, so the results show what a marker tells beyond that."
        )
    return parts


def _joined(words: Sequence[str], conjunction: str) -> str:
    """Join words as in "a, b and c"."""
    return f" {conjunction} ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))
