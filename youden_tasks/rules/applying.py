"""A rule's calls on new samples: as a frame, or written to a file a piece at a time."""

import secrets
import tempfile
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from polars.io.plugins import register_io_source

from youden_tasks.data.rule import Call, FixedRule
from youden_tasks.data.rule_file import Place
from youden_tasks.errors import InputError, SourceUnavailableError
from youden_tasks.ingest.problems import counted, listed, warning_lines
from youden_tasks.ingest.readers.dataframes import is_frame
from youden_tasks.ingest.readers.formats import PARQUET_MARK
from youden_tasks.ingest.readers.source_table import typed_table
from youden_tasks.ingest.readers.sources import DataFile, find_sources
from youden_tasks.locations import BucketPath, Location, first_bytes, locate, scan_parquet
from youden_tasks.rules.new_samples import NewSamples, SampleReader
from youden_tasks.settings.fields import as_list
from youden_tasks.stats.core.arrays import Floats
from youden_tasks.stats.core.assay_limits import Bounds

CALLS = ("negative", "positive", "undecided")
_ADDED = ("score", "call", "reason")
_SEPARATORS = {".csv": ",", ".tsv": "\t"}
# What a spreadsheet would evaluate. A signed number, or a grade such as ++, it would not.
_FORMULA = r"^(\s*([=@＝＠]|[-+＋－].*[^-+\d\s.,eE]|[-+].*\d\s*[-+])|[\t\r\n])"
_CELLS_IN_A_PIECE = 2_000_000
_MOST_ROWS_IN_A_PIECE = 500_000
# A value is far from a range at this many times its upper end, or this fraction of its lower.
_FAR = 5
# Among very many samples, a skewed marker has a few such values by nature.
_SHARE_FAR = 0.001
# About 2% of the study's own values lie outside its range.
_SHARE_OUTSIDE, _FEWEST_FOR_A_SHARE = 0.25, 20
_HARDLY_CHANCE = 1e-6


class Application:
    """One use of a rule on some data. It counts the calls, and gathers warnings, as it goes."""

    def __init__(self, rule: FixedRule, data: Any, settings: Mapping[str, Any]) -> None:
        self.rule, self._data = rule, data
        self._reader = SampleReader(rule, settings)
        self._is_plain_file = not settings.keys() & {
            "table",
            "query",
            "sheet",
            "header_row",
            "fill_down",
        }
        self._reasons = _reasons(rule)
        self._ranges = _ranges(rule)
        self._tallies: list[Counter[Any]] = []
        self._error: Exception | None = None

    def frame(self) -> pl.DataFrame:
        """Return the samples' rows, with `score`, `call` and `reason`."""
        return pl.concat(self._held_parts(), how="diagonal_relaxed")

    def write(self, to: Place) -> None:
        """Write the same to a CSV, TSV or Parquet file, which appears only once it is whole."""
        target = locate(to)
        suffix = target.suffix.lower()
        if suffix not in (".parquet", *_SEPARATORS):
            raise InputError(f"Calls cannot go to {target}. Name a .csv, .tsv or .parquet file.")
        sources = [] if is_frame(self._data) else find_sources(map(str, as_list(self._data)))
        files = [source for source in sources if isinstance(source, DataFile)]
        if any(_is_same(file.path, target) for file in files):
            raise InputError(f"{target} holds the samples. Write the calls to another file.")
        parts = [self._streamed(file) for file in files] if self._is_plain_file else []
        lazy = [part for part in parts if part is not None]
        if not lazy or len(lazy) < len(sources):
            lazy = [part.lazy() for part in self._held_parts()]
        calls = pl.concat(lazy, how="diagonal_relaxed")
        with _written_whole(target) as path:
            if suffix == ".parquet":
                calls.sink_parquet(path)
            else:
                _without_formulas(calls).sink_csv(path, separator=_SEPARATORS[suffix])
            if self._error:
                raise self._error

    def counts(self) -> dict[str, int]:
        """Count the samples with each call so far, and under `none` those without one."""
        tally = sum(self._tallies, Counter())
        counts = {word: tally[Call[word.upper()]] for word in CALLS}
        return counts | {"none": tally["samples"] - sum(counts.values())}

    def warnings(self) -> list[str]:
        """Return what casts doubt on the calls so far. None quotes an id, a value or a call."""
        tally = sum(self._tallies, Counter())
        lines = warning_lines(self._reader.log.notes)
        for marker in self.rule.markers:
            if count := tally["unreadable", marker]:
                lines.append(
                    f"{marker} has {counted(count, 'cell')} that cannot be read, and those "
                    "samples have no call. Say what they mean with missing, below_limit, "
                    "above_limit or decimal."
                )
        if filled := {name: n for name in self.rule.markers if (n := tally["filled", name])}:
            gaps = listed(f"{name} ({count:,})" for name, count in filled.items())
            lines.append(f"The panel's stated values stand in for missing ones: {gaps}.")
        advice = "Check the unit and the assay."
        for name, (low, high) in self._ranges.items():
            n, n_outside, n_far = (tally[what, name] for what in ("measured", "outside", "far"))
            made_on = f"the range that the rule was made on, {low:g} to {high:g}. {advice}"
            if n_far > _SHARE_FAR * n:
                lines.append(f"{name} has {n_far:,} of {counted(n, 'value')} far outside {made_on}")
            elif n >= _FEWEST_FOR_A_SHARE and n_outside > _SHARE_OUTSIDE * n:
                lines.append(f"{name} has {n_outside:,} of {n:,} values outside {made_on}")
        if _is_one_sided(self.rule, tally):
            lines.append(
                f"The values of {self.rule.name} all lie on one side of the cutoff, which those of "
                f"neither the study's cases nor its controls would. {advice}"
            )
        return lines

    def _held_parts(self) -> list[pl.DataFrame]:
        """Read all of the data, and call each wide table by itself, and other layouts together."""
        tables = self._reader.tables(self._data)
        groups = [[table] for table in tables] if self._reader.is_wide(tables[0]) else [tables]
        return [self._called(self._reader.read(group)) for group in groups]

    def _streamed(self, file: DataFile) -> pl.LazyFrame | None:
        """Return the calls on a wide Parquet file, to be made a piece at a time; else None."""
        try:
            if not file.path.is_file() or first_bytes(file.path, len(PARQUET_MARK)) != PARQUET_MARK:
                return None
            scan = scan_parquet(file.path)
            stated = [
                pl.lit(value, pl.String).alias(name)
                for name, value in file.partitions.items()
                if name not in scan.collect_schema()
            ]
            scan = scan.with_columns(stated)
            outline = typed_table(file.name, scan.clear().collect())
        except (InputError, OSError, pl.exceptions.PolarsError):
            # The ordinary readers say what is wrong.
            return None
        if not self._reader.is_wide(outline):
            return None
        height = min(_CELLS_IN_A_PIECE // outline.frame.width + 1, _MOST_ROWS_IN_A_PIECE)

        def pieces(*_: object) -> Iterator[pl.DataFrame]:
            n_done = 0
            # Polars would bury an error in one of its own, so `write` raises it afterwards.
            try:
                for piece in scan.collect_batches(chunk_size=height):
                    table = typed_table(file.name, piece)
                    yield self._called(
                        self._reader.read([replace(table, rows=table.rows + n_done)])
                    )
                    n_done += piece.height
            except (OSError, pl.exceptions.PolarsError):
                self._error = SourceUnavailableError(
                    f"{file.name} is damaged, or is being written."
                )
            except Exception as error:
                self._error = error

        words = pl.Series(dtype=pl.String)
        empty = _with_calls(outline.frame, pl.Series(dtype=pl.Float64), words, words)
        return register_io_source(pieces, schema=empty.schema)

    def _called(self, samples: NewSamples) -> pl.DataFrame:
        """Return these samples' rows with their calls, and count them."""
        score, codes = self.rule.calls(samples.inputs)
        values = _measured(score)
        tally: Counter[Any] = Counter(samples=len(codes))
        reasons = self._reasons
        for marker, rows in samples.unreadable.items():
            if rows.size:
                # A panel fills in a missing value, but must not guess at one that is there.
                codes[rows] = len(reasons)
                values[rows] = np.nan
                reasons = [*reasons, f"The cell of {marker} cannot be read."]
                tally["unreadable", marker] = rows.size
        for term in self.rule.terms:
            if term.if_missing is not None and isinstance(
                cells := samples.inputs[term.marker], Bounds
            ):
                tally["filled", term.marker] = int(
                    np.isnan(cells.least[codes < Call.MISSING]).sum()
                )
        for call in (Call.NEGATIVE, Call.POSITIVE, Call.UNDECIDED):
            tally[call] = int(np.count_nonzero(codes == call))
        for name, ends in self._ranges.items():
            part = samples.inputs[name] if self.rule.score == "panel" else None
            measured = _measured(part) if isinstance(part, Bounds) else values
            tally += _count_outside(name, measured, *ends)
        self._tallies.append(tally)
        calls = [*CALLS, *[None] * (len(reasons) - len(CALLS))]
        positions = pl.Series(codes).cast(pl.UInt32)
        called = pl.Series(calls, dtype=pl.String).gather(positions)
        reason = pl.Series(reasons, dtype=pl.String).gather(positions)
        return _with_calls(samples.rows, pl.Series(values, nan_to_null=True), called, reason)


def _measured(values: Bounds) -> Floats:
    """Return the values, with NaN for those that are censored."""
    is_measured = (values.least == values.most) & np.isfinite(values.least)
    return np.where(is_measured, values.least, np.nan)


def _with_calls(rows: pl.DataFrame, *added: pl.Series) -> pl.DataFrame:
    """Add score, call and reason to the rows. A column of such a name gets the ending _input."""
    names = rows.columns
    for at, name in enumerate(names):
        # To a database, Score and score are one name.
        if name.lower() in _ADDED:
            while name in names:
                name += "_input"
            names[at] = name
    columns = zip([*rows.get_columns(), *added], [*names, *_ADDED], strict=True)
    return pl.DataFrame([column.alias(name) for column, name in columns])


def _without_formulas(calls: pl.LazyFrame) -> pl.LazyFrame:
    """Put an apostrophe before each text that a spreadsheet would evaluate."""
    texts = pl.col(pl.String, pl.Categorical).cast(pl.String)
    return calls.with_columns(texts.str.replace(_FORMULA, "'${1}"))


def _reasons(rule: FixedRule) -> list[str | None]:
    """Return the reason that goes with each `Call`."""
    needed = [term.marker for term in rule.terms if term.if_missing is None and not term.category]
    whose = " or ".join(needed) if len(needed) <= 3 else "A marker"
    reasons = {
        Call.MISSING: f"{whose} is missing.",
        Call.SIDE_UNKNOWN: f"{rule.name} is censored, and may lie on either side of the cutoff.",
        Call.LIMIT_UNKNOWN: f"A part of {rule.name} is censored at a limit that is not stated.",
        Call.ZERO_DENOMINATOR: f"The denominator {rule.terms[-1].marker} is 0.",
    }
    return [reasons.get(call) for call in Call]


def _ranges(rule: FixedRule) -> dict[str, tuple[float, float]]:
    """Return the ranges that the rule was made on: a panel's terms', or else its score's."""
    if rule.score != "panel":
        return {rule.name: rule.usual_range} if rule.usual_range else {}
    return {
        term.marker: (term.low, term.high)
        for term in rule.terms
        if term.low is not None and term.high is not None
    }


def _count_outside(name: str, values: Floats, low: float, high: float) -> Counter[Any]:
    """Count the measured values, those outside a range, and those far outside it."""
    margin = (_FAR - 1) * (high - low)
    least, most = (low / _FAR, high * _FAR) if low > 0 else (low - margin, high + margin)
    tests = {
        "measured": ~np.isnan(values),
        "outside": (values < low) | (values > high),
        "far": (values < least) | (values > most),
    }
    return Counter({(what, name): int(np.count_nonzero(test)) for what, test in tests.items()})


def _is_one_sided(rule: FixedRule, tally: Counter[Any]) -> bool:
    """Tell whether all calls are alike, in more samples than even one group would explain."""
    source = rule.source
    n_called = sum(tally[Call[word.upper()]] for word in CALLS)
    groups = {
        Call.POSITIVE: (source.tp, source.n_cases),
        Call.NEGATIVE: (source.tn, source.n_controls),
    }
    return any(
        # With a sure share of 1, no number of samples would be a surprise.
        n_right is not None
        and size
        and tally[call] == n_called
        and size - n_right >= 5
        and (n_right / size) ** n_called < _HARDLY_CHANCE
        for call, (n_right, size) in groups.items()
    )


def _is_same(source: Location, target: Location) -> bool:
    if isinstance(source, Path) and isinstance(target, Path):
        return source.resolve() == target.resolve()
    return source == target


@contextmanager
def _written_whole(target: Location) -> Iterator[Path]:
    """Yield a path to write, which becomes `target` if all goes well, and is removed if not."""
    try:
        if isinstance(target, BucketPath):
            with tempfile.TemporaryDirectory(prefix="youden-") as folder:
                yield Path(folder, target.name)
                target.upload(Path(folder, target.name))
            return
        target.parent.mkdir(parents=True, exist_ok=True)
        partial = target.with_name(f".{secrets.token_hex(4)}.partial")
        try:
            yield partial
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)
    except (OSError, pl.exceptions.PolarsError) as error:
        why = getattr(error, "strerror", None) or str(error).splitlines()[0]
        raise InputError(f"The calls cannot be written to {target}: {why}.") from None
