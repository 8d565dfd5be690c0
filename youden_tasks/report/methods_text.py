"""Methods for a paper, which describe this analysis and no step that it did not take."""

from collections.abc import Iterator

import polars as pl

from youden_tasks.analysis.consensus import J_SPREAD, LOGIT_AUC_SPREAD
from youden_tasks.analysis.leaderboard import LACKS_VALUES, SIGNIFICANCE
from youden_tasks.ingest.design.members import has_design
from youden_tasks.report.glossary import (
    construction_title,
    in_prose,
    method_title,
    ranking_title,
    requirement,
)
from youden_tasks.report.methods_data import design_sentences, handling_sentences
from youden_tasks.report.numbers import format_level
from youden_tasks.report.provenance import PROGRAM, shown_versions
from youden_tasks.report.references import Citations
from youden_tasks.report.report_data import ReportData
from youden_tasks.settings import primary_method
from youden_tasks.stats.catalogue import METHOD_NAMES, get_method
from youden_tasks.stats.models.empirical.resamples import MOST_VALUES
from youden_tasks.stats.models.empirical.weighted import MOST_WEIGHTED_VALUES
from youden_tasks.store.provenance import METHODS, versions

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
    paragraphs = (
        [*design_sentences(data, cite), *handling_sentences(data)],
        [*_criterion(data, cite), *_primary(data, cite), *_other_methods(data, cite)],
        [*_other_cutoffs(data, cite), *_validation(data, cite), *_ratios(data, cite)],
        [*_tests(data, cite), *_across_cohorts(data, cite), program],
    )
    return [" ".join(sentences) for sentences in paragraphs if sentences]


def _criterion(data: ReportData, cite: Citations) -> Iterator[str]:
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


def _primary(data: ReportData, cite: Citations) -> Iterator[str]:
    primary, level = primary_method(data.study), format_level(data.study.confidence_level)
    constructions = _used(data.board.lazy(), "ci_method")
    # The first release fitted rank_drm in another way, which its own manual describes.
    is_described = primary == "rank_drm" and not data.is_format_1
    if not is_described:
        yield f"The estimates come from the {_cited(primary, cite)}."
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
            f"That of J modifies the interval for a difference of shares{cite('Newcombe 1998')}, "
            "for the smoothing and the choice of the cutoff. Those of sensitivity and specificity "
            f"widen score intervals{cite('Wilson 1927')} to span the fitted and the counted share."
        )
    elif constructions:
        kinds = " or ".join(map(construction_title, constructions))
        yield f"We give {level} confidence intervals ({kinds})."


def _other_methods(data: ReportData, cite: Citations) -> Iterator[str]:
    used, primary = _used(data.scan("estimates"), "method"), primary_method(data.study)
    if others := [name for name in METHOD_NAMES if name in used and name != primary]:
        yield f"For comparison we also used the {in_prose(_cited(name, cite) for name in others)}."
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
    if regions := _used(data.scan("regions"), "region_method"):
        kinds = in_prose(construction_title(name) + cite(_REGION_SOURCES[name]) for name in regions)
        yield f"Sensitivity and specificity have joint regions of these kinds: {kinds}."
    if _used(data.scan("adjusted"), "status"):
        yield (
            f"Estimates at given values of {in_prose(data.study.covariates)} come from regression "
            "models in each group, with pointwise bootstrap intervals"
            f"{cite('Schisterman et al. 2008')}."
        )


def _other_cutoffs(data: ReportData, cite: Citations) -> Iterator[str]:
    points = data.scan("operating_points")
    targets = [
        f"a {criterion.removeprefix('min_')} of at least {in_prose(map(format_level, found), 'or')}"
        for criterion in ("min_sensitivity", "min_specificity")
        if (found := _used(points.filter(criterion=criterion), "target"))
    ]
    if targets:
        yield (
            f"For {' and for '.join(targets)}, we took the cutoff that reached the target in the "
            "study with the other share as high as possible. The required share has a score "
            f"interval{cite('Wilson 1927')}. The other has an exact one"
            f"{cite('Clopper and Pearson 1934')}, widened at this cutoff to allow for its being "
            "estimated. An assured cutoff is the order statistic that keeps the "
            f"target in the population with {format_level(data.study.confidence_level)} "
            f"confidence{cite('Wilks 1941', 'Tong et al. 2018')}"
            f"{', which under weights is approximate' if has_design(data.study) else ''}. We also "
            "give the cutoff closest to the corner of the ROC curve"
            f"{cite('Perkins and Schisterman 2006')}. Its shares, and the likelihood ratios at all "
            "these cutoffs, have exact limits that allow for one subject's luck in each group."
        )
    if _used(points, "meets_both"):
        yield (
            "In a two-cutoff rule, the cutoff for sensitivity rules out, that for specificity "
            "rules in, and subjects between them are undecided."
        )


def _validation(data: ReportData, cite: Citations) -> Iterator[str]:
    kinds = _used(data.scan("validation"), "source_kind")
    cutoff = "cutoff for " + requirement(*data.ranking_target) if data.ranking_target else "cutoff"
    if "fixed" in kinds:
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


def _ratios(data: ReportData, cite: Citations) -> Iterator[str]:
    if data.board["lr_positive_low"].count():
        fitted = "" if primary_method(data.study) == "empirical" else "at a fitted cutoff, and "
        yield (
            f"Likelihood ratios have intervals by the log method{cite('Simel et al. 1991')}; "
            f"{fitted}where a count is 0, these come from the limits of sensitivity and "
            "specificity."
        )
    if data.study.prevalence is not None:
        yield f"Predictive values assume a prevalence of {format_level(data.study.prevalence)}."


def _tests(data: ReportData, cite: Citations) -> Iterator[str]:
    board, is_weighted = data.board, has_design(data.study)
    markers = "each cohort’s markers" if data.has_cohorts else "the markers"
    has_several = board.height > len(data.cohorts)
    if board["auc"].count():
        design = (
            f", extended to weights and clusters{cite('Obuchowski 1997')}" if is_weighted else ""
        )
        yield (
            "The area under the empirical ROC curve (AUC) has DeLong’s limits"
            f"{cite('DeLong et al. 1988')}{design}."
        )
    if board["q_value"].count():
        rate = (
            f", and controlled the false discovery rate at {format_level(SIGNIFICANCE)} over "
            f"{markers}{cite('Benjamini and Hochberg 1995')}"
            if has_several
            else ""
        )
        weighted = " of the weighted groups, at their effective sizes" if is_weighted else ""
        yield (
            f"We tested J = 0 by the Kolmogorov–Smirnov test{weighted} (two-sided where the "
            f"direction was inferred, and otherwise one-sided){rate}."
        )
    if has_several:
        yield f"Markers were ranked by {ranking_title(data.study)}."
        is_sparse = LACKS_VALUES & ~pl.col("is_significant") & pl.col("rank").is_not_null()
        if board.select(is_sparse.any() & pl.col("is_significant").any()).item():
            yield "Those that lacked values and were not significant came after all that were."
    if board["j_corrected"].count():
        j = "J" if get_method(primary_method(data.study)).vectorised else "the empirical J"
        small = (
            "" if _is_from_1_1_or_before(data) else " (in small groups, of the Mann–Whitney count)"
        )
        yield (
            f"Because the best of many markers is overestimated, {j} was also corrected by "
            f"empirical Bayes{cite('Efron 2011')}, with the prior estimated from {markers} and the "
            f"likelihood{small} simulated from normal groups. We give the posterior mean, and a "
            "central interval widened for error in the prior."
        )
    if _used(data.scan("comparisons"), "status"):
        yield (
            "The leading markers were compared in pairs, in empirical J by resampling subjects and "
            "in AUC by the paired DeLong test, without adjustment for multiple comparisons."
        )


def _across_cohorts(data: ReportData, cite: Citations) -> Iterator[str]:
    if _used(data.scan("consensus"), "status"):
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


def _cited(method: str, cite: Citations) -> str:
    return method_title(method) + cite(*get_method(method).sources)


def _used(table: pl.LazyFrame, column: str) -> list:
    """The values that a column takes in the rows with a result."""
    found = table.filter(status="ok").select(pl.col(column).drop_nulls().unique().sort())
    return found.collect().to_series().to_list()
