"""Store two runs of a simulated study that fills the columns which the formats' samples leave null.

Run it once for a release, with that release's code: `python -m tests.store.make_release_runs`.
Never remake a sample: it stands for the results that users already have.
"""

import shutil
import tempfile
from contextlib import chdir
from pathlib import Path

import numpy as np
import polars as pl

import youden_tasks as yt
from tests.pipeline.studies import subjects
from youden_tasks.direct import run_direct
from youden_tasks.progress import Progress

GRADES = ["negative", "trace", "positive"]
SETTINGS = {
    "name": "simulated",
    "data": "labs.csv",
    "outcome": "ill",
    "case": "yes",
    "id": "patient",
    "cohort": "site",
    "discovery": "north",
    "marker": {"m0": {"unit": "U/L"}, "m1": {"lod": 1}, "dipstick": {"levels": GRADES}},
    "min_sensitivity": 0.9,
    "min_specificity": 0.9,
    "leading": 2,
    "n_resamples": 50,
}


def labs(size):
    """Ten measured markers, a graded one and a constant one."""
    frame = subjects(size, n_markers=10)
    return frame.with_columns(
        dipstick=pl.Series(np.take(GRADES, np.digitize(frame["m2"], [1, 3]))),
        constant=1.5,
        sex=pl.Series(np.random.default_rng(1).choice(["female", "male"], size)),
    )


if __name__ == "__main__":
    target = Path(__file__).parent / f"release_{yt.__version__}" / "runs"
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        labs(100).write_csv("labs.csv")
        run_direct(yt.Study(**SETTINGS), Progress())
        # A marker that turns round is a flagged change.
        labs(100).with_columns(-pl.col("m0")).write_csv("labs.csv")
        summary = run_direct(yt.Study(**SETTINGS, balance="sex", rank_by="sensitivity"), Progress())
        shutil.copytree(summary.out / "runs", target)
