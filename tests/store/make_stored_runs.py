"""Store two runs of a simulated study, as the sample of today's format.

Run it once, when FORMAT_VERSION is raised: `python -m tests.store.make_stored_runs`. Never remake
an older sample: it stands for the results that users already have.
"""

import shutil
import tempfile
from contextlib import chdir
from pathlib import Path

import numpy as np
import polars as pl

from tests.pipeline.studies import subjects
from youden_tasks.direct import run_direct
from youden_tasks.progress import Progress
from youden_tasks.settings import Study
from youden_tasks.store.tables import FORMAT_VERSION

# Enough settings to put rows into every table, in one run or the other.
STUDY = Study(
    name="simulated",
    data="labs.csv",
    outcome="ill",
    case="yes",
    id="patient",
    cohort="site",
    methods=["binormal"],
    options={"binormal": {"region": "delta"}},
    covariates=["age"],
    adjust_at={"age": [50]},
    prevalence=0.1,
    date="drawn",
    bands={"age": [50]},
    panel_size=2,
    marker={"m0": {"unit": "U/L", "cutoff": 2}},
    min_sensitivity=0.9,
    leading=2,
    n_resamples=50,
)

if __name__ == "__main__":
    target = Path(__file__).parent / f"format_{FORMAT_VERSION}" / "runs"
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for size, design in ((80, {}), (100, {"balance": ("age",)})):
            age = np.random.default_rng(1).uniform(30, 70, size)
            drawn = np.datetime64("2025-01-01") + np.arange(size)
            labs = subjects(size).with_columns(age=age, drawn=drawn, remark=pl.lit("text"))
            labs.write_csv("labs.csv")
            summary = run_direct(STUDY.model_copy(update=design), Progress())
        shutil.copytree(summary.out / "runs", target)
