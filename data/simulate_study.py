"""Write simulated_study.csv. README.md describes its columns."""

from pathlib import Path

import numpy as np
import polars as pl
from scipy.special import expit

COHORTS = {"north": (140, 100), "south": (110, 70), "west": (80, 40)}
CYTOKINE_LIMIT = 0.5


def simulated_study() -> pl.DataFrame:
    rng = np.random.default_rng(2024)
    cohort = np.repeat(list(COHORTS), [sum(sizes) for sizes in COHORTS.values()])
    ill = np.concatenate([np.repeat([0, 1], sizes) for sizes in COHORTS.values()])
    n = len(ill)
    age = np.clip(rng.normal(55 + 4 * ill, 10), 35, 80).round().astype(int)
    decades = (age - 55) / 10
    antigen = rng.lognormal(2.5 + 0.9 * ill + 0.15 * decades, 0.5 + 0.1 * ill)
    cytokine = rng.lognormal(-0.4 + 1.1 * ill, 0.9)
    has_calcium = rng.random(n) < expit(-0.4 + 1.5 * ill + 0.5 * decades)
    calcium = has_calcium * rng.lognormal(3.5 + 1.2 * ill + 0.3 * decades, 1)
    albumin = rng.normal(43 - 3.5 * ill + 3 * (cohort == "west"), 3.2)
    columns = {
        "subject": [f"SIM{number:04}" for number in range(1, n + 1)],
        "cohort": cohort,
        "diagnosis": np.where(ill, "disease", "healthy"),
        "age": age,
        "antigen": np.where(rng.random(n) < 0.03, np.nan, antigen.round(1)),
        "cytokine": [f"<{CYTOKINE_LIMIT}" if x < CYTOKINE_LIMIT else f"{x:.2f}" for x in cytokine],
        "calcium_score": calcium.round(1),
        "albumin": albumin.round(1),
        "noise": rng.normal(100, 15, n).round(1),
    }
    return pl.DataFrame(columns, nan_to_null=True)


if __name__ == "__main__":
    simulated_study().write_csv(Path(__file__).with_name("simulated_study.csv"))
