"""The report: one self-contained page, made from the result tables alone."""

import base64
import hashlib
from importlib.resources import files

import polars as pl
from markupsafe import Markup

from youden_tasks.analysis.table import Tables
from youden_tasks.report import provenance
from youden_tasks.report.changes import changes
from youden_tasks.report.cohorts import cohorts_section
from youden_tasks.report.drawing.overview import draw_operating_points, draw_ranking
from youden_tasks.report.drawing.style import house_style
from youden_tasks.report.drawing.svg import SvgPanels
from youden_tasks.report.findings import findings
from youden_tasks.report.leaderboard import leaderboard
from youden_tasks.report.markers import marker_sections
from youden_tasks.report.methods_text import methods_paragraph
from youden_tasks.report.references import cited_works
from youden_tasks.report.selection import Row, Selection
from youden_tasks.report.templating import render
from youden_tasks.settings import Study

# Fewer markers are taken in at a glance from the leaderboard itself.
_FEWEST_FOR_OVERVIEW = 25


def render_report(tables: Tables, study: Study) -> str:
    """The report's HTML. `tables` holds the analysis tables, and may hold `changes` and `runs`."""
    selection = Selection(tables, study)
    with house_style():
        svg = SvgPanels()
        overviews = _overviews(selection, svg)
        sections = marker_sections(selection, svg)
    versions = provenance.shown_versions(selection)
    paragraph = methods_paragraph(selection, versions.get(provenance.PROGRAM, ""))
    script = _asset("report.js")
    return render(
        "report.html",
        selection,
        findings=findings(selection),
        leaderboard=leaderboard(selection),
        overviews=overviews,
        comparisons=_comparisons_with_best(selection),
        sections=sections,
        cohorts=cohorts_section(selection),
        changes=changes(selection),
        n_failed=tables["estimates"].filter(status="failed").height,
        data_notes=tables["data_notes"].to_dicts(),
        paragraph=paragraph,
        references=cited_works(paragraph),
        settings=provenance.shown_settings(study),
        versions=versions,
        style_sheet=Markup("".join(map(_asset, ("page.css", "tables.css", "sections.css")))),
        script=Markup(script),
        script_digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


def _overviews(selection: Selection, svg: SvgPanels) -> dict[str, list[Markup]]:
    ranked = {name: rows.drop_nulls("rank") for name, rows in selection.cohorts.items()}
    return {
        name: [svg.render(draw, rows) for draw in (draw_ranking, draw_operating_points)]
        for name, rows in ranked.items()
        if rows.height >= _FEWEST_FOR_OVERVIEW
    }


def _comparisons_with_best(selection: Selection) -> dict[str, list[Row]]:
    """For each cohort, its best marker against each other leader, in order of rank."""
    leaders = selection.leaders.select("cohort", "marker", "rank")
    rows = (
        selection.tables["comparisons"]
        .join(
            leaders.filter(rank=1),
            left_on=["cohort", "marker_a"],
            right_on=["cohort", "marker"],
            how="semi",
        )
        .join(
            leaders.select("cohort", "rank", marker_b=pl.col("marker")), on=["cohort", "marker_b"]
        )
        .sort("cohort", "rank")
    )
    return {group["cohort"][0]: list(group.to_dicts()) for group in rows.partition_by("cohort")}


def _asset(name: str) -> str:
    return files("youden_tasks.report").joinpath("assets", name).read_text(encoding="utf-8")
