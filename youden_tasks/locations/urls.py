"""Telling URLs from paths, and keeping their secrets out of sight."""

import re

BUCKET_SCHEMES = ("s3", "s3a", "gs", "az", "abfs", "abfss")
WEB_SCHEMES = ("http", "https", "ftp", "sftp")
HIDDEN = "***"

# pathlib turns s3://bucket into s3:/bucket, which must not be taken for a folder called "s3:".
_SCHEME = re.compile(rf"([a-z][a-z0-9+_]+)://|({'|'.join(BUCKET_SCHEMES + WEB_SCHEMES)}):/", re.I)
# Up to the line's last @, since people paste passwords that hold @, / or a space unescaped.
_PASSWORD = re.compile(r"(\w\w:/{1,2}(?![/\s])[^\s:/]*:)(?!\$\{\w+\}@|\*\*\*@).*@")
_SECRET_NAME = r"[\w.-]*(?:pass|pwd|secret|token|key|sig|credential|odbc_connect)[\w.-]*"
# In a URL's options, or in a connection string such as "host=lab password=...".
_SECRET_PARAMETER = re.compile(
    rf"([?&;]{_SECRET_NAME}=|\b(?:password|pwd)=)(?!\$\{{\w+\}}(?:&|\s|$))[^&\s]+", re.I
)
_DATABASE_FILE = re.compile(r"(?:sqlite|duckdb)(?:\+\w+)?:///([^?]+).*", re.I)


def scheme_of(text: str) -> str | None:
    """Return a URL's scheme in lower case, or None for a path."""
    match = _SCHEME.match(text.strip())
    return (match[1] or match[2]).lower() if match else None


def is_url(text: str) -> bool:
    return scheme_of(text) is not None


def is_warehouse_url(text: str) -> bool:
    """Whether a URL is for SQLAlchemy, which knows more schemes than could be listed here."""
    return scheme_of(text) not in (None, "file", *BUCKET_SCHEMES, *WEB_SCHEMES)


def database_file(text: str) -> str | None:
    """Return the path in a URL such as sqlite:///labs.db, or None for any other text."""
    match = _DATABASE_FILE.fullmatch(text.strip())
    return match[1] if match else None


def is_secret_parameter(name: str) -> bool:
    return re.fullmatch(_SECRET_NAME, name, re.I) is not None


def without_secrets(text: str) -> str:
    """Hide the passwords and tokens of any URL in the text. `${NAME}` is no secret."""
    return _SECRET_PARAMETER.sub(rf"\1{HIDDEN}", _PASSWORD.sub(rf"\1{HIDDEN}@", text))
