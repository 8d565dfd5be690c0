"""Write the three simulated tables. README.md describes their columns."""

from pathlib import Path

import numpy as np
import polars as pl
from scipy.special import expit

COHORTS = {"north": (140, 100), "south": (110, 70), "west": (80, 40)}
CYTOKINE_LIMIT = 0.5
SITES = {"harbour": (260, 140), "hills": (200, 100), "valley": (160, 80)}
DISEASES = {"heart": 0.1, "kidney": 0.08, "liver": 0.06, "lung": 0.08, "skin": 0.06}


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


def simulated_screen() -> pl.DataFrame:
    rng = np.random.default_rng(2025)
    site = np.repeat(list(SITES), [sum(sizes) for sizes in SITES.values()])
    ill = np.concatenate([np.repeat([0, 1], sizes) for sizes in SITES.values()])
    n = len(ill)
    age = np.clip(rng.normal(55 + 10 * ill, 9), 30, 90).round().astype(int)
    is_plate_b = rng.random(n) < 0.35 + 0.3 * ill
    shifts = {
        "strong_protein": 1.5 * ill,
        "weak_protein": 0.7 * ill,
        "falling_protein": -0.9 * ill,
        "age_protein": (age - 55) / 4,
        "plate_protein": 3 * is_plate_b,
        **{f"noise_{number}": 0 for number in range(1, 8)},
    }
    columns = {
        "subject": [f"SIM{number:04}" for number in range(1, n + 1)],
        "site": site,
        "diagnosis": np.where(ill, "disease", "healthy"),
        "age": age,
        "plate": np.where(is_plate_b, "B", "A"),
    }
    for name, shift in shifts.items():
        columns[name] = np.exp(3 + 0.4 * rng.normal(shift, 1, n)).round(1)
    return pl.DataFrame(columns)


def simulated_atlas() -> pl.DataFrame:
    rng = np.random.default_rng(2026)
    n = 1200
    has = {disease: rng.random(n) < share for disease, share in DISEASES.items()}
    is_ill = has["heart"] | has["kidney"] | has["liver"] | has["lung"]
    shifts = {
        "heart_protein": 2.0 * has["heart"],
        "kidney_protein": 2.2 * has["kidney"],
        "liver_protein": -1.9 * has["liver"],
        "lung_protein": 1.7 * has["lung"],
        "heart_kidney_protein": 1.2 * (has["heart"] | has["kidney"]),
        "illness_up": 1.4 * is_ill,
        "illness_down": -1.1 * is_ill,
        **{f"noise_{number}": 0 for number in range(1, 6)},
    }
    columns = {"subject": [f"SIM{number:04}" for number in range(1, n + 1)]}
    for disease, has_it in has.items():
        columns[f"dx_{disease}"] = np.where(has_it, "yes", "no")
    for name, shift in shifts.items():
        columns[name] = np.exp(3 + 0.4 * rng.normal(shift, 1, n)).round(1)
    return pl.DataFrame(columns)


if __name__ == "__main__":
    simulated_study().write_csv(Path(__file__).with_name("simulated_study.csv"))
    simulated_screen().write_csv(Path(__file__).with_name("simulated_screen.csv"))
    simulated_atlas().write_csv(Path(__file__).with_name("simulated_atlas.csv"))
