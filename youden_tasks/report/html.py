"""The report: one self-contained page, made by templates from the result tables alone."""

import base64
import hashlib
from collections.abc import Sequence
from functools import cache
from importlib.resources import files
from typing import Any

import jinja2
import polars as pl
from markupsafe import Markup

from youden_tasks.analysis.leaderboard import SIGNIFICANCE
from youden_tasks.ingest.design import describe_design
from youden_tasks.ingest.problems import counted
from youden_tasks.report import glossary, methods_text, notes, numbers, subjects
from youden_tasks.report.cohorts import cohorts_section
from youden_tasks.report.drawing.charts import (
    Overlay,
    legend_of,
    ranking_plot,
    roc_overlay,
    shares_plot,
)
from youden_tasks.report.drawing.plot import Plot
from youden_tasks.report.drawing.svg import Forest, as_svg, as_swatch
from youden_tasks.report.findings import changes, finding_of
from youden_tasks.report.leaderboard import deflated, leaderboard
from youden_tasks.report.markers import marker_sections
from youden_tasks.report.overview import IS_REAL, heat_map, overview, shown_rows
from youden_tasks.report.panels import panel_sections
from youden_tasks.report.references import Citations
from youden_tasks.report.report_data import (
    ReportData,
    ReportTables,
    Row,
    StudyData,
    cautions_of,
    warnings_of,
)
from youden_tasks.report.tried_rules import describe_common_cutoff, describe_trial, tried_rules
from youden_tasks.report.watching import monitoring_cards, subgroup_cards
from youden_tasks.settings import Study, study_name
from youden_tasks.visible import visible

# Fewer markers have no corrected J, and are taken in at a glance from the leaderboard itself.
_FEWEST_FOR_OVERVIEW = 10
_SCRIPTS = ("saving.js", "board.js", "trials.js", "report.js")
# These keep the report of many contrasts small, and quick to make.
_MOST_PAGES = 12
_MOST_ROWS_OF_A_CONTRAST = 100


def render_report(tables: ReportTables, study: Study, contrast: str | None = None) -> str:
    """Return the report's HTML, from the analysis tables and any `changes` and `runs`.

    A study of several contrasts opens with their overview, unless one `contrast` is asked for.
    """
    data = StudyData(tables, study)
    if data.has_contrasts and contrast is None:
        page, packed_pages = _overview_pages(data)
    else:
        page = _contrast_page(data.of_contrast(contrast))
        packed_pages = {}
    script = '"use strict";\n' + "".join(map(_read_asset, _SCRIPTS))
    document = _render(
        "document.html",
        title=study_name(study),
        page=page,
        packed_pages=packed_pages,
        style_sheet=Markup("".join(map(_read_asset, ("page.css", "tables.css", "sections.css")))),
        script=Markup(script),
        script_digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
    return str(document)


def _overview_pages(data: StudyData) -> tuple[str, dict[str, str]]:
    """Return the overview of the contrasts, and by their ids the pages of some, deflated."""
    rows = shown_rows(data)
    summed_up = overview(data, rows)
    by_merit = sorted(summed_up.bests, key=lambda best: (not best["is_real"], -(best["j"] or 0)))
    chosen = {best["contrast"] for best in by_merit[:_MOST_PAGES]}
    ids = {name: f"contrast-{at}" for at, name in enumerate(data.contrasts, 1) if name in chosen}
    pages = {
        ids[name]: deflated(_contrast_page(data.of_contrast(name), 1 / len(ids), is_part=True))
        for name in ids
    }
    page_id = pl.col("contrast").replace_strict(ids, default=None)
    is_early = pl.int_range(pl.len()).over("contrast", "cohort") < _MOST_ROWS_OF_A_CONTRAST
    board = data.board_where(is_early).with_columns(
        anchor=pl.format("{}/{}", page_id, "anchor"),
        q_value="q_value_overall",
        is_significant=IS_REAL,
    )
    page = _render(
        "overview.html",
        **_shared_context(data),
        overview=summed_up,
        heat_map=heat_map(rows, summed_up.general),
        page_ids=ids,
        definitions={row["contrast"]: row for row in data.scan("contrasts").collect().to_dicts()},
        leaderboard=leaderboard(data, board, 1 / 3),
        overviews={},
        why_counts_differ=glossary.why_counts_differ(data.study),
    )
    return page, pages


def _shared_context(data: StudyData) -> dict[str, Any]:
    """Return what the templates need both in the overview and in a contrast's page."""
    return {
        "data": data,
        "study": data.study,
        "title": study_name(data.study),
        "ranking": glossary.ranking_title(data.study),
        "level": numbers.format_level(data.study.confidence_level),
        "changes": changes(data),
        "tried": tried_rules(data),
        "n_failed": data.count("estimates", status="failed"),
        "data_notes": notes.plain_notes_in(data.data_notes),
        "settings": methods_text.shown_settings(data.study),
        "versions": methods_text.shown_versions(data),
    }


def _contrast_page(data: ReportData, share: float = 1, *, is_part: bool = False) -> str:
    """Return one contrast's page. Its leaderboard takes this `share` of a report's room."""
    study = data.study
    versions = methods_text.shown_versions(data)
    cite = Citations()
    paragraphs = methods_text.methods_paragraphs(data, versions.get(methods_text.PROGRAM, ""), cite)
    findings = [finding_of(data, cohort, rows) for cohort, rows in data.cohorts.items()]
    beside_a_finding = {warning for finding in findings for warning in finding.warnings}
    return _render(
        "report.html",
        **_shared_context(data),
        is_part=is_part,
        design=describe_design(study),
        is_smoothed=glossary.is_smoothed(study),
        why_counts_differ=glossary.why_counts_differ(study),
        findings=findings,
        leaderboard=leaderboard(data, data.board, share),
        overviews=_overviews(data),
        sections=marker_sections(data),
        cohorts=cohorts_section(data, share),
        subgroup_cards=subgroup_cards(data),
        monitoring_cards=monitoring_cards(data),
        panels=panel_sections(data),
        overlays=_overlays(data),
        flow=subjects.flow(data),
        balance=subjects.balance(data),
        warnings=[warning for warning in data.warnings if warning not in beside_a_finding],
        paragraphs=paragraphs,
        references=cite.references,
    )


def _overviews(data: ReportData) -> dict[str, list[Plot]]:
    """Plot each cohort's ranking. A lone cohort has room for its markers' shares too."""
    views = [ranking_plot] if data.has_cohorts else [ranking_plot, shares_plot]
    ranked = {name: rows.head(rows["rank"].count()) for name, rows in data.cohorts.items()}
    return {
        name: [view(rows) for view in views]
        for name, rows in ranked.items()
        if rows.height >= _FEWEST_FOR_OVERVIEW
    }


def _overlays(data: ReportData) -> dict[str, Overlay]:
    """Overlay the ROC curves of each cohort's leaders, where there are two or more."""
    curves: dict[str, list] = {name: [] for name in data.cohorts}
    for row in data.leaders.iter_rows(named=True):
        if (curve := data.rows_of(row, "curves")).height:
            curves[row["cohort"]].append((row, curve))
    return {name: roc_overlay(pairs) for name, pairs in curves.items() if len(pairs) > 1}


def _render(template: str, **context: Any) -> Markup:
    return Markup(visible(_environment().get_template(template).render(context)))


def _read_asset(name: str) -> str:
    return files("youden_tasks.report").joinpath("assets", name).read_text(encoding="utf-8")


@cache
def _environment() -> jinja2.Environment:
    """Return the templates, with the few functions that they may call."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("youden_tasks.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        lstrip_blocks=True,
        # Each template runs a few times only, and folding its constants takes longer than that.
        optimized=False,
    )
    environment.globals.update(
        Forest=Forest,
        cautions_in=notes.cautions_in,
        cautions_of=cautions_of,
        describe_common_cutoff=describe_common_cutoff,
        describe_trial=describe_trial,
        legend_of=legend_of,
        notes_of=notes.notes_of,
        warnings_of=warnings_of,
        requirement=glossary.requirement,
        SIGNIFICANCE=SIGNIFICANCE,
        STATUSES=glossary.STATUSES,
    )
    environment.filters.update(
        svg=as_svg,
        swatch=as_swatch,
        parts=numbers.quantity_parts,
        count_of=numbers.format_count,
        cutoff=numbers.format_cutoff,
        threshold=numbers.format_threshold,
        estimate=numbers.format_estimate,
        parameter=numbers.format_plain,
        per_hundred=numbers.per_hundred,
        span=_span,
        p_value=numbers.format_p,
        level=numbers.format_level,
        counted=counted,
        thousands="{:,.0f}".format,
        notes=notes.split_notes,
        in_prose=glossary.in_prose,
        method_title=glossary.method_title,
        test_title=glossary.test_title,
        construction_title=glossary.construction_title,
        sentence_case=lambda text: text[:1].upper() + text[1:],
    )
    return environment


def _span(rows: Sequence[Row], quantity: str) -> str:
    """Write the least and the most of a share among the rows, of 100: such as "73 to 76"."""
    counts = sorted({numbers.per_hundred(row[quantity]) for row in rows})
    return " to ".join(map(str, dict.fromkeys([counts[0], counts[-1]])))
