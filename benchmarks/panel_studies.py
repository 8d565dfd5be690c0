"""Panels beside scikit-learn's tuned lasso, in the same folds of public studies."""

import os
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegressionCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from youden_tasks.data.hashing import hashes_of
from youden_tasks.stats.panels.cross_validation import PanelRequest, PanelResult, fit_panel
from youden_tasks.stats.panels.shortlist import CandidateBatch

_ROOT = Path(__file__).parents[1]
_FOLDER = Path(os.environ.get("YOUDEN_REFERENCE_DATA", _ROOT.parent / "shared" / "data"))

# Each file's cases, and its numeric columns that are not markers.
_STUDIES = {
    _ROOT / "data/wdbc.csv": (pl.col("diagnosis") == "malignant", ""),
    _FOLDER / "asah.csv": (pl.col("outcome") == "Poor", "gos6"),
    _FOLDER / "coimbra.csv": (pl.col("Classification") == 2, "Classification"),
    _FOLDER / "dmd_with_missing.csv": (
        pl.col("carrier") == 1,
        "subject obs hosp_id age month year carrier",
    ),
    _FOLDER / "golub_leukemia.parquet": (pl.col("status") == "AML", "sample patient"),
    _FOLDER / "hcv.csv": (~pl.col("Category").str.starts_with("0"), ""),
    _FOLDER / "heart_4sites.csv": (pl.col("disease") == 1, "num disease"),
    _FOLDER / "ovarian_lu2020.xlsx": (pl.col("TYPE") == 0, "SUBJECT_ID TYPE"),
    _FOLDER / "pancreas_urine.csv": (pl.col("diagnosis") == 3, "diagnosis pdac"),
    _FOLDER / "pbc.csv": (pl.col("status") > 0, "id time status"),
}


def public_studies() -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Yield the name, values [marker, sample] and cases of each study whose file is there."""
    for path, (is_case, others) in _STUDIES.items():
        if not path.exists():
            continue
        if path.suffix == ".xlsx":
            cells = pl.all().cast(pl.String).str.strip_chars("<>\t ")
            table = pl.read_excel(path, infer_schema_length=None)
            table = table.select(cells.cast(pl.Float64, strict=False))
        elif path.suffix == ".csv":
            table = pl.read_csv(path, null_values="NA", infer_schema_length=None)
        else:
            table = pl.read_parquet(path)
        markers = table.select(pl.selectors.numeric()).drop("", *others.split(), strict=False)
        values = markers.to_numpy().astype(float).T
        yield path.stem, values, table.select(is_case).to_series().to_numpy()


def best_panel(values: np.ndarray, is_case: np.ndarray, size: int, seed: int) -> PanelResult:
    """Cross-validate a panel of at most `size` of these markers, none of them censored."""
    names = list(map(str, range(len(values))))
    batch = CandidateBatch(names, values, np.tile([[-np.inf], [np.inf]], len(values)))
    return fit_panel([batch], is_case, hashes_of(values, names)[0], PanelRequest(size, seed=seed))


def lasso_j(values: np.ndarray, is_case: np.ndarray, folds: np.ndarray) -> float:
    """Return the held-out J of a lasso that is tuned within each of the `folds` [repeat, sample].

    Markers that are positive throughout are logged, as a careful user would do.
    """
    table = values.T.copy()
    is_positive = np.nanmin(table, axis=0) > 0
    table[:, is_positive] = np.log(table[:, is_positive])
    lasso = LogisticRegressionCV(
        l1_ratios=[1],
        solver="liblinear",
        class_weight="balanced",
        scoring="neg_log_loss",
        random_state=0,
        use_legacy_attributes=False,
    )
    model = make_pipeline(SimpleImputer(strategy="median"), StandardScaler(), lasso)
    calls = np.empty(folds.shape, bool)
    for repeat, fold_of in enumerate(folds):
        for fold in np.unique(fold_of):
            is_held_out = fold_of == fold
            with warnings.catch_warnings(action="ignore"):
                model.fit(table[~is_held_out], is_case[~is_held_out])
            calls[repeat, is_held_out] = model.predict(table[is_held_out])
    return calls[:, is_case].mean() - calls[:, ~is_case].mean()
