"""Samples that are high or low as a whole: the warning, and the setting normalize."""

import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import polars as pl
from scipy.special import stdtr

from youden_tasks.data.contrast import Contrast
from youden_tasks.data.values import NORMALIZED_UNITS, MarkerValues
from youden_tasks.errors import InputError
from youden_tasks.ingest.markers.selection import MarkerChoice
from youden_tasks.ingest.markers.values import SETTINGS, apply_limits, given_limits
from youden_tasks.ingest.measurements import Measurements
from youden_tasks.ingest.problems import InputLog, counted
from youden_tasks.settings import Study
from youden_tasks.stats.core.arrays import Floats, Ints
from youden_tasks.stats.core.assay_limits import SIGNS

_FEWEST_TO_SCALE_BY = 3
# In a smaller panel, most markers may well rise with the disease.
_FEWEST_MARKERS = 40
_MOST_MARKERS_COMPARED, _MOST_VALUES_COMPARED = 1000, 2_000_000
_SAME_WAY, _SIGNIFICANCE = 0.75, 0.01


def divisors_of(
    pieces: Callable[[], Iterable[Measurements]], choice: MarkerChoice, study: Study, log: InputLog
) -> Floats:
    """Return what each sample is divided by: a millionth of its total, or its median.

    Only measured values above 0 count, and a sample that has none gets NaN.
    """
    n_markers: list[int] = []

    def amounts() -> Iterator[Floats]:
        n_markers.clear()
        for piece in pieces():
            values = _positive_values(piece, choice, study)
            n_markers.append(len(values))
            if len(values):
                yield values

    totals = sum(np.nansum(values, axis=0) for values in amounts())
    if sum(n_markers) < _FEWEST_TO_SCALE_BY:
        raise InputError(
            f"The setting normalize scales each sample by its {study.normalize} over the markers, "
            f"and needs at least {_FEWEST_TO_SCALE_BY}. Let markers name all that were measured."
        )
    divisors = np.asarray(totals) / 1e6 if study.normalize == "total" else _medians(amounts)
    is_empty = ~(divisors > 0)
    message = (
        f"Each sample was divided by its {study.normalize} over {counted(sum(n_markers), 'marker')}"
        f", so values and cutoffs are {NORMALIZED_UNITS[study.normalize or '']}."
    )
    log.note("normalized", None, len(divisors), message)
    message = (
        f"The values of {counted(is_empty.sum(), 'sample')} are missing, since none is above 0."
    )
    log.note("normalized", None, is_empty.sum(), message)
    return np.where(is_empty, np.nan, divisors)


def _scalable(measured: Measurements) -> Ints:
    """Return the positions of the markers that are amounts, and not grades."""
    return np.flatnonzero([name not in measured.grades for name in measured.markers])


def _limits(measured: Measurements, choice: MarkerChoice, study: Study) -> Floats:
    """Return the limits [side, marker] that the settings give, or NaN."""
    names = [choice.settings.get(name, name) for name in measured.markers]
    return np.array([given_limits(names, measured, study, setting) for setting in SETTINGS])


def _positive_values(measured: Measurements, choice: MarkerChoice, study: Study) -> Floats:
    """Return the values [marker, sample] that count towards a sample's size, and NaN elsewhere."""
    values, rows = measured.values.copy(), _scalable(measured)
    apply_limits(values, _limits(measured, choice, study), measured.remarks)
    values = values[rows]
    values[np.isinf(values)] = np.nan
    if (negative := np.flatnonzero((values < 0).any(axis=1))).size:
        raise InputError(
            f"The setting normalize needs amounts, but {measured.markers[rows[negative[0]]]!r} has "
            "values below 0, as logarithms do. Remove the setting, or list the marker in exclude."
        )
    values[values == 0] = np.nan
    return values


def _medians(pieces: Callable[[], Iterable[Floats]]) -> Floats:
    """Return each sample's median over all the pieces.

    It lies between the pieces' own medians, so a second reading keeps only the values there.
    """
    ends = np.array([_middle(values, (~np.isnan(values)).sum(axis=0)) for values in pieces()])
    low, high = np.fmin.reduce(ends[:, 0]), np.fmax.reduce(ends[:, 1])
    n_values, n_under = np.zeros((2, len(low)), np.int64)
    kept = []
    for values in pieces():
        n_values += (~np.isnan(values)).sum(axis=0)
        n_under += (values < low).sum(axis=0)
        is_between = (values >= low) & (values <= high)
        ordered = np.sort(np.where(is_between, values, np.nan), axis=0)
        kept.append(ordered[: max(is_between.sum(axis=0).max(), 1)].copy())
    return _middle(np.vstack(kept), n_values, n_under).mean(axis=0)


def _middle(values: Floats, n_values: Ints, n_under: Ints | int = 0) -> Floats:
    """Return each column's two middle values of `n_values`, of which `n_under` were left out."""
    places = np.array([np.maximum(n_values - 1, 0) // 2, n_values // 2]) - n_under
    return np.take_along_axis(np.sort(values, axis=0), places, axis=0)


def divided(values: Floats, divisors: Floats) -> Floats:
    """Divide each sample's values, to 12 digits, so that equal shares tie however they came."""
    quotients = values / divisors
    rounded = pl.Series(quotients.ravel()).round_sig_figs(12).to_numpy().reshape(values.shape)
    return np.where(np.isnan(quotients), np.nan, np.where(np.isinf(values), values, rounded))


def normalized(
    measured: Measurements, divisors: Floats, choice: MarkerChoice, study: Study
) -> Measurements:
    """Divide the values. The settings' limits become those of single cells, and are divided too."""
    rows = _scalable(measured)
    remarks = [measured.remarks]
    for setting, sign, limits in zip(
        SETTINGS, SIGNS, _limits(measured, choice, study), strict=True
    ):
        marker, record = np.nonzero(sign * measured.values < sign * limits[:, None])
        cells = pl.DataFrame({"marker": marker, "record": record, "limit": limits[marker]})
        remarks.append(cells.with_columns(kind=pl.lit(setting)))
    said = pl.concat(remarks, how="diagonal_relaxed")
    limits = divided(said["limit"].to_numpy(), divisors[said["record"].to_numpy()])
    said = said.with_columns(limit=pl.Series(limits, nan_to_null=True))
    values = measured.values.copy()
    values[rows] = divided(values[rows], divisors)
    units = {measured.markers[at]: NORMALIZED_UNITS[study.normalize or ""] for at in rows.tolist()}
    return replace(measured, values=values, remarks=said, units=units)


def sides_of_median(values: MarkerValues, n_markers: int, n_samples: int) -> Floats:
    """Return [marker, sample] for some markers: 1 above the marker's median, -1 below, else 0.

    Of the study's `n_markers`, their names decide which, so that it is the same in any pieces.
    """
    most = np.clip(_MOST_VALUES_COMPARED // n_samples, 2 * _FEWEST_MARKERS, _MOST_MARKERS_COMPARED)
    step = max(n_markers // most, 1)
    rows = [at for at, name in enumerate(values.markers) if zlib.crc32(name.encode()) % step == 0]
    if n_markers < _FEWEST_MARKERS or not rows:
        return np.zeros((0, n_samples), np.int8)
    table = values.select(rows).read()
    low, high = _middle(table.T, (~np.isnan(table)).sum(axis=1))[:, :, None]
    return (table > low).astype(np.int8) - (table < high)


def note_unequal_samples(
    sides: Floats, contrasts: Sequence[Contrast], study: Study, log: InputLog
) -> None:
    """Warn where most markers differ the same way, and the samples as a whole beyond chance."""
    if len(sides) < _FEWEST_MARKERS or study.normalize:
        return
    heights = sides.mean(axis=0)
    for contrast in contrasts:
        cases, controls = contrast.samples[contrast.is_case], contrast.samples[~contrast.is_case]
        if _welch_p(heights[cases], heights[controls]) >= _SIGNIFICANCE:
            continue
        shifts = sides[:, cases].mean(axis=1) - sides[:, controls].mean(axis=1)
        n_higher, n_lower = np.count_nonzero(shifts > 0), np.count_nonzero(shifts < 0)
        share = max(n_higher, n_lower) / (n_higher + n_lower)
        if share < _SAME_WAY:
            continue
        place = f" of the cohort {contrast.cohort}" if study.cohort else ""
        message = (
            f"Whole samples differ between the groups: {share:.0%} of the markers are "
            f"{'higher' if n_higher > n_lower else 'lower'} in the cases{place}. Sequencing depth, "
            "loading or dilution does that, and makes any marker look real. For counts or "
            'intensities that are not logarithms, set normalize = "total" or "median".'
        )
        with log.of_contrast(contrast.name, len({one.name for one in contrasts}) == 1) as notes:
            notes.note(
                "unequal_samples", None, len(contrast.samples), message, cohort=contrast.cohort
            )


def _welch_p(first: Floats, second: Floats) -> float:
    """Return the p-value of Welch's test, on the smaller group's degrees of freedom."""
    freedom = min(len(first), len(second)) - 1
    if freedom < 2:
        return 1.0
    variance = first.var(ddof=1) / len(first) + second.var(ddof=1) / len(second)
    t = abs(first.mean() - second.mean()) / np.sqrt(max(variance, 1e-24))
    return 2 * float(stdtr(freedom, -t))
