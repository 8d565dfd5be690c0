"""What a study's given rules ask of the reading of its data."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from youden_tasks.data.rule import FixedRule, Term
from youden_tasks.data.rule_file import read_rule
from youden_tasks.errors import InputError, unknown_name
from youden_tasks.ingest.markers.selection import MarkerChoice, select_markers
from youden_tasks.ingest.names import matching_names
from youden_tasks.ingest.problems import InputLog, as_toml
from youden_tasks.ingest.subjects.origin import Origin
from youden_tasks.locations import locate
from youden_tasks.settings import MarkerSettings, Study
from youden_tasks.settings.panels import PanelSettings

# By the name of their file.
LockedRules = Mapping[str, FixedRule]


def read_locked_rules(study: Study) -> LockedRules:
    """Read the files of the setting rules."""
    rules = {}
    for place in dict.fromkeys(study.rules):
        name = locate(place).name
        if name in rules:
            raise InputError(f"Two of the rules are in files called {name}. Rename one.")
        rules[name] = read_rule(place)
    return rules


def as_rules_read(study: Study, rules: LockedRules, log: InputLog) -> Study:
    """Return the study with the limits, grades and words with which its locked rules read cells.

    A rule is then counted as `apply` would call it.
    """
    for file, rule in rules.items():
        if (needed := rule.normalize and rule.normalize.by) != study.normalize:
            way_out = f"Set normalize = {as_toml(needed)}" if needed else "Remove normalize"
            raise InputError(
                f"The rule in {file} was made on values that were {'' if needed else 'not '}"
                f"normalised, and holds only for the like. {way_out}."
            )
        markers = dict(study.marker)
        for term in rule.terms:
            if term.category is None:
                key = next(iter(matching_names(term.marker, markers)), term.marker)
                term = term.model_copy(update={"missing": (*term.missing, *rule.reading.missing)})
                markers[key] = _with_term(markers.get(key, MarkerSettings()), term, file, log)
        # Categories are read as subgroups are.
        categories = [term.marker for term in rule.terms if term.category is not None]
        update = {"marker": markers, "subgroups": (*study.subgroups, *categories)}
        study = study.model_copy(update=update | _reading_settings(study, rule, file))
    return study


def _with_term(settings: MarkerSettings, term: Term, file: str, log: InputLog) -> MarkerSettings:
    """Give a marker's settings what a rule says of it. Another unit or other grades are refused."""
    for setting, ours, theirs in (
        ("unit", settings.unit, term.unit),
        ("levels", settings.levels, term.grades),
    ):
        if ours and theirs and str(ours).casefold() != str(theirs).casefold():
            raise InputError(
                f"The rule in {file} takes {term.marker} with {setting} = {as_toml(theirs)}, and "
                f"the study or another rule has {as_toml(ours)}. A rule holds only for values "
                "like those that it was made on: convert them, or lock a rule on these."
            )
    update: dict[str, Any] = {
        "unit": settings.unit or term.unit,
        "convert": term.convert | settings.convert,
        "levels": settings.levels or term.grades,
        "missing": tuple(dict.fromkeys([*settings.missing, *term.missing])),
    }
    for setting in ("lod", "upper_limit"):
        ours, theirs = getattr(settings, setting), getattr(term, setting)
        update[setting] = ours if theirs is None else theirs
        if ours not in (None, update[setting]):
            message = f"{term.marker} takes its {setting} from {file}: {theirs:g}, not {ours:g}."
            log.note("limit_of_rule", term.marker, 1, message)
    return settings.model_copy(update=update)


def _reading_settings(study: Study, rule: FixedRule, file: str) -> dict[str, Any]:
    """Return the study's settings for censored cells and units, with the rule's added."""
    update: dict[str, Any] = {}
    for setting in ("below_limit", "above_limit"):
        ours, theirs = getattr(study, setting), getattr(rule.reading, setting)
        if "" in theirs and "" not in ours:
            raise InputError(
                f'The rule in {file} reads a blank cell as censored. List "" in the study\'s '
                f"{setting} too, which then holds for all of its markers."
            )
        update[setting] = tuple(dict.fromkeys([*ours, *theirs]))
    for setting in ("lod", "upper_limit", "unit_column"):
        if getattr(study, setting) is None and rule.reading.layout == study.layout:
            update[setting] = getattr(rule.reading, setting)
    return update


def with_baselines_of_rules(
    study: Study, rules: LockedRules, names: Sequence[str], origin: Origin
) -> Study:
    """Have the numbers of locked panels that are no markers, such as age, read as a baseline."""
    columns = tuple(
        term.marker
        for rule in rules.values()
        for term in rule.terms
        if rule.score == "panel" and term.category is None
        if not matching_names(term.marker, names)
        if origin.in_data(term.marker) or (origin.samples and origin.samples.has(term.marker))
    )
    if not columns:
        return study
    markers = {key: one for key, one in study.marker.items() if not matching_names(key, columns)}
    panels = study.panel | {"": PanelSettings(baseline=columns)}
    return study.model_copy(update={"marker": markers, "panel": panels})


def select_with_rules(
    names: Sequence[str], roles: Mapping[str, str], study: Study, rules: LockedRules, log: InputLog
) -> MarkerChoice:
    """Choose the markers, and with them those of the locked rules, whatever `markers` says.

    A given rule's marker that the data lack is a warning, so that the others are still watched.
    """
    known = dict.fromkeys(names) if study.marker else {}
    terms = (term.marker for rule in rules.values() for term in rule.terms if term.category is None)
    locked = {key for name in terms for key in matching_names(name, study.marker)}
    vanished = [
        key
        for key, settings in study.marker.items()
        if (key in locked or settings.cutoff is not None)
        and not (settings.parts or matching_names(key, known))
    ]
    for key in vanished:
        message = f"The rule on {key} cannot be counted. {unknown_name('marker', key, known)}"
        log.note("vanished_marker", key, 1, message)
    listed = tuple(name for name in study.markers if not matching_names(name, vanished))
    remaining = {key: settings for key, settings in study.marker.items() if key not in vanished}
    # With no marker left in the list, the study would take them all.
    listed = listed or (study.markers and tuple(sorted(locked - {*vanished}))) or study.markers
    chosen = select_markers(
        names, roles, study.model_copy(update={"markers": listed, "marker": remaining}), log
    )
    needed = [name for name, key in chosen.settings.items() if key in locked]
    return replace(
        chosen,
        markers=list(dict.fromkeys([*chosen.markers, *needed])),
        named=chosen.named | {*needed},
        to_read=list(dict.fromkeys([*chosen.to_read, *needed])),
    )
