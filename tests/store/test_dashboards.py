"""The code in docs/dashboards.md, run on real results."""

import re
import shutil
from contextlib import chdir
from pathlib import Path

import duckdb
import polars as pl
import pytest

from tests.pipeline.studies import subjects, write_study
from tests.store.made_up import publish, query
from youden_tasks.direct import run_direct
from youden_tasks.progress import Progress
from youden_tasks.report.from_runs import rebuild
from youden_tasks.results import load_results
from youden_tasks.study_file import load_study

PAGE = (Path(__file__).parents[2] / "docs" / "dashboards.md").read_text(encoding="utf-8")
QUERIES = re.findall(r"```sql\n(.*?)```", PAGE, re.DOTALL)
REATTACH, FRESH, BEST, FLAGGED, TREND, ELSEWHERE, ATTACHED, BY_PATTERN = QUERIES
(FETCH,) = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)
PLACES = [(cohort, marker) for cohort in ("north", "south") for marker in ("m0", "m1")]


@pytest.fixture(scope="module")
def summary(tmp_path_factory):
    """The second of two runs: in between, m1 changed its unit in the south."""
    folder = tmp_path_factory.mktemp("dashboard")
    rescaled = pl.when(site="south").then(pl.col("m1") * 1000).otherwise("m1")
    for frame in (subjects(), subjects().with_columns(m1=rescaled)):
        summary = run_direct(load_study(write_study(folder, frame), leading=0), Progress())
    return summary


def test_the_five_questions(summary):
    def ask(sql):
        with duckdb.connect(summary.database, read_only=True) as connection:
            return pl.DataFrame(connection.sql(sql))

    assert ask(FRESH)["run_id", "status"].rows() == [(summary.run_id, "ok")]
    assert ask(BEST)["rank"].to_list() == [1, 2, 1, 2]
    assert ask(FLAGGED)["cohort", "marker", "reason"].rows() == [
        ("south", "m1", "The cutoff moved outside the last interval.")
    ]
    trend = ask(TREND)
    assert trend["cohort", "marker"].rows() == sorted(PLACES * 2)
    assert (trend["cutoff"][1::2] / trend["cutoff"][::2]).to_list() == pytest.approx(
        [1, 1, 1, 1000]
    )
    elsewhere = ask(ELSEWHERE)
    assert sorted(elsewhere["cohort", "marker"].rows()) == PLACES
    assert elsewhere.filter(marker="m1")["j_achieved"].to_list() == [0, 0]


def test_both_ways_to_connect_see_each_new_run(tmp_path):
    page = {}
    exec(FETCH, page)
    with chdir(tmp_path), duckdb.connect() as lasting:
        for _ in range(2):
            latest = [(publish("results").run_id,)]
            assert page["fetch"]("SELECT run_id FROM leaderboard") == latest
            lasting.execute(REATTACH)
            assert lasting.sql("SELECT run_id FROM leaderboard").fetchall() == latest


@pytest.mark.parametrize("sql", [ATTACHED, BY_PATTERN], ids=["attached", "by pattern"])
def test_several_studies_at_once(tmp_path, sql):
    # The liver's runs were stored by the first release.
    shutil.copytree(Path(__file__).parent / "format_1", tmp_path / "results" / "liver")
    with chdir(tmp_path), duckdb.connect() as connection:
        publish("results/heart", {"marker": "BNP", "j": 0.45}, name="heart")
        publish("results/heart", {"marker": "BNP", "j": 0.55}, name="heart")
        rebuild("results/liver")
        found = pl.DataFrame(connection.sql(sql))
    stored = load_results(tmp_path / "results" / "liver").leaderboard
    assert found["study", "marker", "j"].rows() == [
        ("heart", "BNP", 0.55),
        *(("simulated", *row) for row in stored["marker", "j"].rows()),
    ]


def test_rebuild_makes_the_same_database_and_report(summary):
    history, report = query(summary.database, "FROM history"), summary.report.read_bytes()
    summary.database.unlink()
    summary.report.write_text("lost")
    assert rebuild(summary.out) == summary
    assert query(summary.database, "FROM history") == history
    assert summary.report.read_bytes() == report
