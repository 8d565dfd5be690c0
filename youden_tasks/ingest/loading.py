"""From a study's settings to its cohorts."""

from typing import Any

import numpy as np
import polars as pl

from youden_tasks.errors import InputError, unknown_name
from youden_tasks.ingest.cohort import Cohort, Dataset
from youden_tasks.settings import MarkerSettings, Study


def load_dataset(study: Study, frame: Any = None) -> Dataset:
    """Read the study's data, or `frame` in its place."""
    if frame is None:
        path = study.data[0]
        try:
            if path.endswith(".parquet"):
                frame = pl.read_parquet(path)
            else:
                frame = pl.read_csv(path, infer_schema_length=None, null_values="NA")
        except OSError as error:
            raise InputError(str(error)) from None
    table = pl.DataFrame(frame)
    roles = [study.outcome, study.id, study.cohort, *study.covariates]
    for name in [*roles, *study.markers]:
        if name and name not in table.columns:
            raise InputError(unknown_name("column", name, table.columns))
    label = table[study.outcome].cast(pl.String)
    is_case = label.is_in(study.case) if study.case else ~label.is_in(study.control)
    keep = is_case | (label.is_in(study.control) if study.control else label.is_not_null())
    markers = study.markers or tuple(
        name
        for name, dtype in table.schema.items()
        if dtype.is_numeric() and name not in (*roles, *study.exclude)
    )
    values = np.stack([table[name].cast(pl.Float64).to_numpy() for name in markers])

    def limits(key: str, default: float) -> Any:
        given = [getattr(study.marker.get(name, MarkerSettings()), key) for name in markers]
        given = [getattr(study, key) if limit is None else limit for limit in given]
        return np.array([default if limit is None else limit for limit in given])

    lod, upper = limits("lod", -np.inf), limits("upper_limit", np.inf)
    values[values < lod[:, None]] = -np.inf
    values[values > upper[:, None]] = np.inf
    names = table[study.cohort].cast(pl.String) if study.cohort else pl.Series(["all"] * len(keep))
    cohorts = []
    for name in sorted(names.drop_nulls().unique()):
        rows = (keep & (names == name)).fill_null(False).to_numpy()
        covariates = {}
        for key in study.covariates:
            column = table[key].filter(rows)
            covariates[key] = (
                column.cast(pl.Float64) if column.dtype.is_numeric() else column
            ).to_numpy()
        cases = is_case.filter(rows).to_numpy()
        own = values.compress(rows, axis=1)
        cohorts.append(Cohort(name, markers, own, cases, lod, upper, covariates))
    return Dataset(tuple(cohorts))
