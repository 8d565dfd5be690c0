import numpy as np
import polars as pl
import pytest

import youden_tasks as yt
from tests.store.made_up import leaderboard, publish, query
from youden_tasks.store import provenance
from youden_tasks.store.changes import compare_leaderboards
from youden_tasks.store.runs import flagged_changes
from youden_tasks.store.tables import CHANGES

CUTOFF_OUTSIDE = "The cutoff moved outside the last interval."
J_OUTSIDE = "J rose by 0.2, outside the last interval."
TURNED = "The direction reversed: cases now lie lower than controls."
NO_ESTIMATE = dict.fromkeys(["direction", "j", "cutoff"]) | {"status": "insufficient_data"}
USELESS = {"rank": 500, "q_value": 0.9, "auc_low": 0.45}
HIGH_J = {"j": 0.7, "j_low": 0.6, "j_high": 0.8}
LOW_CUTOFF = {"cutoff": 49.0, "cutoff_low": 40.0, "cutoff_high": 59.0}
NARROW = {"j_low": 0.499, "j_high": 0.501}


def flagged_rows(now, before, **keywords):
    changes = compare_leaderboards(leaderboard(*now), leaderboard(*before), "run", **keywords)
    flagged = CHANGES.validate(changes).filter("flagged")
    assert changes["priority"].head(flagged.height).to_list() == [*range(1, flagged.height + 1)]
    return flagged.select("marker", "reason").rows()


@pytest.mark.parametrize(
    ("before", "now", "change", "flagged", "reason"),
    [
        ({}, {}, "same", False, None),
        ({}, {"j": 0.5 + 1e-14}, "same", False, None),
        ({"j": 0.7}, {"j": 0.7}, "same", False, None),
        (NO_ESTIMATE, NO_ESTIMATE, "same", False, None),
        ({}, {"j": 0.6}, "changed", False, "J rose by 0.1."),
        ({}, HIGH_J, "changed", True, J_OUTSIDE),
        ({}, HIGH_J | {"j_low": 0.45}, "changed", False, "J rose by 0.2."),
        ({}, {"j": 0.7, "j_low": None, "j_high": None}, "changed", True, J_OUTSIDE),
        (NARROW, HIGH_J | {"j": 0.51, "j_low": 0.509}, "changed", False, "J rose by 0.01."),
        ({}, LOW_CUTOFF, "changed", True, CUTOFF_OUTSIDE),
        ({"cutoff_low": None}, LOW_CUTOFF, "changed", False, "The cutoff moved."),
        ({"cutoff": 1e-12}, {"cutoff": 2e-12}, "changed", True, CUTOFF_OUTSIDE),
        ({}, {"cutoff": None}, "changed", True, "There is no longer a cutoff."),
        ({"cutoff": None}, {}, "changed", True, "There is now a cutoff."),
        ({}, {"direction": "lower"}, "changed", True, TURNED),
        ({}, {"n_cases": 60}, "changed", False, "Cases rose from 50 to 60."),
        ({}, {"n_cases": 49, "n_missing": 1}, "changed", False, "Cases fell from 50 to 49."),
        ({}, {"n_cases": 30, "n_missing": 20}, "changed", True, "Cases fell from 50 to 30."),
        ({}, NO_ESTIMATE, "changed", True, "The status went from ok to insufficient_data."),
        (
            {},
            {"n_cases": 51, "j": 0.55},
            "changed",
            False,
            "J rose by 0.05. Cases rose from 50 to 51.",
        ),
        (
            {},
            {"n_cases": 51, "direction": "lower"},
            "changed",
            True,
            f"{TURNED} Cases rose from 50 to 51.",
        ),
        (USELESS, USELESS | {"direction": "lower"}, "changed", False, TURNED),
        (USELESS, USELESS | LOW_CUTOFF, "changed", False, CUTOFF_OUTSIDE),
        (USELESS, HIGH_J, "changed", True, J_OUTSIDE),
        (USELESS | {"rank": 2}, USELESS | {"direction": "lower"}, "changed", False, TURNED),
        (
            USELESS | {"auc_low": 0.6},
            USELESS | {"auc_low": 0.6, "direction": "lower"},
            "changed",
            True,
            TURNED,
        ),
    ],
)
def test_a_marker_in_both_runs(before, now, change, flagged, reason):
    best = {"marker": "A", "rank": 1}
    changes = compare_leaderboards(leaderboard(best, now), leaderboard(best, before), "run")
    row = CHANGES.validate(changes).filter(marker="CK").select("change", "flagged", "reason")
    assert row.rows() == [(change, flagged, reason)]


def test_markers_that_come_and_go_are_flagged():
    before = leaderboard({}, {"marker": "^old$", "j": 0.3}, run_id="first")
    changes = compare_leaderboards(leaderboard({}, {"marker": "new"}), before, "second")
    columns = ("run_id", "run_id_before", "marker", "change", "flagged", "j", "j_before")
    assert changes.select(columns).rows() == [
        ("second", "first", "^old$", "gone", True, None, 0.3),
        ("second", "first", "new", "new", True, 0.5, None),
        ("second", "first", "CK", "same", False, 0.5, 0.5),
    ]


def test_a_marker_that_the_study_names_is_watched():
    assert flagged_rows([USELESS | LOW_CUTOFF], [USELESS], named=["CK"]) == [("CK", CUTOFF_OUTSIDE)]


def panel(**common):
    return [{"marker": name, "rank": rank, **common} for rank, name in enumerate("cab", start=1)]


@pytest.mark.parametrize(
    ("now", "before", "reason"),
    [
        (panel(n_cases=48), panel(), "The cohort lost subjects: it went from 150 to 148."),
        (
            panel(n_cases=49, n_controls=101),
            panel(),
            "The cohort has fewer cases with values. Controls rose from 100 to 101.",
        ),
        (panel(), panel() + panel(cohort="b"), "The whole cohort is gone. No longer in the data."),
        (panel() + panel(cohort="b"), panel(), "The whole cohort is new. New in this run."),
        (
            [*panel(), USELESS | NO_ESTIMATE | {"marker": "x"}],
            [*panel(), USELESS | {"marker": "x"}, USELESS | {"marker": "y"}],
            "Of the cohort's weaker markers, 2 lost their result.",
        ),
    ],
)
def test_what_befalls_a_cohort_is_said_once_by_its_best_marker(now, before, reason):
    assert flagged_rows(now, before) == [("c", reason)]


def test_the_most_important_change_comes_first(tmp_path):
    changed = {
        "reversed": {"direction": "lower", "j": 0.41},
        "lost": NO_ESTIMATE,
        "stronger": HIGH_J,
        "shifted, strong": LOW_CUTOFF | {"j": 0.58},
        "shifted": LOW_CUTOFF,
        "best": {"rank": 1},
    }
    publish(tmp_path, *({"marker": name, "rank": 2} for name in changed))
    rows = ({"marker": name, "rank": 2, "n_cases": 49, **row} for name, row in changed.items())
    summary = publish(tmp_path, *rows)
    assert flagged_changes(summary, 5)["marker"].to_list() == [*changed][:5]
    stored = query(summary.database, "SELECT marker FROM changes WHERE flagged ORDER BY priority")
    assert stored == [(name,) for name in changed]


@pytest.mark.parametrize("n_markers", [1000, pytest.param(20_000, marks=pytest.mark.system)])
def test_a_screen_is_quiet_until_a_real_marker_is_reversed(n_markers):
    rng, n_real = np.random.default_rng(0), n_markers // 20
    is_case = np.arange(202) % 2
    values = rng.normal(size=(202, n_markers))
    values[:, :n_real] += is_case[:, None] * np.linspace(0.5, 1.5, n_real)
    frame = pl.DataFrame(values).with_columns(ill=is_case)

    def board(data):
        return yt.analyze(data, outcome="ill", case=1, leading=0, workers=1).leaderboard

    fewer, more = board(frame.head(200)), board(frame)
    assert (fewer.sort("marker")["direction"] != more.sort("marker")["direction"]).sum() > 20
    assert not compare_leaderboards(more, fewer, "run")["flagged"].any()
    (reason,) = compare_leaderboards(fewer, more, "run").filter("flagged")["reason"]
    assert reason.startswith("The cohort lost subjects: it went from 202 to 200.")
    middling = f"column_{n_real // 5}"
    reversed_ = board(frame.head(200).with_columns(-pl.col(middling)))
    changes = compare_leaderboards(reversed_, more, "run").filter("flagged")
    assert (changes.height, changes["marker"][0]) == (2, middling)


def test_a_first_run_alerts_nobody(tmp_path):
    summary = publish(tmp_path)
    assert (summary.n_flagged, summary.notes) == (0, ())
    assert query(summary.database, "SELECT change, run_id_before FROM changes") == [("new", None)]


def test_a_run_with_a_failure_is_no_baseline(tmp_path):
    first = publish(tmp_path)
    broken = publish(tmp_path, NO_ESTIMATE | {"status": "failed"}, tasks=["failed", "cached"])
    assert (broken.status, broken.tasks_failed, broken.n_flagged) == ("failed", 1, 1)
    mended = publish(tmp_path)
    assert query(mended.database, "SELECT change, run_id_before FROM changes") == [
        ("same", first.run_id)
    ]


def test_a_run_says_which_of_the_settings_that_matter_differ(tmp_path):
    publish(tmp_path)
    assert publish(tmp_path, workers=7, refresh=True, primary="rank_drm").notes == ()
    summary = publish(tmp_path, seed=1, direction="higher")
    note = "The settings differ from the last run's: direction, seed."
    assert summary.notes == (note,)
    assert query(summary.database, "SELECT reason FROM changes") == [(note,)]
    assert query(summary.database, "SELECT notes FROM runs WHERE run_number = 3") == [(note,)]


def test_the_same_file_in_another_folder_is_no_other_setting(tmp_path):
    publish(tmp_path, data="/tmp/first/labs.csv")
    assert publish(tmp_path, data="/tmp/second/labs.csv").notes == ()


def test_another_design_or_other_methods_are_named_as_the_likely_cause(tmp_path, monkeypatch):
    publish(tmp_path)
    balanced = publish(tmp_path, HIGH_J, balance="age")
    (reason,) = flagged_changes(balanced, 1)["reason"]
    assert reason.startswith(f"{J_OUTSIDE} The design differs from the last run's: balance. ")
    monkeypatch.setattr(provenance, "_METHODS_VERSION", "other")
    (note,) = publish(tmp_path, HIGH_J, balance="age").notes
    assert "another version of the methods" in note


def test_studies_in_one_folder_are_compared_with_their_own_runs(tmp_path):
    first = publish(tmp_path, name="liver")
    other = publish(tmp_path, {"marker": "BNP"}, name="heart")
    assert other.n_flagged == 0
    assert other.notes == ("The run before in this folder was of another study, 'liver'.",)
    again = publish(tmp_path, name="liver")
    assert query(again.database, "SELECT marker, change, run_id_before FROM changes") == [
        ("CK", "same", first.run_id)
    ]
