"""The errors that users meet."""

import difflib
from collections.abc import Callable, Iterable
from functools import wraps
from inspect import Parameter, signature
from typing import Any, ParamSpec, TypeVar

P = ParamSpec("P")
R = TypeVar("R")


class InputError(ValueError):
    """The settings or the data are wrong. The message names the place and the way out.

    Examples
    --------
    >>> import youden_tasks as yt
    >>> try:
    ...     yt.estimate([1, 2, 3], [2, 4, 5], cost_ratio=3)
    ... except yt.InputError as error:
    ...     print(error)
    cost_ratio needs prevalence: give the share of cases in practice.
    """


class SourceUnavailableError(InputError):
    """The data cannot be read just now (locked, or being written). Trying again may help."""


class RunError(RuntimeError):
    """A run could not finish, for a reason outside the study: the disk, a server, a worker."""


class NotApplicableError(ValueError):
    """A method, interval or region cannot take these data. The message gives the reason.

    `estimate` raises it. In a study's tables the row gets a `status` and a `reason` instead.

    Examples
    --------
    >>> import youden_tasks as yt
    >>> try:
    ...     yt.estimate([5, 5, 5], [5, 5, 5])
    ... except yt.NotApplicableError as error:
    ...     print(error)
    The marker is constant: every value is the same.
    """


class InsufficientDataError(NotApplicableError):
    """There are too few values, or too few distinct ones, for any estimate."""


def unknown_name(kind: str, name: str, known: Iterable[str], *, most: int = 30) -> str:
    """Say that `name` is no known `kind`, suggest the nearest, and list what there is."""
    names = list(known)
    nearest = difflib.get_close_matches(name, names, n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    listed = ", ".join(names[:most]) or "none"
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return f"There is no {kind} {name!r}.{hint} Available: {listed}{more}."


def check_keywords(
    function: Callable[..., Any],
    given: Iterable[str],
    others: Iterable[str] = (),
    error: type[Exception] = InputError,
) -> None:
    """Refuse a keyword that is neither the function's own nor among `others`."""
    parameters = signature(function).parameters
    known = [name for name in parameters if parameters[name].kind != Parameter.VAR_KEYWORD]
    known += others
    for name in given:
        if name not in known:
            raise error(unknown_name("keyword", name, known))


def suggesting_keywords(function: Callable[P, R]) -> Callable[P, R]:
    """Make a function suggest the nearest keyword for a mistyped one, as Python does from 3.13."""

    @wraps(function)
    def checked(*arguments: P.args, **keywords: P.kwargs) -> R:
        check_keywords(function, keywords, error=TypeError)
        return function(*arguments, **keywords)

    return checked
