"""`youden init` shows the contrasts that a file suggests, and they work as they are shown."""

import numpy as np
import polars as pl
import pytest

from youden_tasks.ingest.draft_study import draft_study
from youden_tasks.ingest.loading import load_dataset
from youden_tasks.study_file import load_study

RNG = np.random.default_rng(0)
N = 90


def flags(*names):
    return {name: RNG.integers(2, size=N) for name in names}


def times(*names):
    return {name: RNG.uniform(1, 900, N).round() for name in names}


def draft_of(folder, columns):
    pl.DataFrame(columns | {"crp": RNG.lognormal(size=N)}).write_csv(folder / "labs.csv")
    return draft_study(folder / "labs.csv", folder / "study.toml")


@pytest.mark.parametrize(
    ("columns", "lines", "settings", "contrasts"),
    [
        (
            flags("dx_gout", "dx_copd", "on_statin", "on_aspirin")
            | times("days_to_gout", "days_to_copd"),
            ['outcome = "dx_*"', 'follow_up = "days_to_*"'],
            {"case": 1, "horizon": 400},
            ["dx_copd", "dx_gout"],
        ),
        (
            flags("gout_event", "copd_event") | times("gout_days", "copd_days"),
            ['outcome = "*_event"', 'follow_up = "*_days"'],
            {"case": 1, "horizon": 400},
            ["copd_event", "gout_event"],
        ),
        (
            flags("gout", "copd", "asthma"),
            ['outcome = ["gout", "copd", "asthma"]'],
            {"case": 1},
            ["asthma", "copd", "gout"],
        ),
        (
            {"diagnosis": ["well", "colon", "lung"] * (N // 3)},
            ["each_case = true"],
            {"control": "well"},
            ["colon", "lung"],
        ),
    ],
)
def test_suggested_lines_state_the_contrasts(tmp_path, columns, lines, settings, contrasts):
    text = draft_of(tmp_path, columns)
    for line in lines:
        assert f"\n# {line}\n" in text
        text = text.replace(f"# {line}\n", f"{line}\n")
    (tmp_path / "study.toml").write_text(text)
    dataset = load_dataset(load_study(tmp_path / "study.toml", **settings))
    assert list(dataset.by_name()) == contrasts


def test_one_outcome_beside_risk_factors_suggests_nothing(tmp_path):
    text = draft_of(tmp_path, flags("diagnosis", "on_statin", "on_aspirin", "pregnant"))
    assert "contrast" not in text
    assert "each_case" not in text
