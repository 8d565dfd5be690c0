"""Assays' own formats: GEO's series matrix, mwTab, Metabolon's sheet, SomaScan's ADAT and Olink's.

Each is known by its cells, even after a spreadsheet has saved it again, and is turned into a table
with a row for each sample.
"""

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from youden_tasks.data.dataset import DataNote
from youden_tasks.errors import InputError, SourceUnavailableError
from youden_tasks.ingest.markers.numbers import MISSING_TEXTS
from youden_tasks.ingest.names import describe_labels, find_name, matching_names, name_key, tidy
from youden_tasks.ingest.problems import InputLog, counted, listed
from youden_tasks.ingest.readers.grid import Cells, Grid, filled_rows, is_number
from youden_tasks.ingest.readers.options import ReadOptions
from youden_tasks.ingest.readers.source_table import (
    ColumnWarning,
    Declarations,
    SourceTable,
    as_text,
    column_names,
)
from youden_tasks.ingest.readers.table_in_grid import find_table
from youden_tasks.stats.core.arrays import Ints

_GEO_ID = "geo_accession"
_BEGIN, _END = "!series_matrix_table_begin", "!series_matrix_table_end"
# The other lines say who did what, and tell no sample from another.
_KEPT_LINE = re.compile(
    r"!sample_(title|description|platform_id|(source_name|characteristics)_ch\d)"
)
_NAME_AND_VALUE = re.compile(r"([^:]{1,100}):(?!//)(.*)", re.DOTALL)
# Older series have all of a sample's characteristics in one field.
_NEXT_CHARACTERISTIC = re.compile(r"[;,]\s*(?=[^\W\d][^:;,]{0,50}: )")
_CONTROL_PROBE = "AFFX-"

_MWTAB_ID = "Sample"
_MWTAB_BEGIN = r"^(MS_METABOLITE|NMR_METABOLITE|NMR_BINNED)_DATA_START$"
_MOST_SAMPLE_FIELDS = 100

_ADAT_CONTROL_SAMPLE = r"(?i)^(calibrator|qc|buffer|blank)"
_CONTROL_REAGENT = re.compile(r"hybridi[sz]ation|spuriomer|non-?biotin|non-?cleavable", re.I)

_RETIRED_REAGENT = re.compile(r"non-?human|deprecated", re.I)
_OTHER_ORGANISM = re.compile(r"^(?!human$|homo sapiens$)", re.I)

_OLINK_ID = "SampleID"
_ABOUT_ASSAYS = (
    r"(?i)^(panel|assay|uniprot ?(id)?|olink ?id|unit|gene.*|(plate |max )?lod|[lu]loq"
    r"|missing data.*|missing ?freq.*|normali[sz]ation|assay warning|lowest quantifiable level)$"
)
# For each limit, the rows that state it, the best first.
_LIMITS = {"LOD": ("platelod", "lod", "maxlod"), "LLOQ": ("lloq",), "ULOQ": ("uloq",)}
_CONTROL_ASSAY = re.compile(
    r"\bctrl\b|^(incubation|detection|extension|amplification) control", re.I
)
_OLINK_CONTROL_SAMPLE = (
    r"(?i)^(control[ _]?sample|sample[ _]control|neg(ative)?[ _]?c|ipc|plate[ _]control)"
)
_TOP_ROWS = 20


_Reader = Callable[[Grid, ReadOptions, InputLog], SourceTable]


def read_grid(grid: Grid, options: ReadOptions, log: InputLog) -> SourceTable:
    """Read a grid in its maker's format, or else as an ordinary table."""
    return (vendor_of(grid, options) or find_table)(grid, options, log)


def vendor_of(grid: Grid, options: ReadOptions) -> _Reader | None:
    """Return the reader of the maker's format that the first cells show, if any."""
    top = grid.first_column(10)
    if top.str.contains("(?i)^!(series|sample)_").any():
        return _read_series_matrix
    if "^HEADER" in top.str.to_uppercase():
        return _read_adat
    if {"assay", "olinkid"} <= set(map(name_key, grid.first_column(_TOP_ROWS))):
        return _read_olink_sheet
    if top.str.contains(f"^#METABOLOMICS WORKBENCH|{_MWTAB_BEGIN}").any():
        return _read_mwtab
    return _read_header_block if _has_header_block(grid, options) else None


def _read_series_matrix(grid: Grid, options: ReadOptions, log: InputLog) -> SourceTable:
    """Read a series matrix of NCBI's Gene Expression Omnibus.

    Lines such as !Sample_title have a field for each sample. The values follow between two marks,
    with a row for each probe.
    """
    if options.marker_column and name_key(options.marker_column) != name_key("ID_REF"):
        raise InputError(f"{grid.source} names its probes in ID_REF only. Remove marker_column.")
    keys = grid.first_column().str.to_lowercase()
    begin, end = (np.flatnonzero(keys == mark) for mark in (_BEGIN, _END))
    filled = filled_rows(grid.cells)
    has_marks = begin.size and end.size
    rows = filled[(filled > begin[0]) & (filled < end[0])] if has_marks else filled[:0]
    if not rows.size:
        raise SourceUnavailableError(
            f"{grid.source} is a GEO series matrix without {_END if begin.size else _BEGIN}. It "
            "seems cut off; download it again."
        )
    if len(begin) > 1:
        raise InputError(f"{grid.source} holds several series. Save each as a file of its own.")
    ids = grid.row(rows[0])[1:]
    samples = [at for at, name in enumerate(ids) if name]
    columns = {_GEO_ID: [ids[at] for at in samples]}
    about_samples = np.flatnonzero(keys.head(begin[0]).str.starts_with("!sample_")).tolist()
    lines = [(keys[row], grid.row(row)[1:]) for row in about_samples]
    for key, cells in lines:
        if key == f"!sample_{_GEO_ID}" and cells != ids:
            raise InputError(f"{grid.source}: the table has other samples than the lines above it.")
    columns |= _geo_descriptions([(key, [cells[at] for at in samples]) for key, cells in lines])
    frame = pl.DataFrame(columns, schema=dict.fromkeys(columns, pl.String))
    if not options.is_samples:
        frame = frame.hstack(_probe_columns(grid, rows[1:], samples, frame.columns))
    controls = [name for name in frame.columns if name.startswith(_CONTROL_PROBE)]
    declared = Declarations(_GEO_ID, annotations=frozenset([*columns, *controls]))
    return SourceTable(grid.source, frame, np.array(samples) + 2, "column", declared=declared)


def _geo_descriptions(lines: list[tuple[str, Cells]]) -> dict[str, list[str | None]]:
    """Make a column of each characteristic in the !Sample lines, whichever line a sample uses."""
    columns: dict[str, list[str | None]] = {}
    spellings = {name_key(_GEO_ID): f"{_GEO_ID} (characteristic)"}
    n_lines: Counter[str] = Counter()
    for key, cells in lines:
        if not (kept := _KEPT_LINE.fullmatch(key)):
            continue
        n_lines[key] += 1
        line = kept[1] if n_lines[key] == 1 else f"{kept[1]}.{n_lines[key] - 1}"
        for at, cell in enumerate(cells):
            for name, value in _named_values(cell or "", line):
                name = spellings.setdefault(name_key(name), name)
                column = columns.setdefault(name, [None] * len(cells))
                column[at] = value if column[at] in (None, value) else f"{column[at]}; {value}"
    return columns


def _named_values(cell: str, line: str) -> list[tuple[str, str]]:
    """Split a cell such as `age: 50; sex: f` into pairs. Any other is named after its `line`."""
    if not (line.startswith("characteristics") and _NAME_AND_VALUE.fullmatch(cell)):
        return [(line, cell)] if cell else []
    channel = "" if "_ch1" in line else f" {line.split('_')[1].split('.')[0]}"
    parts = filter(None, map(_NAME_AND_VALUE.fullmatch, _NEXT_CHARACTERISTIC.split(cell)))
    return [(tidy(part[1]) + channel, part[2].strip()) for part in parts]


def _probe_columns(grid: Grid, rows: Ints, samples: list[int], taken: list[str]) -> pl.DataFrame:
    """Turn the probes' rows into a column each. No probe may have a name that is `taken`."""
    if not rows.size or not samples:
        raise InputError(
            f"{grid.source} describes the samples but holds no values, as is usual for sequencing. "
            'Name the series\' supplementary table in data, with layout = "matrix", and this file '
            'in samples; samples_id = "title" joins them by title.'
        )
    names = [tidy(name) for name in grid.first_column().gather(rows)]
    counts = Counter([*names, *taken])
    if faulty := [repr(name) for name, count in counts.items() if count > 1 or not name]:
        raise InputError(f"{grid.source}: probes need a name each, but see {listed(faulty)}.")
    return _turned_values(grid, rows, [at + 1 for at in samples], names)


def _turned_values(grid: Grid, rows: Ints, samples: list[int], names: list[str]) -> pl.DataFrame:
    """Turn these rows into columns of these `names`, with a row for each of the `samples`."""
    for at in range(samples[-1] + 1, grid.cells.width if grid.widths is not None else 0):
        if (long := rows[as_text(grid.cells.to_series(at).gather(rows)).is_not_null()]).size:
            raise InputError(f"{grid.place(long)} has more fields than there are samples.")
    cells = grid.take(rows)
    texts = pl.concat([as_text(cells.to_series(at)).alias("") for at in samples])
    numbers = texts.cast(pl.Float64, strict=False)
    if texts.filter(numbers.is_null()).drop_nulls().str.to_lowercase().is_in(MISSING_TEXTS).all():
        by_probe = numbers.to_numpy().reshape(len(samples), -1)
        return pl.DataFrame(np.asfortranarray(by_probe), schema=names, orient="row")
    # Some cell needs a closer look, which it gets as text.
    by_sample = {str(at): texts.slice(at * len(rows), len(rows)) for at in range(len(samples))}
    return pl.DataFrame(by_sample).transpose(column_names=names)


def _read_mwtab(grid: Grid, options: ReadOptions, log: InputLog) -> SourceTable:
    """Read the mwTab text of the Metabolomics Workbench.

    A line SUBJECT_SAMPLE_FACTORS gives a subject, a sample, its factors and its other facts. The
    values follow between two marks: the samples' ids, perhaps their factors, then the metabolites.
    """
    keys = grid.first_column()
    fields: dict[str, dict[str, str]] = {}
    for row in np.flatnonzero(keys == "SUBJECT_SAMPLE_FACTORS"):
        _, subject, sample, factors, facts, *_ = [*grid.row(row), None, None, None, None]
        fields[sample or ""] = _pairs(facts, ";", "=") | _pairs(factors, "|", ":")
        if subject and subject != "-":
            fields[sample or ""].setdefault("Subject", subject)
    begins = np.flatnonzero(keys.str.contains(_MWTAB_BEGIN))
    if options.is_samples and fields:
        return _samples_in_columns(grid, _mwtab_columns(list(fields), fields), range(len(fields)))
    if len(begins) != 1:
        raise InputError(
            f"{grid.source} is mwTab with {len(begins)} blocks of values, and needs one. If they "
            'are in a file of results, name that in data, with layout = "matrix", and this file '
            "in samples."
        )
    end = keys[int(begins[0])].replace("_START", "_END")
    if end not in keys:
        raise SourceUnavailableError(f"{grid.source} lacks {end}. It seems cut off.")
    filled = filled_rows(grid.cells)
    rows = filled[(filled > begins[0]) & (filled < (keys == end).arg_true()[0])]
    header = grid.row(rows[0]) if rows.size else []
    samples = [at for at, name in enumerate(header) if at and name]
    ids, rows = [header[at] or "" for at in samples], rows[1:]
    if rows.size and keys[int(rows[0])].casefold() == "factors":
        factors = grid.row(rows[0])
        rows = rows[1:]
        for sample, at in zip(ids, samples, strict=True):
            fields[sample] = _pairs(factors[at], "|", ":") | fields.get(sample, {})
    names = {header[0] or "name": keys.gather(rows).to_list()} if header else {}
    table = _samples_in_columns(grid, _mwtab_columns(ids, fields), samples)
    return _with_marker_rows(table, grid, rows, names, options)


def _pairs(cell: str | None, separator: str, sign: str) -> dict[str, str]:
    """Split a cell such as `Diet:lean | Sex:f` into its names and values."""
    parts = (part.partition(sign) for part in (cell or "").split(separator))
    return {tidy(name): value.strip() for name, has_sign, value in parts if has_sign and tidy(name)}


def _mwtab_columns(ids: list[str], fields: Mapping[str, Mapping[str, str]]) -> dict[str, Cells]:
    """Return the column of ids, and one for each of the `fields` that some sample has."""
    columns: dict[str, Cells] = {_MWTAB_ID: ids}
    for name in dict.fromkeys(name for of_sample in fields.values() for name in of_sample):
        title = f"{name} (factor)" if name_key(name) == name_key(_MWTAB_ID) else name
        columns[title] = [fields.get(sample, {}).get(name) for sample in ids]
    return columns


def _header_block(grid: Grid) -> tuple[int, Ints, Ints]:
    """Return the column of a header block's labels, its rows, and the rows from the header on."""
    filled = filled_rows(grid.cells)
    # Titles above the block fill a cell or two.
    sizes = (sum(map(bool, grid.row(row))) for row in filled[:_TOP_ROWS])
    filled = filled[next((at for at, size in enumerate(sizes) if size > 2), 0) :]
    starts = []
    for row in filled[:_MOST_SAMPLE_FIELDS]:
        starts.append(next(at for at, cell in enumerate(grid.row(row)) if cell))
        if not starts[-1] or starts[-1] != starts[0]:
            break
    n_fields = max(len(starts) - 1, 0)
    return min(starts[:1], default=0), filled[:n_fields], filled[n_fields:]


def _has_header_block(grid: Grid, options: ReadOptions) -> bool:
    """Tell whether labelled rows describe the samples, above a table with a row for each marker."""
    if options.header_row is not None or options.is_samples:
        return False
    # A block leaves the first column blank, and this is quick to see.
    if "" not in grid.first_column(_TOP_ROWS):
        return False
    divide, above, rows = _header_block(grid)
    if not above.size or len(rows) < 2 or not all(grid.row(rows[0])[:divide]):
        return False
    # R leaves the corner of its header blank, and the next row is then a marker's.
    if len(above) == 1 and any(cell and is_number(cell) for cell in grid.row(rows[0])):
        return False
    # Numbers under the labels would be those of a first sample, under a row of groups.
    under = as_text(grid.cells.to_series(divide).gather(rows[1:])).drop_nulls()
    fields = _sample_fields(grid, divide, above, rows[0])
    n_named = sum(map(bool, grid.row(above[0])[divide + 1 :]))
    if sum(map(is_number, under)) > len(under) / 2 or n_named < max(2, grid.cells.width / 4):
        return False
    # Otherwise these may be rows of units and limits, above a table with a row for each subject.
    is_asked_for = any(matching_names(name, fields) for name in options.expected)
    return options.is_matrix or is_asked_for or (not options.expected and len(above) > 1)


def _sample_fields(grid: Grid, divide: int, above: Ints, header: int) -> dict[str, Cells]:
    """Return a header block's rows by their labels. The header is one of them too."""
    rows = [grid.row(row) for row in (*above, header)]
    # Metabolon's corner cell labels both its row and its column, as `Group      HMDB`.
    corner = re.split(r"\s{2,}", rows[-1][divide] or "")
    labels = [*(row[divide] for row in rows[:-1]), corner[0] if corner[1:] else "header"]
    return {tidy(label or ""): row for label, row in zip(labels, rows, strict=True)}


def _read_header_block(grid: Grid, options: ReadOptions, log: InputLog) -> SourceTable:
    """Read a matrix with the samples' fields above it and the markers' on its left, as Metabolon's.

    One column parts the markers' fields from the values, and holds the labels of the samples'.
    """
    divide, above, rows = _header_block(grid)
    fields = _sample_fields(grid, divide, above, rows[0])
    after = range(divide + 1, grid.cells.width)
    samples = [at for at in after if any(row[at] for row in fields.values())]
    columns = {label: [row[at] for at in samples] for label, row in fields.items()}
    # The id comes first: the first field that tells all the samples apart.
    key = max(columns, key=lambda label: len(set(columns[label])))
    table = _samples_in_columns(grid, {key: columns[key]} | columns, samples)
    names = {
        tidy(name): as_text(grid.cells.to_series(at).gather(rows[1:])).to_list()
        for at, name in enumerate(grid.row(rows[0])[: divide + 1])
        if name
    }
    return _with_marker_rows(table, grid, rows[1:], names, options)


def _samples_in_columns(
    grid: Grid, fields: Mapping[str, Cells], samples: Sequence[int]
) -> SourceTable:
    """Make a table of the `fields` of the samples in these columns. The first field is the id."""
    frame = pl.DataFrame(fields, schema=dict.fromkeys(fields, pl.String))
    declared = Declarations(frame.columns[0], annotations=frozenset(fields))
    return SourceTable(grid.source, frame, np.array(samples, int) + 1, "column", declared=declared)


def _with_marker_rows(
    table: SourceTable,
    grid: Grid,
    rows: Ints,
    fields: Mapping[str, Cells],
    options: ReadOptions,
) -> SourceTable:
    """Add a column for each of these rows, named by the first of their `fields` that can do so."""
    if not rows.size or not table.frame.height:
        raise InputError(f"{grid.source} holds no values.")

    def names_most(field: str) -> bool:
        return len({cell for cell in fields[field] if cell and not is_number(cell)}) > len(rows) / 2

    default = max(fields, key=names_most)
    codes = [f"row {number}" for number in grid.numbers(rows)]
    names = _assay_names(fields, default, codes, table.frame.columns, grid.source, options)
    values = _turned_values(grid, rows, (table.rows - 1).tolist(), names)
    return replace(table, frame=table.frame.hstack(values))


def _read_adat(grid: Grid, options: ReadOptions, log: InputLog) -> SourceTable:
    """Read SomaScan's ADAT, as SomaLogic describes it in its repository SomaLogic-Data.

    After ^TABLE_BEGIN come a row for each field of the reagents, a header for the fields of the
    samples, and a row for each sample. One column parts the samples' fields from the readings, and
    holds the names of the reagents' fields.
    """
    first = grid.first_column()
    begins = np.flatnonzero(first.str.to_uppercase() == "^TABLE_BEGIN")
    filled = filled_rows(grid.cells)
    rows = filled[filled > begins[0]] if begins.size else filled[:0]
    headers = rows[(first != "").to_numpy()[rows]]
    if not headers.size:
        raise SourceUnavailableError(f"{grid.source} is an ADAT file, but ends before its table.")
    above = [grid.row(row) for row in rows[rows < headers[0]]]
    body = rows[rows > headers[0]]
    divide = next(at for at, cell in enumerate(above[0]) if cell) if above else 0
    fields = {row[divide] or "": row[divide + 1 :] for row in above}
    seq_id = next(iter(matching_names("SeqId", fields)), None)
    if not seq_id or not body.size or not any(fields[seq_id]):
        lacking = "samples" if seq_id else "SeqId"
        raise InputError(f"{grid.source} is an ADAT file without {lacking}.")
    reagents = [at for at, code in enumerate(fields[seq_id]) if code]
    fields = {name: [cells[at] for at in reagents] for name, cells in fields.items()}
    n_fields = divide + reagents[-1] + 2
    if grid.widths is not None and (short := body[grid.widths[body] < n_fields]).size:
        raise SourceUnavailableError(
            f"{grid.place(short)} lacks readings. The file seems cut off; export it again."
        )

    described = column_names(grid.row(headers[0])[:divide], range(divide), grid.source)
    codes = [code or "" for code in fields[seq_id]]
    markers = _assay_names(fields, "Target", codes, described, grid.source, options)
    positions = [*range(divide), *(divide + 1 + at for at in reagents)]
    cells = grid.take(body).get_columns()
    frame = pl.DataFrame([cells[at] for at in positions])
    frame.columns = column_names([*described, *markers], positions, grid.source)
    declared = _adat_declarations(described, markers, fields, log)
    table = SourceTable(grid.source, frame, grid.numbers(body), declared=declared)
    return _without_adat_controls(table, described, log)


def _adat_declarations(
    described: list[str], markers: list[str], fields: Mapping[str, Cells], log: InputLog
) -> Declarations:
    """Declare an ADAT's id, its columns that are no markers, and warnings on flagged reagents."""

    def markers_whose(field: str, pattern: re.Pattern[str]) -> list[str]:
        cells = zip(markers, fields.get(field, ()), strict=False)
        return [name for name, cell in cells if cell and pattern.search(cell)]

    doubt = "did not pass SomaScan's quality control (ColCheck is FLAG), and is analysed."
    flagged = markers_whose("ColCheck", re.compile("FLAG|FAIL", re.I))
    controls = markers_whose("Type", _CONTROL_REAGENT)
    unfit = {*markers_whose("Type", _RETIRED_REAGENT), *markers_whose("Organism", _OTHER_ORGANISM)}
    unfit -= set(controls)
    message = (
        f"SomaScan calls {counted(len(unfit), 'reagent')} retired or not human, and they are "
        f"markers only if markers names them: {listed(sorted(unfit))}."
    )
    log.note("other_reagents", None, len(unfit), message)
    return Declarations(
        id_column=next(iter(matching_names("SampleId", described)), described[0]),
        annotations=frozenset([*described, *controls, *unfit]),
        warnings={
            name: ColumnWarning(DataNote("failed_qc", name, 1, f"{name} {doubt}"))
            for name in flagged
        },
    )


def _without_adat_controls(table: SourceTable, described: list[str], log: InputLog) -> SourceTable:
    """Drop the calibrators, buffers and other control samples, with a note."""
    for name in matching_names("SampleType", described)[:1]:
        types = table.text(name)
        is_control = types.str.contains(_ADAT_CONTROL_SAMPLE).fill_null(False)
        message = (
            f"Skipped {counted(int(is_control.sum()), 'control sample')} of {table.source}, by "
            f"their {name}: {describe_labels(types.filter(is_control))}."
        )
        if is_control.all():
            raise InputError(f"{table.source} holds only controls: {describe_labels(types)}.")
        log.note("control_samples", name, is_control.sum(), message)
        return table.take(np.flatnonzero(~is_control))
    return table


def _read_olink_sheet(grid: Grid, options: ReadOptions, log: InputLog) -> SourceTable:
    """Read the wide sheet of Olink's NPX Manager and NPX Signature, in NPX or in concentrations.

    Rows such as Panel, Assay and OlinkID describe the columns, then each sample has a row, and last
    come the limits. Columns without an OlinkID hold each Olink panel's plate and quality control. A
    limit that holds for one plate names it in that panel's column Plate ID.
    """
    top, body, bottom = _olink_blocks(grid, log)
    labels = grid.first_column()
    fields = {labels[row]: grid.row(row) for row in top.tolist()}
    by_key = {name_key(label): cells for label, cells in fields.items()}
    ids = [code or "" for code in by_key["olinkid"]]
    assays = [at for at, code in enumerate(ids) if at and "OID" in code.upper()]
    if not assays:
        raise InputError(f"{grid.source} has Olink's rows, but no OlinkID such as OID00482.")
    others = _olink_sample_columns(grid, by_key, assays, body)
    of_assays = {label: [cells[at] for at in assays] for label, cells in fields.items()}
    codes = [ids[at] for at in assays]
    default = next(label for label in fields if name_key(label) == "assay")
    markers = _assay_names(of_assays, default, codes, [*others.values()], grid.source, options)
    if len(set(markers)) < len(markers):
        raise InputError(f"{grid.source} has an OlinkID twice. Remove one of its columns.")

    rows = np.concatenate([top, body, bottom])
    order = np.argsort(rows)
    cells = grid.take(rows[order])[np.argsort(order)].get_columns()
    samples = range(len(top), len(top) + len(body))
    readings = [column.slice(len(top), len(body)) for column in cells]
    columns = {name: readings[at] for at, name in others.items()}
    stated = [(name_key(labels[int(row)]), at) for at, row in enumerate(rows) if at not in samples]
    for at, name in zip(assays, markers, strict=True):
        columns[name] = _without_no_data(readings[at])
    warnings, limit_rows = {}, {}
    for at, name in zip(assays, markers, strict=True):
        plate_at = _plate_column(by_key, at)
        if plate_at not in limit_rows:
            plates = as_text(cells[plate_at]).to_list() if plate_at else [None] * len(rows)
            limit_rows[plate_at] = _rows_of_limits(stated, plates, samples)
        for limit, stating in limit_rows[plate_at].items():
            columns[f"{name} {limit}"] = cells[at].gather(stating)
        texts = as_text(cells[at])
        remarks = [(key, texts[row] or "") for key, row in stated]
        if warning := _olink_warning(name, readings[at], remarks):
            warnings[name] = warning
    named = zip(markers, of_assays[default], strict=True)
    analytes = {name for name, assay in named if not _CONTROL_ASSAY.search(assay or "")}
    declared = Declarations(_OLINK_ID, annotations=frozenset(columns) - analytes, warnings=warnings)
    table = SourceTable(grid.source, pl.DataFrame(columns), grid.numbers(body), declared=declared)
    _note_olink_controls(table, log)
    return table


def _olink_warning(
    name: str, cells: pl.Series, stated: list[tuple[str, str]]
) -> ColumnWarning | None:
    """Warn of an assay's NaN cells, or of a warning `stated` in the rows around the samples."""
    # NPX Manager can write NaN for a value under the LOD, and then counts it as missing data.
    n_gaps = int((as_text(cells).str.to_lowercase() == "nan").sum())
    shares = [text for key, text in stated if key.startswith("missing") and text]
    if n_gaps and not any(re.fullmatch(r"0([.,]0*)? ?%?", share) for share in shares):
        message = (
            f"{name} is NaN in {counted(n_gaps, 'cell')}, read as missing. If the export wrote NaN "
            'for values under the LOD, set below_limit = "NaN"; if not, set missing = "NaN".'
        )
        return ColumnWarning(DataNote("may_be_censored", name, n_gaps, message), "NaN")
    if count := sum(key == "assaywarning" and "warn" in text.lower() for key, text in stated):
        message = f"{name} has Olink's assay warning on {counted(count, 'plate')}."
        return ColumnWarning(DataNote("failed_qc", name, count, message))
    return None


def _olink_blocks(grid: Grid, log: InputLog) -> tuple[Ints, Ints, Ints]:
    """Return the rows about the assays above the samples, the samples' rows, and those below."""
    filled = filled_rows(grid.cells)
    labels = grid.first_column()
    about = np.flatnonzero(labels.str.contains(_ABOUT_ASSAYS))
    last_name = max(
        row for row in about[:_TOP_ROWS] if name_key(labels[int(row)]) in ("assay", "olinkid")
    )
    others = np.setdiff1d(filled[filled > last_name], about)
    if not others.size:
        raise InputError(f"{grid.source} has Olink's rows, but no samples.")
    bottom = about[about > others[0]]
    body = others[others < bottom[0]] if bottom.size else others
    rest = others[len(body) :]
    if any(sum(cell is not None for cell in grid.row(row)) > grid.cells.width / 2 for row in rest):
        raise InputError(
            f"{grid.place(rest)} follows the assays' limits. Put all samples above those, or save "
            "each run as a file of its own and list them in data."
        )
    log.note("footer_rows", None, len(rest), f"Skipped footnotes: {grid.place(rest)}.")
    is_last_short = grid.widths is not None and grid.widths[body[-1]] < grid.widths[last_name]
    if is_last_short and not bottom.size:
        raise InputError(
            f"{grid.place(body[-1:])} is short. The file seems cut off; export it again."
        )
    return about[about < others[0]], body, bottom


def _olink_sample_columns(
    grid: Grid, by_key: Mapping[str, Cells], assays: list[int], body: Ints
) -> dict[int, str]:
    """Name the columns that hold no assay, by position. Olink's panels each have their own."""
    names = {0: _OLINK_ID}
    for at in sorted(set(range(1, grid.cells.width)) - set(assays)):
        parts = [cells[at] for key, cells in by_key.items() if key != "panel" and cells[at]]
        if parts or grid.cells.to_series(at).gather(body).count():
            name = " ".join(map(str, parts)) or _olink_panel(by_key, at)
            names[at] = tidy(name) or f"column {at + 1}"
    for suffix in (lambda at: _olink_panel(by_key, at), lambda at: f"column {at + 1}"):
        counts = Counter(names.values())
        names = {
            at: f"{name} ({suffix(at)})" if at and counts[name] > 1 else name
            for at, name in names.items()
        }
    return names


def _olink_panel(by_key: Mapping[str, Cells], at: int) -> str:
    """Return what the row Panel says in this column. `by_key` has each top row by its label."""
    return tidy(by_key["panel"][at] or "") if "panel" in by_key else ""


def _plate_column(by_key: Mapping[str, Cells], assay: int) -> int | None:
    """Return the position of the column Plate ID that goes with an assay's column, if any."""
    plates = [at for at, name in enumerate(by_key["assay"]) if name and name_key(name) == "plateid"]
    if len(plates) == 1:
        return plates[0]
    panel = _olink_panel(by_key, assay)
    return next((at for at in plates if _olink_panel(by_key, at) == panel), None)


def _rows_of_limits(
    stated: list[tuple[str, int]], plates: Cells, samples: range
) -> dict[str, pl.Series]:
    """Find the row that states each limit for each sample: that of its plate, or of all."""
    by_limit = {}
    for limit, keys in _LIMITS.items():
        rows = [row for key in keys for label, row in stated if label == key]
        of_plate = {plates[row]: row for row in reversed(rows)}
        if rows:
            stating = [of_plate.get(plates[row], of_plate.get(None)) for row in samples]
            by_limit[limit] = pl.Series(stating, dtype=pl.UInt32)
    return by_limit


def _without_no_data(column: pl.Series) -> pl.Series:
    """Blank the cells that say `No Data`, as Olink writes where a reading failed."""
    if column.dtype.is_numeric():
        return column
    is_gap = (as_text(column).str.to_lowercase() == "no data").fill_null(False)
    return column.gather(pl.Series(np.arange(len(column))).set(is_gap, None))


def _note_olink_controls(table: SourceTable, log: InputLog) -> None:
    """Note the samples whose ids are like controls'. A name alone is no reason to drop one."""
    rows = np.flatnonzero(
        table.text(_OLINK_ID).str.contains(_OLINK_CONTROL_SAMPLE).fill_null(False)
    )
    message = (
        f"The ids of {counted(len(rows), 'sample')} are those of Olink's controls: "
        f"{table.place(rows)}. They count as subjects only if they are given an outcome."
    )
    log.note("control_samples", None, len(rows), message)


def _assay_names(
    fields: Mapping[str, Cells],
    default: str,
    codes: Sequence[str],
    taken: Sequence[str],
    source: str,
    options: ReadOptions,
) -> list[str]:
    """Name assays by the field marker_column or `default`; with the code, if a name repeats."""
    wanted = None if options.is_samples else options.marker_column
    setting = f"{source}, setting marker_column"
    field = find_name(wanted, fields, "field", setting) if wanted else default
    names = [tidy(name or code) for name, code in zip(fields.get(field, codes), codes, strict=True)]
    counts = Counter(map(name_key, [*names, *taken]))
    return [
        name if counts[name_key(name)] == 1 else f"{name} ({code})"
        for name, code in zip(names, codes, strict=True)
    ]
