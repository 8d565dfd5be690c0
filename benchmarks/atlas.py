"""Many outcomes in one study, against a loop over the same pairs of marker and outcome.

Each public function is a part of `make bench`, and can be run by itself.
"""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from benchmarks.harness import Cost, Row, row, seconds, youden
from benchmarks.peers import gather_and_sum, roc_curve_loop

_SUBJECTS, _CASE_SHARE, _MISSING = 50_000, 0.02, 0.05
# In days. Follow-up lasts 8 to 15 years, so 29% of those who stay well are lost before the horizon.
_HORIZON, _FOLLOWED = 3650, (2920, 5475)
# The peers are timed on all pairs of so many markers and outcomes, and scaled up.
_SAMPLED_MARKERS, _SAMPLED_OUTCOMES = 100, 5


class Atlas(NamedTuple):
    """A simulated file, its number of pairs, and the peers' sample of markers and outcomes."""

    path: Path
    n_pairs: int
    values: np.ndarray  # [marker, subject]
    is_case: np.ndarray  # [outcome, subject]


def speed() -> Iterator[Row]:
    with simulated(1000, 50) as atlas:
        before, ours, after = _loop_seconds(atlas), _run(atlas), _loop_seconds(atlas)
        yield _ratio("1,000 × 50,000 × 50, over the loop", ours, min(before, after), 0.15)
        yield _ratio("The same, over the floor", ours, _floor_seconds(atlas), None)


def follow_up() -> Iterator[Row]:
    with simulated(1000, 50) as atlas:
        before = _loop_seconds(atlas)
        ours = _run(atlas, "--follow-up", "days_*", "--horizon", _HORIZON)
        loop = min(before, _loop_seconds(atlas))
        yield _ratio("1,000 × 50,000 × 50 with follow-ups, over the loop", ours, loop, 0.3)


def outcomes() -> Iterator[Row]:
    # Both are large atlases, so both bootstrap their leaders only.
    with simulated(1000, 10) as atlas:
        few = _run(atlas)
    with simulated(1000, 100) as atlas:
        yield _ratio("1,000 × 50,000: 100 outcomes over 10", _run(atlas), few.seconds, 11)


def memory() -> Iterator[Row]:
    with simulated(3000, 200) as atlas:
        ours = _run(atlas)
    yield row("3,000 × 50,000 × 200, GB", ours.gigabytes, 4, f"{ours.seconds:,.0f} s")


@contextmanager
def simulated(n_markers: int, n_outcomes: int) -> Iterator[Atlas]:
    """Write an atlas to a temporary file. One marker in five is raised in one of the diseases."""
    with tempfile.TemporaryDirectory() as folder:
        yield write_atlas(Path(folder) / "atlas.parquet", n_markers, n_outcomes)


def write_atlas(path: Path, n_markers: int, n_outcomes: int) -> Atlas:
    rng = np.random.default_rng(0)
    is_case = rng.random((n_outcomes, _SUBJECTS)) < _CASE_SHARE
    last_contact = rng.uniform(*_FOLLOWED, _SUBJECTS)
    columns = {}
    for at, has_it in enumerate(is_case):
        onset = rng.uniform(1, np.minimum(last_contact, _HORIZON))
        columns[f"dx_{at}"] = has_it.astype(np.int8)
        columns[f"days_{at}"] = np.where(has_it, onset, last_contact).round()
    values = rng.lognormal(size=(n_markers, _SUBJECTS))
    for at, marker in enumerate(values):
        if at % 5 == 0:
            marker[is_case[at // 5 % n_outcomes]] *= np.e
        marker[rng.random(_SUBJECTS) < _MISSING] = np.nan
        columns[f"m{at}"] = marker
    pl.DataFrame(columns, nan_to_null=True).write_parquet(path)
    sample = values[:_SAMPLED_MARKERS].copy(), is_case[:_SAMPLED_OUTCOMES]
    return Atlas(path, n_markers * n_outcomes, *sample)


def _run(atlas: Atlas, *flags: object) -> Cost:
    """Run the whole command into a fresh folder."""
    roles = "--outcome", "dx_*", "--case", 1, "--markers", "m*"
    with tempfile.TemporaryDirectory() as out:
        return youden("run", atlas.path, *roles, "--direct", "--out", out, *flags)


def _loop_seconds(atlas: Atlas) -> float:
    sampled = seconds(lambda: [roc_curve_loop(atlas.values, ill) for ill in atlas.is_case])
    return _scaled_up(sampled, atlas)


def _floor_seconds(atlas: Atlas) -> float:
    orders = atlas.values.argsort(axis=1)
    sampled = seconds(lambda: [gather_and_sum(orders, ill) for ill in atlas.is_case], 3)
    return _scaled_up(sampled, atlas)


def _scaled_up(sampled_seconds: float, atlas: Atlas) -> float:
    return sampled_seconds * atlas.n_pairs / (len(atlas.values) * len(atlas.is_case))


def _ratio(name: str, ours: Cost, theirs: float, target: float | None) -> Row:
    return row(name, ours.seconds / theirs, target, f"{ours.seconds:.1f} s and {theirs:,.1f} s")
