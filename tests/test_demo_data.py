import runpy

import polars as pl
import pytest

import youden_tasks as yt
from tests.reference import ROOT

STUDY = ROOT / "data" / "simulated_screen.toml"
REAL = {"strong_protein", "falling_protein", "weak_protein"}


def discoveries(results):
    return set(results.leaderboard.filter(pl.col("q_value") < 0.05, cohort="harbour")["marker"])


@pytest.mark.parametrize("name", ["simulated_screen", "simulated_atlas"])
def test_a_simulated_table_is_what_its_script_makes(name):
    made = runpy.run_path(ROOT / "data" / "simulate_study.py")[name]()
    assert made.write_csv() == (ROOT / "data" / f"{name}.csv").read_text()


def test_the_atlas_has_markers_of_one_disease_and_of_being_ill():
    board = yt.analyze(ROOT / "data" / "simulated_atlas.toml", leading=0).leaderboard
    real = board.filter(pl.col("q_value_overall") < 0.01)
    diseases = ["heart", "kidney", "liver", "lung"]
    best = [(f"dx_{disease}", f"{disease}_protein") for disease in diseases]
    assert real.filter(rank=1)["contrast", "marker"].rows() == best
    assert real.filter(marker="illness_up").height == len(diseases)
    assert real.filter(marker="lung_protein").height == 1


def test_balance_leaves_only_the_markers_of_the_disease():
    crude, balanced = yt.analyze(STUDY, balance=[], exclude=["age"]), yt.analyze(STUDY)
    assert discoveries(crude) == {*REAL, "age_protein", "plate_protein"}
    assert discoveries(balanced) == REAL
