"""Results as rows of the tables: a method's estimates, what cutoffs count, and rules in words."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from youden_tasks.analysis.columns import Tables
from youden_tasks.data.dataset import DataNote
from youden_tasks.data.rule import CutoffRule
from youden_tasks.data.values import TITRE, Grades, MarkerValues
from youden_tasks.stats.best_of_many import angle_errors
from youden_tasks.stats.core.arrays import Bools, Floats, Ints
from youden_tasks.stats.core.block import Block
from youden_tasks.stats.core.contract import QUANTITIES, Config
from youden_tasks.stats.core.conventions import Directions, has_enough_data, oriented
from youden_tasks.stats.core.result import NOTE_SEPARATOR, Diagnostic, MethodResult, NoteKind
from youden_tasks.stats.cutoffs import Splits, both_tails_notes
from youden_tasks.stats.measures.auc import auc_and_variance, auc_interval
from youden_tasks.stats.measures.ks import p_values
from youden_tasks.stats.measures.predictive import predictive_intervals
from youden_tasks.stats.methods.empirical import OUT_OF_BAG

_SUFFIXES = ("", "_low", "_high")


def limit_names(*names: str) -> list[str]:
    return [name + suffix for name in names for suffix in _SUFFIXES]


def values_with_limits(name: str, value: Floats, low: Floats, high: Floats) -> dict[str, Floats]:
    return dict(zip(limit_names(name), (value, low, high), strict=True))


def direction_name(lower: bool) -> str:
    return "lower" if lower else "higher"


def with_notes(rows: pl.DataFrame, *notes: pl.Expr | tuple[NoteKind, pl.Expr]) -> pl.DataFrame:
    """Set `notes` and `note_kinds` to those of these notes that are not null, one on each line.

    A note without a kind is a caution, but the rows' own column `notes` keeps its kinds.
    """
    texts, kinds = [], []
    for note in notes:
        kind, text = note if isinstance(note, tuple) else ("caution", note)
        texts.append(text)
        kinds.append(_for_each_line(text, kind))
        if "note_kinds" in rows.columns and text.meta.eq(pl.col("notes")):
            kinds[-1] = pl.coalesce("note_kinds", kinds[-1])
    return rows.with_columns(
        pl.concat_str(lines, separator=NOTE_SEPARATOR, ignore_nulls=True)
        .replace("", None)
        .alias(name)
        for name, lines in (("notes", texts), ("note_kinds", kinds))
    )


def with_note_kinds(rows: pl.DataFrame) -> pl.DataFrame:
    """Call the notes of a finished table cautions, where they were given no kinds."""
    if "note_kinds" not in rows.columns:
        return rows
    unmarked = pl.when(pl.col("note_kinds").is_null()).then("notes")
    return rows.with_columns(pl.coalesce("note_kinds", _for_each_line(unmarked, "caution")))


def _for_each_line(text: pl.Expr, kind: NoteKind) -> pl.Expr:
    """Put the `kind` in the place of each line of a text."""
    return text.cast(pl.String).str.replace_all(f"[^{NOTE_SEPARATOR}]+", kind)


def stacked(parts: Iterable[Tables]) -> dict[str, pl.DataFrame]:
    """Put the parts' frames of the same name one under the other."""
    by_name: dict[str, list[pl.DataFrame]] = {}
    for part in parts:
        for name, frame in part.items():
            by_name.setdefault(name, []).append(frame)
    return {name: pl.concat(frames, how="diagonal_relaxed") for name, frames in by_name.items()}


def result_frames(
    result: MethodResult, markers: Sequence[str], method: str
) -> dict[str, pl.DataFrame]:
    """Turn a method's result into frames, by table. Those without rows are left out."""
    # Built as plain columns: a small study has hundreds of jobs, and expressions would dominate.
    tables = {"estimates": _estimate_columns(result)}
    if result.regions:
        tables["regions"] = _region_columns(result)
    if any(row.region for row in result.regions):
        tables["region_points"] = _boundary_columns(result)
    if result.diagnostics:
        tables["diagnostics"] = _diagnostic_columns(result.diagnostics)
    frames = {}
    names = np.array(markers, object)
    for name, columns in tables.items():
        rows = np.asarray(columns["marker"], np.intp)
        place = {"method": repeated(method, len(rows))}
        frames[name] = pl.DataFrame(place | columns | {"marker": _texts(names[rows])})
    return {name: frame for name, frame in frames.items() if frame.height}


def _texts(texts: Iterable[str | None]) -> pl.Series:
    """Make a column of texts, which keeps its type even if all are null."""
    return pl.Series(list(texts), dtype=pl.String)


def repeated(text: str, times: int) -> pl.Series:
    """Repeat a text without a query, which would take longer than a small batch's statistics."""
    return _texts([text]).new_from_index(0, times)


def _directions(result: MethodResult, markers: Iterable[int], statuses: Iterable[str]) -> pl.Series:
    """Name each row's direction; null where its marker has too little data, or was not run."""
    lower = result.lower.tolist()
    return _texts(
        direction_name(lower[marker]) if lower and status != "insufficient_data" else None
        for marker, status in zip(markers, statuses, strict=True)
    )


def _estimate_columns(result: MethodResult) -> dict:
    rows = result.estimates
    numbers = np.ascontiguousarray(rows.numbers.reshape(len(rows.marker), -1).T)
    return {
        "marker": rows.marker,
        "ci_method": _texts(rows.ci),
        "is_default": rows.is_default,
        "status": _texts(rows.status),
        "reason": _texts(reason or None for reason in rows.reason),
        "direction": _directions(result, rows.marker.tolist(), rows.status),
        **dict(zip(limit_names(*QUANTITIES), numbers, strict=True)),
        "notes": _texts(notes.removesuffix(NOTE_SEPARATOR) or None for notes in rows.notes),
        "note_kinds": _texts(
            kinds.removesuffix(NOTE_SEPARATOR) or None for kinds in rows.note_kinds
        ),
    }


def _region_columns(result: MethodResult) -> dict:
    markers, names, regions, statuses, reasons = zip(*result.regions, strict=True)
    numbers = {
        name: np.array([getattr(region, name, np.nan) for region in regions])
        for name in ("area", "cutoff", "sensitivity", "specificity")
    }
    return {
        "marker": markers,
        "region_method": _texts(names),
        "status": _texts(statuses),
        "reason": _texts(reason or None for reason in reasons),
        "direction": _directions(result, markers, statuses),
        **numbers,
        "notes": _texts((r and NOTE_SEPARATOR.join(r.notes)) or None for r in regions),
    }


def _boundary_columns(result: MethodResult) -> dict:
    """Return the columns of `region_points`: a row for each point on a region's boundary."""
    drawn = [(row.marker, row.name, row.region.boundary) for row in result.regions if row.region]
    sensitivity, specificity = np.vstack([boundary for *_, boundary in drawn]).T
    return {
        "marker": [marker for marker, _, boundary in drawn for _ in boundary],
        "region_method": _texts(name for _, name, boundary in drawn for _ in boundary),
        "point": np.concatenate([np.arange(len(boundary)) for *_, boundary in drawn]),
        "sensitivity": sensitivity,
        "specificity": specificity,
    }


def _diagnostic_columns(diagnostics: list[Diagnostic]) -> dict:
    values = [value for item in diagnostics for value in item.values.tolist()]
    return {
        "marker": np.concatenate([item.markers for item in diagnostics]),
        "name": pl.concat([repeated(item.name, len(item.markers)) for item in diagnostics]),
        "value": np.array([np.nan if isinstance(value, str) else value for value in values], float),
        "value_text": _texts(value if isinstance(value, str) else None for value in values),
    }


_AUC = ("auc", "auc_low", "auc_high", "auc_variance")
# `variance_scale` is 1/n0 + 1/n1, in the effective sizes that give J its variance.
_SIZES = ("n_effective_controls", "n_effective_cases", "variance_scale")
SUMMARY_NUMBERS = (*_AUC, "p_value", "lower", *OUT_OF_BAG, *_SIZES)


def summarised(
    empirical: MethodResult, block: Block, config: Config, directions: Directions
) -> tuple[MethodResult, pl.DataFrame]:
    """Return the empirical result less its out-of-bag J, and a summary row for each marker.

    The two travel together because they share the sorting and the resamples.
    """
    columns = {name: np.full(len(block), np.nan) for name in SUMMARY_NUMBERS}
    for rows, turned, turned_config, _ in oriented(block, config, directions):
        enough = np.flatnonzero(has_enough_data(turned))
        rows = rows[enough]
        part = turned.select(enough)
        columns["p_value"][rows] = p_values(part, turned_config.direction_inferred)
        # Pools overlap less than individuals do, so their AUC would mislead.
        if config.pool_size == 1:
            auc, variance = auc_and_variance(part)
            numbers = auc, *auc_interval(part, auc, variance, config), variance
            for name, values in zip(_AUC, numbers, strict=True):
                columns[name][rows] = values
    scale = 1 / np.maximum(block.n0, 1) + 1 / np.maximum(block.n1, 1)
    for name, values in zip(_SIZES, (*block.share_sizes, scale), strict=True):
        columns[name][:] = values
    columns["lower"][:] = empirical.lower
    for name, markers, values in empirical.diagnostics:
        if name in OUT_OF_BAG:
            columns[name][markers] = values
    others = [item for item in empirical.diagnostics if item.name not in OUT_OF_BAG]
    return replace(empirical, diagnostics=others), pl.DataFrame(columns)


RATIOS = ("lr_positive", "lr_negative")
Columns = dict[str, np.ndarray]
# What the leaderboard needs to know of a marker's values, whatever the method.
MARKER_FACTS = {
    **dict.fromkeys(("n_controls", "n_cases", "n_missing", "n_censored"), pl.Int64),
    "angle_error": pl.Float64,
    "both_tails": pl.String,
}


def frame_of(columns: Columns) -> pl.DataFrame:
    return pl.DataFrame(columns, nan_to_null=True)


def cutoffs_of(rows: pl.DataFrame) -> tuple[Floats, Bools]:
    """Return the rows' cutoffs, NaN where there is none, and whether their direction is lower."""
    return rows["cutoff"].to_numpy(), rows["direction"].eq_missing("lower").to_numpy()


def printed_columns(splits: Splits) -> Columns:
    """Return the columns that `with_rules` puts into words."""
    return {"cutoff_rounded": splits.rounded, "detection_limit": splits.detection_limit}


def count_columns(splits: Splits) -> Columns:
    no_cutoff = np.isnan(splits.cutoffs)
    counts = splits.counts._asdict() | {"n_unknown": splits.n_unknown}
    return {name: np.where(no_cutoff, np.nan, count) for name, count in counts.items()}


def note_on_unknown() -> pl.Expr:
    """Return the note for rows whose counts leave some censored values out."""
    count = pl.col("n_unknown").cast(pl.Int64)
    subjects = (
        pl.when(count == 1)
        .then(pl.lit("1 censored value"))
        .otherwise(pl.format("{} censored values", count))
    )
    note = pl.format("The counts leave out {} that may lie on either side of the cutoff.", subjects)
    return pl.when(count > 0).then(note)


def unknown_side_notes(boards: Sequence[pl.DataFrame]) -> Iterator[DataNote]:
    """Warn of each marker whose cutoff cannot classify over 5% of a cohort's values."""
    for board in boards:
        if "n_unknown" not in board.columns:
            continue
        size = pl.col("n_controls") + pl.col("n_cases")
        doubtful = board.filter(pl.col("n_unknown") > 0.05 * size)
        for marker, cohort, n_unknown, n in doubtful.select(
            "marker", "cohort", "n_unknown", size
        ).rows():
            place = f" in the cohort {cohort}" if len(boards) > 1 else ""
            message = (
                f"The cutoff of {marker}{place} lies beyond the limits of {n_unknown:,.0f} of its "
                f"{n:,} values, whose side is therefore unknown. The counts leave them out, so "
                "they may differ from its sensitivity and specificity, and both may be off."
            )
            yield DataNote("unknown_side", marker, int(n_unknown), message)


def share_columns(sensitivity: Floats, specificity: Floats) -> Columns:
    """Name the columns of the two shares, each given as [(value, low, high), row]."""
    names = limit_names("sensitivity", "specificity")
    return dict(zip(names, (*sensitivity, *specificity), strict=True))


def ratio_columns(ratios: Floats) -> Columns:
    return dict(zip(limit_names(*RATIOS), ratios.reshape(6, -1), strict=True))


def size_columns(block: Block) -> Columns:
    """Count each marker's controls, cases, missing values and censored values."""
    plain = block.unweighted
    top = np.maximum(block.n_levels - 1, 0)
    rows = np.arange(len(block))
    present = plain.n0 + plain.n1
    lowest = plain.below0[:, 0] + plain.below1[:, 0]
    under_top = np.where(top > 0, plain.below0[rows, top - 1] + plain.below1[rows, top - 1], 0)
    is_under, is_over = block.levels[:, 0] == -np.inf, block.levels[rows, top] == np.inf
    return {
        "n_controls": plain.n0,
        "n_cases": plain.n1,
        "n_missing": block.levels.shape[1] - present,
        "n_censored": np.where(is_under, lowest, 0) + np.where(is_over, present - under_top, 0),
    }


def marker_facts(block: Block) -> pl.DataFrame:
    facts = {"angle_error": angle_errors(block), "both_tails": both_tails_notes(block).tolist()}
    return pl.DataFrame(size_columns(block) | facts, schema=MARKER_FACTS)


def with_counts(estimates: pl.DataFrame, block: Block, rows: Ints, pool_size: int) -> pl.DataFrame:
    """Add each estimate's printed cutoff, and its 2×2 table unless the values are pools."""
    splits = Splits(block, rows, *cutoffs_of(estimates))
    columns = printed_columns(splits) | (count_columns(splits) if pool_size == 1 else {})
    rows_counted = estimates.hstack(frame_of(columns))
    if pool_size == 1 and splits.n_unknown.any():
        return with_notes(rows_counted, pl.col("notes"), note_on_unknown())
    return rows_counted


def with_predictive_values(rows: pl.DataFrame, prevalence: float | None) -> pl.DataFrame:
    """Add PPV and NPV with their limits, from the rows' likelihood ratios."""
    if prevalence is None or "lr_positive_low" not in rows.columns:
        return rows
    ratios = rows.select(limit_names(*RATIOS)).to_numpy().T.reshape(2, 3, -1)
    ppv, npv = predictive_intervals(ratios, prevalence)
    return rows.with_columns(**values_with_limits("ppv", *ppv), **values_with_limits("npv", *npv))


def unit_of(units: Mapping[str, str]) -> pl.Expr:
    """Return the unit of each row's marker, or null."""
    return pl.col("marker").replace_strict(units, default=None, return_dtype=pl.String)


def grades_of(grades: Grades) -> pl.Expr:
    """Return the grades of each row's marker, one on each line, or null."""
    lines = {marker: "\n".join(words) for marker, words in grades.items()}
    return pl.col("marker").replace_strict(lines, default=None, return_dtype=pl.String)


def at_dilutions(rows: pl.DataFrame, titres: MarkerValues) -> pl.DataFrame:
    """Lower the printed cutoffs of these markers to a dilution that occurs, which moves nobody."""
    if "cutoff_rounded" not in rows.columns:
        return rows
    cutoffs = rows["cutoff_rounded"].to_numpy().copy()
    is_fitted = rows["sign"].is_null().to_numpy() if "sign" in rows.columns else True
    for at, (marker, values) in enumerate(zip(titres.markers, titres.read(), strict=True)):
        limits = [*titres.limits.stated[:, at], *titres.limits.of_values.get(at, ())]
        steps = np.unique([step for step in (*values, *limits) if np.isfinite(step)])
        is_moved = (rows["marker"] == marker).to_numpy() & is_fitted
        is_moved &= cutoffs >= steps.min(initial=np.inf)
        cutoffs[is_moved] = steps[np.searchsorted(steps, cutoffs[is_moved], "right") - 1]
    return rows.with_columns(cutoff_rounded=pl.Series(cutoffs, nan_to_null=True))


def with_rules(rows: pl.DataFrame, unit: pl.Expr, grades: Grades) -> pl.DataFrame:
    """Add `rule` and `operator` to rows that have the `printed_columns`, and no `rule` yet."""
    if "cutoff_rounded" not in rows.columns or "rule" in rows.columns:
        return rows
    rows = _with_operators(rows)
    return rows.with_columns(rule=pl.col("marker") + " " + rule_conditions(rows, unit, grades))


def rule_conditions(rows: pl.DataFrame, unit: pl.Expr, grades: Grades) -> pl.Expr:
    """Word what follows the marker's name in each row's rule, such as "> 40 U/L"."""
    is_titre = unit.eq_missing(TITRE)
    one_to = pl.when(is_titre).then(pl.lit("1:")).otherwise(pl.lit(""))
    unit = pl.when(~is_titre).then(" " + unit).fill_null("")
    is_lower = pl.col("direction") == "lower"
    detectable = (
        pl.when(is_lower).then(pl.lit("not detectable (< ")).otherwise(pl.lit("detectable (≥ "))
    )
    words = [
        detectable + one_to + _shortest_digits("detection_limit") + unit + ")",
        pl.col("operator") + " " + one_to + _shortest_digits("cutoff_rounded") + unit,
    ]
    if grades:
        words.insert(0, pl.lit(_in_grades(rows, grades)))
    return pl.coalesce(words)


def _with_operators(rows: pl.DataFrame) -> pl.DataFrame:
    """Give each row its `operator`. A rule at a detection limit gets that as `cutoff_rounded`."""
    is_lower = pl.col("direction") == "lower"
    limit = pl.coalesce("detection_limit", pl.lit(_limits_just_above(rows["cutoff_rounded"])))
    at_limit = pl.when(is_lower).then(pl.lit("<")).otherwise(pl.lit(">="))
    elsewhere = pl.when(is_lower).then(pl.lit("<=")).otherwise(pl.lit(">"))
    operator = pl.when(limit.is_not_null()).then(at_limit).otherwise(elsewhere)
    cutoff = pl.coalesce(limit, "cutoff_rounded")
    has_cutoff = pl.col("cutoff_rounded").is_not_null()
    return rows.with_columns(operator=pl.when(has_cutoff).then(operator), cutoff_rounded=cutoff)


def _limits_just_above(cutoffs: pl.Series) -> pl.Series:
    """Return 4 for a cutoff such as 3.9999999999999996, which stands for a limit; else null."""
    above = pl.Series(np.nextafter(cutoffs.cast(pl.Float64).to_numpy(), np.inf))
    n_above, n_own = (numbers.cast(pl.String).str.len_bytes() for numbers in (above, cutoffs))
    return pl.select(pl.when(n_above + 5 < n_own).then(above)).to_series()


def _shortest_digits(name: str) -> pl.Expr:
    """Write a column's numbers with the fewest digits that give them back."""
    return pl.col(name).cast(pl.String).str.strip_suffix(".0")


def _in_grades(rows: pl.DataFrame, grades: Grades) -> pl.Series:
    """Word the rules of graded markers by their grades. The other rows get null."""
    rules = rows.select("marker", "operator", "cutoff_rounded")
    graded = rules.filter(pl.col("marker").is_in(list(grades))).drop_nulls().unique()
    words = [
        CutoffRule(marker, operator, cutoff, grades[marker]).in_grades()
        for marker, operator, cutoff in graded.rows()
    ]
    graded = graded.with_columns(words=pl.Series(words, dtype=pl.String))
    return rules.join(graded, on=rules.columns, how="left", maintain_order="left")["words"]
