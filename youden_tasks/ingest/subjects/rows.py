"""Whose each row is: its id, cohort and group. Rows that take no part are counted and dropped."""

import polars as pl

from youden_tasks.errors import InputError, unknown_name
from youden_tasks.ingest.markers.cell_text import MISSING_TEXTS
from youden_tasks.ingest.names import known_ids, label_keys, may_identify, unify_labels
from youden_tasks.ingest.problems import Findings, counted, listed, quoted
from youden_tasks.ingest.subjects.exclusions import count_subjects, leave_out
from youden_tasks.ingest.subjects.groups import (
    CASE,
    COMPETING,
    CONTROL,
    NEITHER,
    assign_groups,
    complete_labels,
)
from youden_tasks.ingest.subjects.identifiers import (
    note_blank_ids,
    note_repeated_subjects,
    note_unfilled_outcome,
    refuse_unfilled_ids,
)
from youden_tasks.ingest.subjects.origin import Origin
from youden_tasks.ingest.subjects.samples_table import join_samples
from youden_tasks.ingest.subjects.where import keep_where, note_where
from youden_tasks.settings import Study


def find_subjects(
    origin: Origin, rows: pl.DataFrame, study: Study, findings: Findings
) -> pl.DataFrame | None:
    """The `rows` to analyse, with `id`, `cohort` and `group`.

    None after a problem with them. With follow_up, the group CASE marks an event at any time.
    """
    with findings.collecting("Rows and labels"):
        refuse_unfilled_ids(origin, study)
        rows = _chosen_rows(origin, rows, study, findings)
        sites = _role(origin, study.cohort, "cohort", rows) if study.cohort else pl.lit("all")
        rows = rows.with_columns(label=_role(origin, study.outcome, "outcome", rows), cohort=sites)
        rows = complete_labels(rows, study, findings)
        note_unfilled_outcome(rows["label"], study, findings)
        rows = rows.with_columns(group=assign_groups(rows["label"], study))
        rows = _keep_groups(rows, study, findings)
        rows = _name_cohorts(rows, study, findings)
        note_blank_ids(origin, rows, study, findings)
        note_repeated_subjects(origin, rows, study, findings)
        return rows.drop("label")
    return None


def _chosen_rows(
    origin: Origin, rows: pl.DataFrame, study: Study, findings: Findings
) -> pl.DataFrame:
    column = origin.id_in_data(study)
    ids = known_ids(origin.text(column, "id", rows)) if column else pl.lit(None, pl.String)
    rows = rows.with_columns(id=ids)
    if study.layout == "long":
        # Such a row belongs to no subject.
        blank = rows.filter(pl.col("id").is_null())
        count, rows = int(blank["size"].sum()), rows.drop_nulls("id")
        message = f"Left out {counted(count, 'row')} with no {column}: {origin.place(blank)}."
        findings.note("missing_id", column, count, message)
    if study.cohort and origin.in_data(study.cohort):
        rows = rows.with_columns(cohort=origin.text(study.cohort, "cohort", rows))
    if origin.samples:
        return join_samples(origin, origin.samples, rows, study, findings)
    chosen = keep_where(origin, rows, study.where, study, findings)
    if study.where:
        note_where(rows, chosen, findings)
    return chosen


def _role(origin: Origin, name: str, setting: str, rows: pl.DataFrame) -> pl.Series:
    if not (origin.samples and origin.in_samples(name)):
        return origin.text(name, setting, rows)
    labels = origin.samples.text(origin.samples.find(name, setting)).gather(rows["sample"])
    if origin.in_data(name):
        differing = rows.filter(label_keys(labels) != label_keys(origin.text(name, setting, rows)))
        if differing.height:
            raise InputError(
                f"{origin.place(differing)}: {name} differs from that in {origin.samples.source}. "
                "Correct it, or remove the column from one of the two."
            )
    return labels


def _keep_groups(rows: pl.DataFrame, study: Study, findings: Findings) -> pl.DataFrame:
    group, outcome = pl.col("group"), study.outcome
    reason = f"with no value in {outcome}"
    rows = leave_out(rows, group.is_null(), "missing_outcome", outcome, reason, findings)
    labels = rows.filter(group == NEITHER)["label"]
    named = "" if may_identify(labels) else f": {listed(map(quoted, labels.unique().sort()))}"
    reason = f"whose label is neither case nor control{named}"
    rows = leave_out(rows, group == NEITHER, "other_label", outcome, reason, findings)
    unified = unify_labels(rows["label"], outcome, findings)
    for name in (CASE, CONTROL, COMPETING):
        findings.labels[name] = unified.filter(rows["group"] == name).unique().sort().to_list()
    return rows


def _name_cohorts(rows: pl.DataFrame, study: Study, findings: Findings) -> pl.DataFrame:
    if study.cohort:
        is_blank = label_keys(rows["cohort"]).fill_null("").is_in(MISSING_TEXTS)
        rows = rows.with_columns(rows["cohort"].set(is_blank, None))
        reason = f"whose {study.cohort} is blank or NA"
        rows = leave_out(rows, is_blank, "missing_cohort", study.cohort, reason, findings)
        if not rows.height:
            raise InputError(f"The column {study.cohort!r}, which should name cohorts, is empty.")
        preferred = [study.discovery] if study.discovery else []
        cohorts = unify_labels(rows["cohort"], study.cohort, findings, preferred)
        rows = rows.with_columns(cohort=cohorts)
        n_subjects = count_subjects(rows)
        if cohorts.n_unique() > max(5, n_subjects / 2):
            raise InputError(
                f"The column {study.cohort!r} cannot name cohorts: it has {cohorts.n_unique():,} "
                f"values among {counted(n_subjects, 'subject')}. Correct the setting "
                "cohort; the column that identifies subjects belongs in id."
            )
    names = sorted(rows["cohort"].unique())
    if study.discovery and study.discovery not in names:
        findings.problem(
            "Settings", f"Setting discovery: {unknown_name('cohort', study.discovery, names)}"
        )
    return rows
