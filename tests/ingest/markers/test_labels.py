"""Numbers that measure nothing, and measurements that resemble them."""

import numpy as np
import polars as pl
import pytest

from tests.ingest.support import load, notes_of, refusal

N = 40
RNG = np.random.default_rng(3)


def whole(low, high):
    return RNG.integers(low, high, N)


def with_column(name, cells):
    return pl.DataFrame({"diagnosis": ["healthy", "ill"] * (N // 2), name: cells, "x": 0.5})


@pytest.mark.parametrize(
    ("name", "cells", "kind"),
    [
        ("Sample Bar Code", whole(880_000, 990_000), "skipped_column"),
        ("Sample code number", whole(10_000, 990_000), "skipped_column"),
        ("Well Position", whole(1, 96), "skipped_column"),
        ("phone", whole(10**9, 10**10), "skipped_column"),
        ("collected", whole(43_000, 44_000) + 0.25, "skipped_column"),
        ("Patient File No.", whole(1000, 9000), "skipped_column"),
        ("No.", whole(2, 9).cumsum(), "may_be_label"),
        ("v7", whole(43_000, 44_000), "may_be_label"),
        ("v8", whole(13_800_000_000, 18_900_000_000), "may_be_label"),
        ("v9", whole(2019, 2022) * 10_000 + whole(1, 12) * 100 + whole(1, 28), "may_be_label"),
        ("column 2", np.resize(whole(100_000, 9_000_000)[:36], N), "may_be_label"),
    ],
)
def test_a_label_is_skipped_unless_it_is_named(name, cells, kind):
    frame = with_column(name, cells)
    dataset = load(frame=frame)
    assert dataset.values.markers == ("x",)
    assert [note.column_name for note in notes_of(dataset, kind)] == [name]
    assert load(frame=frame, markers=[name]).values.markers == (name,)
    assert f"Skipped {name}" in refusal(frame=frame.drop("x"))


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("PT", whole(60, 120)),
        ("platelets", whole(150, 450) * 1000),
        ("viral load", whole(10_000, 9_000_000)),
        ("time to peak", whole(5, 90)),
    ],
)
def test_a_measurement_is_kept_and_raises_no_doubt(name, cells):
    dataset = load(frame=with_column(name, cells))
    assert dataset.values.markers == (name, "x")
    assert not notes_of(dataset, "may_repeat")
