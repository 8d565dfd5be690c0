"""A rule as a TOML file, which a person can read and git can diff."""

import hashlib
import json
import os
import tomllib
from typing import Any

import tomli_w
from pydantic import ValidationError

from youden_tasks.data.rule import CutoffRule, FixedRule, RuleOut
from youden_tasks.errors import InputError
from youden_tasks.locations import BucketPath, Location, locate, write_whole

# Every later release must read the files of every format up to its own.
FORMAT = 1
_HEADING = (
    "# A locked rule of youden-tasks. A sample is positive if `score operator cutoff` holds.\n"
    "# The checksum guards against damage. To change the rule by hand, delete that line.\n"
)
_RELOCK = "Restore the file, or make it again with youden lock."

Place = str | os.PathLike[str] | BucketPath


def rule_in_words(rule: FixedRule) -> str:
    """Say on one line who is positive, as in "CRP > 5 mg/L"; for a pair, also who is negative."""
    grades = rule.cutoff_rules[0].grades
    sides = []
    cutoffs: tuple[FixedRule | RuleOut | None, ...] = rule, rule.rule_out
    for side in filter(None, cutoffs):
        if grades:
            sides.append(CutoffRule(rule.name, side.operator, side.cutoff, grades).in_grades())
        else:
            sides.append(rule.in_words(side.operator, side.cutoff))
    words = f"{rule.name} {sides[0]}"
    if rule.rule_out:
        words += f" is positive, {sides[1]} negative, and the rest undecided"
    return "".join(letter if letter.isprintable() else " " for letter in words)


def rule_as_toml(rule: FixedRule) -> str:
    """Return the text of a rule's file. What has its default value is left out."""
    content = {"format": FORMAT, "name": rule.name, "score": rule.score}
    content |= rule.model_dump(exclude_defaults=True)
    header = {"format": FORMAT, "checksum": _checksum(content)}
    return f"# {rule_in_words(rule)}\n{_HEADING}" + tomli_w.dumps(header | content)


def write_rule(rule: FixedRule, place: Place) -> Location:
    """Write a rule's file, on a disk or in a bucket, and return where it is."""
    path = locate(place)
    try:
        write_whole(path, rule_as_toml(rule).encode())
    except OSError as error:
        raise InputError(f"The rule cannot be written to {path}: {error.strerror}.") from None
    return path


def read_rule(place: Place) -> FixedRule:
    """Read a rule's file. Raises InputError if it is absent, damaged or of a newer format."""
    path = locate(place)
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(
            f"The rule file {path} cannot be read: {error.strerror}. youden lock makes one."
        ) from None
    try:
        # Editors on Windows may add a byte order mark, or save as UTF-16.
        content = tomllib.loads(data.decode(json.detect_encoding(data)))
    except (UnicodeDecodeError, tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is damaged, or is no rule file: {error}. {_RELOCK}") from None
    _check_format(content, path)
    checksum = content.pop("checksum", None)
    if checksum is not None and checksum != _checksum(content):
        raise InputError(
            f"{path} has changed since the rule was locked: its checksum does not match. "
            f"{_RELOCK} If you changed it on purpose, delete the line with the checksum."
        )
    del content["format"]
    try:
        return FixedRule.model_validate(content)
    except ValidationError as error:
        faults = "; ".join(map(_fault_in_words, error.errors()[:5]))
        raise InputError(f"{path} is no valid rule: {faults}. {_RELOCK}") from None


def _check_format(content: dict[str, Any], path: Location) -> None:
    """Refuse a file that states no format, or one that this release does not know."""
    stated = content.get("format")
    if type(stated) is not int or stated < 1:
        raise InputError(
            f"{path} is damaged, or is no rule file: it lacks a line such as format = {FORMAT}. "
            f"{_RELOCK}"
        )
    if stated > FORMAT:
        raise InputError(
            f"{path} is a rule of format {stated}, and this release reads up to format {FORMAT}. "
            "Upgrade youden-tasks."
        )


def _checksum(content: dict[str, Any]) -> str:
    """Hash what a file says, whatever its comments, order, spacing and line ends."""
    return hashlib.sha256(json.dumps(content, sort_keys=True, default=str).encode()).hexdigest()[
        :16
    ]


def _fault_in_words(fault: Any) -> str:
    """Word one pydantic error, with the entry that it concerns."""
    entry = ".".join(str(part + 1 if isinstance(part, int) else part) for part in fault["loc"])
    if fault["type"] == "missing":
        return f"{entry} is missing"
    if fault["type"] == "extra_forbidden":
        return f"a rule has no entry {entry}"
    message = fault["msg"].removeprefix("Value error, ")
    return f"{entry}: {message}" if entry else message
