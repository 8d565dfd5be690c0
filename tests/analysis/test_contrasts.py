"""Many outcomes in one study, each against a study of that contrast alone."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy.stats import false_discovery_control

import youden_tasks as yt
from youden_tasks.analysis.tables import ANALYSIS_TABLES
from youden_tasks.direct import run_direct
from youden_tasks.ingest import loading
from youden_tasks.progress import Progress
from youden_tasks.store.runs import read_tables

MARKERS = ["a", "b", "c"]
QUICK = {"n_resamples": 30, "workers": 1, "leading": 2}
# The notes on the input are made once, from all the subjects that are read.
OF_THE_STUDY = ("run_id", "contrast", "q_value_overall", "notes", "note_kinds")


def simulated(seed, n=160):
    rng = np.random.default_rng(seed)
    kind = rng.choice(["well", "benign", "early", "late"], n)
    columns = {"patient": np.arange(n) // 2, "kind": kind, "site": np.arange(n) // 2 % 3}
    columns |= {"age": rng.normal(60, 8, n), "wt": rng.uniform(1, 3, n)}
    columns["stage"] = [rng.choice(["I", "II"]) if label == "late" else None for label in kind]
    for name in ("x", "y"):
        columns[f"dx_{name}"] = pl.Series(
            rng.choice([0, 0, 1, np.nan], n, p=[0.3, 0.3, 0.3, 0.1]), nan_to_null=True
        )
        columns[f"days_{name}"] = rng.uniform(1, 100, n).round()
    for name in MARKERS:
        values = rng.lognormal((kind == "late") + columns["dx_x"].fill_null(0).to_numpy() / 2)
        limits = rng.choice([0.3, 0.6], n) if name == "c" else np.zeros(n)
        cells = [
            f"<{lod}" if value < lod else f"{value:.2f}"
            for value, lod in zip(values, limits, strict=True)
        ]
        columns[name] = [None if rng.random() < 0.05 else cell for cell in cells]
    return pl.DataFrame(columns)


def assert_rows_equal(together, name, alone):
    for table in ANALYSIS_TABLES.keys() - {"data_notes", "contrasts"}:
        assert_frame_equal(
            getattr(together, table).filter(contrast=name).drop(OF_THE_STUDY, strict=False),
            getattr(alone, table).drop(OF_THE_STUDY, strict=False),
            check_exact=True,
        )
    assert "ok" in alone.leaderboard["status"]


FEATURES = [
    {},
    {"cohort": "site", "min_specificity": 0.8, "marker": {"a": {"cutoff": 1.5}}},
    {"id": "patient", "repeats": "clustered", "balance": "age"},
    {"subject_weight": "wt", "cohort": "site", "discovery": "0"},
    {"methods": ["binormal"], "top": 1, "covariates": "age"},
]


@pytest.mark.parametrize(("seed", "features"), list(enumerate(FEATURES)))
def test_each_contrast_has_the_rows_of_its_own_study(seed, features):
    frame, shared = simulated(seed), {"markers": MARKERS, **QUICK, **features}
    if seed % 2:
        together = yt.analyze(frame, outcome="dx_*", case=1, **shared)
        alone = {name: {"outcome": name, "case": 1} for name in ("dx_x", "dx_y")}
    else:
        table = {"both": {"case": ["early", "late"], "control": "benign"}}
        groups = {"outcome": "kind", "control": "well"}
        together = yt.analyze(frame, **groups, each_case=True, contrast=table, **shared)
        alone = {"late": groups | {"case": "late"}, "both": groups | table["both"]}
        assert together.contrasts["contrast"].to_list() == ["benign", "both", "early", "late"]
    for name, settings in alone.items():
        assert_rows_equal(together, name, yt.analyze(frame, **settings, **shared))


def test_many_outcomes_of_the_same_subjects_have_the_rows_of_their_own_studies():
    # Six are enough for the contrasts to share one look-up of each sample's place.
    rng = np.random.default_rng(0)
    outcomes = {f"has_{at}": rng.random(160) < share for at, share in enumerate([0.1, 0.5] * 3)}
    frame = simulated(0).with_columns(**outcomes)
    shared = {"markers": MARKERS, "case": "true", **QUICK}
    together = yt.analyze(frame, outcome="has_*", **shared)
    for name in ("has_0", "has_5"):
        assert_rows_equal(together, name, yt.analyze(frame, outcome=name, **shared))


@pytest.mark.parametrize("stored", [False, True])
def test_a_glob_pairs_each_outcome_with_its_follow_up(tmp_path, monkeypatch, stored):
    path = tmp_path / "atlas.parquet"
    simulated(7).drop("patient", "site", "age", "wt").write_parquet(path)
    if stored:
        monkeypatch.setattr(loading, "_MOST_HELD", 0)
    shared = {"case": 1, "horizon": 50, **QUICK}
    together = yt.analyze(path, outcome="dx_*", follow_up="days_*", **shared)
    assert set(together.leaderboard["marker"]) == set(MARKERS)
    alone = yt.analyze(path, outcome="dx_y", follow_up="days_y", markers=MARKERS, **shared)
    assert_rows_equal(together, "dx_y", alone)
    board = together.leaderboard
    np.testing.assert_allclose(board["q_value_overall"], false_discovery_control(board["p_value"]))


def test_a_column_that_only_cases_have_restricts_only_them():
    frame = simulated(1)
    table = {"I": {"case": "late", "control": "benign", "where": {"stage": "I"}}}
    board = yt.analyze(frame, outcome="kind", contrast=table, markers="wt", **QUICK).leaderboard
    sizes = frame.filter(kind="benign").height, frame.filter(stage="I").height
    assert board.select("contrast", "n_controls", "n_cases").rows() == [("I", *sizes)]


@pytest.mark.parametrize("design", [{}, {"follow_up": "days_x", "horizon": 50}])
def test_a_disease_without_cases_gets_a_status_and_stops_no_other(design):
    frame = simulated(2).with_columns(dx_y=0)
    results = yt.analyze(frame, outcome=["dx_x", "dx_y"], case=1, markers="a", **design, **QUICK)
    assert results.leaderboard["status"].to_list() == ["ok", "insufficient_data"]
    assert results.data_notes.filter(kind="absent_label")["contrast"].to_list() == ["dx_y"]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"outcome": "dx_*", "case": 2}, "no case label '2'"),
        ({"outcome": "dy_*", "case": 1}, "dy_\\*"),
        ({"outcome": ["dx_x", "kind"], "case": 1}, "In the contrast 'kind'"),
        ({"outcome": "kind", "each_case": True}, "needs control"),
        ({"outcome": "age", "control": 60, "each_case": True}, "must hold diagnoses"),
        ({"outcome": "dx_*", "contrast": {"z": {"case": 1}}}, "contrast.z.outcome"),
        ({"outcome": "dx_*", "case": 1, "markers": "dx_y"}, "is the outcome"),
    ],
)
def test_wrong_contrasts_are_refused(settings, words):
    with pytest.raises(yt.InputError, match=words):
        yt.analyze(simulated(0), **settings)


def test_a_new_disease_is_one_flagged_change(tmp_path):
    frame, path = simulated(3), tmp_path / "labs.csv"
    study = yt.Study(data=path, outcome="dx_*", case=1, markers="?", out=tmp_path / "out", **QUICK)
    for columns in (frame.drop("dx_y"), frame):
        columns.write_csv(path)
        run_direct(study, Progress())
    changes = read_tables(study.out)["changes"]
    assert changes.filter(contrast="dx_x")["change"].unique().to_list() == ["same"]
    [reason] = changes.filter("flagged")["reason"]
    assert "The whole contrast is new." in reason


@pytest.mark.parametrize(
    ("where", "kept"),
    [
        ({"egfr": "< 60"}, [0, 1, 4]),
        ({"egfr": [">= 30", "≤ 60"]}, [1, 2]),
        ({"egfr": ">= 60"}, [2, 3]),
        ({"egfr": ">90"}, [3]),
        ({"drawn": "<= 2024-01-02"}, [0, 1]),
    ],
)
def test_where_compares_numbers_and_dates(where, kept):
    rows = pl.DataFrame(
        {
            "egfr": ["12", "59.9", "60", ">90", "<15", None],
            "drawn": [f"2024-01-0{day} 10:00" for day in range(1, 7)],
            "x": np.arange(6) + 0.5,
        }
    ).join(pl.DataFrame({"ill": [0, 1]}), how="cross", maintain_order="left")
    dataset = loading.load_dataset(yt.Study(outcome="ill", case=1, where=where, markers="x"), rows)
    assert (dataset.values.read()[0, ::2] - 0.5).tolist() == kept
