import numpy as np
import polars as pl
from polars.testing import assert_frame_equal

import youden_tasks as yt
from youden_tasks.analysis import jobs
from youden_tasks.stats.core.block import Block


def screen():
    ill = np.arange(80) % 2
    values = np.random.default_rng(0).normal(ill[:, None], 1, (80, 30))
    table = pl.DataFrame(values).with_columns(ill=ill)
    return yt.analyze(table, outcome="ill", case=1, batch_size=30, leading=0, runner="threads")


def test_a_batch_worked_through_in_pieces_gives_the_same_rows(monkeypatch):
    whole = screen()
    monkeypatch.setattr(jobs, "CELLS_AT_ONCE", 500)
    assert_frame_equal(screen().leaderboard.drop("run_id"), whole.leaderboard.drop("run_id"))


def test_the_ranking_methods_share_one_sort(monkeypatch):
    sorted_markers, block_of = [], jobs.block_of

    def counting(cohort) -> Block:
        sorted_markers.extend(cohort.markers)
        return block_of(cohort)

    monkeypatch.setattr(jobs, "block_of", counting)
    screen()
    assert len(sorted_markers) == 30
