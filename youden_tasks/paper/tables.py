"""The tables of a paper, as text: the subjects, the markers, and what their cutoffs achieved."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from youden_tasks.ingest.design import has_design
from youden_tasks.paper.flow_diagram import exclusions
from youden_tasks.paper.focus import Focus, origin_of, rivals_of, rule_of, subgroup_name, typeset
from youden_tasks.report import subjects
from youden_tasks.report.glossary import is_smoothed, requirement
from youden_tasks.report.notes import cautions_in
from youden_tasks.report.numbers import (
    ABSENT,
    format_count,
    format_level,
    format_p,
    format_parts,
    format_plain,
    per_hundred,
    quantity_parts,
)
from youden_tasks.report.report_data import Row, cautions_of, warnings_of

_HEADINGS = {
    "auc": "AUC",
    "sensitivity": "Sensitivity",
    "specificity": "Specificity",
    "j": "Youden index",
    "j_corrected": "Corrected Youden index",
    "ppv": "PPV",
    "npv": "NPV",
    "lr_positive": "LR+",
    "lr_negative": "LR−",
}
_SHARES = ("sensitivity", "specificity")
_FLATTERED = "The cutoffs were chosen in these same subjects, which flatters their accuracy."


class PaperTable(NamedTuple):
    """A table of text. A row of one cell is a heading over the rows that follow it."""

    caption: str
    header: list[str]
    rows: list[list[str]]
    notes: list[str]


def paper_tables(focus: Focus) -> list[PaperTable]:
    """Make every table that has rows, in the order of a paper."""
    makers = (
        _subjects,
        _balance,
        _results,
        _predictive_values,
        _targets,
        _panels,
        _panel_terms,
        _validation,
        _subgroups,
    )
    return [table for make in makers if (table := make(focus)).rows]


def _subjects(focus: Focus) -> PaperTable:
    data = focus.data
    flow = subjects.flow(data)
    who = "Samples" if flow and flow.n_samples != flow.n_analysed else "Subjects"
    who = "Pools" if focus.study.pool_size > 1 else who
    by_cohort = {cohort: list(_subjects_of(focus, cohort, who)) for cohort in data.cohorts}
    notes = []
    if flow and flow.excluded:
        reasons = "; ".join(f"{reason}, {count:,}" for reason, count in exclusions(flow).items())
        n_assessed = flow.n_analysed + flow.n_excluded
        notes.append(f"Of {n_assessed:,} assessed, {flow.n_excluded:,} were excluded: {reasons}.")
    if flow and who == "Samples":
        notes.append(f"The {flow.n_samples:,} samples came from {flow.n_analysed:,} subjects.")
    if any(map(focus.subgroups, data.cohorts)):
        notes.append("Subgroups are n (%) of those who have a value of the index test.")
    if has_design(focus.study):
        notes.append(
            "An effective size is the number of independent, equally weighted subjects that would "
            "be as precise. It is that of the most complete marker."
        )
    rows = _under_cohorts(focus, by_cohort)
    return PaperTable("Subjects of the study.", ["", "Cases", "Controls", "All"], rows, notes)


def _subjects_of(focus: Focus, cohort: str, who: str) -> Iterator[list[str]]:
    """Yield a cohort's rows of the table of subjects: its size, and that of each subgroup."""
    sizes = subjects.sizes_of(focus.data.cohorts[cohort])
    at_least = "≥ " if sizes.is_undercounted else ""
    groups = (f"{at_least}{count:,}" for count in (sizes.n_cases, sizes.n_controls))
    yield [f"{who} analysed", *groups, f"{sizes.n_samples:,}"]
    if has_design(focus.study) and sizes.n_effective_cases and sizes.n_effective_controls:
        effective = sizes.n_effective_cases, sizes.n_effective_controls
        yield ["Effective size", *(f"{size:,.0f}" for size in effective), ABSENT]
    for test in focus.index_test(cohort)[:1]:
        totals = _group_sizes(test)
        if totals[-1] < sizes.n_samples:
            yield [f"With a value of {test['marker']}", *(f"{total:,}" for total in totals)]
        for row in focus.subgroups(cohort):
            counts = zip(_group_sizes(row), totals, strict=True)
            yield [subgroup_name(row), *(f"{n:,} ({n / max(total, 1):.0%})" for n, total in counts)]


def _group_sizes(row: Row) -> tuple[int, int, int]:
    return row["n_cases"], row["n_controls"], row["n_cases"] + row["n_controls"]


def _balance(focus: Focus) -> PaperTable:
    by_cohort: dict[str, list[list[str]]] = {}
    for row in focus.data.scan("balance").collect().to_dicts():
        name = row["column_name"] if row["level"] is None else subgroup_name(row)
        differences = _cells(row, ("difference_before", "difference_after"))
        by_cohort.setdefault(row["cohort"], []).append([name, *differences])
    caption = "Standardised differences between cases and controls."
    header = ["Covariate", "As sampled", "After weighting"]
    return PaperTable(caption, header, _under_cohorts(focus, by_cohort), [])


def _results(focus: Focus) -> PaperTable:
    rows = _fitted_rows(focus)
    quantities = _present(rows, ("auc", *_SHARES, "j", "j_corrected"))
    q_value = "q_value_overall" if focus.data.n_contrasts_in_study > 1 else "q_value"
    by_cohort: dict[str, list[list[str]]] = {}
    for row in rows:
        cells = [row["reason"] or ABSENT] if row["status"] != "ok" else _cells(row, quantities)
        rule = f"{row['marker']}\n{typeset(row['condition'] or '')}"
        if interval := quantity_parts(row, "cutoff")[1]:
            rule += "" if row["is_graded"] else f" ({interval})"
        last = [format_p(row[q_value])] if row["status"] == "ok" else []
        by_cohort.setdefault(row["cohort"], []).append([rule, *cells, *last])
    n_markers = focus.data.cohorts[focus.cohort]["rank"].count()
    notes = [_key(focus), _weighting(focus), _FLATTERED]
    if is_smoothed(focus.study):
        notes.insert(1, "Percentages are read from a fitted curve, and may differ from the counts.")
    index = "Youden index" if focus.study.cost_ratio is None else "cost-weighted Youden index"
    if n_markers > len(focus.rows):
        notes.append(f"These markers were selected from {n_markers:,}, which does so too.")
    if "j_corrected" in quantities:
        notes.append("The corrected Youden index allows for chance among the markers.")
    over = " and outcomes" if q_value == "q_value_overall" else ""
    notes.append(f"q is the p-value adjusted for the number of markers{over}.")
    notes.append("AUC, area under the ROC curve.")
    where = focus.in_cohort() if focus.study.discovery else ""
    return PaperTable(
        f"Diagnostic accuracy at the cutoff that maximises the {index}{where}.",
        ["Marker, and when it is positive", *(_HEADINGS[name] for name in quantities), "q"],
        _under_cohorts(focus, by_cohort),
        [*notes, *_cautions(focus, [(row, warnings_of(row) + cautions_of(row)) for row in rows])],
    )


def _predictive_values(focus: Focus) -> PaperTable:
    rows = [row for row in _fitted_rows(focus) if row["rule"] and row["status"] == "ok"]
    quantities = ["lr_positive", "lr_negative", *_present(rows, ("ppv", "npv"))]
    by_cohort: dict[str, list[list[str]]] = {}
    for row in rows:
        by_cohort.setdefault(row["cohort"], []).append([rule_of(row), *_cells(row, quantities)])
    header = ["Positive when", *(_HEADINGS[name] for name in quantities)]
    what = "Likelihood ratios" + (" and predictive values" if "ppv" in quantities else "")
    notes = [_key(focus, has_counts=False), "LR, likelihood ratio.", _about_prevalence(focus)]
    rows_shown = _under_cohorts(focus, by_cohort)
    return PaperTable(f"{what} at the same cutoffs.", header, rows_shown, notes)


def _targets(focus: Focus) -> PaperTable:
    by_aim: dict[tuple[str, float], list[list[str]]] = {}
    cautions = []
    for row in focus.rows:
        for point in focus.data.rules_of(row, "operating_points"):
            if point["assured"] or point["target"] is None:
                continue
            rule = f"{row['marker']}\n{typeset(point['condition'] or 'No cutoff serves')}"
            cells = [rule, *_cells(point, _SHARES), *_partial_aucs(point)]
            by_aim.setdefault((point["criterion"], point["target"]), []).append(cells)
            cautions.append((point, cautions_in(point)))
    rows: list[list[str]] = []
    for (criterion, target), of_aim in sorted(by_aim.items()):
        purpose = "To rule out" if criterion == "min_sensitivity" else "To rule in"
        rows += [[f"{purpose}: {requirement(criterion, target)}"], *of_aim]
    about_areas = (
        "The partial AUC is the area under the empirical ROC curve from the required value up to "
        "100%. Standardised, it is 0.5 for a useless marker and 1 for a perfect one; under 0.5 it "
        "is not given."
    )
    return PaperTable(
        f"Cutoffs for a required sensitivity or specificity{focus.in_cohort()}.",
        [
            *("Marker, and when it is positive", "Sensitivity", "Specificity"),
            *("Partial AUC", "Standardised partial AUC"),
        ],
        rows,
        [_key(focus), _weighting(focus), _FLATTERED, about_areas, *_cautions(focus, cautions)],
    )


def _partial_aucs(point: Row) -> list[str]:
    """Write a point's partial AUC and its standardised form. Only leaders have them."""
    area, standardized = point["partial_auc"], point["partial_auc_standardized"]
    return [
        ABSENT if area is None else f"{area:#.3g}",
        _two_decimals(standardized),
    ]


def _panels(focus: Focus) -> PaperTable:
    quantities = ("auc", *_SHARES, "j")
    rows, verdicts = [], []
    for panel in focus.panels:
        title = f"Panel {panel.row['panel']}{focus.in_cohort(panel.row['cohort'])}"
        rows.append([title])
        if panel.row["status"] != "ok":
            rows.append(["No estimate", panel.row["reason"]])
            continue
        for row in panel.rows:
            rule = "No cutoff serves" if row["cutoff"] is None else f"Score > {row['cutoff']:.5g}"
            aim = f"\nfor {requirement(row['criterion'], row['target'])}" if row["point"] else ""
            rows.append([rule + aim, *_cells(row, quantities), _two_decimals(row["j_apparent"])])
        for rival, name, figures in rivals_of(panel.row):
            rows.append([f"{name}\n{panel.row[rival]}", *_cells(figures, quantities), ABSENT])
        verdicts.append(f"{title}: {panel.verdict}")
    header = ["Model", *(_HEADINGS[name] for name in quantities), "Apparent Youden index"]
    apparent = "The apparent index is that in the subjects to whom the panel was fitted."
    notes = [_key(focus, has_counts=False), apparent, *verdicts]
    return PaperTable("Cross-validated accuracy of the panels.", header, rows, notes)


def _panel_terms(focus: Focus) -> PaperTable:
    rows = []
    for panel in (panel for panel in focus.panels if panel.terms):
        rows.append([f"Panel {panel.row['panel']}{focus.in_cohort(panel.row['cohort'])}"])
        rows.append(["Intercept", f"{panel.row['intercept']:.5g}", "", "", ""])
        rows += map(_term_cells, panel.terms)
    header = ["Term", "Coefficient", "Held between", "If missing", "Folds that chose it"]
    about_score = (
        "The score is the intercept plus each term times its coefficient. A value is held between "
        "its two bounds before any logarithm is taken."
    )
    return PaperTable("Terms of the panels’ scores.", header, rows, [about_score])


def _term_cells(term: Row) -> list[str]:
    """Write a row of `panel_terms`."""
    if term["category"] is not None:
        name, bounds = f"{term['marker']} = {term['category']}", "0 and 1"
        if_missing = term["reference"]
    else:
        name = f"ln({term['marker']})" if term["transformation"] == "log" else term["marker"]
        bounds = f"{format_plain(term['low'])} and {format_plain(term['high'])}"
        if_missing = format_plain(term["if_missing"])
    chosen = "baseline" if term["in_baseline"] else f"{per_hundred(term['chosen_share'])}%"
    return [name, f"{term['coefficient']:.5g}", bounds, if_missing, chosen]


def _two_decimals(share: float | None) -> str:
    return format_parts(share, None, None, "share")[0]


def _validation(focus: Focus) -> PaperTable:
    quantities = [*_SHARES, "j", *_present(focus.trials, ("ppv", "npv"))]
    by_cohort: dict[str, list[list[str]]] = {cohort: [] for cohort in focus.data.cohorts}
    for row in focus.trials:
        cells = _cells(row, quantities) if row["status"] == "ok" else [row["reason"] or ABSENT]
        by_cohort[row["cohort"]].append([f"{rule_of(row)}\n{origin_of(row)}", *cells])
    cautions = _cautions(focus, [(row, cautions_in(row)) for row in focus.trials])
    return PaperTable(
        "Accuracy of cutoffs that were applied unchanged.",
        ["Positive when", *(_HEADINGS[name] for name in quantities)],
        _under_cohorts(focus, by_cohort),
        [_key(focus), _weighting(focus), _about_prevalence(focus), *cautions],
    )


def _subgroups(focus: Focus) -> PaperTable:
    rows = []
    for cohort in focus.data.cohorts:
        subgroups = focus.subgroups(cohort)
        rows += [[f"{rule_of(row)}{focus.in_cohort(cohort)}"] for row in subgroups[:1]]
        for row in subgroups:
            cells = [subgroup_name(row)]
            for share in _SHARES:
                p_value = "" if row["position"] else format_p(row[f"{share}_p_value"])
                cells += [*_cells(row, [share]), p_value]
            rows.append(cells)
    about_tests = "Each p-value tests that the subgroups of one characteristic do not differ."
    header = ["Subgroup", "Sensitivity", "p", "Specificity", "p"]
    notes = [_key(focus), _weighting(focus), about_tests]
    return PaperTable("Accuracy of the index test by subgroup.", header, rows, notes)


def _fitted_rows(focus: Focus) -> list[Row]:
    """Return the markers' rows of the board, in each cohort whose own cutoffs are reported."""
    return [focus.row_of(name, cohort) for cohort in focus.fitted_cohorts for name in focus.markers]


def _present(rows: Sequence[Row], quantities: Iterable[str]) -> list[str]:
    """Return the quantities that some row has."""
    return [name for name in quantities if any(row[name] is not None for row in rows)]


def _cells(row: Row, quantities: Iterable[str]) -> list[str]:
    """Write each quantity over its interval. A share has its counts beside it."""
    cells = []
    for name in quantities:
        value, interval = quantity_parts(row, name)
        if name in _SHARES and (counts := format_count(row, name, "/")):
            value += f" [{counts}]"
        cells.append(f"{value}\n({interval})" if interval else value)
    return cells


def _under_cohorts(focus: Focus, by_cohort: dict[str, list[list[str]]]) -> list[list[str]]:
    """Put the cohorts' rows one under the other, with headings if the study has cohorts."""
    rows = []
    for cohort in focus.data.cohorts:
        if by_cohort.get(cohort) and focus.data.has_cohorts:
            role = " (discovery)" if cohort == focus.study.discovery else ""
            rows.append([f"Cohort {cohort}{role}"])
        rows += by_cohort.get(cohort, [])
    return rows


def _key(focus: Focus, has_counts: bool = True) -> str:
    """Say what stands in a cell's brackets."""
    key = f"In parentheses are {format_level(focus.study.confidence_level)} confidence intervals"
    return f"{key}, and in square brackets the counts." if has_counts else f"{key}."


def _weighting(focus: Focus) -> str:
    return "Percentages are weighted; counts are not." if has_design(focus.study) else ""


def _about_prevalence(focus: Focus) -> str:
    if focus.study.prevalence is None:
        return ""
    prevalence = format_level(focus.study.prevalence)
    return f"PPV and NPV, positive and negative predictive values at a prevalence of {prevalence}."


def _cautions(focus: Focus, noted: Iterable[tuple[Row, list[str]]]) -> list[str]:
    """Word each caution once, after the names of the markers that have it."""
    names: dict[str, dict[str, None]] = {}
    for row, cautions in noted:
        for caution in cautions:
            names.setdefault(caution, {})[row["marker"] + focus.in_cohort(row["cohort"])] = None
    return [f"Caution for {', '.join(markers)}: {caution}" for caution, markers in names.items()]
