"""Whose each row is: its id, cohort and group, from the data or from the table of samples."""

import polars as pl

from youden_tasks.errors import InputError, unknown_name
from youden_tasks.ingest.markers.numbers import MISSING_TEXTS
from youden_tasks.ingest.names import (
    known_ids,
    label_keys,
    name_key,
    r_name,
    unify_labels,
)
from youden_tasks.ingest.problems import InputLog, counted
from youden_tasks.ingest.readers.source_table import SourceTable
from youden_tasks.ingest.subjects.exclusions import (
    count_subjects,
    keep_where,
    leave_out,
    note_where,
    warn_of_many_without_outcome,
    without_subjects,
)
from youden_tasks.ingest.subjects.groups import read_role, with_groups
from youden_tasks.ingest.subjects.identifiers import (
    note_blank_ids,
    note_repeated_subjects,
    refuse_unfilled_ids,
)
from youden_tasks.ingest.subjects.origin import OF_A_SUBJECT, Origin, named_columns
from youden_tasks.ingest.subjects.subgroups import note_measured_cohorts
from youden_tasks.settings import Study

_ABOUT_IDS = (
    "Ids are compared as text, so 007 is not 7; `youden check` shows those of both sides. If "
    "another column holds them, name it in the setting samples_id."
)


def find_subjects(
    origin: Origin, rows: pl.DataFrame, study: Study, log: InputLog
) -> tuple[pl.DataFrame, dict[str, Study]] | None:
    """Return the `rows` to analyse, with `id`, `cohort` and their groups; and the contrasts.

    None after a problem with them.
    """
    with log.collecting("Rows and labels"):
        refuse_unfilled_ids(origin, study)
        rows = _chosen_rows(origin, rows, study, log)
        sites = read_role(origin, study.cohort, "cohort", rows) if study.cohort else pl.lit("all")
        try:
            rows, studies = with_groups(origin, rows.with_columns(cohort=sites), study, log)
        except InputError:
            _blame_join(origin, rows, study, log)
            raise
        rows = _name_cohorts(rows, study, log)
        note_blank_ids(origin, rows, study, log)
        note_repeated_subjects(origin, rows, study, log)
        return rows, studies
    return None


def _blame_join(origin: Origin, rows: pl.DataFrame, study: Study, log: InputLog) -> None:
    """Raise if the labels that the joined `rows` lack are in the samples table's other rows."""
    if not (origin.samples and any(note.kind == "unmatched_ids" for note in log.notes)):
        return
    sheet = Origin([origin.samples])
    everyone = sheet.all_rows().with_columns(id=pl.lit(None, pl.String), cohort=pl.lit("all"))
    try:
        with_groups(sheet, everyone, study, InputLog())
    except InputError:
        return
    raise InputError(
        f"Only {counted(count_subjects(rows), 'id')} of the data were found in "
        f"{origin.samples.source}, too few to give both groups. {_ABOUT_IDS}"
    )


def _chosen_rows(origin: Origin, rows: pl.DataFrame, study: Study, log: InputLog) -> pl.DataFrame:
    """Give the rows their `id`, join any samples table, and apply the setting where."""
    column = origin.id_in_data(study)
    ids = known_ids(origin.text(column, "id", rows)) if column else pl.lit(None, pl.String)
    rows = rows.with_columns(id=ids)
    if study.layout == "long":
        # Such a row belongs to no subject.
        blank = rows.filter(pl.col("id").is_null())
        count = int(blank["size"].sum())
        rows = rows.drop_nulls("id")
        message = f"Left out {counted(count, 'row')} with no {column}: {origin.place(blank)}."
        log.note("missing_id", column, count, message)
    if study.cohort and origin.in_data(study.cohort):
        rows = rows.with_columns(cohort=origin.text(study.cohort, "cohort", rows))
    if origin.samples:
        return join_samples(origin, origin.samples, rows, study, log)
    chosen = keep_where(origin, rows, study.where, study, log)
    if study.where:
        note_where(rows, chosen, log)
    return chosen


def _name_cohorts(rows: pl.DataFrame, study: Study, log: InputLog) -> pl.DataFrame:
    """Give each cohort one spelling, leave out rows without one, and check discovery."""
    if study.cohort:
        is_blank = label_keys(rows["cohort"]).fill_null("").is_in(MISSING_TEXTS)
        rows = rows.with_columns(rows["cohort"].set(is_blank, None))
        reason = f"whose {study.cohort} is blank or NA"
        rows = leave_out(rows, is_blank, "missing_cohort", study.cohort, reason, log)
        if not rows.height:
            raise InputError(f"The column {study.cohort!r}, which should name cohorts, is empty.")
        preferred = [study.discovery] if study.discovery else []
        cohorts = unify_labels(rows["cohort"], study.cohort, log, preferred)
        rows = rows.with_columns(cohort=cohorts)
        n_subjects = count_subjects(rows)
        if cohorts.n_unique() > max(5, n_subjects / 2):
            raise InputError(
                f"The column {study.cohort!r} cannot name cohorts: it has {cohorts.n_unique():,} "
                f"values among {counted(n_subjects, 'subject')}. Correct the setting "
                "cohort; the column that identifies subjects belongs in id."
            )
        note_measured_cohorts(study.cohort, cohorts, log)
    names = sorted(rows["cohort"].unique())
    if study.discovery and study.discovery not in names:
        log.problem(
            "Settings", f"Setting discovery: {unknown_name('cohort', study.discovery, names)}"
        )
    return rows


def join_samples(
    origin: Origin, samples: SourceTable, rows: pl.DataFrame, study: Study, log: InputLog
) -> pl.DataFrame:
    """Return the `rows` that both tables have and where keeps, each with its `sample`.

    The tables are joined on `key`. It is the `id` too, unless the data name only their samples,
    and the samples table says whose each is.
    """
    sheet = Origin([samples])
    key = study.samples_id or study.id or ""
    described = sheet.all_rows()
    described = described.with_columns(key=known_ids(sheet.text(key, "samples_id", described)))
    described, rows = described.with_columns(id="key"), rows.with_columns(key="id")
    if _names_subjects(origin, samples, study):
        described = described.with_columns(
            id=known_ids(sheet.text(study.id or "", "id", described))
        )
    keys = ["key"]
    if study.cohort and samples.has(study.cohort):
        described = described.with_columns(cohort=sheet.text(study.cohort, "cohort", described))
        if origin.in_data(study.cohort):
            # Each cohort may number its subjects from 1.
            keys.append("site")
            rows = rows.with_columns(site=label_keys(rows["cohort"]))
            described = described.with_columns(site=label_keys(described["cohort"]))
    _note_blank_keys(sheet, described, key, log)
    described = described.drop_nulls("key")
    if respelt := _rewritten_by_r(set(rows["key"].drop_nulls()), set(described["key"])):
        rows = rows.with_columns(pl.col("id", "key").replace(respelt))
        message = f"Matched {counted(len(respelt), 'id')} that R has rewritten, as 1-a to X1.a."
        log.note("rewritten_ids", key, len(respelt), message)
    if _names_subjects(origin, samples, study):
        rows = _with_subject_ids(rows, described, keys)

    chosen = keep_where(origin, rows, filter(origin.in_data, study.where), study, log)
    wanted = keep_where(sheet, described, filter(samples.has, study.where), study, log)
    wanted = _one_row_each(sheet, wanted, keys, study, log)
    links = wanted.select(*keys, sample="index", subject="id")
    joined = chosen.join(links, on=keys, nulls_equal=True, maintain_order="left")
    joined = joined.with_columns(id="subject")
    strangers, absentees = _unmatched(chosen, described, keys), _unmatched(wanted, rows, keys)
    counted_so_far = joined
    for side, lone, what in (
        (origin, strangers, f"in the data that {samples.source} lacks"),
        (sheet, absentees, f"in {samples.source} that the data lack"),
    ):
        if lone.height:
            log.identifiers[f"Ids {what}"] = _ids(lone)
            _note_unmatched(side, lone, counted_so_far, what, study, log)
            counted_so_far = pl.concat([counted_so_far, lone], how="diagonal_relaxed")
    if not joined.height:
        raise InputError(
            f"No id of the data is in the column {key!r} of {samples.source}. {_ABOUT_IDS}"
        )
    lack = f"have no row in {samples.source}, and so no outcome"
    warn_of_many_without_outcome(strangers, joined, study.id, lack, log)
    if study.where:
        everyone = [rows, _unmatched(described, rows, keys)]
        note_where(pl.concat(everyone, how="diagonal_relaxed"), counted_so_far, log)
    return joined.drop("key", "site", "subject", strict=False)


def _rewritten_by_r(in_data: set[str], in_samples: set[str]) -> dict[str, str]:
    """Pair the unmatched ids of which one is R's `make.names` of the other, and of no third."""
    by_name: dict[str, list[str]] = {}
    for text in (*in_data - in_samples, *in_samples - in_data):
        by_name.setdefault(r_name(text), []).append(text)
    return {
        pair[0]: pair[1]
        for name, pair in by_name.items()
        if len(pair) == 2 and name in pair and pair[0] in in_data and pair[1] in in_samples
    }


def _names_subjects(origin: Origin, samples: SourceTable, study: Study) -> bool:
    """Tell whether the data name only samples, and the samples table says whose each is."""
    if not (study.id and study.samples_id) or name_key(study.id) == name_key(study.samples_id):
        return False
    names_samples = study.layout == "matrix" or origin.id_in_data(study) != study.id
    return names_samples and samples.has(study.id)


def _with_subject_ids(rows: pl.DataFrame, described: pl.DataFrame, keys: list[str]) -> pl.DataFrame:
    """Set each row's `id` to its sample's subject, or to the sample if that is unknown."""
    subjects = described.select(*keys, subject="id").unique(keys, keep="first")
    rows = rows.join(subjects, on=keys, how="left", nulls_equal=True, maintain_order="left")
    return rows.with_columns(id=pl.coalesce("subject", "key")).drop("subject")


def _unmatched(rows: pl.DataFrame, others: pl.DataFrame, keys: list[str]) -> pl.DataFrame:
    """Return the `rows` whose `keys` are not among `others`."""
    return rows.join(others, on=keys, how="anti", nulls_equal=True, maintain_order="left")


def _note_blank_keys(sheet: Origin, described: pl.DataFrame, key: str, log: InputLog) -> None:
    """Note the rows of the samples table that have no id to join on."""
    blank = described.filter(pl.col("key").is_null())
    message = f"Left out {counted(blank.height, 'row')} with no {key}: {sheet.place(blank)}."
    log.note("missing_id", key, blank.height, message)


def _note_unmatched(
    side: Origin, lone: pl.DataFrame, others: pl.DataFrame, what: str, study: Study, log: InputLog
) -> None:
    """Note the `lone` rows that only one table has, as whole subjects or as samples."""
    gone = without_subjects(lone, others)
    count = count_subjects(gone)
    message = f"Left out {counted(count, 'id')} {what}: {side.place(gone)}."
    log.note("unmatched_ids", study.id, count, message)
    rest = lone.join(gone, on=["part", "index"], how="anti", maintain_order="left")
    message = f"Of subjects who have other samples, left out {counted(rest.height, 'sample')}"
    message += f" {what}: {side.place(rest)}."
    log.note("excluded_samples", study.id, rest.height, message)


def _one_row_each(
    sheet: Origin, rows: pl.DataFrame, keys: list[str], study: Study, log: InputLog
) -> pl.DataFrame:
    """Keep one row of the samples table for each id, and refuse rows that disagree."""
    if not rows.select(keys).is_duplicated().any():
        return rows
    roles = set(OF_A_SUBJECT) - {"where", "samples_id"}
    names = dict.fromkeys(name for setting, name in named_columns(study) if setting in roles)
    used = [name for name in names if sheet.in_data(name)]
    said = {
        f"said {at}": label_keys(sheet.text(name, "samples", rows)) for at, name in enumerate(used)
    }
    rows = rows.with_columns(**said).unique([*keys, "id", *said], keep="first", maintain_order=True)
    conflicts = rows.filter(rows.select(keys).is_duplicated())
    if conflicts.height:
        log.identifiers["Ids that the samples table describes in two ways"] = _ids(conflicts)
        raise InputError(
            f"{sheet.place(conflicts)}: rows with the same id differ in {' or '.join(used)}. "
            "Keep one row for each id, for example with the setting where."
        )
    return rows.drop(said)


def _ids(rows: pl.DataFrame) -> list[str]:
    """Return the rows' distinct join keys, for `youden check` to show."""
    return rows["key"].fill_null("(blank)").unique(maintain_order=True).to_list()
