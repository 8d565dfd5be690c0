"""A study's panels: a job for each in each contrast, its rows, and the rule that they describe."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np
import polars as pl

from youden_tasks.analysis.columns import Tables, TableSchema
from youden_tasks.analysis.given_rules import GivenRule
from youden_tasks.analysis.jobs import Execute, Job, failed_job, in_parts, placed
from youden_tasks.analysis.tables import PANEL_CURVES, PANEL_TERMS, PANELS
from youden_tasks.analysis.validation import other_cohorts
from youden_tasks.data.contrast import Contrast, ContrastValues
from youden_tasks.data.dataset import Covariates, Dataset, digest_with_covariates
from youden_tasks.data.hashing import hashes_of
from youden_tasks.data.rule import FixedRule, RuleSource, Term
from youden_tasks.data.values import MarkerValues
from youden_tasks.errors import InputError, InsufficientDataError
from youden_tasks.ingest.markers.selection import match_markers
from youden_tasks.ingest.names import find_name, matching_names
from youden_tasks.settings import Study
from youden_tasks.settings.panels import PanelSettings, panels_of
from youden_tasks.stats.core.arrays import Floats, Ints
from youden_tasks.stats.core.assay_limits import SIGNS
from youden_tasks.stats.panels.cross_validation import (
    PanelRequest,
    PanelResult,
    Rival,
    ValidatedModel,
    fit_panel,
)
from youden_tasks.stats.panels.formula import CategoryTerm, Formula, PanelTerm, Predictor
from youden_tasks.stats.panels.performance import Bounded, roc_points
from youden_tasks.stats.panels.shortlist import CandidateBatch

_log = logging.getLogger("youden_tasks")

Row = dict[str, Any]
_MARKERS_THAT_DEAL_FOLDS = 32
# The columns that `panel_terms` shares with a rule's terms.
_OF_A_TERM = (
    *("marker", "coefficient", "category", "reference", "low", "high"),
    *("if_missing", "if_below", "if_above"),
)


@dataclass(frozen=True, eq=False)
class PanelJob(Job):
    """Fits one panel. Its batch has the candidates, and the markers among its `baseline`.

    `columns` has the rest of the baseline.
    """

    name: str
    request: PanelRequest
    baseline: tuple[str, ...]
    columns: Covariates = field(repr=False)

    @property
    def method(self) -> str:
        return f"panel {self.name}"

    @property
    def is_vectorised(self) -> bool:
        return False

    @property
    def reads_in_parts(self) -> bool:
        return True

    def compute(self, seen: ContrastValues) -> Tables:
        raise NotImplementedError("A panel reads its own values; see compute_in_parts.")

    def compute_in_parts(self) -> Tables:
        """Return the panel's rows. Values that stay in their files are read a piece at a time."""
        try:
            if self.contrast.refusal or not self.contrast.is_comparable:
                raise InsufficientDataError(self.contrast.refusal or "The groups do not overlap.")
            rows = _tables_of(self._fit(), self)
        except InsufficientDataError as error:
            rows = self.refused((), str(error))
        except (MemoryError, OSError, InputError):
            raise
        except Exception as error:
            _log.debug("%s failed", self.label, exc_info=True)
            return failed_job(self, f"Unexpected {type(error).__name__}: {error}")
        return placed(rows, self.contrast)

    def refused(self, markers: Sequence[str], reason: str) -> Tables:
        row = {"point": 0, "criterion": "youden", "status": "insufficient_data", "reason": reason}
        # The log names a failure by its `marker`.
        return {"panels": _frame(PANELS, [row], self.name).with_columns(marker="panel")}

    def _fit(self) -> PanelResult:
        contrast = self.contrast
        baseline = [self._predictor(name) for name in self.baseline]
        names = [name for name in self.batch.markers if name not in self.baseline]
        return fit_panel(
            _Candidates(self.batch.named(names), contrast.samples),
            contrast.is_case,
            self._fingerprints(),
            self.request,
            sampling=contrast.sampling,
            baseline=baseline,
        )

    def _predictor(self, name: str) -> Predictor:
        """Return a column or marker of the baseline."""
        if name in self.columns:
            return Predictor(name, self.columns[name])
        _, values, limits = _read(self.batch.named([name]), self.contrast.samples)
        return Predictor(name, values[0], tuple(limits[:, 0]))

    def _fingerprints(self) -> Ints:
        """Return the numbers by which samples are dealt to folds.

        The first markers decide, so that it does not matter how the data are stored. The batch's
        own fingerprints only part the samples that are alike in those.
        """
        first = self.batch.select(range(min(len(self.batch.markers), _MARKERS_THAT_DEAL_FOLDS)))
        leading = hashes_of(first.read(), first.markers)[0].astype(np.uint64)
        return (leading << np.uint64(32) | self.batch.fingerprints)[self.contrast.samples]

    def _data_digest(self) -> bytes:
        return digest_with_covariates(self.contrast, self.batch, self.columns)

    def _directions_of(self, markers: Sequence[str]) -> tuple[str, ...]:
        """Return none, since a panel's coefficients find their own signs."""
        return ()


@dataclass(frozen=True)
class _Candidates:
    """Some markers in some samples, which are read afresh at each pass over them."""

    values: MarkerValues
    samples: Ints

    def __iter__(self) -> Iterator[CandidateBatch]:
        pieces = self.values.source.pieces
        if pieces is None:
            parts: Sequence[Any] = in_parts(len(self.values.markers), len(self.samples))
        else:
            parts = [np.flatnonzero(pieces == piece).tolist() for piece in np.unique(pieces)]
        return (_read(self.values.select(rows), self.samples) for rows in parts)


def _read(markers: MarkerValues, samples: Ints) -> CandidateBatch:
    """Read these samples' values, with a limit for every side at which some are censored."""
    values = markers.read()
    if not np.array_equal(samples, np.arange(values.shape[1])):
        values = values.take(samples, axis=1)
    limits = markers.limits.of_samples(samples).common(values)
    # Values with limits of their own may have no common one. They stand at the last measured value.
    for row, (side, sign) in product(markers.limits.of_values, enumerate(SIGNS)):
        if np.isinf(limits[side, row]) and limits[side, row] in values[row]:
            measured = sign * values[row, np.isfinite(values[row])]
            limits[side, row] = sign * measured.min() if measured.size else 0
    return CandidateBatch(markers.markers, values, limits)


def check_panels(dataset: Dataset, study: Study) -> None:
    """Refuse a panel that has a marker's name, or that names what is not there."""
    for name, settings in panels_of(study).items():
        if matching_names(name, dataset.values.markers):
            raise InputError(
                f"The panel {name!r} has the name of a marker. Give it another, in [panel.NAME]."
            )
        _members(name, settings, dataset, study)


def _members(
    name: str, settings: PanelSettings, dataset: Dataset, study: Study
) -> tuple[list[str], list[str]]:
    """Return a panel's candidates and its baseline, spelt as the dataset has them."""
    known = dict.fromkeys(dataset.values.markers)
    baseline = [
        column
        if column in dataset.sheet.columns and not matching_names(column, known)
        else find_name(column, known, "column or marker", f"Setting panel.{name}.baseline")
        for column in settings.baseline
    ]
    matches = [match_markers(one, known, f"panel.{name}.markers")[0] for one in settings.markers]
    candidates = {marker for markers in matches for marker in markers}
    if not settings.markers:
        # A panel of measured markers can always be locked, and applied to the same columns.
        candidates = known.keys() - {key for key, marker in study.marker.items() if marker.parts}
    candidates -= {*baseline}
    if not candidates:
        raise InputError(f"The panel {name!r} has no markers beside its baseline.")
    return [marker for marker in known if marker in candidates], list(dict.fromkeys(baseline))


def fit_panels(
    dataset: Dataset, study: Study, execute: Execute
) -> tuple[list[Tables], list[GivenRule]]:
    """Return the rows of each cohort's panels, and the rules to count in cohorts and subgroups."""
    if not panels_of(study):
        return [], []
    sources = other_cohorts(dataset, study)
    jobs = list(_jobs(dataset, study, [*dict.fromkeys([*dataset.contrasts, *sources.values()])]))
    parts, rules = [], []
    kind = "others" if study.discovery is None else "cohort"
    for job, tables in zip(jobs, execute(jobs), strict=True):
        contrast = job.contrast
        row = tables["panels"].row(0, named=True)
        is_own = contrast in dataset.contrasts
        if is_own or row["status"] == "failed":
            parts.append(tables)
        if row["status"] != "ok":
            continue
        rule = panel_rule(row, tables["panel_terms"])
        if is_own:
            rules.append(GivenRule(rule, contrast.name, "refitted", cohorts=(contrast.cohort,)))
        if cohorts := tuple(one.cohort for one in sources if sources[one] is contrast):
            rules.append(GivenRule(rule, contrast.name, kind, study.discovery, cohorts))
    return parts, rules


def _jobs(dataset: Dataset, study: Study, contrasts: Sequence[Contrast]) -> Iterator[PanelJob]:
    """Yield a job for each panel in each of these contrasts."""
    targets = study.min_sensitivity, study.min_specificity
    for name, settings in panels_of(study).items():
        candidates, baseline = _members(name, settings, dataset, study)
        markers = [column for column in baseline if column in dataset.values.markers]
        others = tuple(column for column in baseline if column not in markers)
        batch = dataset.values.named([*candidates, *markers])
        request = PanelRequest(settings.size, *targets, study.confidence_level, study.seed)
        for contrast in contrasts:
            columns = dataset.sheet.covariates(others, contrast.samples)
            yield PanelJob(batch, contrast, {}, name, request, tuple(baseline), columns)


def panel_rule(row: Mapping[str, Any], terms: pl.DataFrame) -> FixedRule:
    """Return the rule of a row of `panels`, from that panel's rows of `panel_terms`."""
    return FixedRule(
        name=row["panel"],
        score="panel",
        operator=">",
        cutoff=row["cutoff"],
        intercept=row["intercept"],
        terms=tuple(
            Term(log=term["transformation"] == "log", **{key: term[key] for key in _OF_A_TERM})
            for term in terms.drop_nulls("coefficient").sort("position").to_dicts()
        ),
        source=RuleSource(**{key: row[key] for key in ("sensitivity", "specificity")}),
    )


def _tables_of(result: PanelResult, job: PanelJob) -> Tables:
    """Lay a fitted panel out as rows."""
    models = {"panel": result.panel, "best_marker": result.best_marker.model}
    if result.baseline:
        models["baseline"] = result.baseline.model
    curves = [row for name in models for row in _curve_rows(name, models[name], job.contrast)]
    return {
        "panels": _frame(PANELS, list(_panel_rows(result, job)), job.name),
        "panel_terms": _frame(PANEL_TERMS, list(_term_rows(result.panel, job.baseline)), job.name),
        "panel_curves": _frame(PANEL_CURVES, curves, job.name),
    }


def _frame(table: TableSchema, rows: list[Row], panel: str) -> pl.DataFrame:
    """Make a table from one panel's rows, still without their contrast and cohort."""
    frame = pl.DataFrame([row | {"panel": panel} for row in rows], schema=table.schema)
    return frame.drop("contrast", "cohort")


def _panel_rows(result: PanelResult, job: PanelJob) -> Iterator[Row]:
    """Yield the row of the panel's own cutoff, and one for each target."""
    formula, is_case = result.panel.formula, job.contrast.is_case
    shared = {
        "status": "ok",
        "formula": _in_words(formula),
        "intercept": formula.intercept,
        "ridge": formula.ridge,
        "n_markers": len({term.name for term in formula.terms} - {*job.baseline}),
        "n_candidates": result.n_candidates,
        "n_controls": int((~is_case).sum()),
        "n_cases": int(is_case.sum()),
        "n_repeats": len(result.folds),
        "auc_apparent": result.apparent.auc,
        **_with_limits(auc=result.panel.auc),
    }
    rivals = _rival_columns("best_marker", result.best_marker)
    if result.baseline:
        rivals |= _rival_columns("baseline", result.baseline)
    usual = ("youden", None, formula.cutoff, result.panel.accuracy, result.apparent)
    for point, (criterion, target, cutoff, accuracy, apparent) in enumerate(
        [usual, *result.targets]
    ):
        row = shared | {"point": point, "criterion": criterion, "target": target, "cutoff": cutoff}
        row |= _with_limits(**accuracy._asdict())
        row |= {f"{name}_apparent": getattr(apparent, name) for name in accuracy._fields}
        yield row if point else row | rivals


def _rival_columns(name: str, rival: Rival) -> Row:
    """Return what a rival is made of, its own figures, and the panel's gain over it."""
    model = rival.model
    figures = {
        f"j_{name}": model.accuracy.j,
        f"auc_{name}": model.auc,
        f"j_over_{name}": rival.gain.j,
        f"auc_over_{name}": rival.gain.auc,
    }
    members = ", ".join(dict.fromkeys(term.name for term in model.formula.terms))
    return {name: members, f"beats_{name}": rival.is_beaten, **_with_limits(**figures)}


def _with_limits(**figures: Bounded) -> Row:
    """Spread each figure over its column, its `_low` and its `_high`."""
    return {
        name + end: min(max(number, -1.0), 1.0)
        for name, figure in figures.items()
        for end, number in zip(("", "_low", "_high"), figure, strict=True)
    }


def _term_rows(model: ValidatedModel, baseline: Sequence[str]) -> Iterator[Row]:
    """Yield the formula's terms, and then the markers that only some folds chose."""
    formula = model.formula
    rows: list[dict[str, Any]] = [
        {"marker": term.name, "coefficient": coefficient, "transformation": _transformation(term)}
        | term._asdict()
        for term, coefficient in zip(formula.terms, formula.coefficients, strict=True)
    ]
    in_formula = {term.name for term in formula.terms}
    rows += [{"marker": name} for name in model.chosen if name not in in_formula]
    for position, row in enumerate(rows, 1):
        name = row["marker"]
        chosen_share = model.chosen.get(name, 0.0)
        yield row | {
            "position": position,
            "in_baseline": name in baseline,
            "chosen_share": chosen_share,
        }


def _transformation(term: PanelTerm) -> str:
    if isinstance(term, CategoryTerm):
        return "category"
    return "log" if term.is_logged else "none"


def _in_words(formula: Formula) -> str:
    """Write the score, such as "-3.1 + 1.2 × ln(CK) - 0.4 × [sex = f]"."""
    words = [f"{formula.intercept:.5g}"]
    for term, coefficient in zip(formula.terms, formula.coefficients, strict=True):
        if isinstance(term, CategoryTerm):
            value = f"[{term.name} = {term.category}]"
        else:
            value = f"ln({term.name})" if term.is_logged else term.name
        words.append(f"{'-' if coefficient < 0 else '+'} {abs(coefficient):.5g} × {value}")
    return " ".join(words)


def _curve_rows(name: str, model: ValidatedModel, contrast: Contrast) -> Iterator[Row]:
    """Yield the points of a model's held-out ROC curve."""
    weights: Floats = contrast.sampling.weights if contrast.sampling else np.ones(1)
    points = roc_points(model.held_out_scores, contrast.is_case, weights)
    for point, (sensitivity, specificity) in enumerate(points.T.tolist()):
        yield {
            "model": name,
            "point": point,
            "sensitivity": sensitivity,
            "specificity": specificity,
        }
