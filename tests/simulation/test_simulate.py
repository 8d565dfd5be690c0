import subprocess
import sys

import numpy as np
import polars as pl
import pytest
from click.testing import CliRunner
from polars.testing import assert_frame_equal
from scipy import stats

import youden_tasks as yt
from youden_tasks.simulation import runner
from youden_tasks.simulation.populations import get_population
from youden_tasks.simulation.scenario import Scenario
from youden_tasks.stats import driver
from youden_tasks.stats.core.contract import make_request
from youden_tasks.terminal import simulate as command


def simulate(populations="normal_0.5", **settings):
    return yt.simulate(populations, **{"n_samples": 50, "workers": 1} | settings)


def row(table, quantity, **where):
    return table.filter(quantity=quantity, **where).row(0, named=True)


def test_the_table_is_what_a_loop_over_estimate_gives():
    name, population = "adimari_1", get_population("adimari_1")
    table = simulate(name, n_controls=30, n_cases=20, methods="binormal", region="delta")
    scenario = Scenario(name, population, 30, 20, 50, make_request("binormal", {}), "higher")
    samples = np.concatenate([scenario.trial(chunks).values for chunks in scenario.chunks])
    found = [yt.estimate(s[:30], s[30:], method="binormal", region="delta") for s in samples]
    truth = population.truth()

    def expect(quantity, intervals, true):
        value, low, high = np.array([[each.value, each.low, each.high] for each in intervals]).T
        covered = (low <= true) & (true <= high)
        measured = row(table, quantity)
        assert measured["bias"] == pytest.approx(np.mean(value - true), abs=1e-6)
        assert measured["rmse"] == pytest.approx(np.sqrt(np.mean((value - true) ** 2)), abs=1e-6)
        assert measured["coverage"] == covered.mean()
        assert measured["coverage_se"] == pytest.approx(stats.sem(covered))
        assert measured["length"] == pytest.approx(np.mean(high - low))

    for quantity in ("j", "cutoff", "sensitivity", "specificity"):
        expect(quantity, [getattr(each, quantity) for each in found], getattr(truth, quantity))
    achieved = stats.norm.cdf([each.cutoff.value for each in found])
    expect("achieved_specificity", [each.specificity for each in found], achieved)
    pair = {"sensitivity": truth.sensitivity, "specificity": truth.specificity}
    region = row(table, "region")
    assert region["coverage"] == np.mean([each.region.contains(**pair) for each in found])
    assert region["area"] == pytest.approx(np.mean([each.region.area for each in found]))


def test_every_combination_is_a_cell_and_none_depends_on_the_others():
    table = simulate(
        ["liu_gamma_0.[35]"],
        n_controls=[20, 40],
        n_cases=20,
        lod=[None, 0.5],
        methods=["rank_drm", "empirical"],
        n_resamples=50,
    )
    assert table.filter(quantity="j").height == 16
    alone = simulate("liu_gamma_0.5", n_controls=40, n_cases=20, lod=0.5)
    among = table.filter(population="liu_gamma_0.5", n_controls=40, lod=0.5, method="rank_drm")
    assert_frame_equal(alone, among, check_exact=True)
    assert not alone.equals(simulate("liu_gamma_0.5", n_controls=40, n_cases=20, lod=0.5, seed=1))


def test_workers_change_nothing_even_for_a_users_own_class():
    class Ramp(stats.rv_continuous):
        def _cdf(self, x):
            return x**2

        def _ppf(self, q):
            return np.sqrt(q)

    mine = {"ramp": (stats.uniform(), Ramp(a=0, b=1))}
    settings = {"methods": "binormal", "ci": "gpq", "n_samples": 250, "n_resamples": 50}
    table = simulate(mine, **settings)
    assert row(table, "j")["true_value"] == pytest.approx(0.25)
    assert_frame_equal(table, simulate(mine, **settings, workers=2), check_exact=True)


@pytest.mark.skipif(not hasattr(stats, "Normal"), reason="this scipy has no random variables")
@pytest.mark.parametrize("direction", ["lower", "auto"])
def test_a_marker_that_falls_with_disease(direction):
    table = simulate((stats.Normal(), stats.Normal(mu=-3, sigma=2)), direction=direction)
    assert row(table, "sensitivity")["true_value"] < row(table, "specificity")["true_value"]
    assert row(table, "cutoff")["true_value"] < 0
    assert row(table, "j")["rejection_rate"] == 1
    for quantity in ("j", "cutoff", "achieved_sensitivity", "achieved_specificity"):
        assert row(table, quantity)["coverage"] > 0.85


def test_without_intervals_the_estimates_are_the_same():
    points, whole = simulate(ci="none"), simulate()
    assert points["bias"].equals(whole["bias"])
    assert points["coverage"].is_null().all()


def test_weights_move_the_true_cutoff():
    table = simulate(
        (stats.norm(), stats.norm(2)), methods="binormal", prevalence=0.2, cost_ratio=2, n_samples=5
    )
    assert row(table, "cutoff")["true_value"] == pytest.approx(1 + np.log(2) / 2)


def test_a_null_population_has_a_rejection_rate_and_no_true_cutoff():
    table = simulate("score5_0", n_samples=2000, direction="auto")
    assert 0.02 < row(table, "j")["rejection_rate"] < 0.065
    assert row(table, "cutoff")["true_value"] is None
    assert row(table, "cutoff")["coverage"] is None


def test_pools_default_to_gamma_and_are_scored_as_individuals():
    j = row(simulate("wang_gamma_1.5", pool_size=4, n_resamples=100), "j")
    assert j["method"] == "gamma"
    assert abs(j["bias"]) < 3 * j["bias_se"] + 0.01


def test_samples_with_no_answer_are_counted_with_the_reason():
    settings = {"n_controls": 10, "n_samples": 200, "n_resamples": 20}
    j = row(simulate((stats.norm(1.5), stats.norm(6)), methods="inverse_gaussian", **settings), "j")
    assert j["n_no_estimate"] / 200 == pytest.approx(1 - stats.norm.cdf(1.5) ** 10, abs=0.11)
    assert j["n_no_interval"] == j["n_no_estimate"]
    assert "positive values" in j["reason"]


def test_a_sample_that_breaks_a_method_spoils_no_other(monkeypatch):
    run = driver.run

    def fragile(request, block, *rest):
        if (block.levels[:, 0] < -2.5).any():
            raise ZeroDivisionError("oh")
        return run(request, block, *rest)

    monkeypatch.setattr(driver, "run", fragile)
    j = row(simulate(), "j")
    assert 0 < j["n_no_estimate"] < 30
    assert j["reason"] == "The method failed: ZeroDivisionError: oh"


def test_a_stopped_simulation_resumes(tmp_path, monkeypatch):
    run_trial, computed = runner.run_trial, []

    def stopping(trial):
        if len(computed) == 3 and not (tmp_path / "again").exists():
            raise RuntimeError("stopped")
        computed.append(trial.key)
        return run_trial(trial)

    whole = simulate(n_samples=1250)
    monkeypatch.setattr(runner, "run_trial", stopping)
    with pytest.raises(RuntimeError, match="stopped"):
        simulate(n_samples=1250, out=tmp_path)
    (tmp_path / "again").touch()
    assert_frame_equal(simulate(n_samples=1250, out=tmp_path), whole, check_exact=True)
    assert len(computed) == len(set(computed)) == 5
    assert_frame_equal(pl.read_parquet(tmp_path / "simulation.parquet"), whole)
    simulate(n_samples=250, confidence_level=0.9, out=tmp_path)
    assert len(computed) == 6


@pytest.mark.parametrize("start", [5, 2000])
def test_planning_finds_the_size_that_theory_gives(start):
    table = simulate(n_controls=2 * start, n_cases=start, target_length=0.15, n_samples=100)
    j = row(table, "j")
    assert j["n_controls"] == 2 * j["n_cases"]
    assert 0.146 < j["length"] <= 0.15
    # J's variance is that of two proportions of 0.75, less what smoothing gains.
    assert j["n_cases"] == pytest.approx(1.5 * 0.75 * 0.25 * (2 * 1.96 / 0.15) ** 2, rel=0.1)


def test_planning_says_when_no_size_will_do():
    with pytest.raises(yt.InputError, match="Set a larger target_length"):
        simulate(target_length=1e-4, n_samples=2)
    with pytest.raises(yt.InputError, match=r"mostly gives no interval for j\. This model"):
        simulate(target_length=0.1, methods="gamma")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"populations": "liu_*x"}, "no population"),
        ({"populations": stats.norm()}, "a pair of scipy distributions"),
        ({"populations": ([1, 2], [3, 4])}, "not a list"),
        ({"populations": (stats.gamma, stats.norm())}, "each of its parameters"),
        ({"populations": (stats.norm(0, -1), stats.norm())}, "each of its parameters"),
        ({"n_controls": 2}, "n_controls cannot be 2"),
        ({"n_controls": [10, 20], "n_cases": [10, 20, 30]}, "go in pairs"),
        ({"methods": "kernl"}, "Did you mean 'kernel'"),
        ({"region": "logit"}, "no rank_drm region"),
        ({"lod": 2, "upper_limit": 1}, "must lie below"),
        ({"n_samples": 0}, "n_samples cannot be 0"),
        ({"target_length": 0.1, "ci": "none"}, "needs intervals"),
        ({"cost_ratio": 2}, "needs prevalence"),
        ({"target_length": 0.1, "target_quantity": "auc"}, "target_quantity cannot be"),
    ],
)
def test_wrong_settings_are_named_and_nothing_is_written(settings, message, tmp_path):
    with pytest.raises(yt.InputError, match=message):
        simulate(**settings, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_the_command_gives_the_functions_table(tmp_path):
    flags = "--n-controls 30,40 --lod none,0.5 --methods drm --options drm.basis=log --region logit"
    flags += " --n-samples 10 --n-resamples 20 --workers 1 --out"
    result = CliRunner().invoke(command.simulate, ["liu_gamma_0.5", *flags.split(), str(tmp_path)])
    assert "drm on liu_gamma_0.5: 40 controls and 40 cases, lod 0.5" in result.output
    assert "region logit: coverage" in result.output
    expected = simulate(
        "liu_gamma_0.5",
        n_controls=[30, 40],
        lod=[None, 0.5],
        methods="drm",
        options={"drm": {"basis": "log", "region": "logit"}},
        n_samples=10,
        n_resamples=20,
    )
    assert_frame_equal(pl.read_csv(tmp_path / "simulation.csv", schema=expected.schema), expected)


def test_the_command_lists_populations():
    output = CliRunner().invoke(command.simulate, ["--list", "adimari_1"]).output
    assert output.splitlines()[1].split() == ["adimari_1", "0.600", "1.282", "0.700", "0.900"]


def test_importing_the_command_loads_no_numerical_library():
    script = "import sys, youden_tasks.terminal.simulate; print('numpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "False"
