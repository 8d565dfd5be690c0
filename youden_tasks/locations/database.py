"""A database behind a URL, reached by SQLAlchemy, whose errors are told without its secrets."""

import os
import re
import sqlite3
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Literal
from urllib.parse import quote

import sqlalchemy as sql

from youden_tasks.errors import InputError
from youden_tasks.locations.urls import HIDDEN, is_secret_parameter, without_secrets

_VARIABLE = re.compile(r"\$\{(\w+)\}")
# Without an encoding, a SQL_ASCII database gives bytes in place of text.
_POSTGRES_DEFAULTS = {
    "client_encoding": ("PGCLIENTENCODING", "utf8"),
    "connect_timeout": ("PGCONNECT_TIMEOUT", "30"),
}
# Drivers raise OperationalError for wrong requests too, so the server's code decides.
# PostgreSQL: connections, deadlocks, resources, locks, a server that stops or starts, its disk.
_PASSING_SQL_STATES = ("08", "40", "53", "55P03", "55006", "57", "58")
# MySQL: too many connections, shutdown, the network, locks, and a server that is gone.
_PASSING_MYSQL_CODES = {1040, 1203, 1226, 1053, 1927, 1158, 1159, 1160, 1161, 1205, 1213}
_PASSING_MYSQL_CODES |= {2002, 2003, 2006, 2013, 2055, 4031}
# A refused connection has no code.
_REFUSAL = re.compile("authentication|password|denied|not exist|not permitted|pg_hba|invalid", re.I)


@dataclass(frozen=True)
class Database:
    """An engine that keeps no connection open, and the `name` by which messages call it."""

    engine: sql.Engine
    name: str

    @classmethod
    def at(cls, text: str) -> "Database":
        """Return the database whose URL is `text`, without connecting to it."""
        name = without_secrets(text)
        url = _parse_url(text, name)
        try:
            engine = sql.create_engine(url, poolclass=sql.NullPool)
        except (ImportError, sql.exc.NoSuchModuleError) as error:
            is_postgres = url.get_backend_name() == "postgresql"
            way_out = "pip install '.[postgres]' in the checkout" if is_postgres else "Install it"
            raise InputError(
                f"{name} needs a driver for SQLAlchemy ({error}). {way_out}."
            ) from None
        except (sql.exc.ArgumentError, TypeError, ValueError) as error:
            reason = _without_secrets_of(url, str(error))
            raise InputError(f"{name} is no usable database URL: {reason}") from None
        if engine.dialect.is_async:
            raise InputError(f"{name} names an asynchronous driver. Leave out +{engine.driver}.")
        return cls(engine, name)

    @classmethod
    def sqlite(cls, path: Path, name: str, mode: Literal["ro", "rwc"]) -> "Database":
        """Return the SQLite file at `path`: read-only, or to be written and created if need be."""

        def connect() -> sqlite3.Connection:
            connection = sqlite3.connect(f"{path.absolute().as_uri()}?mode={mode}", uri=True)
            # SQLite stores any bytes as text, and a column that is not used must not stop a run.
            connection.text_factory = lambda text: text.decode(errors="backslashreplace")
            return connection

        return cls(sql.create_engine("sqlite://", creator=connect, poolclass=sql.NullPool), name)

    def reason(self, error: Exception) -> str:
        """Return the first line of the driver's error, without the URL's secrets."""
        text = _without_secrets_of(self.engine.url, str(getattr(error, "orig", None) or error))
        reason = text.strip().split("\n")[0]
        if "invalid byte sequence for encoding" in reason:
            return f"{reason}. Name the text's encoding in the URL, as in ?client_encoding=latin1."
        return reason

    def may_pass(self, error: Exception) -> bool:
        """Tell whether the database is locked or out of reach, and the request is not wrong."""
        cause = getattr(error, "orig", None) or error
        dialect = self.engine.dialect.name
        if dialect == "sqlite":
            return "is locked" in str(cause)
        if dialect in ("mysql", "mariadb"):
            return bool(cause.args) and cause.args[0] in _PASSING_MYSQL_CODES
        if state := getattr(cause, "sqlstate", None) or getattr(cause, "pgcode", None):
            return state.startswith(_PASSING_SQL_STATES)
        return type(cause).__name__.endswith(
            ("OperationalError", "Timeout")
        ) and not _REFUSAL.search(str(cause))


def _without_secrets_of(url: sql.URL, message: str) -> str:
    """Hide the URL's password and tokens wherever a message repeats them."""
    secrets = [url.password, *(url.query[key] for key in url.query if is_secret_parameter(key))]
    for secret in filter(None, secrets):
        message = message.replace(str(secret), HIDDEN)
    return without_secrets(message)


def _parse_url(text: str, source: str) -> sql.URL:
    """Parse a database's URL, with each ${NAME} taken from the environment."""

    def variable_value(match: re.Match[str]) -> str:
        if match[1] not in os.environ:
            raise InputError(f"{source} needs the environment variable {match[1]}, which is unset.")
        return quote(os.environ[match[1]], safe="")

    try:
        url = sql.make_url(_VARIABLE.sub(variable_value, text.strip()))
    except InputError:
        raise
    except (sql.exc.ArgumentError, ValueError):
        url = None
    # Otherwise the end of the password would be looked up as a host's name.
    if url is None or "@" in f"{url.host}{url.database}":
        raise InputError(
            f"{source} is no database URL such as postgresql://user:${{PASSWORD}}@host:5432/name. "
            "In a password, write @ as %40."
        )
    if url.password == HIDDEN:
        raise InputError(
            f"The password in {source} was not stored. Write ${{PASSWORD}} in its place, and set "
            "that environment variable."
        )
    if url.drivername in ("postgres", "postgresql"):
        is_older = find_spec("psycopg2") and not find_spec("psycopg")
        url = url.set(drivername="postgresql+psycopg2" if is_older else "postgresql+psycopg")
    if url.drivername.startswith("postgresql+psycopg"):
        for option, (variable, default) in _POSTGRES_DEFAULTS.items():
            if option not in url.query and variable not in os.environ:
                url = url.update_query_dict({option: default})
    return url
