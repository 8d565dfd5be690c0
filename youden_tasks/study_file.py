"""Reading a study file."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from youden_tasks.errors import InputError
from youden_tasks.settings import Study


def load_study(path: str | Path, **overrides: Any) -> Study:
    """The study in a TOML file. Its paths are relative to it, and `overrides` win."""
    path = Path(path).absolute()
    try:
        written = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (OSError, ValueError) as error:
        raise InputError(f"The study file {path} cannot be read: {error}") from None
    settings = {"name": path.stem, "out": "results", **written}
    for key in ("data", "samples", "out"):
        if isinstance(value := settings.get(key), str):
            settings[key] = str(path.parent / value)
        elif isinstance(value, list):
            settings[key] = [str(path.parent / item) for item in value]
    return Study(**_merged(settings, overrides))


def _merged(base: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, value in overrides.items():
        both_tables = isinstance(value, Mapping) and isinstance(base.get(key), Mapping)
        merged[key] = _merged(base[key], value) if both_tables else value
    return merged
