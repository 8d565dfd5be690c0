import re
from xml.etree import ElementTree

import numpy as np
import polars as pl
import pytest

from tests.report.studies import analyzed, simulated
from youden_tasks.report.drawing import plot as look
from youden_tasks.report.drawing.charts import marker_plots
from youden_tasks.report.drawing.plot import (
    Area,
    Axis,
    Dots,
    Line,
    Plot,
    ValueAxis,
    linear_ticks,
    log_ticks,
)
from youden_tasks.report.drawing.svg import Forest, as_svg

X = pl.col("x")
SHAPES = {
    "plain": (X, {}),
    "lower": (-X, {}),
    "tiny": (X * 1e-15, {}),
    "huge": (X * 1e15, {"markers": "x"}),
    "skewed": ((2 * X).exp(), {}),
    "skewed with zeros": ((2 * X).exp() * (X > 9.5), {}),
    "binary": ((X > 11).cast(float), {}),
    "separated": (X + 50 * pl.col("ill"), {}),
    "censored": (X, {"lod": 10, "upper_limit": 12.5}),
    "mostly censored": (X, {"lod": 12.5}),
    "one measured value": ((X > 11) * 3.0, {"lod": 1}),
    "no measured value": ((X > 11) * 3.0, {"lod": 1, "upper_limit": 2}),
}


def plots_of(shape):
    values, settings = SHAPES[shape]
    results = analyzed(simulated({"x": 2}).with_columns(x=values), **settings)
    row = results.leaderboard.row(0, named=True)
    return row, marker_plots(row, results.distributions, results.curves, results.region_points)


@pytest.mark.parametrize("shape", SHAPES)
def test_marks_and_ticks_lie_within_their_axes(shape):
    _, plots = plots_of(shape)
    assert list(plots) == ["distributions", "roc", "youden"]
    for plot in plots.values():
        for axis, side in ((plot.x, 0), (plot.y, 1)):
            places = np.hstack([list(axis.ticks), *(np.ravel(m[side]) for m in plot.marks)])
            assert len(set(axis.ticks.values())) >= 2
            assert axis.low <= np.nanmin(places) <= np.nanmax(places) <= axis.high
        assert "nan" not in ElementTree.tostring(ElementTree.fromstring(as_svg(plot)), "unicode")


def test_the_cutoff_stands_where_the_ticks_say():
    row, plots = plots_of("plain")
    plot = plots["distributions"]
    line = next(mark for mark in plot.marks if isinstance(mark, Line))
    slope, intercept = np.polyfit(list(plot.x.ticks), list(map(float, plot.x.ticks.values())), 1)
    assert intercept + slope * line.x[0] == pytest.approx(row["cutoff"])


def test_censored_values_get_bars_of_their_own():
    cases = simulated({"x": 2}).filter(ill=1)["x"]
    plot = plots_of("censored")[1]["distributions"]
    bars = next(m for m in plot.marks if isinstance(m, Area) and m.edge == look.CASES)
    labels = [plot.x.ticks[(left + right) / 2] for left, right in bars.x[:, 1:3]]
    assert labels == ["<10", ">12.5"]
    assert bars.y[:, 1] == pytest.approx([(cases < 10).mean(), (cases > 12.5).mean()])


def test_zeros_stand_apart_from_a_logarithmic_axis():
    bins = pl.DataFrame(
        {"kind": "measured", "scale": "log", "low": [0, 1, 10], "high": [0, 10, 100]}
    )
    values = ValueAxis({"marker": "x", "cutoff": 0.5}, bins)
    assert values.spans[1:] == pytest.approx(np.array([[0, 0.5], [0.5, 1]]))
    assert values.spans[0, 1] < values.position(0.5) < 0
    assert values.axis.ticks[values.spans[0].mean()] == "0"


def test_ticks_are_round():
    assert list(linear_ticks(-0.03, 1.03).values()) == ["0", "0.2", "0.4", "0.6", "0.8", "1"]
    assert list(linear_ticks(0.9e-9, 4.2e-9).values()) == ["1e-9", "2e-9", "3e-9", "4e-9"]
    assert list(log_ticks(15, 1300).values()) == ["20", "50", "100", "200", "500", "1000"]


def test_svg_puts_the_axes_ends_at_the_frames_corners():
    axis = Axis("a", 10, 20, {})
    svg = as_svg(Plot(axis, axis, [Dots([10, 20], [10, 20], "red", 3)]))
    corners = [(look.LEFT, look.HEIGHT - look.BOTTOM), (look.WIDTH - look.RIGHT, look.TOP)]
    assert [(int(x), int(y)) for x, y in re.findall(r"M(\d+) (\d+)h0", svg)] == corners


def test_a_forest_spans_its_rows_and_its_line():
    rows = [
        {"cutoff": 4, "cutoff_low": 2, "cutoff_high": 6},
        {"cutoff": 8, "cutoff_low": None, "cutoff_high": None},
    ]
    forest = Forest.around(rows, "cutoff", 10)
    assert forest.end_labels == ["2", "10"]
    assert forest.marks(rows[0]) == "--at:0.250;--from:0.000;--to:0.500;--line:1.000"
    assert forest.marks(rows[1]) == "--at:0.750;--line:1.000"
