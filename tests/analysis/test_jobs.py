"""Methods, cohorts and outcomes share one reading and one sort of their values."""

from collections import Counter
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import youden_tasks as yt
from youden_tasks.analysis import jobs
from youden_tasks.analysis.plan import Plan
from youden_tasks.analysis.rows import stacked
from youden_tasks.data.values import HeldSource
from youden_tasks.ingest.loading import load_dataset
from youden_tasks.settings import Study
from youden_tasks.stats.core import block, ranks

N_SAMPLES = 240
MARKERS = [f"marker{number}" for number in range(30)]


def simulated():
    """Two outcomes, of which each moves half of the markers; with ties and missing values."""
    rng = np.random.default_rng(0)
    ill, relapsed = rng.integers(0, 2, (2, N_SAMPLES))
    values = rng.normal(np.tile([ill, relapsed], (len(MARKERS) // 2, 1))).round(2)
    values[rng.random(values.shape) < 0.05] = np.nan
    site = rng.choice(["north", "south", "west"], N_SAMPLES)
    table = pl.DataFrame(dict(zip(MARKERS, values, strict=True))).fill_nan(None)
    return table.with_columns(ill=ill, relapsed=relapsed, site=pl.Series(site))


def screen(**settings):
    settings |= {"batch_size": 30, "leading": 0, "runner": "threads", "n_resamples": 50}
    return yt.analyze(simulated(), outcome="ill", case=1, markers=MARKERS, **settings)


@pytest.fixture
def sorted_rows(monkeypatch):
    """The number of markers in each sort of the study's values."""
    counts, in_order = [], ranks.in_order

    def counting(values):
        # The correction of J sorts simulated markers, which lack no value.
        if np.isnan(values).any():
            counts.append(len(values))
        return in_order(values)

    for module in (ranks, block):
        monkeypatch.setattr(module, "in_order", counting)
    return counts


def rows_of_first_jobs(dataset, study):
    """Each contrast's rows, by table."""
    parts = {contrast: [] for contrast in dataset.contrasts}
    for group in jobs.sharing_batches(Plan(dataset, study).first_jobs()):
        for job, tables in zip(group, jobs.run_together(group), strict=True):
            parts[job.contrast].append(tables)
    return [stacked(tables) for tables in parts.values()]


def test_a_batch_worked_through_in_parts_gives_the_same_rows(monkeypatch):
    whole = screen()
    monkeypatch.setattr(jobs, "VALUES_AT_ONCE", 500)
    assert_frame_equal(screen().leaderboard.drop("run_id"), whole.leaderboard.drop("run_id"))


def test_the_ranking_methods_share_one_sort(sorted_rows):
    screen()
    assert sum(sorted_rows) == len(MARKERS)


def test_cohorts_share_one_sort(sorted_rows):
    study = Study(outcome="ill", case=1, markers=MARKERS, cohort="site", n_resamples=50)
    assert len(rows_of_first_jobs(load_dataset(study, simulated()), study)) == 3
    assert sum(sorted_rows) == len(MARKERS)


@pytest.mark.parametrize("is_held", [True, False], ids=["held", "stored"])
def test_another_outcome_reads_and_sorts_nothing_again(is_held, sorted_rows, tmp_path, monkeypatch):
    table, path = simulated(), tmp_path / "study.parquet"
    table.write_parquet(path)
    settings = {"data": path, "case": 1, "markers": MARKERS, "n_resamples": 50}
    if not is_held:
        settings["max_values"] = N_SAMPLES * len(MARKERS) - 1
    studies = [Study(outcome=name, min_specificity=0.9, **settings) for name in ("ill", "relapsed")]
    alone = [rows_of_first_jobs(load_dataset(study), study)[0] for study in studies]
    assert not alone[0]["estimates"].equals(alone[1]["estimates"])

    dataset = load_dataset(studies[0])
    source = type(dataset.values.source)
    assert (source is HeldSource) == is_held
    [ill] = dataset.contrasts
    relapsed = replace(ill, is_case=table["relapsed"].to_numpy()[ill.samples] == 1)
    n_reads, read = Counter(), source.read

    def counting(self, markers, limits):
        n_reads.update(markers)
        return read(self, markers, limits)

    monkeypatch.setattr(source, "read", counting)
    sorted_rows.clear()
    dataset = replace(dataset, contrasts=(ill, relapsed))
    keys = [job.key() for job in Plan(dataset, studies[0]).first_jobs()]
    together = rows_of_first_jobs(dataset, studies[0])

    assert len(set(keys)) == len(keys)
    assert n_reads == dict.fromkeys(MARKERS, 1)
    assert sum(sorted_rows) == len(MARKERS)
    for tables, expected in zip(together, alone, strict=True):
        assert tables.keys() == expected.keys()
        for name, frame in tables.items():
            assert_frame_equal(frame, expected[name], check_exact=True)
