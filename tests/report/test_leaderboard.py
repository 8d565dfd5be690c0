from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from tests.report.studies import Page, analyzed, in_cohorts
from youden_tasks.report import leaderboard

N_MARKERS = 20_000


@pytest.fixture(scope="module")
def results():
    return analyzed(in_cohorts({f"m{n}": 1 for n in range(12)}, "a", "b", "c"), cohort="site")


def with_many_markers(results, count):
    """The leaderboard lengthened with random names and numbers, which compress worst."""
    rng = np.random.default_rng(0)
    size = 3 * (count - 12)
    names = pl.Series([f"ENSG{number:011d}" for number in rng.integers(1e11, size=size)])
    shares = {name: rng.random(size) for name in ("j", "sensitivity", "specificity", "auc")}
    numbers = {**shares, "cutoff": rng.lognormal(0, 3, size)}
    rounded = pl.Series([float(f"{cutoff:.4g}") for cutoff in numbers["cutoff"]])
    rest = results.leaderboard[np.zeros(size, dtype=int)].with_columns(
        cohort=np.tile(["a", "b", "c"], count - 12),
        rank=np.repeat(np.arange(13, count + 1), 3),
        marker=names,
        cutoff_rounded=rounded,
        rule=names + " > " + rounded.cast(pl.String).str.strip_suffix(".0"),
        q_value=rng.random(size),
        j_out_of_bag=rng.random(size),
        **numbers,
        **{f"{name}_low": values * rng.uniform(0.5, 1, size) for name, values in numbers.items()},
        **{f"{name}_high": values + 0.2 * rng.random(size) for name, values in numbers.items()},
    )
    return replace(results, leaderboard=pl.concat([results.leaderboard, rest]))


def test_a_screen_of_three_cohorts_fits_whole_in_five_megabytes(results):
    screen = with_many_markers(results, N_MARKERS)
    page = Page(screen.report_html())
    packed = page.packed_leaderboard()
    assert len(page.html.encode()) < 5_000_000
    rules = map(str.__add__, packed["marker"], packed["rule"])
    assert sorted(rules) == sorted(screen.leaderboard["rule"])
    assert "holds only" not in page.text()


def test_a_cut_keeps_each_cohorts_best_and_is_announced(results, monkeypatch):
    monkeypatch.setattr(leaderboard, "_MOST_PACKED_BYTES", 20_000)
    page = Page(with_many_markers(results, 1000).report_html())
    ranks = page.packed_leaderboard()["rank"]
    assert ranks == [str(1 + row // 3) for row in range(len(ranks))]
    assert f"only the best {len(ranks)} of the 3,000 rows" in page.text("leaderboard")


def test_every_cohorts_leaders_show_without_the_script(results):
    text = Page(results.report_html()).text("leaderboard")
    assert all(rule in text for rule in results.leaderboard.filter(pl.col("rank") <= 5)["rule"])
    assert "Rows 1 to 20 of 36" in text
