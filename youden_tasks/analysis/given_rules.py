"""The rules that a study is given, in files or as published cutoffs, applied to its samples."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np
import polars as pl

from youden_tasks.analysis.config import directions_of
from youden_tasks.analysis.counting import RULE_COLUMNS, Applied, bounds_of, plain_share
from youden_tasks.analysis.rows import Columns
from youden_tasks.data.contrast import Contrast
from youden_tasks.data.dataset import NEITHER, Dataset
from youden_tasks.data.rule import CutoffRule, FixedRule, Inputs, Operator, Term
from youden_tasks.data.values import NORMALIZED_UNITS, Grades
from youden_tasks.errors import InputError, unknown_name
from youden_tasks.ingest.names import label_key, matching_names, name_key
from youden_tasks.ingest.problems import listed
from youden_tasks.ingest.subjects.subgroups import subgroup_column
from youden_tasks.settings import Study
from youden_tasks.settings.data import PublishedCutoff, number_in, published_cutoffs
from youden_tasks.stats.core.arrays import Ints, Texts
from youden_tasks.stats.core.assay_limits import Bounds, in_single_precision
from youden_tasks.stats.core.sampling import Sampling, Share, weighted_share
from youden_tasks.stats.fixed_rules import Sides

_INFERRED = "The direction was inferred from the data; declare it to test the rule as given."
# The rules that stay the same from run to run, and so can be watched.
IS_WATCHED = pl.col("source_kind").is_in(["locked", "fixed"])
_DESCRIBED = pl.Schema(
    {
        **RULE_COLUMNS,
        **dict.fromkeys(("notes", "vanished", "bare_words"), pl.String()),
        "last_date": pl.Date(),
        **dict.fromkeys(("source_sensitivity", "source_specificity"), pl.Float64()),
        **dict.fromkeys(("source_cases", "source_controls", "source_positive"), pl.Float64()),
        "cohorts": pl.List(pl.String),
    }
)


@dataclass(frozen=True)
class GivenRule:
    """A rule to count in one contrast: in the named `cohorts`, or else in all.

    `source_kind` and `source` are as in the tables. A published cutoff keeps its own `words`, and
    `is_bare` if it came without a sign.
    """

    rule: FixedRule
    contrast: str
    source_kind: str
    source: str | None = None
    cohorts: tuple[str, ...] | None = None
    words: str | None = None
    is_bare: bool = False
    note: str | None = None


def check_given_rules(dataset: Dataset, study: Study) -> None:
    """Refuse a published cutoff that cannot be read, and a locked rule that does not fit."""
    locked_rules(dataset)
    for file, rule in dataset.rules.items():
        _check_same_total(rule, file, dataset)
    for marker, settings in study.marker.items():
        for cutoff in published_cutoffs(settings.cutoff):
            _cutoff_number(cutoff, marker, _grades(dataset, study))


def _check_same_total(rule: FixedRule, file: str, dataset: Dataset) -> None:
    """Refuse a rule that was normalised over other markers than the study is."""
    if not rule.normalize:
        return
    unit = NORMALIZED_UNITS[rule.normalize.by]
    ours = {name_key(name): name for name, other in dataset.units.items() if other == unit}
    theirs = {name_key(name): name for name in rule.normalize.markers}
    if differing := sorted((ours | theirs)[key] for key in ours.keys() ^ theirs.keys()):
        raise InputError(
            f"The rule in {file} takes each sample's {rule.normalize.by} over other markers than "
            f"the study: only one of them has {listed(differing)}. Set markers or exclude to match."
        )


def locked_rules(dataset: Dataset) -> list[GivenRule]:
    """Give each locked rule to the contrast that it was made for, or to the only one."""
    names = list(dataset.by_name())
    rules = []
    for file, rule in dataset.rules.items():
        contrast = names[0] if len(names) == 1 else rule.source.contrast
        if contrast is None or contrast not in names:
            raise InputError(
                f"The study has several contrasts, and the rule in {file} is for none of them. "
                f"{unknown_name('contrast', contrast or '', names)} Name a contrast as the "
                "rule's source does, or validate it in a study of its own."
            )
        rules.append(GivenRule(rule, contrast, "locked", file))
    return rules


def published_rules(
    dataset: Dataset, contrast: str, boards: Sequence[pl.DataFrame], study: Study
) -> Iterator[GivenRule]:
    """Yield the published cutoffs. A bare number's direction is declared, or the `boards` vote."""
    named = [name for name, settings in study.marker.items() if published_cutoffs(settings.cutoff)]
    votes = _votes_for_lower(boards, named) if named else {}
    grades = _grades(dataset, study)
    for marker, asked in zip(named, directions_of(study, named), strict=True):
        is_lower = votes.get(marker, 0) > 0 if asked == "auto" else asked == "lower"
        term = Term(marker=marker, unit=dataset.units.get(marker), grades=grades.get(marker, ()))
        seen = set()
        for given in published_cutoffs(study.marker[marker].cutoff):
            sign = cast(Operator, given.sign or ("<=" if is_lower else ">"))
            number = _cutoff_number(given, marker, grades)
            if (sign, number) in seen or _is_left_out(marker, dataset):
                continue
            seen.add((sign, number))
            yield GivenRule(
                FixedRule(name=marker, operator=sign, cutoff=number, terms=(term,)),
                contrast,
                "fixed",
                words=f"{sign} {given.value}",
                is_bare=not given.sign,
                note=_INFERRED if asked == "auto" and not given.sign else None,
            )


def _is_left_out(marker: str, dataset: Dataset) -> bool:
    """Tell whether the settings leave out a marker that the data have."""
    has_vanished = any(note[:2] == ("vanished_marker", marker) for note in dataset.notes)
    return marker not in dataset.values.markers and not has_vanished


def _grades(dataset: Dataset, study: Study) -> Grades:
    """Return the markers' grades, with the declared ones of any that the data have lost."""
    declared = {name: settings.levels for name, settings in study.marker.items() if settings.levels}
    return {**declared, **dataset.values.grades}


def _votes_for_lower(boards: Sequence[pl.DataFrame], markers: list[str]) -> dict[str, float]:
    """Sum each marker's votes for `lower` over the cohorts, whose values may not be merged."""
    evidence = (pl.col("j") + 1e-9) / (1 / pl.col("n_controls") + 1 / pl.col("n_cases"))
    vote = (evidence * (2 * pl.col("lower") - 1)).fill_nan(0).fill_null(0).cast(pl.Float64)
    votes = [
        board.filter(pl.col("marker").is_in(markers)).select("marker", vote) for board in boards
    ]
    return dict(pl.concat(votes).group_by("marker").sum().rows())


def _cutoff_number(rule: PublishedCutoff, marker: str, grades: Grades) -> float:
    """Return the rule's value on the marker's scale, which counts grades from 0."""
    number = number_in(rule.value)
    if marker not in grades:
        if number is None:
            raise InputError(
                f"The cutoff of {marker!r} cannot be {f'{rule.sign} {rule.value}'!r}. "
                "Write the number with a decimal point and no unit."
            )
        return number
    for position, word in enumerate(grades[marker]):
        if word.casefold() == rule.value.casefold() or number_in(word) == number is not None:
            return float(position)
    raise InputError(
        f"Setting cutoff: {unknown_name(f'{marker} level', rule.value, grades[marker])}"
    )


def applied_rules(rules: Sequence[GivenRule], dataset: Dataset) -> tuple[Applied, Bounds]:
    """Apply the rules to every sample of the study. Returns the scores [cutoff, sample] too."""
    inputs = _inputs([given.rule for given in rules], dataset)
    nothing = np.full(dataset.sheet.rows.height, np.nan)
    rows, scores = [], []
    for given in rules:
        rule = given.rule
        vanished = [name for name in rule.markers if name not in inputs]
        read = {term.marker: _spelt_as_in(rule, term, inputs) for term in rule.terms}
        score = Bounds(nothing, nothing) if vanished else rule.calls(read).score
        roles = ("rule_in", "rule_out") if rule.rule_out else (None,)
        for cutoff, role in reversed(list(zip(rule.cutoff_rules, roles, strict=True))):
            rows.append(_described(given, cutoff, role) | {"vanished": ", ".join(vanished) or None})
            scores.append(score)
    bounds = Bounds(*map(np.array, zip(*scores, strict=True)))
    return Applied.to_values(pl.DataFrame(rows, schema=_DESCRIBED), bounds), bounds


def _inputs(rules: Sequence[FixedRule], dataset: Dataset) -> Inputs:
    """Read all that the rules need, under their names for it. What the data lack is left out."""
    sheet = dataset.sheet
    markers = dict.fromkeys(dataset.values.markers)
    inputs: dict[str, Bounds | Texts] = {}
    spellings = {}
    for term in (term for rule in rules for term in rule.terms):
        name = term.marker
        columns = [subgroup_column(name)] if term.category is not None else []
        columns += [sheet.columns[name]] if name in sheet.columns else []
        columns = [column for column in columns if column in sheet.rows]
        if term.category is None and (matches := matching_names(name, markers)):
            spellings[name] = matches[0]
        elif columns:
            cells = sheet.rows[columns[0]].to_numpy()
            inputs[name] = cells if cells.dtype == object else Bounds(cells, cells)
    if spellings:
        values = dataset.values.named(list(dict.fromkeys(spellings.values())))
        least, most = bounds_of(values.read(), values.limits)
        for name, spelling in spellings.items():
            row = values.markers.index(spelling)
            inputs[name] = Bounds(least[row], most[row])
    return inputs


def _spelt_as_in(rule: FixedRule, term: Term, inputs: Inputs) -> Bounds | Texts:
    """Return a term's input, with any categories in the rule's own spelling."""
    cells = inputs.get(term.marker, np.zeros(0, object))
    if isinstance(cells, Bounds):
        return cells
    by_key = {label_key(other.category): other.category for other in rule.terms if other.category}
    spelt = {word: by_key.get(label_key(word), word) for word in set(cells) if word}
    return np.array([spelt.get(word) for word in cells], object)


def _described(given: GivenRule, cutoff: CutoffRule, role: str | None) -> dict[str, object]:
    """Return the row that names one of a rule's cutoffs, and says what it did at its source."""
    rule = given.rule
    unit = rule.terms[0].unit if rule.score == "marker" else rule.unit
    words = given.words or (cutoff.in_grades() if cutoff.grades else None)
    words = (
        f"{words} {unit or ''}".strip() if words else rule.in_words(cutoff.operator, cutoff.cutoff)
    )
    return {
        "marker": rule.name,
        "source_kind": given.source_kind,
        "source": given.source,
        "role": role,
        "rule": f"{rule.name} {words}",
        "direction": cutoff.direction,
        "operator": cutoff.operator,
        "cutoff": cutoff.highest_below,
        "cutoff_rounded": cutoff.cutoff,
        "notes": given.note,
        "bare_words": given.words if given.is_bare else None,
        "last_date": rule.source.last_date,
        "cohorts": given.cohorts,
        **_at_source(rule, role),
    }


def _at_source(rule: FixedRule, role: str | None) -> dict[str, float | None]:
    """Return the shares and sizes that a cutoff had where the rule was made, if they are known."""
    source = rule.source
    # A pair states the sensitivity of its rule-out cutoff, and the specificity of the other.
    shares = {
        "sensitivity": None if role == "rule_in" else source.sensitivity,
        "specificity": None if role == "rule_out" else source.specificity,
    }
    tp, fp, tn, fn = np.array([source.tp, source.fp, source.tn, source.fn], float)
    cases, controls = np.array(
        [source.n_cases, source.n_controls] if role else [tp + fn, fp + tn], float
    )
    # The undecided are positive at the rule-out cutoff, and negative at the other.
    if role == "rule_out":
        tp, fp = cases - fn, controls - tn
    counted = plain_share(np.array([tp, controls - fp]), np.array([cases, controls])).value
    numbers = {"cases": cases, "controls": controls, "positive": tp + fp}
    for name, share in zip(("sensitivity", "specificity"), counted, strict=True):
        numbers[name] = share if shares[name] is None else shares[name]
    return {f"source_{name}": None if np.isnan(x) else float(x) for name, x in numbers.items()}


def applies_in(cohort: str) -> pl.Expr:
    """Tell whether a given rule is to be counted in this cohort."""
    return pl.col("cohorts").list.contains(pl.lit(cohort)).fill_null(True)


def note_on_equals(rules: pl.DataFrame, scores: Bounds, samples: Ints) -> pl.Series:
    """Say how the values that equal a cutoff without a sign were counted; null for other rules."""
    notes: list[str | None] = []
    for row, (words, number) in enumerate(rules["bare_words", "cutoff_rounded"].rows()):
        least, most = scores.least[row, samples], scores.most[row, samples]
        is_equal = (least == most) & np.isin(least, [number, in_single_precision(number)])
        count = np.count_nonzero(is_equal) if words else 0
        if not count:
            notes.append(None)
            continue
        subject, verb = (
            ("1 value equals", "counts") if count == 1 else (f"{count} values equal", "count")
        )
        sign, _, value = words.partition(" ")
        side, other = ("positive", "<") if sign == "<=" else ("negative", ">=")
        notes.append(
            f"{subject} the cutoff, and {verb} as {side}. For the other reading, write the rule "
            f'with its sign: "{other} {value}".'
        )
    return pl.Series(notes, dtype=pl.String)


def watched_cohorts(dataset: Dataset, name: str) -> Iterator[tuple[Contrast, Ints]]:
    """Yield each cohort's contrast, and all its samples with or without an outcome.

    A cohort in which no outcome is known yet gets a contrast of no one.
    """
    contrasts = {contrast.cohort: contrast for contrast in dataset.by_name()[name]}
    rows = dataset.sheet.of_contrast(name).select("cohort", "group").with_row_index()
    by_cohort = rows.filter(pl.col("group") != NEITHER).partition_by("cohort", as_dict=True)
    for (cohort,), members in sorted(by_cohort.items()):
        nobody = Contrast(cohort, np.zeros(0, np.intp), np.zeros(0, bool), name=name)
        yield contrasts.get(cohort, nobody), members["index"].to_numpy().astype(np.intp)


def subjects_of(dataset: Dataset, samples: Ints, study: Study) -> Sampling | None:
    """Return which of these samples share a subject, if the study allows for that."""
    if study.repeats != "clustered" or not samples.size:
        return None
    ids = dataset.sheet.rows["id"].gather(samples).cast(pl.Float64).to_numpy()
    subjects = np.where(np.isnan(ids), -1 - np.arange(len(ids)), ids)
    return Sampling(np.ones(len(samples)), np.unique(subjects, return_inverse=True)[1])


def called_positive(sides: Sides, subjects: Sampling | None) -> tuple[Columns, Share]:
    """Count the samples that get a call, and those called positive. It needs no outcome."""
    is_called = sides.is_called
    n, n_positive = (np.count_nonzero(marked, axis=1) for marked in (is_called, sides.is_positive))
    share = plain_share(n_positive, n)
    if subjects:
        share = share._replace(size=weighted_share(sides.is_positive, is_called, subjects).size)
    return {"n": n, "n_positive": n_positive, "positive_share": share.value}, share
