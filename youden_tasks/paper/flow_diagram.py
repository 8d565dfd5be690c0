"""The flow of subjects through one cohort, as STARD draws it (Bossuyt et al. 2015, item 19)."""

import textwrap
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from youden_tasks.ingest.problems import counted
from youden_tasks.ingest.subjects.exclusions import EXCLUSION_KINDS
from youden_tasks.paper.focus import Focus, rule_of
from youden_tasks.report import subjects
from youden_tasks.report.drawing.plot import INK, plain_label
from youden_tasks.report.figures import LITERAL, POINTS_PER_INCH
from youden_tasks.report.report_data import Row

_IN_JOURNAL_WORDS = {EXCLUSION_KINDS["excluded_by_where"]: "did not meet the selection criteria"}
# In points.
_FONT_SIZE, _LINE, _PADDING, _GAP, _MARGIN = 8, 10.5, 5, 16, 4
_BOX_WIDTH = 160
_CHARACTERS = 34

# A box's lines of text. The first is its heading.
Box = list[str]


class Step(NamedTuple):
    """A box on the main line, and beside the arrow that leads to it the box of those who left."""

    box: Box
    left: Box | None = None


class Diagram(NamedTuple):
    """Steps one under the other, and then a column of boxes for each result of the index test."""

    steps: list[Step]
    branches: list[list[Box]]


def diagram_of(focus: Focus, cohort: str) -> Diagram:
    """Count who was read, excluded, tested and found ill, down to one cohort's 2×2 table."""
    data = focus.data
    n_samples = subjects.sizes_of(data.cohorts[cohort]).n_samples
    flow = subjects.flow(data)
    who = "Pools" if focus.study.pool_size > 1 else "Subjects"
    steps = []
    if flow:
        included = [f"{who} included", _size(flow.n_analysed)]
        if flow.n_samples != flow.n_analysed:
            included.append(f"who gave {counted(flow.n_samples, 'sample')}")
            who = "Samples"
        reasons = [f"{reason} ({_size(count)})" for reason, count in exclusions(flow).items()]
        assessed = ["Assessed for eligibility", _size(flow.n_analysed + flow.n_excluded)]
        steps = [Step(assessed), Step(included, [f"Excluded ({_size(flow.n_excluded)})", *reasons])]
    if not flow:
        steps.append(Step([f"{who} analysed{focus.in_cohort(cohort)}", _size(n_samples)]))
    elif data.has_cohorts:
        elsewhere = [f"In other cohorts ({_size(flow.n_samples - n_samples)})"]
        steps.append(Step([f"{who}{focus.in_cohort(cohort)}", _size(n_samples)], elsewhere))
    test = focus.index_test(cohort)
    if not test:
        return Diagram(steps, [])
    n_tested = test[0]["n_cases"] + test[0]["n_controls"]
    untested = [f"No value of the marker ({_size(n_samples - n_tested)})"]
    tested = ["Index test", test[0]["marker"], _size(n_tested)]
    steps.append(Step(tested, untested if n_samples > n_tested else None))
    return Diagram(steps, _branches(test))


def exclusions(flow: subjects.Flow) -> dict[str, int]:
    """Count the excluded by their reason, in words that name no setting."""
    return {_IN_JOURNAL_WORDS.get(reason, reason): n for reason, n in flow.excluded.items()}


def _size(count: int) -> str:
    return f"n = {count:,}"


def _branches(test: list[Row]) -> list[list[Box]]:
    """Divide the tested by their result. Those whom neither cutoff calls are inconclusive."""
    ruling_in = next(row for row in test if row.get("role") != "rule_out")
    ruling_out = next(row for row in test if row.get("role") != "rule_in")
    n_cases = ruling_in["n_cases"] - ruling_in["tp"] - ruling_out["fn"]
    n_controls = ruling_in["n_controls"] - ruling_in["fp"] - ruling_out["tn"]
    results = [
        ("positive", [rule_of(ruling_in)], ruling_in["tp"], ruling_in["fp"]),
        (
            "negative",
            [f"not ({rule_of(ruling_out)})"] if test[1:] else [],
            ruling_out["fn"],
            ruling_out["tn"],
        ),
    ]
    if n_cases + n_controls:
        results.insert(1, ("inconclusive", [], n_cases, n_controls))
    return [
        [
            [f"Index test {result}", *rule, _size(cases + controls)],
            ["Reference standard", f"Cases ({_size(cases)})", f"Controls ({_size(controls)})"],
        ]
        for result, rule, cases, controls in results
    ]


def draw_diagram(diagram: Diagram, width: float) -> Figure:
    """Draw the boxes and arrows on a figure that is `width` points wide, and as high as needed."""
    figure = Figure(facecolor="white")
    axes = figure.add_axes((0, 0, 1, 1))
    axes.set_axis_off()
    middle = width / 2
    y = float(_MARGIN)
    for place, (box, left) in enumerate(diagram.steps):
        top = y + _GAP if place else y
        if left:
            centre = width - _MARGIN - _BOX_WIDTH / 2
            bottom = _draw_box(axes, left, centre, y + _GAP / 2, _height(left))
            level = bottom - _height(left) / 2
            _draw_arrow(axes, (middle, level), (centre - _BOX_WIDTH / 2, level))
            top = bottom + _GAP / 2
        if place:
            _draw_arrow(axes, (middle, y), (middle, top))
        y = _draw_box(axes, box, middle, top, _height(box))
    if diagram.branches:
        y = _draw_branches(axes, diagram.branches, middle, y)
    axes.set(xlim=(0, width), ylim=(y + _MARGIN, 0))
    figure.set_size_inches(width / POINTS_PER_INCH, (y + _MARGIN) / POINTS_PER_INCH)
    return figure


def _draw_branches(axes: Axes, branches: list[list[Box]], middle: float, y: float) -> float:
    """Draw columns of boxes that fork from the point (middle, y), and return their bottom."""
    offsets = [place - (len(branches) - 1) / 2 for place in range(len(branches))]
    centres = [middle + offset * (_BOX_WIDTH + _GAP) for offset in offsets]
    fork = y + _GAP * 0.7
    axes.plot([middle, middle], [y, fork], [centres[0], centres[-1]], [fork, fork], c=INK, lw=0.7)
    y = fork
    for boxes in zip(*branches, strict=True):
        height = max(map(_height, boxes))
        for box, centre in zip(boxes, centres, strict=True):
            _draw_arrow(axes, (centre, y), (centre, y + _GAP))
            _draw_box(axes, box, centre, y + _GAP, height)
        y += _GAP + height
    return y


def _lines(box: Box) -> list[tuple[str, str]]:
    """Wrap a box's text, though never within "n = 12", and give each line its font's weight."""
    return [
        (line.replace("\0", " "), "normal" if place else "bold")
        for place, text in enumerate(box)
        for line in textwrap.wrap(
            plain_label(text, 5 * _CHARACTERS).replace("n = ", "n\0=\0"), _CHARACTERS
        )
    ]


def _height(box: Box) -> float:
    return len(_lines(box)) * _LINE + 2 * _PADDING


def _draw_box(axes: Axes, box: Box, centre: float, top: float, height: float) -> float:
    """Draw a box with its text in the middle, and return its bottom."""
    corner = centre - _BOX_WIDTH / 2, top
    axes.add_patch(Rectangle(corner, _BOX_WIDTH, height, fill=False, edgecolor=INK, lw=0.7))
    first_baseline = top + (height - _height(box)) / 2 + _PADDING + _FONT_SIZE
    for place, (line, weight) in enumerate(_lines(box)):
        y = first_baseline + place * _LINE
        axes.text(centre, y, line, size=_FONT_SIZE, weight=weight, ha="center", c=INK, **LITERAL)
    return top + height


def _draw_arrow(axes: Axes, start: tuple[float, float], end: tuple[float, float]) -> None:
    style = {"arrowstyle": "-|>", "color": INK, "lw": 0.7, "shrinkA": 0, "shrinkB": 0}
    axes.annotate("", end, start, arrowprops=style, size=_FONT_SIZE)
