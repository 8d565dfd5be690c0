import pytest

from tests.store.made_up import leaderboard, publish, query
from youden_tasks.store.changes import compare_leaderboards
from youden_tasks.store.tables import CHANGES

CUTOFF_OUTSIDE = "The cutoff moved outside the last interval."
NO_ESTIMATE = dict.fromkeys(["direction", "j", "cutoff"]) | {"status": "insufficient_data"}


@pytest.mark.parametrize(
    ("before", "now", "change", "flagged", "reason"),
    [
        ({}, {}, "same", False, None),
        ({}, {"j": 0.5 + 1e-14}, "same", False, None),
        ({"j": 0.7}, {"j": 0.7}, "same", False, None),
        (NO_ESTIMATE, NO_ESTIMATE, "same", False, None),
        ({}, {"j": 0.6}, "changed", False, "J moved."),
        ({}, {"j": 0.61}, "changed", True, "J moved outside the last interval."),
        ({}, {"cutoff": 49.0}, "changed", True, CUTOFF_OUTSIDE),
        ({"cutoff_low": None}, {"cutoff": 49.0}, "changed", False, "The cutoff moved."),
        ({"cutoff": 1e-12}, {"cutoff": 2e-12}, "changed", True, CUTOFF_OUTSIDE),
        ({}, {"cutoff": None}, "changed", True, "There is no longer a cutoff."),
        ({"cutoff": None}, {}, "changed", True, "There is now a cutoff."),
        ({}, {"direction": "lower"}, "changed", True, "The direction went from higher to lower."),
        ({}, {"n_cases": 60}, "changed", False, "Cases rose from 50 to 60."),
        ({}, {"n_controls": 99}, "changed", True, "Controls fell from 100 to 99."),
        ({}, NO_ESTIMATE, "changed", True, "The status went from ok to insufficient_data."),
        ({}, {"n_cases": 51, "j": 0.55}, "changed", False, "Cases rose from 50 to 51. J moved."),
    ],
)
def test_a_marker_in_both_runs(before, now, change, flagged, reason):
    changes = compare_leaderboards(leaderboard(now), leaderboard(before), "run")
    assert CHANGES.validate(changes).select("change", "flagged", "reason").rows() == [
        (change, flagged, reason)
    ]


def test_markers_that_come_and_go_are_flagged():
    before = leaderboard({"marker": "^old$", "j": 0.3}, run_id="first")
    changes = compare_leaderboards(leaderboard({"marker": "new"}), before, "second")
    columns = ("run_id", "run_id_before", "marker", "change", "flagged", "j", "j_before")
    assert changes.select(columns).rows() == [
        ("second", "first", "^old$", "gone", True, None, 0.3),
        ("second", "first", "new", "new", True, 0.5, None),
    ]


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


def test_studies_in_one_folder_are_compared_with_their_own_runs(tmp_path):
    first = publish(tmp_path, name="liver")
    other = publish(tmp_path, {"marker": "BNP"}, name="heart")
    assert other.n_flagged == 0
    assert other.notes == ("The run before in this folder was of another study, 'liver'.",)
    again = publish(tmp_path, name="liver")
    assert query(again.database, "SELECT marker, change, run_id_before FROM changes") == [
        ("CK", "same", first.run_id)
    ]
