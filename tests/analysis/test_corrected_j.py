"""`j_corrected` on simulated screens, whose true J is known."""

import numpy as np
import polars as pl
import pytest
from scipy import special, stats

import youden_tasks as yt
from youden_tasks.stats.best_of_many import count_likelihood

ILL = np.arange(100) % 2


def screened(shifts, seed=0, change=lambda values: values, ill=ILL, **settings):
    values = change(np.random.default_rng(seed).normal(np.outer(shifts, ill)))
    frame = pl.DataFrame({"ill": ill, **{f"m{at}": row for at, row in enumerate(values)}})
    quick = {"n_resamples": 20, "leading": 0, "batch_size": 400, "runner": "threads"}
    return yt.analyze(frame, outcome="ill", case=1, **quick | settings)


def with_truth(shifts, seed, **settings):
    truth = {"marker": [f"m{at}" for at in range(len(shifts))]}
    truth["truth"] = 2 * stats.norm.cdf(np.abs(shifts) / 2) - 1
    return screened(shifts, seed, **settings).leaderboard.join(pl.DataFrame(truth), on="marker")


@pytest.mark.parametrize(
    ("shifts", "settings", "bound"),
    [
        (np.zeros(400), {}, 0.07),
        (np.full(400, 0.6), {"direction": "higher"}, 0.05),
        (np.append(np.linspace(0.2, 0.9, 40), np.zeros(360)), {}, 0.05),
        (np.append(np.linspace(0.2, 0.9, 40), np.zeros(360)), {"primary": "empirical"}, 0.05),
    ],
)
def test_the_leaders_are_no_longer_flattered(shifts, settings, bound):
    boards = [with_truth(shifts, seed, **settings) for seed in range(5)]
    leaders = pl.concat(boards).filter(pl.col("rank") <= 10)
    assert (leaders["j"] - leaders["truth"]).mean() > 0.08
    assert abs((leaders["j_corrected"] - leaders["truth"]).mean()) < bound
    covered = leaders["truth"].is_between(leaders["j_corrected_low"], leaders["j_corrected_high"])
    assert covered.mean() >= 0.9 - 2 * np.sqrt(0.9 * 0.1 / leaders.height)


def test_a_lone_strong_marker_keeps_its_j():
    leaders = pl.concat(
        screened(np.append(2.5, np.zeros(200)), seed).leaderboard[0] for seed in range(4)
    )
    assert abs((leaders["j_corrected"] - leaders["j"]).mean()) < 0.04


def test_it_takes_ten_markers():
    assert screened(np.ones(9)).leaderboard["j_corrected"].count() == 0
    assert screened(np.ones(10)).leaderboard["j_corrected"].count() == 10


def test_odd_markers_get_one_inside_its_limits_or_none():
    def spoil(values):
        values[0], values[1], values[2] = 1, ILL, values[2] > 2
        values[3, 8:], values[4, 4:] = np.nan, np.nan
        return values

    board = screened(np.full(14, 0.5), change=spoil).leaderboard
    assert set(board.filter(pl.col("j_corrected").is_null())["marker"]) == {"m0", "m4"}
    assert (
        board["j_corrected"].is_between(board["j_corrected_low"], board["j_corrected_high"]).all()
    )
    assert board.filter(marker="m1")["j_corrected"].item() > 0.9


def test_batches_leave_no_trace():
    shifts = np.linspace(0, 1.5, 60)
    first, second = (screened(shifts, batch_size=size).leaderboard for size in (7, 60))
    assert first["j_corrected"].equals(second["j_corrected"])


def test_under_costs_a_note_says_why_there_is_none():
    results = screened(np.ones(12), prevalence=0.3, cost_ratio=1)
    assert results.leaderboard["j_corrected"].count() == 0
    assert "cost_ratio" in results.data_notes.filter(kind="no_corrected_j")["message"].item()


@pytest.mark.parametrize(("n0", "n1"), [(3, 3), (6, 6), (10, 10), (4, 30)])
def test_the_counts_of_a_useless_marker_have_mann_and_whitneys_chances(n0, n1):
    # Their generating function is a Gaussian binomial coefficient.
    ways = np.ones(1)
    for k in range(1, n0 + 1):
        ways = np.polydiv(np.convolve(ways, np.ones(n1 + k)), np.ones(k))[0]
    counts, exact = np.arange(n0 * n1 + 1), ways / special.comb(n0 + n1, n0)
    declared = count_likelihood(counts, np.zeros(1), n0, n1, is_inferred=False)
    assert declared[:, 0] == pytest.approx(exact, rel=0.1)
    inferred = count_likelihood(counts[2 * counts >= n0 * n1], np.zeros(1), n0, n1, True)
    assert inferred.sum() == pytest.approx(1)
    assert inferred[-1, 0] == pytest.approx(2 * exact[-1], rel=0.1)


@pytest.mark.parametrize(("n0", "n1", "j"), [(3, 3, 0.5), (5, 9, 0.3), (10, 10, 0.8)])
def test_the_counts_of_a_real_marker_have_the_chances_of_a_plain_simulation(n0, n1, j):
    rng, shift = np.random.default_rng(1), 2 * stats.norm.ppf((1 + j) / 2)
    in_order = rng.normal(size=(50_000, n0, 1)) < rng.normal(shift, size=(50_000, 1, n1))
    shares = np.bincount(in_order.sum(axis=(1, 2)), minlength=n0 * n1 + 1) / 50_000
    chances = count_likelihood(np.arange(n0 * n1 + 1), np.array([j]), n0, n1, is_inferred=False)
    assert chances.cumsum() == pytest.approx(shares.cumsum(), abs=0.015)


def rounded_and_censored(values):
    return np.maximum(values.round(), 0)


@pytest.mark.parametrize(
    ("size", "settings"),
    [
        (4, {}),
        (6, {}),
        (10, {}),
        (5, {"direction": "lower"}),
        (5, {"primary": "empirical"}),
        (6, {"change": rounded_and_censored}),
    ],
)
def test_noise_that_parts_small_groups_is_seen_as_noise(size, settings):
    ill = np.arange(2 * size) % 2
    boards = [screened(np.zeros(300), seed, ill=ill, **settings).leaderboard for seed in range(8)]
    leaders = pl.concat(boards).filter(pl.col("rank") <= 3)
    assert leaders["j"].mean() > 0.5
    assert leaders["j_corrected"].mean() <= 0.25
    assert (leaders["j_corrected_low"] == 0).mean() >= 0.9


def test_real_leaders_of_small_groups_keep_their_true_j():
    shifts = np.append(np.linspace(0.5, 2.5, 40), np.zeros(360))
    boards = [with_truth(shifts, seed, ill=np.arange(16) % 2) for seed in range(8)]
    leaders = pl.concat(boards).filter(pl.col("rank") <= 10)
    assert (leaders["j"] - leaders["truth"]).mean() > 0.1
    assert abs((leaders["j_corrected"] - leaders["truth"]).mean()) < 0.06


def test_parted_groups_count_for_as_much_as_the_markers_own_sizes():
    def part(values):
        values[:3] += 20 * ILL
        values[0, 6:] = values[1, 24:] = np.nan
        return values

    board = screened(np.zeros(200), change=part).leaderboard
    three, twelve, fifty = (board.filter(marker=f"m{at}")["j_corrected"].item() for at in range(3))
    assert three < 0.2
    assert 0.7 < twelve < fifty


def test_a_marker_against_its_declared_direction_gets_next_to_nothing():
    shifts = np.append(-5, np.linspace(0, 2, 30))
    board = screened(shifts, ill=np.arange(30) % 2, direction="higher").leaderboard
    assert board.filter(marker="m0")["j_corrected"].item() < 0.1
