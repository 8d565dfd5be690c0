"""What identifies a run: its start, its settings, its data and the code that made it."""

import hashlib
import platform
import secrets
from dataclasses import dataclass
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path, PurePath
from typing import Any

from youden_tasks.settings import MarkerSettings, Study, method_names, primary_method, study_name
from youden_tasks.settings.fields import as_list

METHODS = "methods"
_LIBRARIES = ("youden-tasks", "numpy", "scipy", "polars", "duckdb")
# These say how the work is done, and change no result.
_OPERATIONAL = {
    *("out", "workers", "batch_size", "runner", "dask_address", "retries", "refresh", "stop_on"),
    *("max_markers", "max_values", "max_resamples", "all_curves"),
}


@dataclass(frozen=True)
class RunStart:
    run_id: str
    started_at: datetime

    @classmethod
    def at(cls, moment: datetime) -> "RunStart":
        """Return the start of a new run, whose id is the time and a random suffix."""
        return cls(f"{moment:%Y%m%dT%H%M%SZ}-{secrets.token_hex(3)}", moment)


def utc_now() -> datetime:
    return datetime.now(UTC).replace(tzinfo=None)


def resolved_settings(study: Study) -> dict[str, Any]:
    """Return every setting as it was used, in JSON's types, with no subject id or password."""
    settings = study.model_dump(mode="json")
    settings["name"] = study_name(study)
    settings["primary"] = primary_method(study)
    settings["methods"] = list(study.methods or method_names(study))
    return settings


def differing_settings(now: dict[str, Any], before: dict[str, Any]) -> list[str]:
    """Name the differing settings that can change a result. One not in `before` had its default."""
    defaults = Study.model_construct(outcome="").model_dump(mode="json")
    return [
        name
        for name in now
        if name not in _OPERATIONAL
        and _comparable(name, now[name]) != _comparable(name, before.get(name, defaults[name]))
    ]


def _comparable(name: str, value: Any) -> Any:
    """Return a setting's value without the parts that may differ between equal studies."""
    if name in ("data", "samples", "rules") and value:
        # A worker may put the same files in a new folder for each run.
        return [PurePath(path).name for path in as_list(value)]
    if name == "marker":
        # A release may add a setting for each marker, which is no difference while it is unset.
        unset = MarkerSettings().model_dump(mode="json")
        return {marker: unset | settings for marker, settings in value.items()}
    return value


def source_digest(folder: str = "") -> str:
    """Return the SHA-256 of the Python files in this package, or in one of its folders."""
    root = Path(__file__).parents[1] / folder
    digest = hashlib.sha256()
    for name in sorted(path.relative_to(root).as_posix() for path in root.rglob("*.py")):
        source = (root / name).read_bytes().replace(b"\r\n", b"\n")
        digest.update(name.encode() + hashlib.sha256(source).digest())
    return digest.hexdigest()


# A number that someone must remember to raise would miss a change sooner or later.
_METHODS_VERSION = source_digest("stats")[:8]


def versions() -> dict[str, str]:
    libraries = {name: version(name) for name in _LIBRARIES}
    return {"python": platform.python_version(), **libraries, METHODS: _METHODS_VERSION}
