"""The contrasts that a table's columns suggest, for `youden init`."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import polars as pl

from youden_tasks.ingest.markers.numbers import MISSING_TEXTS
from youden_tasks.ingest.names import label_keys, may_confound
from youden_tasks.ingest.problems import listed

_NAMES_OUTCOMES = re.compile(
    r"(?<![a-z])(dx|icd|has|incident|prevalent|diag|disease|outcome|event|case|status)",
    re.IGNORECASE,
)
_NAMES_TIMES = re.compile(r"time|days|weeks|months|years|follow|tte", re.IGNORECASE)
_YES_OR_NO = ({"0", "1"}, {"no", "yes"}, {"n", "y"}, {"false", "true"})
# Fewer yes-or-no columns than this, with no name in common, are as likely to be risk factors.
_FEWEST_UNNAMED = 3


def suggest_contrasts(
    candidates: Mapping[str, pl.Series], outcome: str | None, columns: Sequence[str]
) -> Iterator[tuple[str, Any, str]]:
    """Yield (setting, value, explanation) from the `candidates` for the outcome, by name.

    `outcome` is the likeliest of them, if one is, and `columns` are all of the table's.
    """
    labels = {name: _labels_of(cells) for name, cells in candidates.items()}
    if outcome and len(labels.get(outcome, ())) > 2:
        explanation = f"To compare each other label of {outcome} with the controls by itself:"
        yield "each_case", True, explanation
    two_way = [name for name in columns if len(labels.get(name, ())) == 2]
    families = _families(two_way)
    named = [glob for glob in families if _NAMES_OUTCOMES.search(glob)]
    yes_or_no = [name for name in two_way if labels[name] in _YES_OR_NO and not may_confound(name)]
    if named:
        glob = max(named, key=lambda glob: len(families[glob]))
        names = [glob.replace("*", star) for star in families[glob]]
        yield "outcome", glob, f"Or a contrast for each of {listed(names)}:"
        for times, stars in _families(columns).items():
            if _NAMES_TIMES.search(times) and set(families[glob]) <= set(stars):
                yield "follow_up", times, "With a horizon, each one's own time to the event:"
                break
    elif len(yes_or_no) >= _FEWEST_UNNAMED and not outcome:
        yield "outcome", yes_or_no, "Or a contrast for each of these that is a disease:"


def _labels_of(cells: pl.Series) -> set[str]:
    return set(label_keys(cells).drop_nulls().unique()) - (MISSING_TEXTS - {"-"})


def _families(names: Sequence[str]) -> dict[str, list[str]]:
    """Return each glob of a start or an end that several names share, and what its star matches."""
    families: dict[str, list[str]] = {}
    for name in names:
        for gap in re.finditer(r"[_. -]", name):
            start, end = name[: gap.start()], name[gap.end() :]
            families.setdefault(f"{start}{gap[0]}*", []).append(end)
            families.setdefault(f"*{gap[0]}{end}", []).append(start)
    return {glob: stars for glob, stars in families.items() if len(stars) > 1}
