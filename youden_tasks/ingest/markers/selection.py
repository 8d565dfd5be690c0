"""Which of the available markers the study asks for."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from fnmatch import translate
from itertools import product

from youden_tasks.errors import InputError
from youden_tasks.ingest.names import find_name, matching_names
from youden_tasks.ingest.problems import InputLog, counted, listed
from youden_tasks.settings import Study

# The role of a column that describes the samples or another column, such as a QC flag.
ANNOTATION = "annotation"
_ALSO_MARKERS = ("covariates", "balance", "where", "subgroups", ANNOTATION)
# What HTSeq and STAR count beside the genes, and a search engine's decoy proteins.
_NO_ANALYTE = re.compile(r"__[a-z]|N_(unmapped|multimapping|noFeature|ambiguous)$|REV__")


@dataclass(frozen=True)
class MarkerChoice:
    """`markers` may still hold text and ids, unless they are `named`: asked for by their name.

    `to_read` adds the parts of combinations. `settings` maps a marker to its key in the study's
    `marker` table, and `weights` a sum or a ratio to its parts.
    """

    markers: list[str]
    named: set[str]
    to_read: list[str]
    settings: dict[str, str]
    weights: dict[str, dict[str, float]]


def select_markers(
    available: Sequence[str], roles: Mapping[str, str], study: Study, log: InputLog
) -> MarkerChoice:
    """Choose the markers by the settings. `roles` has the setting of columns with other uses."""
    known = dict.fromkeys(available)
    weights, settings = _resolve_settings(known, study, log)
    known |= dict.fromkeys(weights)
    roles = {**dict.fromkeys(filter(_NO_ANALYTE.match, known), ANNOTATION), **roles}
    roles = {name: use for name, use in roles.items() if use != ANNOTATION or name not in settings}
    free = [name for name in known if name not in roles]
    chosen: dict[str, None] = {} if study.markers else dict.fromkeys(free)
    named = {name for name in settings if name in chosen}
    for pattern in study.markers:
        with log.collecting("Markers"):
            matches, is_name = match_markers(pattern, known, "markers")
            if is_name and roles.get(matches[0], ANNOTATION) not in _ALSO_MARKERS:
                raise InputError(f"{pattern!r} is the {roles[matches[0]]} and cannot be a marker.")
            named.update(matches if is_name else ())
            chosen |= dict.fromkeys(name for name in matches if is_name or name not in roles)
    chosen |= dict.fromkeys(weights)
    aside = [name for name, role in roles.items() if role == ANNOTATION and name not in chosen]
    message = (
        f"{counted(len(aside), 'column')} of annotations, controls, statuses or limits did not "
        f"count as markers: {listed(aside)}. Name one in markers to analyse it."
    )
    if not study.markers:
        log.note("annotations", None, len(aside), message)
    excluded = []
    for pattern in study.exclude:
        with log.collecting("Markers"):
            excluded += [
                name for name in match_markers(pattern, known, "exclude")[0] if name in chosen
            ]
    excluded = sorted(set(excluded))
    for name in excluded:
        del chosen[name]
    message = (
        f"The setting exclude left out {counted(len(excluded), 'marker')}: {listed(excluded)}."
    )
    log.note("excluded_markers", None, len(excluded), message)
    weights = {name: parts for name, parts in weights.items() if name in chosen}
    markers = [name for name in chosen if name not in weights]
    parts = [part for combination in weights.values() for part in combination]
    to_read = list(dict.fromkeys([*markers, *parts]))
    return MarkerChoice(markers, named | set(parts), to_read, settings, weights)


def _resolve_settings(
    known: Collection[str], study: Study, log: InputLog
) -> tuple[dict[str, dict[str, float]], dict[str, str]]:
    """Return the combinations' weights, and each marker's key in the `marker` table."""
    weights: dict[str, dict[str, float]] = {}
    keys: dict[str, str] = {}
    for key, settings in study.marker.items():
        context = f"Setting marker.{key}"
        with log.collecting("Markers"):
            if not settings.parts:
                name = find_name(key, known, "marker", context)
                if keys.setdefault(name, key) != key:
                    raise InputError(f"{context} and marker.{keys[name]} mean the same marker.")
            elif key in known:
                raise InputError(
                    f"{context}: the data have that name. Give the combination another."
                )
            else:
                setting = "ratio" if settings.ratio else "weights"
                weights[key] = {
                    find_name(part, known, "marker", f"{context}.{setting}"): weight
                    for part, weight in settings.parts.items()
                    if weight or not any(settings.parts.values())
                }
    return weights, keys


def match_markers(pattern: str, known: Collection[str], setting: str) -> tuple[list[str], bool]:
    """Return the markers that a name or glob means, and whether it is a name."""
    if re.search(r"[*?[]", pattern) and not matching_names(pattern, known):
        # In `*[g/L]` the brackets are part of the names, and no choice of letters.
        globs = dict.fromkeys([pattern.replace("[", "[[]"), pattern])
        for glob, flags in product(globs, (re.NOFLAG, re.IGNORECASE)):
            matches = list(filter(re.compile(translate(glob), flags).match, known))
            if matches:
                return matches, False
    return [find_name(pattern, known, "marker", f"Setting {setting}")], True
