"""What the summaries say of panels: figures, a plain verdict, the curves and a methods text."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import polars as pl

from youden_tasks.ingest.design import has_design
from youden_tasks.ingest.problems import counted, listed
from youden_tasks.report.drawing.charts import Overlay, roc_overlay
from youden_tasks.report.glossary import in_prose, requirement
from youden_tasks.report.numbers import format_level, format_quantity
from youden_tasks.report.references import Citations
from youden_tasks.report.report_data import ReportData, Row, StudyData
from youden_tasks.settings.panels import panels_of

_MOST_LINES = 6
_FEW_MISSING = 0.02
_MOST_UNUSED_MARKERS = 8
# A panel is likely to help where several markers are real, none is near perfect, and the smaller
# group is large enough to show a gain.
_FEWEST_REAL_MARKERS, _GOOD_ENOUGH_J, _FEWEST_SUBJECTS = 3, 0.85, 50


class PanelSection(NamedTuple):
    """One panel in one cohort. `rows` are its rows of `panels`, its own cutoff first."""

    rows: Sequence[Row]
    terms: Sequence[Row]
    # The markers that some folds chose, and the formula has not.
    unused: Sequence[Row]
    overlay: Overlay | None
    verdict: str

    @property
    def row(self) -> Row:
        return self.rows[0]


def panel_sections(data: ReportData) -> list[PanelSection]:
    """Gather each of the contrast's panels, in the order of the cohorts."""
    panels, terms, curves = (
        data.scan(name).collect() for name in ("panels", "panel_terms", "panel_curves")
    )
    sections = []
    for rows in panels.partition_by("cohort", "panel"):
        row = rows.row(0, named=True)
        place = {"cohort": row["cohort"], "panel": row["panel"]}
        its_terms = terms.filter(**place)
        unused = its_terms.filter(pl.col("coefficient").is_null()).head(_MOST_UNUSED_MARKERS)
        in_formula = its_terms.drop_nulls("coefficient")
        overlay = _overlay(row, curves.filter(**place)) if row["status"] == "ok" else None
        verdict = _verdict_on(row, data) if overlay else ""
        sections += [
            PanelSection(
                rows.to_dicts(), in_formula.to_dicts(), unused.to_dicts(), overlay, verdict
            )
        ]
    return sorted(sections, key=lambda section: section.row["cohort"] != data.study.discovery)


def _overlay(row: Row, curves: pl.DataFrame) -> Overlay:
    """Plot a panel's held-out ROC curve beside its rivals'."""
    entries = {
        "panel": {"label": "The panel", "auc": format_quantity(row, "auc")},
        "best_marker": {
            "label": "Best single candidate",
            "auc": format_quantity(row, "auc_best_marker"),
        },
    }
    if row["baseline"] is not None:
        entries["baseline"] = {"label": "Baseline", "auc": format_quantity(row, "auc_baseline")}
    return roc_overlay([(entries[model], curves.filter(model=model)) for model in entries])


def _verdict_on(row: Row, data: StudyData) -> str:
    """Say in plain words whether a panel beats its baseline and the best single marker."""
    if row["auc_low"] <= 0.5:
        return "It is not shown to separate cases from controls in new subjects."
    sentences = []
    for rival, words in (
        ("baseline", "the baseline"),
        ("best_marker", "its best single candidate"),
    ):
        if row[rival] is None:
            continue
        words += f" ({row[rival]}: J {format_quantity(row, f'j_{rival}', with_interval=False)})"
        if row[f"beats_{rival}"]:
            sentences.append(f"It beats {words}.")
        elif row[f"j_over_{rival}_low"] > 0:
            sentences.append(f"It is ahead of {words} in J, but not clearly in AUC.")
        else:
            sentences.append(f"It is not shown to add anything to {words}.")
    place = {"contrast": row["contrast"], "cohort": row["cohort"], "marker": row["best_marker"]}
    n_missing = data.scan("leaderboard").filter(**place).select("n_missing").collect().sum().item()
    if n_missing > _FEW_MISSING * (row["n_cases"] + row["n_controls"]):
        sentences.append(f"That J counts the {n_missing:,} samples that lack the marker too.")
    return " ".join(sentences)


def lines_on_panels(data: StudyData) -> Iterator[str]:
    """Yield a summary's line for each panel, or else a hint where one is likely to help."""
    rows = data.scan("panels").filter(point=0).collect()
    terms = data.scan("panel_terms").drop_nulls("coefficient").collect()
    for row in rows.head(_MOST_LINES).to_dicts():
        title = f"Panel {row['panel']}"
        title += f" for {row['contrast']}" if data.has_contrasts else ""
        title += f" in {row['cohort']}" if data.has_cohorts else ""
        if row["status"] != "ok":
            yield f"{title} has no estimate. {row['reason']}"
            continue
        its_terms = terms.filter(**{key: row[key] for key in ("contrast", "cohort", "panel")})
        members = listed(its_terms["marker"].unique(maintain_order=True))
        j, auc = (format_quantity(row, name) for name in ("j", "auc"))
        yield f"{title} ({members}): cross-validated J {j}, AUC {auc}. {_verdict_on(row, data)}"
    if rows.height > _MOST_LINES:
        yield f"The table panels has {counted(rows.height - _MOST_LINES, 'more panel')}."
    if rows.is_empty() and _may_gain_by_a_panel(data):
        yield "Several markers are real, and together may do better: try panel_size = 5."


def _may_gain_by_a_panel(data: StudyData) -> bool:
    """Tell whether some cohort has several real markers, room to improve and enough subjects."""
    if data.study.pool_size > 1:
        return False
    real = data.board["contrast", "cohort", "j", "n_cases", "n_controls"].filter(
        data.board["is_significant"]
    )
    is_promising = (
        (pl.len() >= _FEWEST_REAL_MARKERS)
        & (pl.col("j").max() < _GOOD_ENOUGH_J)
        & (pl.min_horizontal("n_cases", "n_controls").max() >= _FEWEST_SUBJECTS)
    )
    return bool(real.group_by("contrast", "cohort").agg(may=is_promising)["may"].any())


def describe_panels(data: ReportData, cite: Citations) -> Iterator[str]:
    """Yield the methods text on the panels, with the items that TRIPOD asks of a model."""
    study = data.study
    rows = data.scan("panels").filter(point=0, status="ok").collect()
    if rows.is_empty():
        return
    fitted = {name: one for name, one in panels_of(study).items() if name in rows["panel"]}
    yield (
        f"We developed and internally validated {counted(len(fitted), 'diagnostic model')}"
        f"{' in each cohort' if data.has_cohorts else ''}, reported following TRIPOD"
        f"{cite('Collins et al. 2015')}, by logistic regression with cases and controls weighted "
        f"alike{cite('Yuan et al. 2021')}. The score estimates a log likelihood ratio, and not a "
        "risk; its calibration was not assessed. All available subjects were used."
    )
    for name, settings in fitted.items():
        candidates = counted(rows.filter(panel=name)["n_candidates"][0], "candidate marker")
        choice = f"at most {settings.size} of" if settings.size else "all of"
        baseline = f", beside {in_prose(settings.baseline)}" if settings.baseline else ""
        yield f"The panel “{name}” took {choice} {candidates}{baseline}."
    yield (
        "Numeric predictors were winsorised to span both groups’ 1st to 99th percentiles, and "
        "log-transformed where that lessened their skew. A censored value stood at its limit, a "
        "missing one at the predictor’s mean, and a missing category at the commonest."
    )
    if any(settings.size for settings in fitted.values()):
        yield (
            "Markers were selected forwards from a shortlist by discriminant analysis. Each after "
            "the first had to add a χ² of 2, and to exceed 2 ln(candidates) at the first step or "
            "at its own."
        )
    yield (
        "Standardised coefficients had a ridge penalty of 1 where markers were selected or no "
        "maximum likelihood existed. The cutoff was 0, unless another’s J was greater by more "
        f"than a standard error{'; it took no account of costs' if study.cost_ratio else ''}."
    )
    if aims := [
        requirement(setting, share)
        for setting in ("min_sensitivity", "min_specificity")
        for share in getattr(study, setting)
    ]:
        yield f"Further cutoffs were set for {in_prose(aims)}."
    repeats = " or ".join(map(str, rows["n_repeats"].unique().sort()))
    design = ", with the design’s weights and whole subjects" if has_design(study) else ""
    yield (
        f"Performance was estimated by stratified ten-fold cross-validation (repeats: {repeats})"
        f"{design}. Transformation, imputation, selection, fitting and the cutoff were all "
        f"repeated within each fold. The {format_level(study.confidence_level)} intervals are "
        "Wilson’s, widened by how much the folds’ models differed, since held-out predictions "
        f"are dependent{cite('Bates et al. 2024')}. Those of sensitivity and specificity were "
        "extended by the difference between the final model and the folds’ models in the "
        "proportion called positive. The best single marker, and any baseline, "
        "were fitted in the same folds. A panel was said to beat one if the interval of its "
        "paired gain in AUC lay above 0 and its gain in J was positive."
    )
