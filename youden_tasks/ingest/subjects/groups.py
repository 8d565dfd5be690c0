"""A study's contrasts in the data: their outcome columns, and each row's group in each of them."""

import re
from collections.abc import Collection
from functools import partial
from itertools import combinations

import polars as pl

from youden_tasks.data.dataset import CASE, COMPETING, CONTROL, GROUPS, NEITHER, UNKNOWN
from youden_tasks.errors import InputError
from youden_tasks.ingest.markers.numbers import MISSING_TEXTS
from youden_tasks.ingest.names import (
    describe_labels,
    label_key,
    label_keys,
    matching_names,
    may_identify,
    unify_labels,
)
from youden_tasks.ingest.problems import InputLog, counted, listed, quoted
from youden_tasks.ingest.subjects.exclusions import (
    leave_out,
    meets_where,
    warn_of_many_without_outcome,
)
from youden_tasks.ingest.subjects.identifiers import note_unfilled_outcome
from youden_tasks.ingest.subjects.origin import Origin, named_columns
from youden_tasks.settings import Study
from youden_tasks.settings.contrasts import (
    check_contrasts,
    contrast_studies,
    is_watching,
    outcome_of,
)
from youden_tasks.settings.fields import as_list


def with_outcome_columns(study: Study, columns: Collection[str]) -> Study:
    """Replace the globs in outcome and follow_up by the `columns` that they mean."""
    patterns = [name for name in as_list(study.outcome) if name]
    if len(patterns) == 1 and "," in patterns[0] and not matching_names(patterns[0], columns):
        patterns = [name.strip() for name in patterns[0].split(",")]
    if len(patterns) < 2 and not any(_is_glob(name, columns) for name in patterns):
        return study
    times = as_list(study.follow_up)
    times = times * len(patterns) if len(times) == 1 else times
    pairs = {
        outcome: time.replace("*", star) if time and _is_glob(time, columns) else time
        for pattern, time in zip(patterns, times, strict=True)
        for outcome, star in _outcomes_matching(pattern, columns).items()
    }
    # dx_* would also match dx_asthma_days.
    taken = {name for setting, name in named_columns(study) if setting not in ("outcome", "where")}
    taken |= {*pairs.values()}
    pairs = {
        outcome: time
        for outcome, time in pairs.items()
        if outcome in patterns or outcome not in taken
    }
    # A column that all share stays one name, which the contrasts' tables can inherit.
    shared = set(pairs.values())
    follow_up = shared.pop() if len(shared) == 1 else tuple(pairs.values())
    return study.model_copy(update={"outcome": tuple(pairs), "follow_up": follow_up})


def _is_glob(name: str, columns: Collection[str]) -> bool:
    return bool(re.search(r"[*?]", name)) and not matching_names(name, columns)


def _outcomes_matching(pattern: str, columns: Collection[str]) -> dict[str, str]:
    """Return the columns that a name or glob means, each with what the star matched.

    A name, and a glob that matches nothing, stand for themselves, and are their own star.
    """
    if _is_glob(pattern, columns):
        regex = re.escape(pattern).replace(r"\*", "(.*)").replace(r"\?", ".")
        for flags in (re.NOFLAG, re.IGNORECASE):
            if matches := list(filter(None, map(re.compile(regex, flags).fullmatch, columns))):
                return {match[0]: match[1] if match.groups() else match[0] for match in matches}
    return {pattern: pattern}


def with_groups(
    origin: Origin, rows: pl.DataFrame, study: Study, log: InputLog
) -> tuple[pl.DataFrame, dict[str, Study]]:
    """Add `group NAME` for each contrast, and keep the rows that take part in any.

    Returns the rows, and each contrast's own study with the labels that its groups have.
    """
    studies = contrast_studies(study, partial(_case_labels, origin, rows))
    check_contrasts(studies)
    is_only_one = len(studies) == 1
    keeps_unknown = is_watching(study)
    rows = rows.with_row_index("at")
    groups = []
    cohorts = rows["cohort"].clone()
    for name, one in studies.items():
        with log.of_contrast(name, is_only_one) as notes:
            labelled = _labelled(origin, rows, one, notes)
            if labelled["label"].is_null().all() and study.where and not keeps_unknown:
                raise InputError(
                    f"No row that where keeps has an outcome in {outcome_of(one)!r}. Keep the "
                    "rows that have it too."
                )
            # A disease may have no case yet, and outcomes may be still to come.
            is_waiting = keeps_unknown and labelled["label"].has_nulls()
            is_lenient = not is_only_one or is_waiting or bool(study.rules)
            labelled = labelled.with_columns(
                group=_assign_groups(labelled["label"], one, is_lenient, notes)
            )
            members = _members(_within_where(origin, labelled, one, notes), one, notes)
            studies[name] = _with_labels_found(one, members, notes)
        if keeps_unknown:
            waiting = _within_where(origin, labelled, one, InputLog()).filter(
                pl.col("group").is_null()
            )
            members = pl.concat([members, waiting.with_columns(group=pl.lit(UNKNOWN))])
        cohorts = cohorts.scatter(members["at"], members["cohort"])
        column = pl.repeat(NEITHER, rows.height, eager=True).scatter(
            members["at"], members["group"]
        )
        groups.append(column.cast(GROUPS).alias(f"group {name}"))
    takes_part = pl.select(pl.any_horizontal(group != NEITHER for group in groups)).to_series()
    if not keeps_unknown and not any((group == CASE).any() for group in groups):
        first = next(iter(studies.values()))
        _assign_groups(_labelled(origin, rows, first, InputLog())["label"], first, False, log)
    return rows.drop("at").with_columns(*groups, cohort=cohorts).filter(takes_part), studies


def _case_labels(origin: Origin, rows: pl.DataFrame, study: Study) -> list[str]:
    """Return the labels that each_case makes contrasts of: those of case, or all but the rest."""
    if study.case:
        return list(dict.fromkeys(study.case))
    outcome = outcome_of(study)
    labels = unify_labels(read_role(origin, outcome, "outcome", rows), outcome, InputLog())
    others = MISSING_TEXTS | set(map(label_key, (*study.control, *study.competing, *study.missing)))
    cases = [
        label for label in labels.drop_nulls().unique().sort() if label_key(label) not in others
    ]
    if not cases or (len(cases) > 20 and len(cases) > len(labels) / 3):
        raise InputError(
            f"With each_case, the column {outcome!r} must hold diagnoses beside the controls' "
            f"label. It holds {describe_labels(labels)}."
        )
    return cases


def _labelled(origin: Origin, rows: pl.DataFrame, study: Study, log: InputLog) -> pl.DataFrame:
    """Add the `label` that each row has in one contrast's outcome."""
    if not outcome_of(study):
        return rows.with_columns(label=pl.lit(None, pl.String))
    rows = rows.with_columns(label=read_role(origin, outcome_of(study), "outcome", rows))
    rows = _complete_labels(rows, study, log)
    if not is_watching(study):
        note_unfilled_outcome(rows["label"], study, log)
    return rows


def _within_where(origin: Origin, rows: pl.DataFrame, study: Study, log: InputLog) -> pl.DataFrame:
    """Apply a contrast's own where. A group with no value in a column is not restricted by it."""
    for name in study.where:
        tables = origin.column(name, "where", rows)
        is_blank = label_keys(pl.concat(table.text(table.frame.columns[0]) for table in tables))
        is_blank = is_blank.fill_null("").is_in(MISSING_TEXTS)
        is_exempt = (
            rows.select("group", is_blank=is_blank)
            .select(pl.col("is_blank").all().over("group"))
            .to_series()
        )
        exempt = rows.filter(is_exempt & rows["group"].is_in([CASE, CONTROL]))["group"]
        if len(exempt):
            message = f"The {exempt[0]}s have no {name}, so the contrast's where keeps them all."
            log.note("where", name, len(exempt), message)
        is_out = ~(meets_where(tables, name, study, log) | is_exempt)
        rows = leave_out(rows, is_out, "excluded_by_where", name, f"by their {name}", log)
    return rows


def _members(rows: pl.DataFrame, study: Study, log: InputLog) -> pl.DataFrame:
    """Leave out, with notes, the rows without an outcome and those in neither group."""
    group, outcome = pl.col("group"), outcome_of(study)
    reason = f"with no value in {outcome or 'an outcome'}"
    reason += ", except in watching the given rules" if is_watching(study) else ""
    lacking = rows.filter(group.is_null())
    rows = leave_out(rows, group.is_null(), "missing_outcome", outcome, reason, log)
    if not is_watching(study):
        warn_of_many_without_outcome(lacking, rows, outcome, f"have no value in {outcome}", log)
    labels = rows.filter(group == NEITHER)["label"]
    named = "" if may_identify(labels) else f": {listed(map(quoted, labels.unique().sort()))}"
    reason = f"whose label is neither case nor control{named}"
    return leave_out(rows, group == NEITHER, "other_label", outcome, reason, log)


def _with_labels_found(study: Study, members: pl.DataFrame, log: InputLog) -> Study:
    """Return the contrast's study with each group's labels, as the data spell them."""
    unified = unify_labels(members["label"], outcome_of(study), log)
    labels = {
        group: tuple(unified.filter(members["group"] == group).unique().sort())
        for group in (CASE, CONTROL, COMPETING)
    }
    return study.model_copy(update={group: given for group, given in labels.items() if given})


def read_role(origin: Origin, name: str, setting: str, rows: pl.DataFrame) -> pl.Series:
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


def _complete_labels(rows: pl.DataFrame, study: Study, log: InputLog) -> pl.DataFrame:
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
    message = (
        f"For {counted(count, 'subject')}, a blank {outcome_of(study)} was read from another row"
    )
    log.note("outcome_from_other_row", outcome_of(study), count, f"{message} of their {study.id}.")
    return filled.drop("site")


def _agreed(rows: pl.DataFrame, column: str) -> pl.Expr:
    """Give the one label that a group of rows has in `column`; null if they have several."""
    said = pl.col(column).drop_nulls()
    keys = {label: label_key(label) for label in rows[column].drop_nulls().unique()}
    return pl.when(said.replace(keys).n_unique() == 1).then(said.first())


def _assign_groups(labels: pl.Series, study: Study, is_lenient: bool, log: InputLog) -> pl.Series:
    """Return CASE, CONTROL, COMPETING or NEITHER for each label; null for a missing one."""
    if is_lenient and is_watching(study) and labels.is_null().all():
        return labels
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
    _check_labels(labels, present, remaining, study, is_lenient, log)
    groups = dict.fromkeys(remaining, NEITHER)
    groups |= dict.fromkeys(case or remaining, CASE) | dict.fromkeys(control or remaining, CONTROL)
    groups |= dict.fromkeys(competing, COMPETING)
    return keys.replace_strict(groups, default=None, return_dtype=pl.String)


def _check_labels(
    labels: pl.Series,
    present: set[str],
    remaining: set[str],
    study: Study,
    is_lenient: bool,
    log: InputLog,
) -> None:
    """Refuse settings that do not clearly part the labels into cases and controls.

    If `is_lenient`, a label that no row has is only a warning.
    """

    def refuse(problem: str, way_out: str = "") -> InputError:
        holds = f"The column {outcome_of(study)!r} holds {describe_labels(labels)}."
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
    if absent:
        problem = refuse(f"There is no {' and no '.join(absent)} among the rows to analyse.")
        leaves_a_choice = len(remaining) > 1 and not (study.case and study.control)
        if not is_lenient or leaves_a_choice:
            raise problem
        log.note("absent_label", outcome_of(study), len(absent), str(problem))
    for one, other in combinations(stated, 2):
        both = [label for label in stated[one] if label_key(label) in map(label_key, stated[other])]
        if both:
            raise InputError(f"The label {listed(map(quoted, both))} is in both {one} and {other}.")
    if study.case and study.control:
        return
    other = "control" if study.case else "case"
    # Where everyone was followed to an event, the controls are those whose event came late.
    if not remaining and not (study.follow_up and study.case) and not is_lenient:
        raise refuse(f"No label is left for the {other}s.")
    if len(remaining) > 1:
        advice = f"List theirs in the setting {other}; rows with any other label are then excluded."
        if study.follow_up:
            advice += " List events that rule the disease out in competing."
        raise refuse(f"More than one label could mark the {other}s.", advice)
