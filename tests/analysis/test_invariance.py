"""A marker's own estimates depend on its own values, and not on how the study is written down."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import youden_tasks as yt
from tests.ingest.support import is_stored
from youden_tasks.ingest import loading

MARKERS = ["x", "y", "z"]
DESIGNS = {
    "plain": {},
    "weighted": {"subject_weight": "weight"},
    "balanced": {"balance": "age"},
    "followed": {"follow_up": "years", "horizon": 6},
}
RULES = ["error", "first", "last", "mean", "independent", "clustered"]
# Under independent each sample is a subject, and these weights are fitted on all the subjects.
NEED_EVERY_SAMPLE = [("independent", "balanced"), ("independent", "followed")]


def simulated_visits(rng, rule):
    """Simulate visits with tied and missing dates, gaps, and two detection limits.

    The sickest subjects come back for `y` and `z` only.
    """
    rows = []
    for subject in range(36):
        is_ill = subject % 2
        level = rng.normal(is_ill)
        person = {"patient": f"P{subject}", "state": "ill" if is_ill else "well"}
        person |= {"age": rng.normal(50 + 3 * is_ill, 8), "weight": rng.uniform(1, 3)}
        person["years"] = rng.uniform(1, 8) if is_ill else rng.uniform(4, 15)
        n_own = 1 if rule == "error" else rng.integers(1, 4)
        n_more = 2 if level > 1 and rule != "error" else 0
        for visit in range(n_own + n_more):
            day = None if rng.random() < 0.1 else f"2031-0{rng.integers(1, 5)}-15"
            cells = {name: simulated_cell(rng, level, rule) for name in MARKERS}
            if visit >= n_own:
                cells["x"] = None
            rows.append({"sample": f"S{len(rows)}", **person, "drawn": day, **cells})
    return pl.DataFrame(rows)


def simulated_cell(rng, level, rule):
    value = np.exp(level + rng.normal(0, 0.5))
    limit = rng.choice([0.4, 0.9], p=[0.8, 0.2])
    if rng.random() < 0.15:
        return None
    # A mean of censored and measured values is refused.
    return f"<{limit}" if value < limit and rule != "mean" else f"{value:.3f}"


def as_wide(visits, markers):
    return visits.drop(set(MARKERS) - set(markers))


def as_long(visits, markers):
    """A value that was not measured has no row, unless its subject would then have none."""
    rows = visits.unpivot(markers, index=visits.drop(MARKERS).columns)
    is_needed = pl.col("patient").is_first_distinct()
    return rows.filter(pl.col("value").is_not_null() | is_needed)


def as_matrix(visits, markers):
    return visits.select(markers).transpose(include_header=True, column_names=visits["sample"])


def written(folder, layout, visits, files, suffix="csv"):
    """Write a file for each pair of visits and markers, and return the settings that read them."""
    folder.mkdir()
    settings = {"data": str(folder / f"part*.{suffix}"), "layout": layout}
    for at, (rows, markers) in enumerate(files):
        table = {"wide": as_wide, "long": as_long, "matrix": as_matrix}[layout](rows, markers)
        getattr(table, f"write_{suffix}")(folder / f"part{at}.{suffix}")
    if layout == "long":
        settings |= {"marker_column": "variable", "value_column": "value"}
    if layout == "matrix":
        visits.drop(MARKERS).write_csv(folder / "samples.csv")
        settings |= {"samples": folder / "samples.csv", "samples_id": "sample"}
    return settings


def study_of(rule, design):
    roles = {"id": "patient", "outcome": "state", "case": "ill", "date": "drawn"}
    return roles | {"repeats": rule, "markers": "?", **DESIGNS[design]}


def estimates_of_x(settings):
    results = yt.analyze(**settings, methods=["empirical", "rank_drm"], n_resamples=40, workers=1)
    return results.estimates.filter(marker="x").drop("run_id")


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("rule", RULES)
def test_a_markers_estimates_are_its_own(tmp_path, monkeypatch, rule, design):
    rng = np.random.default_rng([RULES.index(rule), list(DESIGNS).index(design)])
    visits, study = simulated_visits(rng, rule), study_of(rule, design)
    monkeypatch.setattr(loading, "_MOST_HELD", 0)
    # A long table does not say how many samples a subject gave on one date.
    layouts = ("wide", "matrix", "long")[: 2 if (rule, design) in NEED_EVERY_SAMPLE else 3]
    expected = estimates_of_x(
        study | written(tmp_path / "alone", layouts[-1], visits, [(visits, ["x"])])
    )
    assert (expected["status"] == "ok").any()
    for layout in layouts:
        rows = visits[rng.permutation(visits.height)]
        cut = int(rng.integers(10, 25))
        divisions = [
            [(rows, MARKERS)],
            [(rows[:cut], MARKERS), (rows[cut:], MARKERS)],
            [(rows, ["y"]), (rows.reverse(), ["z", "x"])],
            [(rows[:cut], ["x"]), (rows, ["y", "z"]), (rows[cut:], ["x"])],
        ]
        at, suffix = rng.integers(len(divisions)), rng.choice(["csv", "parquet"])
        source = written(tmp_path / layout, layout, rows, divisions[at], suffix)
        try:
            assert_frame_equal(estimates_of_x(study | source), expected, rel_tol=1e-6)
        except AssertionError as error:
            error.add_note(f"In the {layout} layout, division {at}, as {suffix}.")
            raise


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("rule", RULES)
def test_a_matrix_in_two_files_counts_each_sample_once(tmp_path, monkeypatch, rule, design, suffix):
    monkeypatch.setattr(loading, "_MOST_HELD", 0)
    visits = simulated_visits(np.random.default_rng(1), rule)
    visits = visits.with_columns(site=pl.Series(np.arange(visits.height) % 9 > 0))
    study = study_of(rule, design) | {"where": {"site": True}}
    sources = (
        written(tmp_path / "one", "matrix", visits, [(visits, MARKERS)], suffix),
        written(
            tmp_path / "two", "matrix", visits, [(visits, ["x"]), (visits, ["y", "z"])], suffix
        ),
    )
    one, two = (loading.load_dataset(yt.Study(**study | source)) for source in sources)
    assert two.notes == one.notes
    assert two.balance == one.balance
    assert two.digest() == one.digest()
    assert is_stored(two) == (suffix == "parquet")


@pytest.mark.parametrize("rule", ["independent", "clustered"])
@pytest.mark.parametrize("layout", ["wide", "matrix"])
@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_files_of_other_markers_and_samples_are_joined(tmp_path, monkeypatch, rule, layout, suffix):
    monkeypatch.setattr(loading, "_MOST_HELD", 0)
    visits = simulated_visits(np.random.default_rng(2), "mean").drop_nulls("drawn")
    visits = visits.unique(["patient", "drawn"], keep="first", maintain_order=True)
    files = [(visits[:20], ["x"]), (visits.reverse(), ["y", "z"]), (visits[20:], ["x"])]
    sources = (
        written(tmp_path / "one", layout, visits, [(visits, MARKERS)], suffix),
        written(tmp_path / "three", layout, visits, files, suffix),
    )
    study = study_of(rule, "weighted")
    one, three = (loading.load_dataset(yt.Study(**study | own)) for own in sources)
    assert len(three.contrasts[0].is_case) == visits.height
    assert three.digest() == one.digest()
    assert replace(three, values=three.values.held()).digest() == one.digest()
    if suffix == "parquet":
        assert not three.values.source.held


@pytest.mark.parametrize("cell", [None, 3.5])
def test_a_cohort_of_one_subject_has_insufficient_data(cell):
    frame = pl.DataFrame(
        {
            "site": ["north"] * 6 + ["south"],
            "state": ["ill"] * 3 + ["well"] * 3 + ["ill"],
            "x": [5.0, 6, 7, 1, 2, 6, cell],
        }
    )
    results = yt.analyze(frame, outcome="state", case="ill", cohort="site")
    assert set(results.estimates.filter(cohort="south")["status"]) == {"insufficient_data"}
