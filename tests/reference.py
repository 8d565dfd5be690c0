"""Published data sets, which their licences keep out of this repository.

Tests that need one look in the folder named by YOUDEN_REFERENCE_DATA, and skip without it.
"""

import os
from pathlib import Path

import polars as pl
import pytest

ROOT = Path(__file__).parents[1]
_FOLDER = Path(os.environ.get("YOUDEN_REFERENCE_DATA", ROOT.parent / "shared" / "data"))

OUTCOMES = {
    "dmd": ("carrier", "1"),
    "asah": ("outcome", "Poor"),
    "elas": ("status", "1"),
    "suicide": ("suicide", "yes"),
    "coimbra": ("Classification", "2"),
}


def reference_file(name):
    path = _FOLDER / name
    if not path.exists():
        pytest.skip(f"{name} is not in the folder that YOUDEN_REFERENCE_DATA names")
    return path


def reference_table(dataset):
    return pl.read_csv(reference_file(f"{dataset}.csv"), infer_schema_length=None)


def groups(dataset, marker):
    """(controls, cases) of a marker, given by its name or as a polars expression."""
    outcome, case = OUTCOMES[dataset]
    table = reference_table(dataset)
    is_case = (table[outcome].cast(pl.String) == case).to_numpy()
    values = table.select(marker).to_series().cast(pl.Float64).to_numpy()
    return values[~is_case], values[is_case]


def peer_values(peer, dataset, marker, method):
    """What an R package computed, by quantity."""
    table = pl.read_csv(reference_file("peer_values.csv"), infer_schema=False)
    rows = table.filter(peer=peer, dataset=dataset, marker=marker, method=method)
    return dict(zip(rows["quantity"], rows["value"].cast(pl.Float64, strict=False), strict=True))
