"""Large atlases: what is left to the leaders, and what is computed again."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import youden_tasks as yt
from youden_tasks.analysis import atlas, jobs, leaders
from youden_tasks.analysis.plan import Plan
from youden_tasks.direct import run_direct
from youden_tasks.ingest import loading
from youden_tasks.progress import Progress
from youden_tasks.running import local

SETTINGS = {"outcome": "dx_*", "case": 1, "n_resamples": 20, "leading": 2, "workers": 1}


@pytest.fixture
def every_atlas_is_large(monkeypatch):
    monkeypatch.setattr(atlas, "_PAIRS_OF_A_LARGE_ATLAS", 0)


def simulated(n_markers=5, n_outcomes=3, n=120):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(n_markers, n))
    values[rng.random(values.shape) < 0.05] = np.nan
    ill = (rng.random((n_outcomes, n)) < 0.15).astype(int)
    values[0] += ill[0]
    markers = {f"m{at}": column for at, column in enumerate(values)}
    outcomes = {f"dx_{at}": column for at, column in enumerate(ill)}
    return pl.DataFrame(markers | outcomes, nan_to_null=True)


@pytest.mark.usefixtures("every_atlas_is_large")
def test_only_leaders_are_bootstrapped_unless_empirical_is_named():
    spared = yt.analyze(simulated(), **SETTINGS)
    whole = yt.analyze(simulated(), **SETTINGS, methods=["empirical"])
    assert "leaders_only" in spared.data_notes["kind"]
    assert "leaders_only" not in whole.data_notes["kind"]
    is_leader = pl.col("rank") <= 2
    board = whole.leaderboard.with_columns(pl.when(is_leader).then("j_out_of_bag"))
    assert_frame_equal(spared.leaderboard.drop("run_id"), board.drop("run_id"))

    others = whole.leaderboard.remove(is_leader).select(
        "contrast", "marker", method=pl.lit("empirical")
    )
    found, expected = (results.estimates.drop("run_id") for results in (spared, whole))
    assert_frame_equal(*(rows.join(others, others.columns, "anti") for rows in (found, expected)))
    found, expected = (rows.join(others, others.columns, "semi") for rows in (found, expected))
    assert_frame_equal(found["j", "cutoff", "tp"], expected["j", "cutoff", "tp"])
    assert found["ci_method", "j_low"].rows() == [("none", None)] * 9


@pytest.mark.usefixtures("every_atlas_is_large")
def test_cohorts_are_pooled_from_every_markers_bootstrap():
    frame = simulated(n=200).with_columns(site=pl.int_range(200) % 2)
    results = yt.analyze(frame, **SETTINGS, cohort="site")
    assert not results.consensus["j"].has_nulls()
    assert "leaders_only" not in results.data_notes["kind"]


@pytest.mark.usefixtures("every_atlas_is_large")
def test_a_direct_run_keeps_what_it_has_finished(tmp_path, monkeypatch):
    simulated().write_parquet(tmp_path / "atlas.parquet")
    study = yt.Study(data=tmp_path / "atlas.parquet", out=tmp_path / "out", **SETTINGS)
    monkeypatch.setattr(jobs, "_CONTRASTS_IN_A_TASK", 1)

    def breaking_off(together):
        if together[0].contrast.name == "dx_2":
            raise RuntimeError("broken off")
        return jobs.run_together(together)

    with monkeypatch.context() as patch:
        patch.setattr(local, "run_together", breaking_off)
        with pytest.raises(RuntimeError, match="broken off"):
            run_direct(study, Progress())
    # Two methods on the one batch, for each of the two contrasts that were done.
    assert run_direct(study, Progress()).tasks_cached == 4


@pytest.mark.parametrize("stored", [False, True])
def test_few_markers_share_a_batch_and_many_contrasts_are_divided(tmp_path, monkeypatch, stored):
    simulated(40, 120).write_parquet(tmp_path / "atlas.parquet")
    if stored:
        monkeypatch.setattr(loading, "_MOST_HELD", 0)
    study = yt.Study(data=tmp_path / "atlas.parquet", **SETTINGS)
    tasks = jobs.sharing_batches(Plan(loading.load_dataset(study), study).first_jobs())
    assert [(len(task[0].batch.markers), len(task)) for task in tasks] == [(40, 2 * 40)] * 3


def test_leaders_whose_worker_is_lost_are_described_all_the_same(monkeypatch):
    def losing_leaders(together):
        if together[0].method == "leaders":
            raise MemoryError
        return jobs.run_together(together)

    expected = yt.analyze(simulated(), **SETTINGS).curves.drop("run_id")
    monkeypatch.setattr(local, "run_together", losing_leaders)
    assert_frame_equal(yt.analyze(simulated(), **SETTINGS).curves.drop("run_id"), expected)


@pytest.mark.parametrize("design", [{}, {"subject_weight": "weight"}])
def test_merging_the_runs_of_controls_changes_no_comparison(monkeypatch, design):
    frame = simulated(3, 1, 1500).with_columns(
        pl.col("m1").round(1), weight=pl.int_range(1500) % 3 + 1
    )
    settings = SETTINGS | design | {"leading": 3}
    found = yt.analyze(frame, **settings).comparisons.drop("run_id")
    monkeypatch.setattr(leaders, "merged_runs", lambda ranks, _: ranks)
    expected = yt.analyze(frame, **settings).comparisons.drop("run_id")
    assert_frame_equal(found, expected, rel_tol=1e-9)
