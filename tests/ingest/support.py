"""A small study, and ways to write it down and read it back."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
import xlsxwriter

from youden_tasks.errors import InputError
from youden_tasks.ingest.loading import load_dataset
from youden_tasks.ingest.stored.values import ParquetSource
from youden_tasks.settings import Study

HEADER = ["id", "diagnosis", "glucose", "platelets", "delta"]
ROWS = [
    ["P-a", "healthy", "4.5", "1234.5", "-0.25"],
    ["P-b", "healthy", "5.125", "987", "0.0012"],
    ["P-c", "healthy", "4.75", "2345", "-1.5"],
    ["P-d", "ill", "7.5", "12500.25", "2"],
    ["P-e", "ill", "6.25", "3100", "0.5"],
    ["P-f", "ill", "4.6", "1500", "-3"],
]
IS_CASE = [False] * 3 + [True] * 3
EXPECTED = {name: [float(row[at]) for row in ROWS] for at, name in enumerate(HEADER) if at > 1}
BELOW, ABOVE = -math.inf, math.inf


def text_of(rows, separator=","):
    def field(cell):
        return '"' + cell.replace('"', '""') + '"' if {separator, '"', "\n"} & set(cell) else cell

    return "".join(separator.join(map(field, row)) + "\n" for row in rows)


CLEAN = text_of([HEADER, *ROWS])


def write(folder, content, name="labs.csv"):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def write_workbook(path, **sheets):
    with xlsxwriter.Workbook(path, {"default_date_format": "yyyy-mm-dd"}) as workbook:
        for name, rows in sheets.items():
            sheet = workbook.add_worksheet(name)
            for at, row in enumerate(rows):
                sheet.write_row(at, 0, row)
    return path


def with_marker(cells, name="x", separator=";"):
    """A table whose one marker has these cells; the second half of its subjects are ill."""
    labels = ["healthy" if at < len(cells) / 2 else "ill" for at in range(len(cells))]
    return text_of([["diagnosis", name], *zip(labels, cells, strict=True)], separator)


def load(data=(), frame=None, samples_frame=None, **settings):
    study = Study(data=data, **{"outcome": "diagnosis", "case": "ill", **settings})
    return load_dataset(study, frame, samples_frame=samples_frame)


def refusal(data=(), frame=None, **settings):
    with pytest.raises(InputError) as caught:
        load(data, frame, **settings)
    return str(caught.value)


def cohorts_of(dataset):
    """Each cohort's values, with what its contrast and the sheet say of its samples."""
    values, sheet = dataset.values, dataset.sheet
    table = values.read()
    return [
        SimpleNamespace(
            name=contrast.cohort,
            markers=values.markers,
            values=table.take(contrast.samples, axis=1),
            limits=values.limits.of_samples(contrast.samples),
            is_case=contrast.is_case,
            sampling=contrast.sampling,
            covariates=sheet.covariates(tuple(sheet.columns), contrast.samples),
        )
        for contrast in dataset.contrasts
    ]


def is_stored(dataset):
    return isinstance(dataset.values.source, ParquetSource)


def values_of(dataset, cohort=0):
    """By marker, with None where a value is missing."""
    own = cohorts_of(dataset)[cohort]
    listed = np.where(np.isnan(own.values), None, own.values).tolist()
    return dict(zip(own.markers, listed, strict=True))


def notes_of(dataset, kind):
    return [note for note in dataset.notes if note.kind == kind]


def counts_of(dataset, kind):
    return [note.count for note in notes_of(dataset, kind)]


def assert_clean(dataset):
    [cohort] = cohorts_of(dataset)
    assert values_of(dataset) == EXPECTED
    assert cohort.is_case.tolist() == IS_CASE
    assert cohort.values.dtype == np.float64
    assert dataset.values.read().flags.c_contiguous


def limits_of(dataset, cohort=0):
    """The lower and the upper limits at which the markers are fitted."""
    own = cohorts_of(dataset)[cohort]
    return tuple(own.limits.common(own.values).tolist())
