"""Whose each row is: its id, cohort and group, from the data or from the table of samples."""

from itertools import combinations

import polars as pl

from youden_tasks.errors import InputError, unknown_name
from youden_tasks.ingest.markers.numbers import MISSING_TEXTS
from youden_tasks.ingest.names import (
    describe_labels,
    known_ids,
    label_key,
    label_keys,
    may_identify,
    name_key,
    unify_labels,
)
from youden_tasks.ingest.problems import InputLog, counted, listed, quoted
from youden_tasks.ingest.readers.source_table import SourceTable
from youden_tasks.ingest.subjects.exclusions import (
    count_subjects,
    keep_where,
    leave_out,
    note_where,
    without_subjects,
)
from youden_tasks.ingest.subjects.identifiers import (
    note_blank_ids,
    note_repeated_subjects,
    note_unfilled_outcome,
    refuse_unfilled_ids,
)
from youden_tasks.ingest.subjects.origin import OF_A_SUBJECT, Origin, named_columns
from youden_tasks.settings import Study

CASE, CONTROL, COMPETING, NEITHER = "case", "control", "competing", "neither"


def find_subjects(
    origin: Origin, rows: pl.DataFrame, study: Study, log: InputLog
) -> pl.DataFrame | None:
    """Return the `rows` to analyse, with `id`, `cohort` and `group`.

    None after a problem with them. With follow_up, the group CASE marks an event at any time.
    """
    with log.collecting("Rows and labels"):
        refuse_unfilled_ids(origin, study)
        rows = _chosen_rows(origin, rows, study, log)
        sites = _role(origin, study.cohort, "cohort", rows) if study.cohort else pl.lit("all")
        rows = rows.with_columns(label=_role(origin, study.outcome, "outcome", rows), cohort=sites)
        rows = complete_labels(rows, study, log)
        note_unfilled_outcome(rows["label"], study, log)
        rows = rows.with_columns(group=assign_groups(rows["label"], study))
        rows = _keep_groups(rows, study, log)
        rows = _name_cohorts(rows, study, log)
        note_blank_ids(origin, rows, study, log)
        note_repeated_subjects(origin, rows, study, log)
        return rows.drop("label")
    return None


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


def _role(origin: Origin, name: str, setting: str, rows: pl.DataFrame) -> pl.Series:
    """Read the outcome or cohort of these rows. If both tables have it, they must agree."""
    if not (origin.samples and origin.in_samples(name)):
        return origin.text(name, setting, rows)
    labels = origin.samples.text(origin.samples.find(name, setting)).gather(rows["sample"])
    if origin.in_data(name):
        differing = rows.filter(label_keys(labels) != label_keys(origin.text(name, setting, rows)))
        if differing.height:
            raise InputError(
                f"{origin.place(differing)}: {name} differs from that in {origin.samples.source}. "
                "Correct it, or remove the column from one of the two."
            )
    return labels


def _keep_groups(rows: pl.DataFrame, study: Study, log: InputLog) -> pl.DataFrame:
    """Leave out the rows without a group, and record each group's labels in the log."""
    group, outcome = pl.col("group"), study.outcome
    reason = f"with no value in {outcome}"
    rows = leave_out(rows, group.is_null(), "missing_outcome", outcome, reason, log)
    labels = rows.filter(group == NEITHER)["label"]
    named = "" if may_identify(labels) else f": {listed(map(quoted, labels.unique().sort()))}"
    reason = f"whose label is neither case nor control{named}"
    rows = leave_out(rows, group == NEITHER, "other_label", outcome, reason, log)
    unified = unify_labels(rows["label"], outcome, log)
    for name in (CASE, CONTROL, COMPETING):
        log.labels[name] = unified.filter(rows["group"] == name).unique().sort().to_list()
    return rows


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
    names = sorted(rows["cohort"].unique())
    if study.discovery and study.discovery not in names:
        log.problem(
            "Settings", f"Setting discovery: {unknown_name('cohort', study.discovery, names)}"
        )
    return rows


def complete_labels(rows: pl.DataFrame, study: Study, log: InputLog) -> pl.DataFrame:
    """Give a row with a blank `label` that of its subject's other rows, if they agree.

    REDCap, for one, writes the diagnosis and the site at enrolment only.
    """
    if not study.id or study.repeats == "independent" or not rows["label"].has_nulls():
        return rows
    label, cohort = pl.col("label"), pl.col("cohort")
    is_blank = label.is_null() & pl.col("id").is_not_null()
    site = pl.when(is_blank & cohort.is_null()).then(_agreed(rows, "cohort").over("id"))
    filled = rows.with_columns(cohort.fill_null(site))
    filled = filled.with_columns(site=label_keys(filled["cohort"]))
    taken = pl.when(is_blank).then(_agreed(filled, "label").over("id", "site"))
    filled = filled.with_columns(label.fill_null(taken))
    changed = filled.filter(rows["label"].is_null(), label.is_not_null())
    count = changed.n_unique(["id", "site"])
    message = f"For {counted(count, 'subject')}, a blank {study.outcome} was read from another row"
    log.note("outcome_from_other_row", study.outcome, count, f"{message} of their {study.id}.")
    return filled.drop("site")


def _agreed(rows: pl.DataFrame, column: str) -> pl.Expr:
    """Give the one label that a group of rows has in `column`; null if they have several."""
    said = pl.col(column).drop_nulls()
    keys = {label: label_key(label) for label in rows[column].drop_nulls().unique()}
    return pl.when(said.replace(keys).n_unique() == 1).then(said.first())


def assign_groups(labels: pl.Series, study: Study) -> pl.Series:
    """Return CASE, CONTROL, COMPETING or NEITHER for each label; null for a missing one."""
    keys = label_keys(labels)
    present = set(keys.drop_nulls().unique())
    case, control = set(map(label_key, study.case)), set(map(label_key, study.control))
    competing = set(map(label_key, study.competing))
    # Beside +, a - is a diagnosis and not a gap.
    gaps = (MISSING_TEXTS - {"-", "–"} if "+" in present else MISSING_TEXTS) - case - control
    remaining = present - case - control - competing - gaps
    # missing = 0 is meant for a marker, if the controls are called 0.
    if len(remaining) > 1 or (case and control):
        remaining -= set(map(label_key, study.missing))
    _check_labels(labels, present, remaining, study)
    groups = dict.fromkeys(remaining, NEITHER)
    groups |= dict.fromkeys(case or remaining, CASE) | dict.fromkeys(control or remaining, CONTROL)
    groups |= dict.fromkeys(competing, COMPETING)
    return keys.replace_strict(groups, default=None, return_dtype=pl.String)


def _check_labels(labels: pl.Series, present: set[str], remaining: set[str], study: Study) -> None:
    """Refuse settings that do not clearly part the labels into cases and controls."""

    def refuse(problem: str, way_out: str = "") -> InputError:
        holds = f"The column {study.outcome!r} holds {describe_labels(labels)}."
        return InputError(f"{problem} {holds} {way_out}".strip())

    if not study.case and not study.control:
        raise refuse("Say which label marks the cases with the setting case; it is never guessed.")
    stated = {CASE: study.case, CONTROL: study.control, COMPETING: study.competing}
    absent = [
        f"{setting} label {quoted(label)}"
        for setting, given in stated.items()
        for label in given
        if label_key(label) not in present
    ]
    if absent and not present and study.where:
        raise refuse("No row that where keeps has an outcome.", "Keep the rows that have it too.")
    if absent:
        raise refuse(f"There is no {' and no '.join(absent)} among the rows to analyse.")
    for one, other in combinations(stated, 2):
        both = [label for label in stated[one] if label_key(label) in map(label_key, stated[other])]
        if both:
            raise InputError(f"The label {listed(map(quoted, both))} is in both {one} and {other}.")
    if study.case and study.control:
        return
    other = "control" if study.case else "case"
    # Where everyone was followed to an event, the controls are those whose event came late.
    if not remaining and not (study.follow_up and study.case):
        raise refuse(f"No label is left for the {other}s.")
    if len(remaining) > 1:
        advice = f"List theirs in the setting {other}; rows with any other label are then excluded."
        if study.follow_up:
            advice += " List events that rule the disease out in competing."
        raise refuse(f"More than one label could mark the {other}s.", advice)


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
            f"No id of the data is in the column {key!r} of {samples.source}. Ids are compared as "
            "text, so 007 is not 7; `youden check` shows those of both sides. If another column "
            "holds them, name it in the setting samples_id."
        )
    if study.where:
        everyone = [rows, _unmatched(described, rows, keys)]
        note_where(pl.concat(everyone, how="diagonal_relaxed"), counted_so_far, log)
    return joined.drop("key", "site", "subject", strict=False)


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
