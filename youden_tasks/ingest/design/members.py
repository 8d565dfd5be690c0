"""Who is analysed in each cohort, in which group, and with what weight."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from youden_tasks.data.contrast import Contrast
from youden_tasks.data.dataset import BalanceRow, SampleSheet
from youden_tasks.errors import InputError
from youden_tasks.ingest.design.balance import balance_groups
from youden_tasks.ingest.design.follow_up import groups_at_horizon
from youden_tasks.ingest.design.weights import design_weights, in_cohort, note_dominant_weights
from youden_tasks.ingest.measurements import number_groups, number_subjects
from youden_tasks.ingest.problems import Findings, counted, listed
from youden_tasks.ingest.subjects.covariates import NUMERIC_ROLES, covariate_columns
from youden_tasks.ingest.subjects.exclusions import count_subjects, leave_out
from youden_tasks.ingest.subjects.groups import CASE, COMPETING
from youden_tasks.settings import Study
from youden_tasks.stats.core.sampling import Sampling

_MUCH_MISSING = 0.1


def has_design(study: Study) -> bool:
    return bool(
        study.balance or study.follow_up or study.subject_weight or study.repeats == "clustered"
    )


def sheet_of(records: pl.DataFrame, study: Study) -> SampleSheet:
    """Describe the samples without their ids, and without their places in the source."""
    rows = records.drop("part", "index", "size", "sample", strict=False)
    return SampleSheet(rows.with_columns(pl.col("id").rank("dense")), covariate_columns(study))


def make_contrasts(
    sheet: SampleSheet, study: Study, findings: Findings
) -> tuple[list[Contrast], list[BalanceRow]]:
    """Apply the study's design. Returns a contrast for each cohort, and the balance table's rows.

    Each step may drop rows, and multiplies the `weight` of the others.
    """
    group = pl.col("group")
    rows = sheet.rows.with_row_index("record").with_columns(
        is_case=group == CASE, is_competing=group == COMPETING, weight=1.0, is_comparable=True
    )
    balance: list[BalanceRow] = []
    if has_design(study):
        rows = _in_canonical_order(_with_subjects(rows, study), study)
        if study.subject_weight:
            rows = _with_sampling_weights(rows, study.subject_weight, findings)
        if study.follow_up:
            rows = _complete(rows, {study.follow_up: "follow_up"}, "missing_follow_up", findings)
            rows = groups_at_horizon(rows, study, findings)
        if study.balance:
            columns = {name: covariate_columns(study)[name] for name in study.balance}
            rows = _complete(rows, columns, "missing_balance", findings)
            rows, balance = balance_groups(rows, study, findings)
        rows = rows.with_columns(weight=design_weights(rows)).sort("record")
    _note_subjects(rows, study, findings)
    _note_missing_covariates(rows, study, findings)
    cohorts = sorted(rows.partition_by("cohort"), key=lambda cohort: cohort["cohort"][0])
    return [_contrast(cohort, study, findings) for cohort in cohorts], balance


def _with_subjects(rows: pl.DataFrame, study: Study) -> pl.DataFrame:
    """A `subject` number, which says only which rows belong together."""
    is_clustered = study.repeats == "clustered"
    return rows.with_columns(subject=number_subjects(rows) if is_clustered else "record")


def _in_canonical_order(rows: pl.DataFrame, study: Study) -> pl.DataFrame:
    """Sums then round alike however the file is sorted, so a shuffled one keeps its digest."""
    stated = [*NUMERIC_ROLES, *(covariate_columns(study)[name] for name in study.balance)]
    keys = ["is_case", "is_competing", *(key for key in dict.fromkeys(stated) if key in rows)]
    return rows.sort("cohort", *keys, pl.len().over("subject"))


def _with_sampling_weights(rows: pl.DataFrame, name: str, findings: Findings) -> pl.DataFrame:
    weight = pl.col("subject_weight")
    rows = _complete(rows, {name: "subject_weight"}, "missing_weight", findings)
    rows = leave_out(rows, weight == 0, "zero_weight", name, f"whose {name} is 0", findings)
    if rows.is_empty():
        raise InputError(f"The subject_weight {name!r} is 0 for every subject.")
    return rows.with_columns(weight=weight / weight.max())


def _complete(
    rows: pl.DataFrame, columns: Mapping[str, str], kind: str, findings: Findings
) -> pl.DataFrame:
    """The rows with a value in each of these `columns`, which maps the user's names to ours."""
    before = rows.height
    gappy = [name for name, column in columns.items() if rows[column].has_nulls()]
    for name in gappy:
        is_blank = pl.col(columns[name]).is_null()
        rows = leave_out(rows, is_blank, kind, name, f"with no value in {name}", findings)
    if rows.is_empty():
        raise InputError(f"No subject has a value in {' and '.join(gappy)}. Correct the setting.")
    if (count := before - rows.height) > _MUCH_MISSING * before:
        message = (
            f"The results leave out {count / before:.0%} of the samples for a missing value in "
            f"{listed(gappy)}. They hold for the rest, who may differ."
        )
        findings.note("incomplete_design", None, count, message)
    return rows


def _contrast(rows: pl.DataFrame, study: Study, findings: Findings) -> Contrast:
    """Make the contrast of one cohort's rows."""
    name, is_case = rows["cohort"][0], rows["is_case"].to_numpy()
    sampling = None
    if has_design(study):
        sampling = Sampling(rows["weight"].to_numpy(), number_groups(rows.select("subject")))
        note_dominant_weights(sampling, is_case, in_cohort(name, study), findings)
        sampling = None if sampling.is_plain(is_case) else sampling
    samples = rows["record"].to_numpy().astype(np.intp)
    return Contrast(name, samples, is_case, sampling, rows["is_comparable"][0])


def _note_subjects(rows: pl.DataFrame, study: Study, findings: Findings) -> None:
    """The leaderboard counts samples, so only this says how many subjects gave them."""
    count = count_subjects(rows) if study.repeats in ("clustered", "independent") else rows.height
    if count < rows.height:
        message = f"The {rows.height:,} samples analysed come from {counted(count, 'subject')}."
        findings.note("subjects", study.id, count, message)


def _note_missing_covariates(rows: pl.DataFrame, study: Study, findings: Findings) -> None:
    for name in dict.fromkeys(study.covariates):
        count = rows[covariate_columns(study)[name]].null_count()
        message = f"The adjusted estimates leave out {counted(count, 'subject')} with no {name}."
        findings.note("missing_covariate", name, count, message)
