"""A flag for every setting, made from the one settings model."""

import csv
import re
import tomllib
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, get_args, get_origin

import click

from youden_tasks.errors import InputError

if TYPE_CHECKING:
    from pydantic.fields import FieldInfo

# The settings that are tables, and how one entry is written as a flag.
TABLE_FLAGS = {
    "where": "COLUMN=VALUES",
    "bands": "COLUMN=EDGES",
    "adjust_at": "COVARIATE=VALUES",
    "marker": "NAME.SETTING=VALUE",
    "contrast": "NAME.SETTING=VALUE",
    "panel": "NAME.SETTING=VALUE",
    "options": "METHOD.OPTION=VALUE",
}
# These may be repeated, but are not split at commas, which a column's name may hold.
_COLUMN_FLAGS = ("outcome", "follow_up")


class CommandWithSettings(click.Command):
    """A command with a flag for each setting. They are made late, to keep `youden --help` quick."""

    def get_params(self, ctx: click.Context) -> list[click.Parameter]:
        help_flags = super().get_params(ctx)[len(self.params) :]
        return [*self.params, *self._setting_flags, *help_flags]

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        from youden_tasks.settings import settings_by_topic

        flags = {flag.name: flag for flag in self._setting_flags}
        declared = [flag for flag in super().get_params(ctx) if isinstance(flag, click.Option)]
        sections = {"Options": declared} | {
            topic: [flags[name] for name in names if name in flags]
            for topic, names in settings_by_topic().items()
        }
        for topic, options in sections.items():
            if rows := [row for flag in options if (row := flag.get_help_record(ctx))]:
                with formatter.section(topic):
                    formatter.write_dl(rows)

    @cached_property
    def _setting_flags(self) -> list[click.Option]:
        from youden_tasks.settings import Study

        return [
            _flag_for(name, info) for name, info in Study.model_fields.items() if self.takes(name)
        ]

    def takes(self, setting: str) -> bool:
        """Tell whether a setting gets a flag: each does, unless the command has its own."""
        return all(parameter.name != setting for parameter in self.params)


def flag_name(setting: str) -> str:
    return "--" + setting.replace("_", "-")


def _flag_for(name: str, info: "FieldInfo") -> click.Option:
    names = [flag_name(name), name]
    description = info.description or ""
    if info.annotation is bool:
        return click.Option(names, is_flag=True, default=None, help=description)
    if name in TABLE_FLAGS:
        return click.Option(names, multiple=True, metavar=TABLE_FLAGS[name], help=description)
    if name in _COLUMN_FLAGS:
        return click.Option(names, multiple=True, metavar="COLUMN", help=description)
    if get_origin(info.annotation) is tuple:
        return click.Option(names, multiple=True, metavar="A,B", help=description)
    if not info.is_required() and info.default is not None:
        description += f"  [default: {info.default}]"
    kinds = [info.annotation, *get_args(info.annotation)]
    choices = next((get_args(kind) for kind in kinds if get_origin(kind) is Literal), ["VALUE"])
    return click.Option(names, metavar="|".join(choices), help=description)


def settings_of(flags: Mapping[str, Any]) -> dict[str, Any]:
    """Return the given flags, shaped as in a study file. The model checks their values."""
    settings: dict[str, Any] = {}
    for name, given in flags.items():
        if given is None or given == ():
            continue
        if name in TABLE_FLAGS:
            settings[name] = _parse_table(name, given)
        elif name in _COLUMN_FLAGS:
            settings[name] = given[0] if len(given) == 1 else given
        elif isinstance(given, tuple):
            settings[name] = [item for text in given for item in _split_list(text)]
        else:
            settings[name] = given
    return settings


def _split_list(text: str) -> list[str]:
    """Split at commas, except inside double quotes."""
    return next(csv.reader([text.replace("\n", " ")], skipinitialspace=True)) or [""]


def _parse_table(name: str, entries: Sequence[str]) -> dict[str, Any]:
    """Turn the entries of one of the TABLE_FLAGS into the table that a study file would hold."""
    table: dict[str, Any] = {}
    for entry in entries:
        if isinstance(inline := _toml_value(entry), dict):
            table |= inline
        elif "." not in TABLE_FLAGS[name] and "=" in entry:
            key, values = entry.split("=", 1)
            table.setdefault(key.strip(), []).extend(_split_list(values))
        elif nested := re.fullmatch(r"(.+?)\.(\w+)\s*=\s*(.*)", entry):
            owner, key, text = nested.groups()
            items = _split_list(text) if key != "unit" else []
            value = _toml_value(text) if key != "unit" else text
            table.setdefault(owner, {})[key] = items if value is text and items[1:] else value
        else:
            hint = " To choose markers, use --markers." if name == "marker" else ""
            raise InputError(f"{flag_name(name)} takes {TABLE_FLAGS[name]}, not {entry!r}.{hint}")
    return table


def _toml_value(text: str) -> Any:
    """Return the number, list or inline table that the text spells, or else the text."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text
