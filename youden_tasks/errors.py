"""The errors that users meet."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """The settings or the data are wrong. The message names the place and the way out."""


class SourceUnavailableError(InputError):
    """The data cannot be read just now (locked, or being written). Trying again may help."""


class RunError(RuntimeError):
    """A run could not finish, for a reason outside the study: the disk, a server, a worker."""


class NotApplicableError(ValueError):
    """A method, interval or region cannot take these data. The message gives the reason."""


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
