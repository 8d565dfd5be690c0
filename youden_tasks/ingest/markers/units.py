"""The units that a long table states beside its values, and their conversion to each marker's."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from youden_tasks.data.values import TITRE
from youden_tasks.ingest.names import label_key, matching_names
from youden_tasks.ingest.problems import InputLog, as_toml, counted, listed, marker_setting, quoted
from youden_tasks.settings import MarkerSettings, Study
from youden_tasks.stats.core.arrays import Floats, Ints

UNIT_COLUMN = re.compile(r"((result|value)[ _]?)?units?|lbstresu|avalu", re.IGNORECASE)
_FACTORS = pl.Schema({"marker": pl.Int64, "unit": pl.String, "factor": pl.Float64})


class Units(NamedTuple):
    """Each marker's unit by its name, and the `factor` for each `marker` in another `unit`."""

    of_markers: dict[str, str]
    factors: pl.DataFrame

    def of_cells(self, marker: Ints, units: pl.Series) -> Floats:
        """Return each cell's factor, from its marker's position and its unit."""
        cells = pl.DataFrame({"marker": marker.astype(np.int64), "unit": units.fill_null("")})
        cells = cells.join(self.factors, on=["marker", "unit"], how="left", maintain_order="left")
        return cells["factor"].fill_null(1).to_numpy()


def converted(values: Floats, factors: Floats) -> Floats:
    """Multiply to 12 digits, so that 3 × 0.1 ties with a 0.3 that needed no conversion."""
    products = pl.Series(values * factors).round_sig_figs(12).to_numpy()
    return np.where((factors == 1) | ~np.isfinite(values), values, products)


def settle_units(cells: pl.DataFrame, markers: Sequence[str], study: Study, log: InputLog) -> Units:
    """Choose each marker's unit from the `marker` and `unit` of its cells.

    Without the setting unit_column nothing is converted, and several units are only a warning.
    """
    position = {name: at for at, name in enumerate(markers)}
    given = {
        name: own for key, own in study.marker.items() for name in matching_names(key, position)
    }
    counts: dict[str, dict[str, int]] = {}
    by_unit = cells.fill_null("").group_by("marker", "unit").len()
    for at, unit, count in by_unit.sort(
        "marker", "len", "unit", descending=[False, True, False]
    ).rows():
        counts.setdefault(markers[at], {})[unit] = count
    units, factors = {}, []
    for name, of_unit in counts.items():
        if study.unit_column:
            unit, of_marker = _conversions(name, of_unit, given.get(name, MarkerSettings()), log)
            units[name] = unit
            factors += [(position[name], *pair) for pair in of_marker.items()]
        elif len(keys := {unit_key(unit) for unit in of_unit if unit}) > 1:
            message = (
                f"{name} comes in several units ({listed(sorted(filter(None, of_unit)))}), and its "
                "values were not converted. Set unit_column and "
                f"{marker_setting(name, 'convert')}, or keep one unit with where."
            )
            log.note("mixed_units", name, len(keys), message)
    stated = {name: unit for name, unit in units.items() if unit}
    return Units(stated, pl.DataFrame(factors, _FACTORS, orient="row"))


def _conversions(
    name: str, counts: Mapping[str, int], settings: MarkerSettings, log: InputLog
) -> tuple[str, dict[str, float]]:
    """Return a marker's unit, and the other units' factors. `counts` has the commonest first."""
    unit = settings.unit or next(filter(None, counts), "")
    known = {unit_key(other): factor for other, factor in settings.convert.items()}
    others = [other for other in counts if unit_key(other) != unit_key(unit)]
    # Laboratories have many words for the unit of a titre, or none.
    others = [] if unit == TITRE else others
    factors = {other: known[unit_key(other)] for other in others if unit_key(other) in known}
    unknown = [other for other in others if other not in factors]
    if unknown == others == [""]:
        message = f"{name} has no unit in {counted(counts[''], 'row')}, read as {unit}."
        log.note("missing_unit", name, counts[""], message)
    elif unknown:
        log.problem(
            "Cells",
            f"{name!r} is in {unit}, but has values in {listed(map(quoted, unknown))}. Set "
            f"{marker_setting(name, 'unit')} = {as_toml(unit)} and "
            f"{marker_setting(name, 'convert')} = {{ {as_toml(unknown[0])} = FACTOR }}, or keep "
            "one unit with where.",
        )
    for other, factor in factors.items():
        message = f"In {name}, multiplied {counted(counts[other], 'value')} in {quoted(other)}"
        log.note("converted", name, counts[other], f"{message} by {factor:g}, to give {unit}.")
    return unit, factors


def unit_key(unit: str) -> str:
    """Return a key that is the same for `µg/L`, `ug/l` and `mcg / L`."""
    return label_key(unit).replace("\u03bc", "u").replace(" ", "").replace("mcg", "ug")
