"""The report's Methods: a text for a paper, and the settings and versions that made the results.

The text describes this analysis, and no step that it did not take. Each function that takes `cite`
yields the sentences on one topic, or none.
"""

import json
from collections.abc import Iterator, Sequence
from pathlib import PurePath
from typing import Any

import polars as pl

from youden_tasks.analysis.consensus import J_SPREAD, LOGIT_AUC_SPREAD
from youden_tasks.analysis.leaderboard import LACKS_VALUES, SIGNIFICANCE
from youden_tasks.ingest.design import has_design
from youden_tasks.ingest.problems import counted
from youden_tasks.ingest.subjects.exclusions import EXCLUSION_KINDS
from youden_tasks.report.glossary import (
    construction_title,
    in_prose,
    method_title,
    ranking_title,
    requirement,
)
from youden_tasks.report.numbers import format_level
from youden_tasks.report.panels import describe_panels
from youden_tasks.report.references import Citations
from youden_tasks.report.report_data import ReportData, StudyData
from youden_tasks.report.subjects import excluded_by_kind, flow, sizes_of
from youden_tasks.settings import Study, primary_method
from youden_tasks.stats.catalogue import METHOD_NAMES, get_method
from youden_tasks.stats.models.empirical.resamples import MOST_VALUES
from youden_tasks.stats.models.empirical.weighted import MOST_WEIGHTED_VALUES
from youden_tasks.store.provenance import METHODS, differing_settings, resolved_settings, versions

PROGRAM = "youden-tasks"
_ALWAYS_SHOWN = ("direction", "confidence_level", "n_resamples", "seed")
_REPEATS = {
    "first": "Of a subject’s repeated samples we used the first.",
    "last": "Of a subject’s repeated samples we used the last.",
    "mean": "A subject’s repeated samples were averaged.",
    "independent": "A subject’s repeated samples were treated as independent.",
}
_EXCLUSIONS = {
    "unmatched_ids": "whose measurements and clinical data could not be linked",
    "missing_outcome": "with an unknown outcome",
    "other_label": "whose outcome was that of neither cases nor controls",
    "missing_cohort": "whose cohort was unknown",
    "missing_weight": "without a sampling weight",
    "zero_weight": "with a sampling weight of 0",
    "missing_follow_up": "without a follow-up time",
    "prevalent_case": "with a follow-up time of 0 or less (prevalent cases)",
    "lost_to_follow_up": "who were lost to follow-up before the time horizon",
    "missing_balance": "with a missing covariate",
    "no_overlap": "in a covariate category that held only cases or only controls",
}
_MOST_COHORTS_NAMED = 8
_REGION_SOURCES = {
    **dict.fromkeys(("logit", "wald"), "Liu et al. 2026"),
    **dict.fromkeys(("gpq", "smoothed_bootstrap"), "Yin and Tian 2014"),
    "el": "Adimari et al. 2024",
    "delta": "Bantis et al. 2014",
}


def methods_paragraphs(data: ReportData, version: str, cite: Citations) -> list[str]:
    study = data.study
    program = (
        f"The analysis used {PROGRAM} {version}, with {study.n_resamples:,} resamples "
        f"or draws wherever they were needed and the random seed {study.seed}."
    )
    topics = (
        (_describe_the_subjects, _describe_the_design, _describe_handling_of_values),
        (_describe_the_youden_index, _describe_the_primary_method, _describe_other_methods),
        (_describe_cutoffs_for_targets, _describe_validation, _describe_likelihood_ratios),
        (describe_panels,),
        (_describe_tests_and_ranking, _describe_pooling),
    )
    paragraphs = [[text for topic in group for text in topic(data, cite)] for group in topics]
    paragraphs[-1].append(program)
    return [" ".join(sentences) for sentences in paragraphs if sentences]


def _describe_the_youden_index(data: ReportData, cite: Citations) -> Iterator[str]:
    study = data.study
    subject = "each marker in each cohort" if data.has_cohorts else "each marker"
    opening = (
        f"For {subject} we estimated the Youden index, J = sensitivity + specificity − 1"
        f"{cite('Youden 1950')}, at the cutoff that"
    )
    if study.cost_ratio is None or study.prevalence is None:
        yield f"{opening} maximises it."
    else:
        yield (
            f"{opening} minimises the expected cost of errors, with a missed case costing "
            f"{study.cost_ratio:g} times as much as a false alarm at a prevalence of "
            f"{format_level(study.prevalence)}{cite('Schisterman et al. 2008')}."
        )
    yield (
        "Cutoffs that were derived from the study’s data, and not specified beforehand, are "
        f"exploratory in the terms of STARD 2015{cite('Bossuyt et al. 2015')}."
    )
    if study.direction == "auto":
        default = "Whether cases lie higher or lower than controls was inferred from the data"
    else:
        default = f"Cases were taken beforehand to lie {study.direction} than controls"
    has_exceptions = any(marker.direction for marker in study.marker.values())
    yield f"{default}{', unless set for a marker' if has_exceptions else ''}."


def _describe_the_primary_method(data: ReportData, cite: Citations) -> Iterator[str]:
    primary = primary_method(data.study)
    level = format_level(data.study.confidence_level)
    constructions = _used_values(data.board.lazy(), "ci_method")
    # The first release fitted rank_drm in another way, which its own manual describes.
    is_described = primary == "rank_drm" and not data.is_format_1
    if not is_described:
        yield f"The estimates come from the {_method_with_sources(primary, cite)}."
    else:
        yield (
            f"The estimates come from a density ratio model{cite('Yuan et al. 2021')} in which the "
            "log ratio follows a smoothing spline along the ranks, mixed with steps where the data "
            "favour them. This is the program’s own construction, validated by simulation. "
            "Sensitivity and specificity are those of the fit, and may differ from the counts."
        )
    if is_described and constructions == ["wald"]:
        yield (
            f"The {level} confidence intervals are also the program’s own, with constants set by "
            "simulation. That of the cutoff spans the values that the fit does not reject as best. "
            f"That of J modifies the interval for a difference of proportions"
            f"{cite('Newcombe 1998')}, for the smoothing and the choice of the cutoff. Those of "
            "sensitivity and specificity "
            f"widen score intervals{cite('Wilson 1927')} to span the fitted and the observed "
            "proportion."
        )
    elif constructions:
        kinds = " or ".join(map(construction_title, constructions))
        yield f"We give {level} confidence intervals ({kinds})."


def _describe_other_methods(data: ReportData, cite: Citations) -> Iterator[str]:
    used = set(_used_values(data.scan("estimates"), "method")) - {primary_method(data.study)}
    if others := [_method_with_sources(name, cite) for name in METHOD_NAMES if name in used]:
        yield f"For comparison we also used the {in_prose(others)}."
    if data.board["j_out_of_bag"].count():
        yield (
            "The empirical cutoff was also chosen in bootstrap resamples and scored on the "
            "subjects left out (out-of-bag J)."
        )
        sizes = data.board["n_cases"] + data.board["n_controls"]
        most = MOST_WEIGHTED_VALUES if has_design(data.study) else MOST_VALUES
        if not data.is_format_1 and (sizes > most).any():
            yield (
                "Where the groups were large enough, those resamples were simulated from the "
                "bootstrap’s large-sample limit."
            )
    if regions := _used_values(data.scan("regions"), "region_method"):
        kinds = in_prose(construction_title(name) + cite(_REGION_SOURCES[name]) for name in regions)
        yield f"Sensitivity and specificity have joint regions of these kinds: {kinds}."
    if _used_values(data.scan("adjusted"), "status"):
        yield (
            f"Estimates at given values of {in_prose(data.study.covariates)} come from regression "
            "models in each group, with pointwise bootstrap intervals"
            f"{cite('Schisterman et al. 2008')}."
        )


def _describe_cutoffs_for_targets(data: ReportData, cite: Citations) -> Iterator[str]:
    points = data.scan("operating_points")
    targets = [
        f"a {criterion.removeprefix('min_')} of at least {in_prose(map(format_level, used), 'or')}"
        for criterion in ("min_sensitivity", "min_specificity")
        if (used := _used_values(points.filter(criterion=criterion), "target"))
    ]
    if targets:
        yield (
            f"For {' and for '.join(targets)}, we chose, among the cutoffs that met the target in "
            "the study, the one with the highest specificity (for a target sensitivity) or "
            "sensitivity (for a target specificity). The targeted proportion has a Wilson score "
            f"interval{cite('Wilson 1927')}, and the maximised one an exact binomial interval"
            f"{cite('Clopper and Pearson 1934')}, widened to account for the estimation of the "
            "cutoff. An assured cutoff is the order statistic that keeps the "
            f"target in the population with {format_level(data.study.confidence_level)} "
            f"confidence{cite('Wilks 1941', 'Tong et al. 2018')}"
            f"{', which under weights is approximate' if has_design(data.study) else ''}. We also "
            "give the cutoff closest to the corner of the ROC curve"
            f"{cite('Perkins and Schisterman 2006')}. Its sensitivity and specificity, and the "
            "likelihood ratios at all these cutoffs, have exact limits whose lower ends count one "
            "correctly classified subject fewer, to account for the selection of the cutoff."
        )
    if _used_values(points, "partial_auc"):
        yield (
            "The partial AUC is the area under the empirical ROC curve between a target and 100%, "
            f"which we also standardised{cite('McClish 1989')}."
        )
    if _used_values(points, "meets_both"):
        yield (
            "In a two-cutoff rule, the cutoff for sensitivity rules out, that for specificity "
            "rules in, and subjects between them are undecided."
        )


def _describe_validation(data: ReportData, cite: Citations) -> Iterator[str]:
    kinds = _used_values(data.scan("validation"), "source_kind")
    cutoff = "cutoff for " + requirement(*data.ranking_target) if data.ranking_target else "cutoff"
    if {"fixed", "locked"} & {*kinds}:
        yield "Cutoffs that were specified beforehand were applied unchanged."
    if "cohort" in kinds:
        source = data.study.discovery
        yield f"The {cutoff} of the discovery cohort ({source}) was applied unchanged elsewhere."
    if "others" in kinds:
        yield f"Each cohort was also classified by the {cutoff} fitted on all the others together."
    if kinds:
        yield (
            f"There, sensitivity and specificity have score intervals{cite('Wilson 1927')}, which "
            f"combine into that of J{cite('Newcombe 1998')}."
        )
    if _used_values(data.scan("consensus"), "operator"):
        yield (
            "One cutoff for all cohorts maximised the empirical J with the cases and the controls "
            "of each cohort weighted alike; its two shares were tested for equality across them."
        )
    if data.scan("subgroups").head(1).collect().height:
        yield (
            "Subgroups were compared by Pearson's test on effective counts, or by Fisher's exact "
            "test where an expected count was under 5."
        )
    if data.scan("monitoring").head(1).collect().height:
        yield (
            f"Each {data.study.period}, the last 1, 2, 4, … 32 periods were compared with the "
            "reference by Fisher's exact test, at levels that allow for a year of weekly looks."
        )


def _describe_likelihood_ratios(data: ReportData, cite: Citations) -> Iterator[str]:
    if data.board["lr_positive_low"].count():
        fitted = "" if primary_method(data.study) == "empirical" else "at a fitted cutoff, and "
        yield (
            f"Likelihood ratios have intervals by the log method{cite('Simel et al. 1991')}; "
            f"{fitted}where a count is 0, these come from the limits of sensitivity and "
            "specificity."
        )
    if data.study.prevalence is not None:
        yield f"Predictive values assume a prevalence of {format_level(data.study.prevalence)}."


def _describe_tests_and_ranking(data: ReportData, cite: Citations) -> Iterator[str]:
    board = data.board
    is_weighted = has_design(data.study)
    markers = "each cohort’s markers" if data.has_cohorts else "the markers"
    has_several = board.height > len(data.cohorts)
    if board["auc"].count():
        limits = f"DeLong’s limits{cite('DeLong et al. 1988')}"
        if is_weighted:
            limits += f", extended to weights and clusters{cite('Obuchowski 1997')}"
        yield f"The area under the empirical ROC curve (AUC) has {limits}."
    if board["q_value"].count():
        rate = ""
        if has_several:
            rate = f", and controlled the false discovery rate at {format_level(SIGNIFICANCE)} "
            rate += f"over {markers}{cite('Benjamini and Hochberg 1995')}"
        weighted = " of the weighted groups, at their effective sizes" if is_weighted else ""
        yield (
            f"We tested J = 0 by the Kolmogorov–Smirnov test{weighted} (two-sided where the "
            f"direction was inferred, and otherwise one-sided){rate}."
        )
    if data.n_contrasts_in_study > 1:
        yield (
            f"This comparison was one of {data.n_contrasts_in_study:,}. The overall q-value "
            "adjusts for the tests of all of them together."
        )
    if has_several:
        yield f"Markers were ranked by {ranking_title(data.study)}."
        is_sparse = LACKS_VALUES & ~pl.col("is_significant") & pl.col("rank").is_not_null()
        if board.select(is_sparse.any() & pl.col("is_significant").any()).item():
            yield "Those that lacked values and were not significant came after all that were."
    if board["j_corrected"].count():
        j = "J" if get_method(primary_method(data.study)).vectorised else "the empirical J"
        is_old = _is_from_1_1_or_before(data)
        small = "" if is_old else " (in small groups, of the Mann–Whitney count)"
        yield (
            f"Because the best of many markers is overestimated, {j} was also corrected by "
            f"empirical Bayes{cite('Efron 2011')}, with the prior estimated from {markers} and the "
            f"likelihood{small} simulated from normal groups. We give the posterior mean, and a "
            "central interval widened for error in the prior."
        )
    if _used_values(data.scan("comparisons"), "status"):
        yield (
            "The leading markers were compared in pairs, in empirical J by resampling subjects and "
            "in AUC by the paired DeLong test, without adjustment for multiple comparisons."
        )


def _describe_pooling(data: ReportData, cite: Citations) -> Iterator[str]:
    if _used_values(data.scan("consensus"), "status"):
        yield (
            "The out-of-bag J of the empirical cutoff and the logit of the AUC, in one direction "
            f"for all cohorts, were pooled by random effects{_pooling_details(data, cite)}."
        )


def _pooling_details(data: ReportData, cite: Citations) -> str:
    """Word how the release that made these results pooled the cohorts."""
    if not _is_from_1_1_or_before(data):
        return (
            f", with half-normal priors of scale {J_SPREAD} and {LOGIT_AUC_SPREAD} on their "
            f"standard deviations between cohorts{cite('Friede et al. 2017')}. We give the "
            "posterior mean and a central interval"
        )
    details = (
        f"{cite('DerSimonian and Laird 1986')}, with "
        f"the Hartung–Knapp interval{cite('Hartung and Knapp 2001')}"
    )
    if not data.is_format_1:
        details += f" or the normal one, whichever was wider{cite('Wiksten et al. 2016')}"
    return details


def _is_from_1_1_or_before(data: ReportData) -> bool:
    """Return whether the run was stored by release 1.0 or 1.1, whose methods were not today's."""
    recorded = shown_versions(data)
    is_early = recorded.get(PROGRAM, "").startswith(("1.0.", "1.1."))
    return is_early and recorded.get(METHODS) != versions()[METHODS]


def _method_with_sources(method: str, cite: Citations) -> str:
    return method_title(method) + cite(*get_method(method).sources)


def _used_values(table: pl.LazyFrame, column: str) -> list:
    """Return the distinct values, sorted, that a column takes in the rows with a result."""
    values = table.filter(status="ok").select(pl.col(column).drop_nulls().unique().sort())
    return values.collect().to_series().to_list()


def _describe_the_subjects(data: ReportData, cite: Citations) -> Iterator[str]:
    """Say who was excluded and why, and who the cases and controls were."""
    study = data.study
    if not data.board["n_cases"].max():
        return
    subject = "pool" if study.pool_size > 1 else "subject"
    counts = flow(data)
    if counts and counts.n_excluded:
        reasons = "; ".join(
            f"{count:,} {_exclusion(kind, study)}" for kind, count in excluded_by_kind(data).items()
        )
        total = counted(counts.n_analysed + counts.n_excluded, subject)
        yield f"Of {total}, we excluded {counts.n_excluded:,}: {reasons}."
    sizes = {name: sizes_of(rows) for name, rows in data.cohorts.items()}
    unit = " pool" if study.pool_size > 1 else ""
    opening = "The analysis included"
    if counts and counts.n_samples > counts.n_analysed:
        unit = " sample"
        opening += f" {counted(counts.n_analysed, subject)}, who gave"
    if any(size.is_undercounted for size in sizes.values()):
        opening += " at least"
    cases = counted(sum(size.n_cases for size in sizes.values()), f"case{unit}")
    controls = counted(sum(size.n_controls for size in sizes.values()), f"control{unit}")
    if not study.follow_up:
        cases += _labels(study, study.case)
        controls += _labels(study, study.control) or f" (any other {study.outcome})"
    yield f"{opening} {cases} and {controls}."
    if 1 < len(sizes) <= _MOST_COHORTS_NAMED:
        parts = (f"{s.n_cases:,} and {s.n_controls:,} in {name}" for name, s in sizes.items())
        yield f"By {study.cohort}, there were {'; '.join(parts)}."


def _labels(study: Study, labels: Sequence[str]) -> str:
    """Word a group's labels, such as " (diagnosis: early or late)"; nothing if it has none."""
    return f" ({study.outcome}: {in_prose(labels, 'or')})" if labels else ""


def _exclusion(kind: str, study: Study) -> str:
    """Word a kind of exclusion, to follow the number of its subjects."""
    if kind != "excluded_by_where":
        return _EXCLUSIONS.get(kind) or f"({EXCLUSION_KINDS[kind]})"
    # Its values are left to the settings, since they may be the ids of subjects.
    columns = f" ({in_prose(study.where)})" if study.where else ""
    return f"who did not meet the inclusion criteria{columns}"


def _describe_the_design(data: ReportData, cite: Citations) -> Iterator[str]:
    study = data.study
    if study.subject_weight:
        yield f"Subjects were weighted by their sampling weights ({study.subject_weight})."
    if study.follow_up:
        competing = ""
        if study.competing:
            competing = f", or had a competing event ({in_prose(study.competing, 'or')}) by then"
        yield (
            f"Cases had the event{_labels(study, study.case)} by a follow-up time of "
            f"{study.horizon:g} ({study.follow_up}), and controls were followed that long without "
            f"it{competing}. To account for censoring before then, subjects were weighted by the "
            "inverse of the Kaplan–Meier probability of remaining uncensored"
            f"{cite('Kaplan and Meier 1958', 'Uno et al. 2007', 'Blanche et al. 2013')}, which "
            "assumes that censoring is unrelated to the markers and to the risk of the event."
        )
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


def _describe_handling_of_values(data: ReportData, cite: Citations) -> Iterator[str]:
    study, board = data.study, data.board
    kinds = set(data.data_notes["kind"].unique())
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


def shown_settings(study: Study) -> dict[str, str]:
    """Return the settings that can change a result and are not defaults, and a few others."""
    settings = resolved_settings(study)
    defaults = Study.model_construct(outcome="").model_dump(mode="json")
    shown = {*differing_settings(settings, defaults), *_ALWAYS_SHOWN}
    # A report is passed around, and the author's folders are nobody else's business.
    settings["data"] = [PurePath(path).name for path in settings["data"]]
    settings["samples"] = settings["samples"] and PurePath(settings["samples"]).name
    return {name: _setting_as_text(value) for name, value in settings.items() if name in shown}


def shown_versions(data: StudyData) -> dict[str, str]:
    """Return the versions that the run recorded, or those installed if it was never stored."""
    return json.loads(data.run["versions"]) if data.run else versions()


def _setting_as_text(value: Any) -> str:
    if isinstance(value, dict):
        return "; ".join(
            f"{key} ({_setting_as_text(item)})"
            if isinstance(item, dict)
            else f"{key} = {_setting_as_text(item)}"
            for key, item in value.items()
            if item not in (None, [], {})
        )
    return ", ".join(map(_setting_as_text, value)) if isinstance(value, list) else str(value)
