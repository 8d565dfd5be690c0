"""Reading new samples for a rule: the readers and layouts of a study, without an outcome."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import polars as pl

from youden_tasks.data.rule import FixedRule, Reading, Term, bounds_within
from youden_tasks.data.values import TITRE
from youden_tasks.errors import InputError, unknown_name
from youden_tasks.ingest.layouts.layout import Layout
from youden_tasks.ingest.layouts.matrix import as_plain_matrices
from youden_tasks.ingest.layouts.measuring import open_filled, open_layout
from youden_tasks.ingest.markers.detection import report_faults
from youden_tasks.ingest.markers.normalizing import divided, divisors_of
from youden_tasks.ingest.markers.numbers import FAULTS, MISSING_TEXTS, TRUTH_GRADES
from youden_tasks.ingest.markers.selection import MarkerChoice
from youden_tasks.ingest.markers.units import UNIT_COLUMN, unit_key
from youden_tasks.ingest.markers.values import SETTINGS, WORDS
from youden_tasks.ingest.measurements import Measurements
from youden_tasks.ingest.names import find_name, known_ids, label_key, label_keys, name_key
from youden_tasks.ingest.problems import InputLog, listed, quoted
from youden_tasks.ingest.readers.dataframes import SAMPLES_FRAME, is_frame, read_frame
from youden_tasks.ingest.readers.formats import read_tables
from youden_tasks.ingest.readers.options import ReadOptions
from youden_tasks.ingest.readers.source_table import MIXED, SourceTable, as_text
from youden_tasks.settings import MarkerSettings, Study
from youden_tasks.stats.core.arrays import Floats, Texts
from youden_tasks.stats.core.assay_limits import SIGNS, Bounds, in_single_precision

# The settings of a study that say how new samples are read.
READING_SETTINGS = (
    *("table", "query", "sheet", "header_row", "encoding", "samples", "samples_id", "fill_down"),
    *(name for name in Reading.model_fields if name in Study.model_fields and name != "outcome"),
    "max_values",
)
# A study must name an outcome, and no column has this name.
_NO_OUTCOME = "\0"
_NAME_AND_UNIT = re.compile(r"(?P<name>.+?)\s*[(\[](?P<unit>[^()\[\]]+)[)\]]")


@dataclass
class NewSamples:
    """Some samples' `rows`, and the `inputs` that a rule reads in them.

    `unreadable` has, by marker, the positions of the samples whose cell is no number or grade.
    """

    rows: pl.DataFrame
    inputs: dict[str, Bounds | Texts] = field(default_factory=dict)
    unreadable: dict[str, np.ndarray] = field(default_factory=dict)


class SampleReader:
    """Reads tables as the rule's study did, unless `settings` say otherwise.

    `log` gathers the notes of every table that it reads.
    """

    def __init__(self, rule: FixedRule, settings: Mapping[str, Any]) -> None:
        for name in settings.keys() - set(READING_SETTINGS):
            raise InputError(unknown_name("setting for new samples", name, READING_SETTINGS))
        self.rule = rule
        self.log = InputLog()
        self._settings = dict(settings)
        samples = self._settings.pop("samples", None)
        self.study = self._study(settings.get("layout", rule.reading.layout))
        self._samples = None
        if samples is not None:
            key = self.study.samples_id or self.study.id
            options = ReadOptions(tuple(filter(None, [key])), is_samples=True)
            [self._samples, *others] = self._read(samples, options, SAMPLES_FRAME)
            if others:
                raise InputError(f"The setting samples must be one table, not {len(others) + 1}.")

    def tables(self, data: Any) -> list[SourceTable]:
        """Read a frame, or the files or the database that `data` names."""
        options = ReadOptions.for_data(self.study)
        is_wide = self.study.layout == "wide"
        expected = self.rule.markers[:1] if is_wide else filter(None, [self.study.marker_column])
        options = replace(options, expected=tuple(expected), words=self.rule.markers)
        return self._read(data, options, "the frame")

    def is_wide(self, table: SourceTable) -> bool:
        """Tell whether a table has a row for each sample, as it may whatever the study had."""
        if self.study.layout == "wide" or "layout" in self._settings:
            return self.study.layout == "wide"
        if self.study.layout == "long" and table.has(self.study.marker_column or ""):
            return False
        # A panel's first terms may be its baseline, which are columns in any layout.
        return bool(table.declared.id_column) or table.has(self.rule.markers[-1])

    def read(self, tables: Sequence[SourceTable]) -> NewSamples:
        """Find the samples of one wide table, or of some long tables or matrices."""
        study = self._study("wide") if self.is_wide(tables[0]) else self.study
        if study.layout == "long" and study.date and not tables[0].has(study.date):
            # The study's own column of dates need not come with new samples.
            study = study.model_copy(update={"date": self._settings.get("date")})
        if study.layout == "matrix":
            tables, study = as_plain_matrices(tables, None, study, self.log)
        layout = open_filled(tables, None, study, self.log)
        names = dict.fromkeys(layout.marker_names())
        spellings = {
            term.marker: _spelling(term, names, tables[0].source) for term in self.rule.terms
        }
        terms = [term for term in self.rule.terms if spellings[term.marker] and not term.category]
        others = [term for term in self.rule.terms if term not in terms]
        # With unit_column, the layout itself converts or refuses.
        if study.layout != "matrix" and not study.unit_column:
            for term in (term for term in terms if term.unit != TITRE):
                self._check_units(term, spellings[term.marker] or "", layout)

        scaled = self._normalized_terms(names, tables[0].source)
        to_read = {spellings[term.marker] or "": term for term in terms}
        to_read |= {name: term for name, term in scaled.items() if name not in to_read}
        measured = self._measure(layout, to_read)
        divisors = self._divisors(measured, scaled, layout.study)
        described = _describing_rows(layout, measured)
        samples = NewSamples(_rows_to_keep(tables[0], described, layout.study))
        self._add_numbers(samples, measured, terms, layout)
        for marker in {term.marker for term in terms if spellings[term.marker] in scaled}:
            samples.inputs[marker] = _divided_bounds(samples.inputs[marker], divisors)
        for term in others:
            self._add_other(samples, term, described, layout)
        self.log.stop_at_problems()
        return samples

    def _normalized_terms(self, names: Collection[str], source: str) -> dict[str, Term]:
        """Return the terms over which the rule takes a total or median, by the data's names."""
        terms = self.rule.normalize.all_terms() if self.rule.normalize else {}
        spellings = {name_key(name): name for name in names} if terms else {}
        if absent := [name for name in terms if name_key(name) not in spellings]:
            raise InputError(
                f"The rule normalises each sample over {len(terms):,} markers, and {source} lacks "
                f"{listed(absent)}. Give it all of them."
            )
        return {
            name if name in names else spellings[name_key(name)]: term
            for name, term in terms.items()
        }

    def _divisors(self, measured: Measurements, terms: Mapping[str, Term], study: Study) -> Floats:
        """Return what each sample is divided by, from its values of these `terms`."""
        if not self.rule.normalize:
            return np.ones(measured.records.height)
        measured, names = measured.keep_markers(list(terms)), list(terms)
        report_faults(measured, self.log)
        limits = {
            name: MarkerSettings(lod=term.lod, upper_limit=term.upper_limit)
            for name, term in terms.items()
            if (term.lod, term.upper_limit) != (None, None)
        }
        study = study.model_copy(update={"normalize": self.rule.normalize.by, "marker": limits})
        choice = MarkerChoice(names, set(), names, {}, {})
        return divisors_of(lambda: [measured], choice, study, self.log)

    def _study(self, layout: str) -> Study:
        """Return settings under which the study's readers read new samples in this layout."""
        settings = self.rule.reading.model_dump(exclude_defaults=True)
        if layout != self.rule.reading.layout:
            kept = ("id", "date", "decimal", "missing", "below_limit", "above_limit")
            settings = {name: settings[name] for name in kept if name in settings}
        if layout != "wide" or "outcome" not in settings:
            settings["outcome"] = _NO_OUTCOME
        if layout == "matrix":
            settings["covariates"] = [*{term.marker for term in self.rule.terms if term.category}]
        study = Study(**settings | self._settings | {"layout": layout})
        if isinstance(study.lod, float) or isinstance(study.upper_limit, float):
            raise InputError("A rule keeps its limits. Here lod and upper_limit may name columns.")
        return study

    def _read(self, data: Any, options: ReadOptions, frame_name: str) -> list[SourceTable]:
        if is_frame(data):
            return [read_frame(data, options, frame_name)]
        tables = read_tables(Study(data=data, outcome=_NO_OUTCOME).data, options, self.log)
        self.log.stop_at_problems()
        if not tables:
            raise InputError("Give the new samples: a file, a database's URL or a frame.")
        return tables

    def _measure(self, layout: Layout, terms: Mapping[str, Term]) -> Measurements:
        """Read the cells of these terms, by their names in the data, in every sample."""
        marker = {
            name: MarkerSettings(
                levels=term.grades, missing=term.missing, unit=term.unit, convert=term.convert
            )
            for name, term in terms.items()
            if term.grades or term.missing or term.unit
        }
        layout.study = layout.study.model_copy(update={"marker": marker})
        rows = layout.subject_rows()
        if layout.study.layout == "long":
            rows = _with_ids(rows, layout)
        return layout.measure(rows, list(terms))

    def _add_numbers(
        self, samples: NewSamples, measured: Measurements, terms: list[Term], layout: Layout
    ) -> None:
        """Give `samples` the bounds of these terms, which are `measured` in this order."""
        by_marker = {term.marker: term for term in terms}
        for at, term in enumerate(by_marker.values()):
            remarks = measured.remarks.filter(marker=at)
            if not term.grades and measured.grades.get(measured.markers[at]) not in (
                None,
                (),
                TRUTH_GRADES,
            ):
                raise InputError(f"{term.marker} holds grades here, and the rule takes numbers.")
            values = measured.values[at]
            if layout.vocabulary.blank_value is not None and not term.grades:
                blanks = remarks.filter(kind="blank")["record"].to_numpy()
                values[blanks] = layout.vocabulary.blank_value
            samples.unreadable[term.marker] = self._faults(term, remarks)
            own_limits = _censor_at_own_limits(values, remarks)
            samples.inputs[term.marker] = bounds_within(
                values, term.lod, term.upper_limit, own_limits
            )

    def _faults(self, term: Term, remarks: pl.DataFrame) -> np.ndarray:
        """Return the samples whose cell cannot be read. A decimal mark in doubt is an error."""
        for cell in remarks.filter(kind="ambiguous").head(1).iter_rows(named=True):
            raise InputError(
                f"{cell['source']}, row {cell['row']}: in {term.marker}, {quoted(cell['text'])} "
                'may be a decimal or a number of thousands. Set decimal to "." or ",".'
            )
        return remarks.filter(pl.col("kind").is_in(FAULTS))["record"].to_numpy()

    def _add_other(
        self, samples: NewSamples, term: Term, described: SourceTable, layout: Layout
    ) -> None:
        """Read a term from a column that describes the samples, such as their age or sex."""
        holder = described
        if self._samples and not described.has(term.marker):
            holder = self._joined_samples(described, layout.study)
        if not holder.has(term.marker):
            names = [*layout.marker_names(), *(holder.columns if self._samples else ())]
            missing = unknown_name("marker", term.marker, dict.fromkeys(names))
            raise InputError(
                f"{layout.origin.tables[0].source} lacks what the rule reads. {missing}"
            )
        name = holder.find(term.marker, "markers")
        if term.category is None:
            plain = dict.fromkeys(("marker_column", "lod", "upper_limit")) | {"layout": "wide"}
            wide = open_layout([holder], None, layout.study.model_copy(update=plain), self.log)
            self._add_numbers(samples, self._measure(wide, {name: term}), [term], wide)
        elif term.marker not in samples.inputs:
            samples.inputs[term.marker] = self._categories(term.marker, holder.text(name))

    def _categories(self, marker: str, cells: pl.Series) -> Texts:
        """Spell the cells as the rule does, and note those of a category that it does not know."""
        terms = [term for term in self.rule.terms if term.marker == marker]
        labels = [label for term in terms for label in (term.category, term.reference) if label]
        keys = label_keys(cells)
        spelt = keys.replace_strict({label_key(label): label for label in labels}, default=None)
        if terms[0].reference and (spelt.is_null() & ~keys.is_in(MISSING_TEXTS)).any():
            message = (
                f"{marker} has categories that the rule does not know. They count as "
                f"{quoted(terms[0].reference)}; it knows {listed(dict.fromkeys(labels))}."
            )
            self.log.note("absent_label", marker, 1, message)
        return spelt.to_numpy()

    def _joined_samples(self, described: SourceTable, study: Study) -> SourceTable:
        """Return the row of the samples table for each row of `described`."""
        assert self._samples is not None
        own_id = study.id or described.declared.id_column
        if not (own_id or study.layout == "matrix"):
            raise InputError("The setting samples needs the setting id, the column to join on.")
        key = study.samples_id or own_id or self._samples.frame.columns[0]
        theirs = self._samples.text(self._samples.find(key, "samples_id"))
        name = key if described.has(key) else own_id or described.frame.columns[0]
        ours = described.text(described.find(name, "id"))
        if theirs.drop_nulls().is_duplicated().any():
            raise InputError(f"{self._samples.source} has several rows for one {key}. Keep one.")
        position = {sample: at for at, sample in enumerate(theirs) if sample is not None}
        rows = ours.replace_strict(position, default=None, return_dtype=pl.Int64)
        if rows.has_nulls():
            raise InputError(
                f"{self._samples.source} lacks {rows.null_count():,} of the samples. Add them."
            )
        return self._samples.take(rows.to_numpy())

    def _check_units(self, term: Term, name: str, layout: Layout) -> None:
        """Refuse a marker whose rows state another unit than the rule's."""
        for table in layout.origin.tables:
            units = _stated_units(table, name, layout.study)
            keys = {unit_key(unit) for unit in units}
            if term.unit and keys - {unit_key(term.unit)}:
                raise _unit_error(term, term.unit, listed(units), table.source)
            if len(keys) > 1:
                raise InputError(
                    f"{table.source} has {name} in several units: {listed(units)}. Convert them "
                    "to the unit in which the rule was made."
                )
            if units and not term.unit:
                message = (
                    f"{name} comes in {units[0]}, and the rule states no unit to check that "
                    f"against. Set marker.{term.marker}.unit in the study, and lock it again."
                )
                self.log.note("mixed_units", name, 1, message)


def _divided_bounds(cells: Bounds | Texts, divisors: Floats) -> Bounds:
    """Divide each sample's bounds. A censored value stays just beyond its limit."""
    assert isinstance(cells, Bounds)
    least, most = (divided(ends, divisors) for ends in cells)
    is_below, is_above = (
        (least == -np.inf) & np.isfinite(most),
        (most == np.inf) & np.isfinite(least),
    )
    most[is_below] = np.nextafter(most[is_below], -np.inf)
    least[is_above] = np.nextafter(least[is_above], np.inf)
    return Bounds(least, most)


def _spelling(term: Term, names: Collection[str], source: str) -> str | None:
    """Return the data's name for a term, such as `crp [mg/L]` for CRP in mg/L, or None."""
    keys = {name_key(name) for name in names} if term.marker not in names else ()
    if term.marker in names or name_key(term.marker) in keys:
        return find_name(term.marker, names, "marker", source)
    in_name = _NAME_AND_UNIT.fullmatch(term.marker)
    bare, unit = (in_name["name"], in_name["unit"]) if in_name else (term.marker, term.unit)
    with_units = {
        match["unit"]: match[0]
        for match in map(_NAME_AND_UNIT.fullmatch, names)
        if match and name_key(match["name"]) == name_key(bare)
    }
    if not (unit and with_units):
        return None
    for stated, name in with_units.items():
        if unit_key(stated) == unit_key(unit):
            return name
    raise _unit_error(term, unit, listed(with_units), source)


def _stated_units(table: SourceTable, name: str, study: Study) -> list[str]:
    """Return the units that a long table's rows of a marker state, or a column such as CRP unit."""
    if study.layout == "wide":
        columns = [f"{name} {word}" for word in ("unit", "units") if table.has(f"{name} {word}")]
    else:
        columns = [column for column in table.columns if UNIT_COLUMN.fullmatch(column)]
    if not columns:
        return []
    units = table.text(table.find(columns[0], "unit_column"))
    if study.layout == "long":
        markers = table.text(table.find(study.marker_column or "", "marker_column"))
        units = units.filter(label_keys(markers) == label_key(name))
    return sorted(unit for unit in units.drop_nulls().unique() if unit.lower() not in MISSING_TEXTS)


def _unit_error(term: Term, unit: str, stated: str, source: str) -> InputError:
    return InputError(
        f"{source} has {term.marker} in {stated}, and the rule was made in {unit}. "
        f"Convert the values to {unit}."
    )


def _with_ids(rows: pl.DataFrame, layout: Layout) -> pl.DataFrame:
    """Give a long table's `rows` the id and any date, which together make one sample."""
    study, origin = layout.study, layout.origin
    ids = known_ids(origin.text(study.id or "", "id", rows))
    if ids.has_nulls():
        place = origin.place(rows.filter(ids.is_null()))
        raise InputError(f"{place}: {study.id} is blank, so the sample is unknown. Fill it in.")
    dates = {"date": origin.text(study.date, "date", rows)} if study.date else {}
    return rows.with_columns(id=ids, cohort=pl.lit(""), **dates)


def _describing_rows(layout: Layout, measured: Measurements) -> SourceTable:
    """Return a table with each sample's own row, or with its first one in a long table."""
    if layout.study.layout == "wide":
        return layout.origin.tables[0]
    records = measured.records
    if layout.study.layout == "long" and len(measured.markers) > 1:
        is_repeat = records.drop("part", "index", "size").is_duplicated()
        if is_repeat.any():
            raise InputError(
                f"{layout.origin.place(records.filter(is_repeat))}: a marker repeats for one "
                f"{layout.study.id}. Name the column that tells its samples apart with date."
            )
    frames = [_plain(table).frame for table in layout.origin.tables]
    starts = np.cumsum([0, *(frame.height for frame in frames)])
    places = starts[records["part"].to_numpy()] + records["index"].to_numpy()
    numbers = np.concatenate([table.rows for table in layout.origin.tables])
    frame = pl.concat(frames, how="diagonal_relaxed")[places]
    return replace(layout.origin.tables[0], frame=frame, rows=numbers[places])


def _rows_to_keep(first: SourceTable, described: SourceTable, study: Study) -> pl.DataFrame:
    """Return what the output says of each sample: its whole row, or else its id and date."""
    if study.layout == "wide":
        return _plain(first).frame
    if study.layout == "matrix":
        return described.frame[:, [0]]
    names = [described.find(name, "id") for name in (study.id, study.date) if name]
    return pl.DataFrame({name: described.columns[name] for name in names})


def _plain(table: SourceTable) -> SourceTable:
    """Turn a spreadsheet's columns of both numbers and texts into texts."""
    mixed = {name: cells for name, cells in table.columns.items() if cells.dtype == MIXED}
    return table.with_columns({name: as_text(cells) for name, cells in mixed.items()})


def _censor_at_own_limits(values: Floats, remarks: pl.DataFrame) -> Floats | None:
    """Censor in place the values beyond a limit stated in or beside their cell; return those."""
    stated = remarks.filter(pl.col("kind").is_in([*WORDS, *SETTINGS])).drop_nulls("limit")
    if stated.is_empty():
        return None
    own_limits = np.full(len(values), np.nan)
    for sign, kinds in zip(SIGNS, zip(WORDS, SETTINGS, strict=True), strict=True):
        cells = stated.filter(pl.col("kind").is_in(kinds)).sort(sign * pl.col("limit"))
        # A cell such as <0.5 may have a limit in a column too. The one that says less holds.
        cells = cells.unique("record", keep="last")
        records, limits = cells["record"].to_numpy(), cells["limit"].to_numpy()
        is_beyond = sign * values[records] < sign * limits
        is_beyond &= values[records] != in_single_precision(limits)
        values[records[is_beyond]] = -sign * np.inf
        own_limits[records[is_beyond]] = limits[is_beyond]
    return own_limits
