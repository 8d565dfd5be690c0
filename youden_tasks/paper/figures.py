"""The figures of a paper, each at a journal's column width and with its legend."""

import math
import re
import sys
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np
import polars as pl
from matplotlib.figure import Figure

from youden_tasks.paper.flow_diagram import diagram_of, draw_diagram
from youden_tasks.paper.focus import Focus, origin_of, rivals_of, rule_of, source_of, subgroup_name
from youden_tasks.report.drawing import plot as look
from youden_tasks.report.drawing.charts import ranking_plot
from youden_tasks.report.drawing.plot import Area, Axis, Dots, Line, Mark, Plot
from youden_tasks.report.figures import (
    LITERAL,
    MOST_CURVES,
    POINTS_PER_INCH,
    NamedCurve,
    draw_plots,
    plots_of_marker,
    roc_figure,
)
from youden_tasks.report.numbers import format_level
from youden_tasks.report.overview import overview, shown_rows
from youden_tasks.report.report_data import Row, StudyData

# In points, from millimetres.
ONE_COLUMN, TWO_COLUMNS = (millimetres / 25.4 * POINTS_PER_INCH for millimetres in (89, 183))
_FONT_SIZE = 7
_USUAL_CURVES = 4
_FEWEST_FOR_RANKING = 10
_MOST_FOREST_ROWS = 45
_MOST_WATCHED = 6
_AXIS_TITLES = {
    "auc": "AUC",
    "j": "Youden index J",
    "j_corrected": "J, corrected for selection",
    "sensitivity": "Sensitivity",
    "specificity": "Specificity",
}
_SHARES = ("sensitivity", "specificity")
_PARTS_OF_A_MARKER = {
    "distributions": "Values in cases (above) and controls (below), with the cutoff (dashed) and "
    "its interval (shaded).",
    "roc": "Empirical ROC curve, with the estimate at the cutoff, its intervals (cross) and any "
    "joint confidence region (shaded).",
    "youden": "Empirical Youden index at each cutoff, with the estimate and its interval.",
    "j": "Youden index by covariate, with pointwise intervals.",
    "cutoff": "Cutoff by covariate, with pointwise intervals.",
}


class PaperFigure(NamedTuple):
    """A figure, the stem of its files' names, and its legend."""

    name: str
    figure: Figure
    caption: str


def paper_figures(focus: Focus, whole: StudyData) -> list[PaperFigure]:
    """Draw every figure that the results allow, in the order of a paper."""
    return [
        *_flow_diagrams(focus),
        *_screen(focus),
        *_leaders(focus),
        *_roc_curves(focus),
        *_single_markers(focus),
        *_panels(focus),
        *_validation(focus),
        *_subgroups(focus),
        *_monitoring(focus),
        *_contrasts(focus, whole),
    ]


def _flow_diagrams(focus: Focus) -> Iterator[PaperFigure]:
    for cohort in focus.data.cohorts:
        caption = f"Flow of subjects through the study{focus.in_cohort(cohort)}."
        for test in focus.index_test(cohort)[:1]:
            caption += f" The index test is {rule_of(test)} ({origin_of(test)})."
        name = _file_stem("flow", cohort) if focus.data.has_cohorts else "flow"
        yield PaperFigure(name, draw_diagram(diagram_of(focus, cohort), TWO_COLUMNS), caption)


def _screen(focus: Focus) -> Iterator[PaperFigure]:
    ranked = focus.data.cohorts[focus.cohort].drop_nulls("rank")
    if ranked.height < _FEWEST_FOR_RANKING:
        return
    figure = draw_plots([ranking_plot(ranked)], 1, (ONE_COLUMN, 0.8 * ONE_COLUMN), _FONT_SIZE)
    caption = (
        f"Youden index of the {ranked.height:,} markers{focus.in_cohort()}, by rank. Dark dots "
        "are markers with q < 0.05 for this outcome, and pale dots the others."
    )
    if ranked["j_corrected"].count():
        caption += f" The line is J corrected for selection, with its {_intervals(focus)}."
    yield PaperFigure("screen", figure, caption)


def _leaders(focus: Focus) -> Iterator[PaperFigure]:
    if len(focus.rows) > 1:
        rows = [(row["marker"], row) for row in focus.rows]
        caption = f"Accuracy of the markers{focus.in_cohort()}, with {_intervals(focus)}."
        yield _forest("markers", rows, ("auc", "j", "j_corrected"), caption)


def _roc_curves(focus: Focus) -> Iterator[PaperFigure]:
    """Yield the markers' curves in the main cohort, and the first marker's in every cohort."""
    rows = focus.rows[: MOST_CURVES if focus.chosen else _USUAL_CURVES]
    ending = f"The key gives each area under the curve (AUC), with {_intervals(focus)}."
    if curves := _curves(focus, {row["marker"]: row for row in rows}):
        caption = f"Empirical ROC curves{focus.in_cohort()}. {ending}"
        yield PaperFigure("roc", roc_figure(curves, ONE_COLUMN, _FONT_SIZE), caption)
    for marker in focus.markers[:1]:
        by_cohort = {cohort: focus.row_of(marker, cohort) for cohort in focus.data.cohorts}
        if len({row["direction"] for row in by_cohort.values()} - {None}) > 1:
            by_cohort = {f"{at} (cases {row['direction']})": row for at, row in by_cohort.items()}
        curves = _curves(focus, by_cohort)[:MOST_CURVES]
        if len(curves) > 1:
            which = f"{len(curves)} of the {len(by_cohort)} cohorts"
            which = "each cohort" if len(curves) == len(by_cohort) else which
            caption = f"Empirical ROC curves of {marker} in {which}. {ending}"
            yield PaperFigure("roc-cohorts", roc_figure(curves, ONE_COLUMN, _FONT_SIZE), caption)


def _curves(focus: Focus, rows: dict[str, Row]) -> list[NamedCurve]:
    """Return the curves of those of these rows of the board that have one."""
    curves = (
        NamedCurve(name, row, focus.data.rows_of(row, "curves")) for name, row in rows.items()
    )
    return [curve for curve in curves if curve.points.height]


def _single_markers(focus: Focus) -> Iterator[PaperFigure]:
    for row in focus.featured:
        tables = ("distributions", "curves", "region_points", "adjusted")
        plots = plots_of_marker(row, *(focus.data.rows_of(row, table) for table in tables))
        n_columns = min(len(plots), 3)
        width = TWO_COLUMNS if n_columns > 1 else ONE_COLUMN
        height = math.ceil(len(plots) / n_columns) * width / n_columns
        figure = draw_plots(list(plots.values()), n_columns, (width, height), _FONT_SIZE)
        caption = f"Results for {row['marker']}{focus.in_cohort()}."
        caption += f" The test is positive when {rule_of(row)}." if row["rule"] else ""
        for axes, letter, name in zip(figure.axes, "ABCDE", plots, strict=False):
            axes.set_title(letter, loc="left", weight="bold", size=_FONT_SIZE + 2)
            caption += f" ({letter}) {_PARTS_OF_A_MARKER[name]}"
        caption += f" All intervals are {_intervals(focus)}."
        yield PaperFigure(_file_stem("marker", row["marker"]), figure, caption)


def _panels(focus: Focus) -> Iterator[PaperFigure]:
    """Yield each panel's held-out ROC curve, beside those of its rivals."""
    points = focus.data.scan("panel_curves").collect()
    for row in (panel.row for panel in focus.panels if panel.overlay):
        of_panel = points.filter(cohort=row["cohort"], panel=row["panel"])
        curves = [NamedCurve(f"Panel {row['panel']}", row, of_panel.filter(model="panel"))]
        curves += [
            NamedCurve(title, figures, of_panel.filter(model=rival))
            for rival, title, figures in rivals_of(row)
        ]
        caption = (
            f"Cross-validated ROC curves of the panel {row['panel']}"
            f"{focus.in_cohort(row['cohort'])}, and of simpler models that were fitted in the same "
            f"folds. The key gives each area under the curve (AUC), with {_intervals(focus)}."
        )
        figure = roc_figure(curves, ONE_COLUMN, _FONT_SIZE)
        yield PaperFigure(_file_stem("panel", row["panel"]), figure, caption)


def _validation(focus: Focus) -> Iterator[PaperFigure]:
    counted = (row for row in focus.trials if row["sensitivity"] is not None)
    rows: list[tuple[str, Row]] = []
    for source, trials in groupby(counted, source_of):
        rows.append((source.capitalize(), {}))
        rows += [(_with_cohort(focus, _with_role(row), row), row) for row in trials]
    if rows:
        caption = (
            "Sensitivity and specificity of cutoffs that were applied unchanged, "
            f"with {_intervals(focus)}."
        )
        yield _forest("validation", rows, _SHARES, caption)


def _subgroups(focus: Focus) -> Iterator[PaperFigure]:
    rows = [row for cohort in focus.data.cohorts for row in focus.subgroups(cohort)]
    if rows:
        rules = dict.fromkeys(rule_of(row) for row in rows)
        test = next(iter(rules)) if len(rules) == 1 else "each cohort’s index test"
        caption = f"Sensitivity and specificity of {test} by subgroup, with {_intervals(focus)}."
        named = [(_with_cohort(focus, subgroup_name(row), row), row) for row in rows]
        yield _forest("subgroups", named, _SHARES, caption)


def _monitoring(focus: Focus) -> Iterator[PaperFigure]:
    periods = focus.data.scan("monitoring").drop_nulls("positive_share").collect()
    watched = periods.sort("period_start").partition_by("cohort", "source", "role", "rule")
    if not watched:
        return
    shown = watched[:_MOST_WATCHED]
    plots = [_periods_plot(rows) for rows in shown]
    figure = draw_plots(plots, 1, (TWO_COLUMNS, 10 + 105 * len(plots)), _FONT_SIZE)
    for axes, rows in zip(figure.axes, shown, strict=True):
        first = rows.row(0, named=True)
        title = look.plain_label(_with_cohort(focus, _with_role(first), first), 110)
        axes.set_title(title, loc="left", weight="bold", size=_FONT_SIZE, **LITERAL)
    caption = (
        f"Share of samples called positive in each {focus.study.period}, with {_intervals(focus)}. "
        "The dotted line is the reference, and periods before the watch are shaded. A ring marks a "
        "period that was flagged for a move in this share, in sensitivity or in specificity."
    )
    yield PaperFigure("monitoring", figure, caption + _first_of(len(shown), len(watched)))


def _periods_plot(periods: pl.DataFrame) -> Plot:
    """Plot one rule's share of positive calls against the date."""
    days = periods["period_start"].cast(pl.Int32).to_numpy().astype(float)
    share, low, high = _estimates(periods.to_dicts(), "positive_share")
    half = np.diff(days).min() / 2 if len(days) > 1 else 1
    marks: list[Mark] = []
    if (reference := days[periods["is_reference"].to_numpy()]).size:
        left, right = reference[0] - half, reference[-1] + half
        marks.append(Area([left, left, right, right], [0, 1, 1, 0], look.FAINT, 0.25))
    usual = periods["reference_positive_share"].to_numpy()
    is_flagged = periods["flagged"].fill_null(False).to_numpy()
    marks += [
        Line(days, usual, look.INK, 0.7, (1.5, 1.5)),
        Dots(days[is_flagged], share[is_flagged], look.INK, 9),
        Dots(days[is_flagged], share[is_flagged], "#ffffff", 7.4),
        Line(_segments(days, days), _segments(low, high), look.ACCENT, 0.9),
        Dots(days, share, look.ACCENT, 3.6),
    ]
    step = math.ceil(len(days) / 8)
    ticks = dict(zip(days[::step], map(str, periods["period_start"][::step]), strict=True))
    x = Axis("Start of the period", days[0] - half, days[-1] + half, ticks)
    return Plot(x, look.SENSITIVITY._replace(title="Called positive"), marks)


def _contrasts(focus: Focus, whole: StudyData) -> Iterator[PaperFigure]:
    if not whole.has_contrasts:
        return
    bests = [row for row in overview(whole, shown_rows(whole)).bests if row["j"] is not None]
    bests.sort(key=lambda row: -row["j"])
    rows = [(f"{row['contrast']}: {row['marker']}", row) for row in bests]
    caption = f"The best marker for each outcome of the study, with {_intervals(focus)}."
    if rows:
        yield _forest("contrasts", rows, ("auc", "j", "j_corrected"), caption)


def _forest(
    name: str, named_rows: Sequence[tuple[str, Row]], quantities: Sequence[str], caption: str
) -> PaperFigure:
    """Draw a line for each row, and side by side a plot for each quantity that some row has.

    An empty row is a heading.
    """
    labels, rows = zip(*named_rows[:_MOST_FOREST_ROWS], strict=True)
    places = -np.arange(len(rows), dtype=float)
    ticks = {at: _shortened(label) for at, label in zip(places.tolist(), labels, strict=True)}
    y = Axis("", places[-1] - 0.6, 0.6, ticks)
    plots: list[Plot] = []
    for quantity in quantities:
        value, low, high = _estimates(rows, quantity)
        if np.isnan(value).all():
            continue
        x = _forest_axis(quantity, np.nanmin([value, low]))
        rules = _segments(np.full_like(places, x.low), np.full_like(places, x.high))
        marks: list[Mark] = [
            Line(rules, _segments(places, places), look.FAINT, 0.3, opacity=0.6),
            Line(_segments(low, high), _segments(places, places), look.ACCENT, 1.1),
            Dots(value, places, look.INK, 3.6),
        ]
        plots.append(Plot(x, y._replace(ticks={}) if plots else y, marks))
    figure = draw_plots(plots, len(plots), (TWO_COLUMNS, 36 + 12.5 * len(rows)), _FONT_SIZE)
    for label, row in zip(figure.axes[0].get_yticklabels(), rows, strict=True):
        label.set_fontweight("normal" if row else "bold")
    n_all = sum(bool(row) for _, row in named_rows)
    return PaperFigure(name, figure, caption + _first_of(sum(map(bool, rows)), n_all))


def _forest_axis(quantity: str, lowest: float) -> Axis:
    """Return an axis that reaches from chance to perfection, so that a weak marker looks weak."""
    title = _AXIS_TITLES[quantity]
    if quantity in _SHARES:
        return look.SENSITIVITY._replace(title=title)
    chance = 0.5 if quantity == "auc" else 0
    return look.linear_axis(title, min(lowest, chance) - 0.02, 1.02)


def _shortened(label: str, longest: int = 52) -> str:
    """Fit a label on one line by leaving out its middle, since its end tells rows apart."""
    line = look.plain_label(label, sys.maxsize)
    return line if len(line) <= longest else f"{line[: longest // 2]}…{line[1 - longest // 2 :]}"


def _estimates(rows: Sequence[Row], quantity: str) -> np.ndarray:
    """Return [(value, low, high), row] of a quantity, with NaN for an absent number."""
    ends = ("", "_low", "_high")
    return np.array([[row.get(quantity + end) for row in rows] for end in ends], dtype=float)


def _segments(starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Interleave the ends of separate strokes, with NaN between them to lift the pen."""
    return np.column_stack([starts, ends, np.full(len(starts), np.nan)]).ravel()


def _with_role(row: Row) -> str:
    return f"{rule_of(row)}, to {row['role'].replace('_', ' ')}" if row["role"] else rule_of(row)


def _with_cohort(focus: Focus, label: str, row: Row) -> str:
    return f"{label} ({row['cohort']})" if focus.data.has_cohorts else label


def _intervals(focus: Focus) -> str:
    return f"{format_level(focus.study.confidence_level)} confidence intervals"


def _first_of(n_shown: int, n_all: int) -> str:
    """Return a sentence that says how many are left out, if any are."""
    return f" The first {n_shown} of {n_all:,} are shown." if n_shown < n_all else ""


def _file_stem(kind: str, name: str) -> str:
    """Join a kind of figure and the letters and digits of a user's name, for any file system."""
    return "-".join([kind, *re.findall(r"[A-Za-z0-9_]+", name)])[:60]
