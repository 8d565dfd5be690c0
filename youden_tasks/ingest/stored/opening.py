"""Telling whether a study's data are Parquet that is too large to hold."""

from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from youden_tasks.errors import InputError
from youden_tasks.ingest.layouts.matrix import naming_column
from youden_tasks.ingest.names import matching_names, tidy
from youden_tasks.ingest.problems import listed
from youden_tasks.ingest.readers.formats import PARQUET_MARK
from youden_tasks.ingest.readers.source_table import as_text, column_names, typed_table
from youden_tasks.ingest.readers.sources import DataFile, find_sources
from youden_tasks.ingest.stored.parquet_file import ParquetFile
from youden_tasks.ingest.stored.tables import StoredColumns, StoredRows, StoredTable
from youden_tasks.ingest.subjects.named_columns import named_columns
from youden_tasks.locations import first_bytes, version_of
from youden_tasks.settings import Study

# The corner of a matrix that is enough to suggest a column of names.
_CORNER_ROWS, _CORNER_COLUMNS = 1000, 30
# A join by id takes time for every one of these cells, though most are blank.
_MOST_JOINED_BY_ID = 500_000_000
_MOST_SHARED_COLUMNS = 100


def open_large(study: Study, most_held: int) -> list[StoredTable]:
    """The study's data, if they are wide or matrix Parquet of more values than `most_held`."""
    of_other_formats = study.table, study.query, study.sheet, study.header_row
    if study.layout == "long" or any(setting is not None for setting in of_other_formats):
        return []
    try:
        files = _parquet_files(study)
        # Held, each file's samples would have a cell for the markers of every other file.
        columns = [name for _, file in files for name in file.header]
        n_columns = len(set(columns) if study.layout == "wide" else columns)
        n_cells = sum(file.height for _, file in files) * n_columns
    except (InputError, OSError):
        # The ordinary readers say what is wrong, together with the other problems.
        return []
    if n_cells <= most_held:
        return []
    if study.layout == "matrix":
        return _matrices(files, study)
    if n_cells > _MOST_JOINED_BY_ID and _lie_side_by_side(files, study):
        by_name = {source.name: file for source, file in files}
        whole = DataFile(files[0][0].path, listed(by_name, 3), {})
        return [StoredColumns(whole, by_name, study)]
    return [StoredColumns(source, {source.name: file}, study) for source, file in files]


def _lie_side_by_side(files: Sequence[tuple[DataFile, ParquetFile]], study: Study) -> bool:
    """Whether they hold other markers of the same subjects, in the same order.

    They then share only the columns that describe the subjects, and agree in those.
    """
    counts = Counter(name for _, file in files for name in file.header)
    shared = [name for name, count in counts.items() if count > 1]
    roles = [name for _, name in named_columns(study)]
    if (
        len(shared) > _MOST_SHARED_COLUMNS
        or any(counts[name] < len(files) for name in shared)
        or not any(matching_names(name, shared) for name in (study.id, study.samples_id) if name)
        or any(matching_names(name, source.partitions) for source, _ in files for name in roles)
    ):
        return False
    first, *others = (
        file.read(np.array([file.header.index(name) for name in shared]), np.arange(file.height))
        for _, file in files
    )
    return all(map(first.equals, others))


def _parquet_files(study: Study) -> list[tuple[DataFile, ParquetFile]]:
    """Those that have rows; none unless every source is a Parquet file."""
    files = []
    for source in find_sources(study.data):
        if not isinstance(source, DataFile) or not _is_parquet(source, study):
            return []
        path = source.path.resolve() if isinstance(source.path, Path) else source.path
        files.append((source, ParquetFile(path, version_of(path))))
    return [(source, file) for source, file in files if file.height]


def _is_parquet(source: DataFile, study: Study) -> bool:
    # A folder such as patient=17 would carry an id to the workers.
    ids = filter(None, (study.id, study.samples_id))
    if any(matching_names(name, source.partitions) for name in ids):
        return False
    return source.path.is_file() and first_bytes(source.path, len(PARQUET_MARK)) == PARQUET_MARK


def _matrices(files: Iterable[tuple[DataFile, ParquetFile]], study: Study) -> list[StoredTable]:
    matrices: list[StoredRows] = []
    for source, file in files:
        header = column_names(file.header, range(len(file.header)), source.name, private=True)
        naming = _naming_column(source, file, header, study)
        cells = file.read(np.array([naming]), np.arange(file.height)).to_series()
        names = [tidy(name) for name in as_text(cells).fill_null("")]
        alike = (each for each in matrices if each.header == header)
        matrix = next((each for each in alike if each.lacks(names)), None)
        if matrix is None:
            matrices.append(matrix := StoredRows(header, study))
        matrix.add(source.name, file, names)
    return list(matrices)


def _naming_column(source: DataFile, file: ParquetFile, header: list[str], study: Study) -> int:
    if not study.marker_column:
        return 0
    named = [header.index(name) for name in matching_names(study.marker_column, header)]
    columns = np.union1d(np.arange(len(header))[:_CORNER_COLUMNS], named).astype(int)
    rows = np.arange(file.height)[:_CORNER_ROWS]
    corner = typed_table(source.name, file.read(columns, rows), private=True)
    return int(columns[corner.frame.columns.index(naming_column(corner, study))])
