"""The one validated model behind the study file, the flags and the keywords."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pydantic import FieldSerializationInfo, field_serializer

from youden_tasks.locations.urls import database_file, is_url, is_warehouse_url, without_secrets
from youden_tasks.settings.data import MarkerSettings
from youden_tasks.settings.fields import Direction, Settings
from youden_tasks.settings.methods import RankingSettings, RunSettings, method_names, primary_method
from youden_tasks.settings.panels import CombiningSettings
from youden_tasks.settings.rules import RuleSettings

__all__ = ["Direction", "MarkerSettings", "Study", "method_names", "primary_method", "study_name"]

# A user may have written a password, or subjects' ids, into any of these.
_PRIVATE = ("data", "samples", "rules", "query", "where", "out", "dask_address")


class Study(RunSettings, CombiningSettings, RankingSettings, RuleSettings):
    """What to analyse and how: the validated settings of a study file.

    A study cannot be changed once it is made. Pass it to `analyze`, or to the flow and the tasks
    of `youden_tasks.pipeline`.

    Parameters
    ----------
    **settings
        The settings that ``help(youden_tasks.analyze)`` lists. Only `outcome` is required. A
        setting that takes a list also takes a single value. Each becomes an attribute.

    Raises
    ------
    InputError
        If a setting is unknown, has a wrong value, or contradicts another. The message lists
        every such setting.

    Notes
    -----
    Passwords, and ids in `where`, are hidden when a study is printed or turned into JSON, which
    Prefect does to a flow's parameters. So give a deployment a study file's path, not a `Study`.

    Examples
    --------
    >>> import youden_tasks as yt
    >>> study = yt.Study(data="labs.csv", outcome="diagnosis", case="malignant")
    >>> study.case, study.direction
    (('malignant',), 'auto')
    """

    # Without it, a type checker would allow only the types that validation gives.
    def __init__(self, /, **settings: Any) -> None:
        super().__init__(**settings)

    @field_serializer(*_PRIVATE, when_used="json")
    def _as_json(self, value: Any, about: FieldSerializationInfo) -> Any:
        return self._shown(about.field_name, value)

    def __repr_args__(self) -> Iterator[tuple[str | None, Any]]:
        for name, value in super().__repr_args__():
            yield name, self._shown(name, value) if name in _PRIVATE else value

    def _shown(self, name: str, value: Any) -> Any:
        """Return a setting's value without passwords, and with only the count of any ids."""
        if name == "where":
            return {
                column: _counted(cells) if is_id_column(self, column) else cells
                for column, cells in value.items()
            }
        if isinstance(value, tuple):
            return tuple(map(without_secrets, value))
        return value and without_secrets(value)


def is_id_column(study: Study, column: str) -> bool:
    ids = {each.strip().casefold() for each in (study.id, study.samples_id) if each}
    return column.strip().casefold() in ids


def _counted(ids: tuple[str, ...]) -> tuple[str, ...]:
    """Replace ids by their count, unless they are such a count already."""
    return ids if re.fullmatch(r"\(\d+ ids\)", " ".join(ids)) else (f"({len(ids)} ids)",)


def study_name(study: Study) -> str:
    """Return the setting name; else that of the first file, table or database."""
    if study.name or not study.data:
        return study.name or "study"
    source = without_secrets(database_file(study.data[0]) or study.data[0])
    if is_warehouse_url(source) and study.table:
        return study.table
    if is_url(source):
        source = source.partition("?")[0].rpartition("***@")[2]
    return Path(source).name.split(".")[0]


def settings_by_topic() -> dict[str, list[str]]:
    """Return the settings' names, under the heading of the class that declares them."""
    topics = [each for each in reversed(Study.__mro__[1:]) if issubclass(each, Settings)]
    return {str(topic.__doc__): list(topic.__annotations__) for topic in topics[1:]}
