"""The first paragraph of the methods: the study's design, and how its values were handled."""

from collections.abc import Iterator

from youden_tasks.ingest.design.members import has_design
from youden_tasks.report.glossary import in_prose
from youden_tasks.report.references import Citations
from youden_tasks.report.report_data import ReportData

_REPEATS = {
    "first": "Of a subject’s repeated samples we used the first.",
    "last": "Of a subject’s repeated samples we used the last.",
    "mean": "A subject’s repeated samples were averaged.",
    "independent": "A subject’s repeated samples were treated as independent.",
}


def design_sentences(data: ReportData, cite: Citations) -> Iterator[str]:
    study = data.study
    if study.subject_weight:
        yield f"Subjects were weighted by their sampling weights ({study.subject_weight})."
    if study.follow_up:
        competing = (
            f", or had a competing event ({in_prose(study.competing, 'or')}) by then"
            if study.competing
            else ""
        )
        yield (
            f"Cases had the event by {study.follow_up} = {study.horizon:g}, and controls were "
            f"followed that long without it{competing}. To allow for those lost earlier, subjects "
            f"were weighted by the inverse of the Kaplan–Meier chance of not yet being lost"
            f"{cite('Kaplan and Meier 1958', 'Uno et al. 2007', 'Blanche et al. 2013')}, which "
            "assumes that loss is unrelated to the markers and to the risk of the event."
        )
        if "prevalent_case" in data.data_notes["kind"]:
            yield "Subjects with a time of 0 or less were left out as prevalent cases."
    if study.repeats == "clustered":
        yield (
            "All of a subject’s samples were used, each weighted by one over their number in its "
            f"group, with subjects as the independent units{cite('Obuchowski 1997')}."
        )
    if study.balance:
        yield (
            f"Cases and controls were made alike in {in_prose(study.balance)} by overlap weights"
            f"{cite('Li et al. 2018')}, from a logistic regression of case status with a natural "
            "spline for each quantity and a term for each category."
        )
    if has_design(study):
        yield (
            "Sensitivity, specificity, J and the AUC are weighted, and counts are not. Intervals "
            "and tests use effective sample sizes, or resample whole subjects, and take the "
            "weights as known."
        )


def handling_sentences(data: ReportData) -> Iterator[str]:
    study, board, kinds = data.study, data.board, set(data.data_notes["kind"].unique())
    if "repeats" in kinds and study.repeats in _REPEATS:
        yield _REPEATS[study.repeats]
    if study.pool_size > 1:
        yield (
            f"Each value was the mean of {study.pool_size} pooled specimens; the results refer to "
            "individuals."
        )
    if board["n_censored"].sum():
        yield "Values beyond an assay’s limits were treated as censored, and not imputed."
    has_several_limits = kinds & {"several_limits", "common_limit"}
    if has_several_limits and board["operator"].count():
        yield (
            "Where a marker had several limits, each censored value was counted by its own limit, "
            "and left out of a cutoff’s counts only if it might lie on either side. The estimates "
            "rank the censored values at the end of the scale, beyond one common limit."
        )
    elif has_several_limits:
        # A run from before `operator` was stored also treated the limits in another way.
        yield (
            "Where a marker had several limits, one common limit was used: measured values beyond "
            "it were censored, and censored values that might lie within it were left out."
        )
    if board["n_missing"].sum():
        yield "A missing value was left out for that marker only."
