"""Small simulated studies, and the comparison of their results."""

import numpy as np
import polars as pl
from polars.testing import assert_frame_equal

from youden_tasks.analysis.tables import ANALYSIS_TABLES
from youden_tasks.store.runs import read_tables

ID_PREFIX = "PATIENT-X9"
# The jobs of the usual study, which a run counts as its tasks: two methods on two markers in two
# cohorts, each marker's common cutoff, and each cohort's validation.
N_TASKS = 2 * 2 * 2 + 2 + 2


def subjects(n_subjects=80, n_markers=2, sites=("north", "south"), seed=0):
    rng = np.random.default_rng(seed)
    is_case = np.arange(n_subjects) % 2
    columns = {
        "patient": [f"{ID_PREFIX}-{seed}-{number}" for number in range(n_subjects)],
        "site": [sites[number // 2 % len(sites)] for number in range(n_subjects)],
        "ill": np.where(is_case, "yes", "no"),
    }
    markers = {f"m{number}": rng.lognormal(1.5 * is_case) for number in range(n_markers)}
    return pl.DataFrame(columns | markers)


def write_study(folder, frame=None, settings="n_resamples = 50"):
    """Write labs.csv and study.toml, whose results go to `folder`/results."""
    folder.mkdir(exist_ok=True)
    (subjects() if frame is None else frame).write_csv(folder / "labs.csv")
    roles = 'data = "labs.csv"\nid = "patient"\ncohort = "site"\noutcome = "ill"\ncase = "yes"'
    (folder / "study.toml").write_text(f"{roles}\nleading = 1\n{settings}\n")
    return folder / "study.toml"


def counts(summary):
    return summary.tasks_computed, summary.tasks_cached, summary.tasks_failed


def last_counts(out):
    return read_tables(out)["runs"]["tasks_computed", "tasks_cached", "tasks_failed"].row(-1)


def assert_same_results(out, other_out):
    tables, others = read_tables(out), read_tables(other_out)
    assert "ok" in tables["leaderboard"]["status"]
    for name in ANALYSIS_TABLES:
        assert_frame_equal(
            tables[name].drop("run_id"), others[name].drop("run_id"), check_exact=True
        )
