"""Small simulated studies that are stored as the command stores them."""

from datetime import date, timedelta

import numpy as np
import polars as pl

from youden_tasks.direct import run_direct
from youden_tasks.progress import Progress
from youden_tasks.settings import Study

HOSTILE = (
    "<img src=x onerror=alert(1)>",
    r"$\frac{x$ and $y$",
    "![a](b) **bold** :red[x]",
    "../up\x07\x1b[0m\u202e'\"",
)


def clinic(size=240, seed=0, names=("antigen", "albumin", "noise")):
    """Two sites over a year. The first marker rises in cases, and the second falls."""
    rng = np.random.default_rng(seed)
    ill = rng.random(size) < 0.4
    shifts = [1.6, -1.0, *[0.3] * len(names)]
    markers = {
        name: rng.lognormal(3 + 0.5 * shift * ill, 0.5)
        for name, shift in zip(names, shifts, strict=False)
    }
    return pl.DataFrame(
        {
            "state": np.where(ill, "ill", "well"),
            "site": np.where(np.arange(size) % 2, "north", "south"),
            "sex": rng.choice(["female", "male"], size),
            "day": [date(2024, 1, 1) + timedelta(int(days)) for days in rng.integers(0, 365, size)],
            **{name: values.round(1) for name, values in markers.items()},
        }
    )


def store(frame, out, **settings):
    """Analyse the frame into the folder `out`, and return that."""
    path = out.with_suffix(".parquet")
    frame.write_parquet(path)
    usual = {"outcome": "state", "case": "ill", "control": "well", "n_resamples": 50, "workers": 1}
    run_direct(Study(data=str(path), out=str(out), **usual | settings), Progress())
    return out
