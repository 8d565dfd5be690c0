"""Reading a study file, as any editor saves it."""

import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from youden_tasks.errors import InputError
from youden_tasks.ingest.readers.decoding import to_utf8
from youden_tasks.ingest.readers.sources import not_found, unreadable
from youden_tasks.locations import BucketPath, Location, is_url, locate, without_secrets
from youden_tasks.locations.urls import database_file
from youden_tasks.settings import Study

_PATH_SETTINGS = ("data", "samples", "rules", "out")
_PATH_ASSIGNMENT = re.compile(
    rf'^[ \t]*({"|".join(_PATH_SETTINGS)})\s*=\s*(".*"|\[(\s|,|"[^"\n]*")*\])', re.MULTILINE
)
# A no-break space, as pasted from a web page, is matched only outside strings and comments.
_ODD_SPACE = re.compile(
    r"""('''.*?'''|\"\"\".*?\"\"\"|"(?:\\.|[^"\n])*"|'[^'\n]*'|#[^\n]*)|\u00a0""", re.S
)
_ADVICE = {
    "[“”‘’„]": 'Use straight quotes (").',
    r"\\": "Double each backslash, or put the text in 'single quotes'.",
    r"=\s*\d+,\d": "Write numbers with a decimal point, and lists in [brackets].",
    r"=\s*(True|False|TRUE|FALSE)\b": "Write true and false in lower case.",
    r"=\s*(?!true|false)[^\W\d]": 'Put text in quotes, as in case = "malignant".',
    r"^\s*\[": 'Put a name with dots, spaces or symbols in quotes, as in [marker."CA 19-9"].',
    r"=.*[\"'] *, *[\"']": 'Write a list in brackets, as in ["a", "b"].',
}


def load_study(path: str | os.PathLike[str] | BucketPath, **overrides: Any) -> Study:
    """Return the study in a TOML file. Its paths are relative to it, and `overrides` win."""
    file = locate(path)
    if isinstance(file, Path):
        file = file.absolute()
    settings = {"name": file.stem, "out": "results", **_read_toml(file)}
    for key in _PATH_SETTINGS:
        if key in settings and key not in overrides:
            settings[key] = _absolute_paths(settings[key], key, file)
    try:
        return Study(**merged_settings(settings, overrides))
    except InputError as error:
        raise InputError(f"{file.name}: {error}") from None


def merged_settings(base: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Return `base` with `overrides` laid over it. Tables are merged key by key."""
    merged = dict(base)
    for key, value in overrides.items():
        are_tables = isinstance(value, Mapping) and isinstance(base.get(key), Mapping)
        merged[key] = merged_settings(base[key], value) if are_tables else value
    return merged


def _read_toml(path: Location) -> dict[str, Any]:
    """Return a study file's settings, forgiving its encoding, odd spaces and backslashes."""
    try:
        if not (path.exists() if isinstance(path, Path) else path.is_file()):
            raise InputError(not_found(path))
        text = to_utf8(path.read_bytes(), path.name)[0].decode()
    except OSError as error:
        if isinstance(path, BucketPath):
            raise unreadable(path, error) from None
        raise InputError(f"The study file {path} cannot be read: {error.strerror}.") from None
    mended = _ODD_SPACE.sub(lambda match: match[1] or " ", text)
    try:
        return tomllib.loads(_PATH_ASSIGNMENT.sub(_with_literal_backslashes, mended))
    except tomllib.TOMLDecodeError as error:
        raise InputError(_toml_error_message(error, text, path.name)) from None


def _with_literal_backslashes(assignment: re.Match[str]) -> str:
    r"""Double the backslashes in a setting's paths: in "data\new.csv" TOML sees a line break."""
    if re.search(r'\\"[^\s,\]]', assignment[0]):
        return assignment[0]  # An escaped quote: its writer knows TOML.

    def doubled(string: re.Match[str]) -> str:
        has_lone_backslash = "\\" in re.sub(r"\\\\|\\u[0-9a-fA-F]{4}", "", string[0])
        return string[0].replace("\\", "\\\\") if has_lone_backslash else string[0]

    return re.sub(r'"[^"\n]*"', doubled, assignment[0])


def _toml_error_message(error: tomllib.TOMLDecodeError, text: str, name: str) -> str:
    """Word a syntax error in the file `name`, with the faulty line and advice on mending it."""
    number = re.search(r"at line (\d+)", str(error))
    lines = text.rstrip("\n").split("\n")
    line = lines[min(int(number[1]), len(lines)) - 1 if number else -1].strip()
    if re.search("overwrite|twice", str(error)):
        advice = "This setting is given twice; keep one."
    else:
        advice = next((hint for sign, hint in _ADVICE.items() if re.search(sign, line)), "")
    return f"{name} is not valid TOML: {error}.\n  {without_secrets(line)[:200]}\n{advice}".rstrip()


def _absolute_paths(value: Any, key: str, study_path: Location) -> Any:
    """Resolve the paths of setting `key` against the study file. Other values stay as they are."""
    if isinstance(value, list):
        return [_absolute_paths(item, key, study_path) for item in value]
    if not isinstance(value, str) or not value.strip():
        return value
    if is_url(value) and not database_file(value):
        return value
    value = database_file(value) or value
    if os.name != "nt" and re.match(r"[A-Za-z]:[\\/]|\\\\", value):
        raise InputError(
            f"{study_path.name}: {key} = {value} is a path on a Windows machine. "
            "Write it relative to the study file."
        )
    written = Path(value.strip().replace("\\", "/"))
    if written.parts[:1] == ("~",):
        return str(written.expanduser())
    if isinstance(study_path, BucketPath) and written.is_absolute():
        return str(written)
    return str(study_path.parent / written.as_posix())
