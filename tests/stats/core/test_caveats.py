import re

import numpy as np
import pytest
from scipy import stats

import youden_tasks as yt
from tests.reference import ROOT
from youden_tasks.stats.catalogue import get_method
from youden_tasks.stats.core.block import Sample, block_of_sample
from youden_tasks.stats.core.caveats import _WEAKNESSES, interval_caveats, region_caveats
from youden_tasks.stats.core.contract import BlockFit, Config, Points


def groups(shift, size=100):
    """Normal scores: samples with no luck in them."""
    scores = 10 + stats.norm.ppf((np.arange(size) + 0.5) / size)
    return scores, scores + shift


def caveats(controls, cases, **settings):
    estimate = yt.estimate(controls, cases, n_resamples=50, **settings)
    notes = estimate.region.notes if "region" in settings else estimate.notes
    return [note for note in notes if "covered as little as" in note]


@pytest.mark.parametrize("method", ["drm", "binormal", "boxcox", "kernel", "roc_glm", "gamma"])
def test_ordinary_data_get_no_caveat(method):
    assert caveats(*groups(1.3), method=method) == []


@pytest.mark.parametrize(
    ("data", "settings", "words"),
    [
        (groups(0.1), {"method": "gamma"}, "test of J = 0 does not reject"),
        (groups(0.3, 500), {"method": "binormal", "region": "delta"}, "marker is weak"),
        (groups(3.3), {"method": "roc_glm"}, "barely overlap"),
        (groups(1.5, 20), {"method": "binormal", "ci": "bootstrap"}, "fewer than 30"),
        (np.round(groups(1.3)), {"method": "boxcox"}, "tied"),
        (np.exp(groups(1.3)), {"method": "kernel"}, "skewed"),
        (groups(1.3), {"method": "kernel", "prevalence": 0.5, "cost_ratio": 2}, "Costs"),
        (groups(1.3), {"method": "boxcox", "region": "gpq"}, "power as known"),
    ],
)
def test_each_weakness_gets_its_caveat(data, settings, words):
    (caveat,) = caveats(*data, **settings)
    assert words in caveat


def test_the_spike_is_no_tie_to_its_own_method():
    positive, _ = groups(0, 40)
    controls, cases = np.append(np.zeros(90), positive), np.append(np.zeros(10), positive)
    assert caveats(controls, cases, method="zero_spike") == []


def quoted_coverages(method, kind, name, data, j):
    shares = np.full(1, (1 + j) / 2)
    points = Points(np.full(1, 10.6), shares, shares)
    fit = BlockFit(block=block_of_sample(Sample(*data)), config=Config(), points=points)
    if kind == "ci":
        found = interval_caveats(method, name, fit, np.ones(1, bool))
        notes = [note for note, concerned in found.items() if concerned[0]]
    else:
        notes = region_caveats(method, name, fit.of_marker(0))
    return [int(re.search(r"as little as (\d+)%", note)[1]) for note in notes]


def measured_rows(table):
    page = (ROOT / "docs" / "validation.md").read_text("utf-8")
    return re.search(rf"<!-- {table} -->\n(.*?)<!-- end -->", page, re.DOTALL)[1].splitlines()[2:]


def test_every_figure_that_a_caveat_quotes_was_measured():
    measured = set()
    for line in measured_rows("survey") + measured_rows("kernel_costs"):
        method, kind, name = re.match(r"\| `(\w+)` \| (\w+) `(\w+)`", line).groups()
        measured |= {(kind, f"{method} {name}", int(x)) for x in re.findall(r"\*\*(\d+)", line)}
    for line in measured_rows("adimari"):
        method, name, ours = re.search(r"`(\w+)`, region (\w+) \|.*? / ([\d.]+)", line).groups()
        measured.add(("region", f"{method} {name}", round(float(ours))))
    quoted = {
        (kind, *each)
        for weakness in _WEAKNESSES
        for kind, figures in (("ci", weakness.intervals), ("region", weakness.regions))
        for each in figures.items()
    }
    assert len(quoted) > 50
    assert quoted <= measured


def test_whatever_the_survey_found_short_has_a_caveat_that_quotes_its_figure():
    situations = [
        (groups(0.01), 0.01),
        (groups(0.25, 2000), 0.1),
        (groups(1.35), 0.5),
        (groups(3.3), 0.9),
        (groups(1.35, 15), 0.5),
        (np.round(groups(1.35)), 0.5),
    ]
    checked = 0
    for line in measured_rows("survey"):
        method, kind, name = re.match(r"\| `(\w+)` \| (\w+) `(\w+)`", line).groups()
        # These write their own notes: the first always, the others after a chosen basis.
        if method == "empirical" or ((method, kind) == ("drm", "ci") and name != "bootstrap"):
            continue
        assert name in {*get_method(method).intervals, *get_method(method).regions}
        cells = line.split("|")[3:10]
        short = [min(map(int, re.findall(r"\*\*(\d+)", cell)), default=None) for cell in cells]
        tried = zip(short, situations, strict=False)
        if method == "kernel":
            tried = [*tried, (short[-1], (np.exp(groups(1.35)), 0.5))]
        for coverage, (data, j) in tried:
            quoted = quoted_coverages(method, kind, name, data, j)
            if (method, name) == ("boxcox", "gpq"):
                # One caveat for all data, with the worst figure where the model holds.
                assert min(short[1:5]) in quoted
            elif coverage:
                assert coverage in quoted, line
                checked += 1
    assert checked > 40


def test_large_groups_are_told_the_defaults_lowest_coverage_of_the_cutoff():
    page = (ROOT / "docs" / "default-method.md").read_text("utf-8")
    lowest = min(map(float, re.findall(r"\| Cutoff \| ([\d.]+) \|", page)))
    (caveat,) = caveats(*groups(1.3, 1000))
    assert f"as little as {int(lowest)}%" in caveat
    assert caveats(*groups(1.3, 200)) == caveats(*np.round(groups(1.3, 1000))) == []
