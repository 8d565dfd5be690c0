import io
import sys
import time

import numpy as np
import polars as pl

from youden_tasks import progress
from youden_tasks.direct import run_direct
from youden_tasks.settings import Study


class Recorded(progress.Progress):
    def __init__(self):
        self.stages = {}
        self.begin("Reading the data")

    def begin(self, stage):
        self._steps = self.stages[stage] = [0, 0]

    def add(self, count):
        self._steps[0] += count

    def advance(self, count=1):
        self._steps[1] += count


def test_each_long_stage_does_as_many_steps_as_it_announced(tmp_path):
    values = np.random.default_rng(0).normal(size=(40, 4))
    pl.DataFrame(values).with_columns(ill=np.arange(40) % 2).write_parquet(tmp_path / "a.parquet")
    places = {"data": str(tmp_path / "a.parquet"), "out": str(tmp_path / "out")}
    study = Study(**places, outcome="ill", case=1, max_values=150, n_resamples=50)
    run_direct(study, recorded := Recorded())
    counted = {stage: steps for stage, steps in recorded.stages.items() if steps[0]}
    assert all(announced == done for announced, done in counted.values())
    assert "Publishing" in counted
    assert [announced for announced, _ in counted.values()][:3] == [4, 2 * 4, 4 * 3 / 2]


def test_a_terminal_shows_the_time_left_and_a_log_file_nothing(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setattr(progress, "_SECONDS_BEFORE_SHOWING", 0)
    monkeypatch.setenv("TERM", "xterm")
    for stream in (log := io.StringIO(), terminal := Terminal()):
        monkeypatch.setattr(sys, "stderr", stream)
        with progress.progress_bar("Counting") as bar:
            bar.add(100)
            for _ in range(3):
                time.sleep(0.05)
                bar.advance()
    assert not log.getvalue()
    assert "Counting" in terminal.getvalue()
    assert "0:00:" in terminal.getvalue().rpartition("left:")[2]
