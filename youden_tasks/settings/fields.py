"""The types of settings, and the model that turns a wrong one into a plain message."""

import os
from collections.abc import Iterable, Iterator, Mapping
from datetime import date
from itertools import takewhile
from typing import Annotated, Any, Literal, Self, TypeVar, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, model_validator

from youden_tasks.errors import InputError, unknown_name
from youden_tasks.locations import BucketPath, without_secrets


def _as_text(value: Any) -> Any:
    """Turn a number, Boolean, date or path into text, and leave the rest to validation."""
    if hasattr(value, "dtype") and getattr(value, "shape", None) == ():
        value = value.item()  # A label taken from a numpy array.
    if isinstance(value, bool):
        return str(value).lower()
    is_plain = isinstance(value, int | float | date | os.PathLike | BucketPath)
    return str(value) if is_plain else value


def as_list(value: Any) -> Any:
    is_many = isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping)
    return list(value) if is_many else [value]


Text = Annotated[str, BeforeValidator(_as_text, json_schema_input_type=str | float | bool)]
ONE_OR_MORE = BeforeValidator(as_list, json_schema_input_type=Text | list[Text])
Texts = Annotated[tuple[Text, ...], ONE_OR_MORE]
Direction = Literal["higher", "lower", "auto"]
STRICT = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True)

HINTS = {
    **dict.fromkeys(
        ("confidence_level", "prevalence", "min_sensitivity", "min_specificity"),
        "It is a share: write 0.9 for 90%.",
    ),
    "marker": "To choose markers, use markers.",
    "lod": "One marker's limit is the setting marker.NAME.lod.",
    "upper_limit": "One marker's limit is the setting marker.NAME.upper_limit.",
}


class Settings(BaseModel):
    """The base of each topic's settings. A subclass's docstring is its heading in the help."""

    model_config = STRICT

    def __init__(self, /, **settings: Any) -> None:
        try:
            super().__init__(**settings)
        except ValidationError as error:
            # A list with many bad items, or a value that fits no type of several, is one problem.
            problems: dict[str, str] = {}
            for fault in error.errors():
                problems.setdefault(_place(fault), _explain(fault, type(self)))
            raise InputError(without_secrets("\n".join(problems.values()))) from None

    def _contradictions(self) -> Iterator[str]:
        """Yield what is wrong with the settings taken together. Each topic adds its own."""
        return iter(())

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if problems := list(self._contradictions()):
            raise ValueError("\n".join(problems))
        return self


S = TypeVar("S", bound=Settings)


def validated(model: type[S], **settings: Any) -> S:
    """Call `model(**settings)`, with values of any type that validation accepts."""
    return model(**settings)


def _place(error: Any) -> str:
    """Return the name of the setting in a pydantic error, without list positions or types."""
    path = takewhile(lambda part: isinstance(part, str), error["loc"])
    return ".".join(path).removesuffix(".float").removesuffix(".str")


def _explain(error: Any, model: type[BaseModel]) -> str:
    """Word one pydantic error as a plain message that names the setting."""
    place = _place(error)
    first, *inner = error["loc"] or [""]
    if error["type"] == "extra_forbidden":
        owner = get_args(model.model_fields[first].annotation)[-1] if inner else model
        message = unknown_name("setting", place, owner.model_fields, most=100)
        if inner and isinstance(error["input"], dict):
            return f'{message} Put a name with a dot in quotes: [marker."MCP.1"].'
        if inner and inner[-1] in model.model_fields:
            return f"{message} In a study file, the study's own settings go above any [table]."
        return message
    if error["type"] == "missing":
        return f"The setting {place} is required."
    if error["type"] == "value_error":
        return str(error["ctx"]["error"])
    given = error["input"]
    # Anything larger may be the user's data.
    shown = repr(given) if isinstance(given, str | int | float) else f"a {type(given).__name__}"
    hint = HINTS.get(place, "")
    return f"The setting {place} cannot be {shown}: {error['msg'].lower()}. {hint}".strip()
