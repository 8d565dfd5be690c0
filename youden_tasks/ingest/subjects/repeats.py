"""One record for each subject, where an id comes more than once in a cohort."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import polars as pl

from youden_tasks.data.dataset import role_in_contrast
from youden_tasks.errors import InputError
from youden_tasks.ingest.measurements import Measurements, number_groups, number_subjects
from youden_tasks.ingest.problems import InputLog, counted, listed
from youden_tasks.ingest.subjects.covariates import baseline_columns, covariate_columns
from youden_tasks.ingest.subjects.dates import goes_by_row_order, note_doubtful_order
from youden_tasks.ingest.subjects.origin import Origin
from youden_tasks.settings import Study
from youden_tasks.settings.contrasts import follow_up_of, outcome_of
from youden_tasks.stats.core.arrays import Floats, Ints, pick

# The first few markers usually show every subject who has repeats.
_PIECES = 64
_TREATMENTS = {
    "first": "Only the first of a subject's values for a marker was kept.",
    "last": "Only the last of a subject's values for a marker was kept.",
    "mean": "A subject's values for a marker were averaged.",
    "independent": (
        "Each value was treated as a subject of its own, so intervals are too narrow and p-values "
        'too small. To allow for the repeats, set repeats = "clustered".'
    ),
    "clustered": "Every value is used, and each subject counts once.",
}
# The columns of a record that say where it stands in the source.
_PLACE = ("part", "index", "size", "sample")


class Repeats(NamedTuple):
    """How a study's records belong together, going by all its markers.

    `subjects` are those with several values of some marker. `samples` has the same number for the
    records that are one sample, whose markers lie in several files.
    """

    subjects: Ints
    samples: Ints


class _BySubject(NamedTuple):
    """`values` with each subject's records side by side: in this `order`, from these `starts`."""

    values: Floats
    order: Ints
    starts: Ints

    @classmethod
    def of(cls, values: Floats, subject: Ints) -> "_BySubject":
        order = np.argsort(subject, kind="stable")
        starts = np.flatnonzero(np.diff(subject[order], prepend=-1))
        return cls(values.take(order, axis=1), order, starts)

    def sizes(self) -> Ints:
        """Count each subject's records."""
        return np.diff(self.starts, append=len(self.order))

    def counts(self) -> Ints:
        """Count [marker, subject] the values that are not missing."""
        return np.add.reduceat(~np.isnan(self.values), self.starts, axis=1, dtype=np.int32)

    def extremes(self) -> tuple[Floats, Floats]:
        values, starts = self.values, self.starts
        return np.fmin.reduceat(values, starts, 1), np.fmax.reduceat(values, starts, 1)

    def preferred(self, ranks: Ints) -> "_BySubject":
        """Blank all but a subject's values of the lowest rank at which the marker was measured."""
        ranks = ranks[self.order].astype(np.int32)
        measured = np.where(np.isnan(self.values), np.iinfo(np.int32).max, ranks)
        lowest = np.minimum.reduceat(measured, self.starts, axis=1)
        is_preferred = measured == np.repeat(lowest, self.sizes(), axis=1)
        return self._replace(values=np.where(is_preferred, self.values, np.nan))

    def medians(self) -> Floats:
        """Return [marker, subject]: the middle value, or the lower of the two in the middle.

        Unlike a mean, that is known where some values are censored, and lies between no grades.
        """
        medians, highest = self.extremes()
        differs = medians < highest
        sizes = self.sizes()
        for subject in np.flatnonzero(differs.any(axis=0)):
            rows = np.flatnonzero(differs[:, subject])
            start = self.starts[subject]
            ordered = np.sort(self.values[rows, start : start + sizes[subject]], axis=1)
            medians[rows, subject] = pick(ordered, ((~np.isnan(ordered)).sum(axis=1) - 1) // 2)
        return np.where(np.isnan(medians), np.nan, medians)

    def means(self) -> Floats:
        """Return the means [marker, subject]. Equal values stay exact, so that ties hold."""
        lowest, highest = self.extremes()
        with np.errstate(invalid="ignore", over="ignore"):
            sums = np.add.reduceat(np.where(np.isnan(self.values), 0, self.values), self.starts, 1)
            means = np.where(lowest == highest, lowest, sums / self.counts())
        # 0/0 gives a NaN of other bits than a blank cell's, which would change the digest.
        return np.where(np.isnan(means), np.nan, means)


def merge_repeats(values: Floats, groups: Ints, treatment: str, ranks: Ints) -> Floats:
    """Return [marker, group] from `values` [marker, record], by the setting repeats.

    `ranks` are those of `rank_records`.
    """
    grouped = _BySubject.of(values, groups)
    return grouped.means() if treatment == "mean" else grouped.preferred(ranks).medians()


def rank_records(records: pl.DataFrame, treatment: str) -> Ints:
    """Rank the records by date, else by position, from the one that repeats would keep.

    Records of one date share a rank. Those without a date come behind all others.
    """
    time = pl.col("date") if "date" in records else pl.int_range(pl.len())
    ranks = time.rank("dense", descending=treatment == "last").fill_null(pl.len() + 1)
    return records.select(ranks).to_series().to_numpy()


def find_repeats(
    records: pl.DataFrame, read_pieces: Callable[[], Iterable[Floats]], study: Study
) -> Repeats:
    """Find the repeats in the values [marker, record] that `read_pieces` gives piece by piece."""
    subject = number_subjects(records)
    repeated = _groups_with_repeats(subject, read_pieces)
    # The long layout has joined its files already.
    if study.layout == "long" or records["part"].n_unique() == 1:
        return Repeats(repeated, np.arange(records.height))
    described = records.drop("part", "index", "size").with_columns(subject=subject)
    visits = pl.DataFrame({"visit": number_groups(described), "part": records["part"]})
    alike = number_groups(visits.select("visit", turn=pl.int_range(pl.len()).over("visit", "part")))
    is_apart = np.zeros(records.height, bool)
    if repeated.size:
        is_apart = np.isin(alike, _groups_with_repeats(alike, read_pieces))
    alone = np.where(is_apart, np.arange(records.height), -1)
    return Repeats(repeated, number_groups(pl.DataFrame({"alike": alike, "alone": alone})))


def _groups_with_repeats(groups: Ints, read_pieces: Callable[[], Iterable[Floats]]) -> Ints:
    """Return the groups with several values of some marker, reading no more than it must."""
    could_be = np.bincount(groups) > 1
    is_repeated = np.zeros_like(could_be)
    for values in read_pieces() if could_be.any() else ():
        is_repeated |= (_BySubject.of(values, groups).counts() > 1).any(axis=0)
        if np.array_equal(is_repeated, could_be):
            break
    return np.flatnonzero(is_repeated)


def merged_records(records: pl.DataFrame, repeats: Repeats, study: Study) -> Ints:
    """Number, for each record, the one that it becomes: that of its sample or of its subject."""
    keeps_samples = _keeps_samples(records, repeats, study)
    return repeats.samples if keeps_samples else number_subjects(records)


def _keeps_samples(records: pl.DataFrame, repeats: Repeats, study: Study) -> bool:
    """Tell whether a subject's samples stay apart, as repeats asks and values or dates show."""
    if study.repeats not in ("independent", "clustered"):
        return False
    if repeats.subjects.size or "date" not in records:
        return bool(repeats.subjects.size)
    dated = records.with_columns(subject=number_subjects(records)).drop_nulls("date")
    return dated.n_unique(["subject", "date"]) > dated["subject"].n_unique()


def settle_repeats(
    measured: Measurements,
    origin: Origin,
    study: Study,
    log: InputLog,
    repeats: Repeats | None = None,
) -> Measurements:
    """Apply the setting repeats. Records of one id that hold different markers are just joined.

    Where `measured` has only some of the markers, `repeats` is `find_repeats` over all of them.
    """
    if not study.id or not measured.records["id"].drop_nulls().is_duplicated().any():
        return measured
    subject = number_subjects(measured.records)
    records = measured.records.with_columns(subject=subject)

    def refuse(subjects: Ints, problem: str, way_out: str) -> InputError:
        theirs = records.filter(
            pl.col("subject").is_in(pl.Series(subjects, dtype=pl.Int64).implode())
        )
        log.identifiers[f"Ids with {problem}"] = theirs["id"].unique(maintain_order=True).to_list()
        example = origin.place(theirs.filter(subject=subjects[0]))
        count = counted(len(subjects), "id")
        return InputError(f"{count} in {study.id!r} with {problem}, such as {example}. {way_out}")

    if repeats is None:
        repeats = find_repeats(
            measured.records, partial(np.array_split, measured.values, _PIECES), study
        )
    if repeats.subjects.size and study.repeats == "error":
        counts = _BySubject.of(measured.values, subject).counts()
        markers = [measured.markers[at] for at in np.flatnonzero((counts > 1).any(axis=1))]
        raise refuse(
            repeats.subjects,
            f"repeated values of {listed(markers, 3)}",
            "Set repeats to clustered, which uses every sample, or to first, last, mean or "
            "independent; or keep one visit with where.",
        )
    _note_repeats(records, repeats, origin, study, log)
    if _keeps_samples(measured.records, repeats, study):
        return _merged(measured, repeats.samples, study, log)
    for column, name in _must_agree(records, study).items():
        kinds = records.group_by("subject").agg(pl.col(column).drop_nulls().n_unique())
        conflicts = kinds.filter(pl.col(column) > 1)["subject"].sort().to_numpy()
        if conflicts.size:
            way_out = 'Correct it, keep one visit with where, or set repeats = "clustered".'
            raise refuse(conflicts, f"more than one {name}", way_out)
    if study.repeats == "mean":
        lowest, highest = _BySubject.of(measured.values, subject).extremes()
        unknown = (lowest < highest) & (np.isinf(lowest) | np.isinf(highest))
        if unknown.any():
            way_out = "Their mean is unknown; set repeats to first or last."
            mixed = np.flatnonzero(unknown.any(axis=0))
            raise refuse(mixed, "both censored and measured values of a marker", way_out)
    return _merged(measured, subject, study, log)


def _note_repeats(
    records: pl.DataFrame, repeats: Repeats, origin: Origin, study: Study, log: InputLog
) -> None:
    """Say what is done with the repeats, and warn where their order is in doubt."""
    if not (count := repeats.subjects.size):
        return
    message = f"Values repeat for {counted(count, 'subject')}. {_TREATMENTS[study.repeats]}"
    is_dated = study.date and study.repeats in ("first", "last")
    if is_dated:
        message += f" The order is that of {study.date}."
    log.note("repeats", study.id, count, message)
    is_repeat = np.isin(records["subject"].to_numpy(), repeats.subjects)
    samples = records.filter(pl.Series(repeats.samples).is_first_distinct() & pl.Series(is_repeat))
    if is_dated:
        count = samples.filter(pl.col("date").is_null())["subject"].n_unique()
        message = (
            f"{study.date} is missing in some repeated samples of {counted(count, 'subject')}. "
            "Such a sample's value is used only where the subject has no dated one."
        )
        log.note("missing_date", study.date, count, message)
    # The long layout has checked its own rows.
    elif goes_by_row_order(study) and study.layout != "long":
        note_doubtful_order(origin, samples.with_columns(series="subject"), study, log)


def _merged(measured: Measurements, groups: Ints, study: Study, log: InputLog) -> Measurements:
    """Make one record of each of these groups, by the setting repeats."""
    if groups.max() + 1 == len(groups):
        return measured
    ranks = rank_records(measured.records, study.repeats)
    grouped = _BySubject.of(measured.values, groups)
    remarks = measured.remarks
    if study.repeats == "mean":
        values = grouped.means()
    else:
        preferred = grouped.preferred(ranks)
        values = preferred.medians()
        marker, record = remarks["marker"].to_numpy(), remarks["record"].to_numpy()
        cells = preferred.values[marker, np.argsort(preferred.order)[record]]
        remarks = remarks.filter(cells == values[marker, groups[record]])
        if study.date:
            lowest, highest = preferred.extremes()
            _note_ties(measured.by_name((lowest < highest).sum(axis=1)), study, log)
    remarks = remarks.with_columns(record=groups[remarks["record"].to_numpy()])
    records = _one_each(measured.records.with_columns(merged=groups, rank=ranks), study)
    return replace(measured, values=values, records=records, remarks=remarks)


def _note_ties(counts: Mapping[str, int], study: Study, log: InputLog) -> None:
    """Warn of the values that the dates could not choose between, counted by marker."""

    def summary(tied: Mapping[str, int]) -> tuple[int, str]:
        total = sum(tied.values())
        return total, (
            f"{study.date} does not tell which value is the {study.repeats} in "
            f"{counted(total, 'set')} of repeats, of {listed(tied, 3)}. Of values with the same "
            "date the middle one was kept, or the lower of two. A time of day would settle it."
        )

    log.note_together("tied_dates", counts, summary)


def _must_agree(records: pl.DataFrame, study: Study) -> dict[str, str]:
    """Return the columns in which a subject's records must agree, with the user's names."""
    roles = {column: role_in_contrast(column) for column in records.columns}
    groups = [column for column, role in roles.items() if role == "group"]
    columns = {column: f"group in the contrast {column.partition(' ')[2]}" for column in groups}
    if len(groups) == 1:
        columns = {groups[0]: outcome_of(study)}
    ours = baseline_columns(records, study) | covariate_columns(study)
    described = {column: name for name, column in ours.items()}
    times = [column for column, role in roles.items() if role == "follow_up"]
    described |= dict.fromkeys(times, follow_up_of(study) if len(times) == 1 else "follow_up")
    if study.subject_weight:
        described["subject_weight"] = study.subject_weight
    for column, name in described.items():
        is_averaged = study.repeats == "mean" and records[column].dtype.is_float()
        if not is_averaged and study.repeats not in ("first", "last"):
            columns[column] = name
    return columns


def _one_each(records: pl.DataFrame, study: Study) -> pl.DataFrame:
    """Describe each `merged` sample by its known cells of the lowest `rank`, or their mean."""

    def settled(column: str) -> pl.Expr:
        cells = pl.col(column)
        if column in _PLACE:
            return cells.sort_by("rank", *_PLACE[:2]).first()
        if study.repeats == "mean" and column != "date" and records[column].dtype.is_float():
            return cells.drop_nulls().sort().mean()
        # Within a date the cell itself decides, so that the order of the rows does not.
        return cells.sort_by("rank", column).drop_nulls().first()

    columns = [settled(column) for column in records.drop("merged", "rank").columns]
    return records.group_by("merged").agg(columns).sort("merged").drop("merged")
