import numpy as np
import polars as pl
import pytest

from youden_tasks import direct, publishing
from youden_tasks.analysis.execution import head_start
from youden_tasks.progress import Progress
from youden_tasks.settings import Study


@pytest.fixture
def study(tmp_path):
    values = np.random.default_rng(0).normal(size=(40, 4))
    pl.DataFrame(values).with_columns(ill=np.arange(40) % 2).write_parquet(tmp_path / "a.parquet")
    places = {"data": str(tmp_path / "a.parquet"), "out": str(tmp_path / "out")}
    return Study(**places, outcome="ill", case=1, n_resamples=50, runner="processes", workers=2)


def test_a_worker_makes_the_report_that_this_process_would(study, monkeypatch):
    monkeypatch.setattr(head_start, "_LARGE_BYTES", 0)
    with monkeypatch.context() as only_here, head_start.workers_on_their_way(study, True):
        only_here.setattr("youden_tasks.report.html.render_report", None)
        page = direct.run_direct(study, Progress()).report.read_text(encoding="utf-8")
    assert publishing.rebuild(study.out).report.read_text(encoding="utf-8") == page


def test_the_report_is_made_here_if_the_worker_fails(study, monkeypatch):
    monkeypatch.setattr(direct, "report_of", int)
    page = direct.run_direct(study, Progress()).report.read_text(encoding="utf-8")
    assert publishing.rebuild(study.out).report.read_text(encoding="utf-8") == page
