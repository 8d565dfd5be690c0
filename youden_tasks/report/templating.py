"""The templates, and the few functions that they may call."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import jinja2

from youden_tasks.analysis.leaderboard import SIGNIFICANCE
from youden_tasks.ingest.design.wording import describe_design
from youden_tasks.ingest.problems import counted
from youden_tasks.report import glossary, numbers
from youden_tasks.report.cutoffs import condition
from youden_tasks.report.drawing.svg import as_svg, as_swatch
from youden_tasks.report.forest import Forest
from youden_tasks.report.notes import cautions_in, is_routine, is_selection_note, split_notes
from youden_tasks.report.report_data import ReportData, Row, cautions_of, warnings_of
from youden_tasks.settings import study_name

# The templates that nearly every report has.
_USUAL = (
    *("report", "parts", "findings", "findings_best", "leaderboard", "subjects", "methods"),
    *("markers", "marker", "marker_cutoffs", "marker_methods"),
)


def render(template: str, data: ReportData, **content: Any) -> str:
    study = data.study
    return (
        _environment()
        .get_template(template)
        .render(
            content,
            data=data,
            study=study,
            title=study_name(study),
            design=describe_design(study),
            is_smoothed=glossary.is_smoothed(study),
            why_counts_differ=glossary.why_counts_differ(study),
            ranking=glossary.ranking_title(study),
            level=numbers.format_level(study.confidence_level),
        )
    )


def compile_templates() -> None:
    """Ahead of `render`, which otherwise compiles each when it first needs it."""
    for name in _USUAL:
        _environment().get_template(f"{name}.html")


@cache
def _environment() -> jinja2.Environment:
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
        cautions_in=cautions_in,
        cautions_of=cautions_of,
        warnings_of=warnings_of,
        requirement=glossary.requirement,
        SIGNIFICANCE=SIGNIFICANCE,
        STATUSES=glossary.STATUSES,
    )
    environment.tests.update(routine=is_routine, selection_note=is_selection_note)
    environment.filters.update(
        svg=as_svg,
        swatch=as_swatch,
        parts=numbers.quantity_parts,
        count_of=numbers.format_count,
        condition=condition,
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
        notes=split_notes,
        in_prose=glossary.in_prose,
        method_title=glossary.method_title,
        test_title=glossary.test_title,
        construction_title=glossary.construction_title,
        sentence_case=lambda text: text[:1].upper() + text[1:],
    )
    return environment


def _span(rows: Sequence[Row], quantity: str) -> str:
    """From the least to the most of a share among the rows, as so many of 100."""
    counts = sorted({numbers.per_hundred(row[quantity]) for row in rows})
    return " to ".join(map(str, dict.fromkeys([counts[0], counts[-1]])))
