"""Objects and folders in a bucket, reached by obstore with credentials from the environment."""

import errno
import os
import posixpath
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import timedelta
from functools import lru_cache
from importlib.util import find_spec
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING, Any, NamedTuple

from youden_tasks.errors import InputError
from youden_tasks.locations.urls import scheme_of, without_secrets

if TYPE_CHECKING:
    from obstore import ObjectMeta

# A conditional write is a single request, made from memory.
_LARGEST_CONDITIONAL_WRITE = 2**28
# So that a browser shows the report and does not download it.
_CONTENT_TYPES = {".html": "text/html; charset=utf-8", ".json": "application/json"}

if TYPE_CHECKING:
    from obstore.store import ObjectStore

_VARIABLES = ("AWS_", "GOOGLE_", "AZURE_")
_AWS_CREDENTIALS = (
    "AWS_ACCESS_KEY_ID",
    "AWS_WEB_IDENTITY_TOKEN_FILE",
    "AWS_CONTAINER_CREDENTIALS_RELATIVE_URI",
    "AWS_CONTAINER_CREDENTIALS_FULL_URI",
    "AWS_SKIP_SIGNATURE",
)
# About ten seconds of tries for each request. The flow's own retries cover longer outages.
RETRIES = 6
# A request for a small object is mostly waiting.
REQUESTS_AT_ONCE = 8


class ObjectStat(NamedTuple):
    """An object's size and time, named as in `os.stat_result`, and its `version`."""

    st_size: int
    st_mtime: float
    version: dict[str, Any]

    @classmethod
    def of(cls, meta: "ObjectMeta") -> "ObjectStat":
        version = {"e_tag": meta["e_tag"], "version": meta["version"]}
        return cls(meta["size"], meta["last_modified"].timestamp(), version)


@dataclass(frozen=True, order=True)
class BucketPath:
    """A place in a bucket, with the part of pathlib's interface that we use.

    It holds no credentials, so it may be shown, stored and sent to a worker. Trouble raises
    OSError. A write is seen whole or not at all.
    """

    bucket: str
    key: str

    @classmethod
    def parse(cls, url: str) -> "BucketPath":
        name, _, key = url.strip().split(":", 1)[1].lstrip("/").partition("/")
        if ":" in name or not name:
            raise InputError(
                f"{without_secrets(url)} must begin with a bucket's name alone. "
                "Credentials and the server's address come from the environment."
            )
        return cls(f"{scheme_of(url)}://{name}", "") / key

    def __str__(self) -> str:
        return f"{self.bucket}/{self.key}".removesuffix("/")

    def __truediv__(self, name: str) -> "BucketPath":
        return BucketPath(self.bucket, posixpath.normpath(f"/{self.key}/{name}").lstrip("/"))

    @property
    def name(self) -> str:
        return PurePosixPath(self.key).name

    @property
    def stem(self) -> str:
        return PurePosixPath(self.key).stem

    @property
    def suffix(self) -> str:
        return PurePosixPath(self.key).suffix

    @property
    def parent(self) -> "BucketPath":
        return self / ".."

    @property
    def parents(self) -> list["BucketPath"]:
        return [self.parent, *self.parent.parents] if self.key else []

    def stat(self) -> ObjectStat:
        with _as_os_errors(str(self)):
            return ObjectStat.of(_client(self.bucket).head(self.key))

    def stat_or_none(self) -> ObjectStat | None:
        try:
            return self.stat() if self.key else None
        except FileNotFoundError:
            return None

    def is_file(self) -> bool:
        return self.stat_or_none() is not None

    def is_dir(self) -> bool:
        """Whether any object lies under this path, which is what makes a folder."""
        return not self.key or next(self.objects(), None) is not None

    def iterdir(self) -> list["BucketPath"]:
        with _as_os_errors(str(self)):
            listing = _client(self.bucket).list_with_delimiter(self.key or None)
        keys = [*listing["common_prefixes"], *(meta["path"] for meta in listing["objects"])]
        return [BucketPath(self.bucket, key) for key in keys if key != self.key]

    def objects(self) -> Iterator[tuple["BucketPath", ObjectStat]]:
        """Yield every object under this folder, however deep."""
        with _as_os_errors(str(self)):
            for page in _client(self.bucket).list(self.key or None):
                for meta in page:
                    yield BucketPath(self.bucket, meta["path"]), ObjectStat.of(meta)

    def read_bytes(self, size: int | None = None, start: int = 0) -> bytes:
        """Return the whole content, or `size` bytes from `start`."""
        with _as_os_errors(str(self)):
            store = _client(self.bucket)
            if size is None:
                return bytes(store.get(self.key).bytes())
            return bytes(store.get_range(self.key, start=start, length=size))

    def download(self, target: Path) -> None:
        with _as_os_errors(str(self)), target.open("wb") as file:
            file.writelines(_client(self.bucket).get(self.key).stream())

    def write_bytes(self, content: bytes) -> None:
        self._put(content, "overwrite")

    def write_if_unchanged(self, content: bytes | Path, seen: ObjectStat | None) -> ObjectStat:
        """Write, or raise FileExistsError unless the object is still as `seen`, or still absent.

        A file that is too large for one request goes up in parts, without that check.
        """
        size = content.stat().st_size if isinstance(content, Path) else len(content)
        condition = {key: tag for key, tag in seen.version.items() if tag} if seen else "create"
        result = self._put(content, "overwrite" if size > _LARGEST_CONDITIONAL_WRITE else condition)
        return ObjectStat(size, 0, result)

    def upload(self, source: Path) -> None:
        self._put(source, "overwrite")

    def unlink(self, missing_ok: bool = True) -> None:
        self.delete([self])

    def delete(self, objects: Iterable["BucketPath"]) -> None:
        """Remove objects of this bucket, many in a request. One that is gone is no error."""
        if keys := [path.key for path in objects]:
            with suppress(FileNotFoundError), _as_os_errors(str(self)):
                _client(self.bucket).delete(keys)

    def _put(self, content: bytes | Path, mode: Any) -> dict[str, Any]:
        """Write the object in obstore's `mode`, and return its new version."""
        kind = _CONTENT_TYPES.get(self.suffix, "application/octet-stream")
        with _as_os_errors(str(self)):
            store = _client(self.bucket)
            return dict(store.put(self.key, content, mode=mode, attributes={"Content-Type": kind}))


def _client(bucket: str) -> "ObjectStore":
    """Return the client for a URL such as s3://name. Other credentials get another client."""
    if not find_spec("obstore"):
        raise InputError(
            f"{bucket} needs the buckets extra: pip install '.[buckets]' in the checkout."
        )
    variables = frozenset(item for item in os.environ.items() if item[0].startswith(_VARIABLES))
    return _cached_client(bucket, variables)


@lru_cache(maxsize=8)
def _cached_client(bucket: str, variables: frozenset[tuple[str, str]]) -> "ObjectStore":
    """Make a bucket's client. The environment's `variables` serve only as the cache's key."""
    from obstore.store import from_url

    options: Any = storage_options(bucket)
    allow_http = options.pop("allow_http", None) is not None
    return from_url(
        bucket,
        config=options,
        # A large file may take long, so only a silence ends a request.
        client_options={"allow_http": allow_http, "timeout": "6h", "read_timeout": "120s"},
        retry_config={"max_retries": RETRIES, "retry_timeout": timedelta(minutes=3)},
    )


def storage_options(bucket: str) -> dict[str, str]:
    """Return what obstore, polars and deltalake must be told. They find the credentials."""
    variable = os.environ.get
    if not bucket.startswith("s3"):
        return {}
    # The clients would ask the machine's metadata address, whatever this variable says.
    is_lookup_off = variable("AWS_EC2_METADATA_DISABLED", "").lower() == "true"
    if is_lookup_off and not any(map(variable, _AWS_CREDENTIALS)):
        raise InputError(
            f"There are no credentials for {bucket}. Set AWS_ACCESS_KEY_ID and "
            "AWS_SECRET_ACCESS_KEY, or AWS_SKIP_SIGNATURE=true for a public bucket."
        )
    options = {"region": variable("AWS_REGION") or variable("AWS_DEFAULT_REGION") or "us-east-1"}
    if endpoint := variable("AWS_ENDPOINT_URL_S3") or variable("AWS_ENDPOINT_URL"):
        options["endpoint"] = endpoint
        if endpoint.startswith("http://"):
            options["allow_http"] = "true"
    return options


@contextmanager
def _as_os_errors(url: str) -> Iterator[None]:
    """Turn obstore's errors into those of a disk, so that callers handle both alike."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        if not (isinstance(error, OSError) or "obstore" in type(error).__module__):
            raise
        raise OSError(_error_number(error), brief_reason(error), url) from None


def _error_number(error: Exception) -> int:
    """Return the errno that a disk would give for a client's error."""
    kind = type(error).__name__
    if isinstance(error, OSError) and error.errno:
        return error.errno
    if kind.endswith("NotFoundError") or "NoSuchBucket" in str(error):
        return errno.ENOENT
    if kind in ("AlreadyExistsError", "PreconditionError"):
        return errno.EEXIST
    if kind in ("PermissionDeniedError", "UnauthenticatedError") or "403 Forbidden" in str(error):
        return errno.EACCES
    return errno.EIO


def brief_reason(error: Exception) -> str:
    """Return one line of a client's error. The rest may repeat a signed request's token."""
    if message := re.search(r"<Message>([^<\n]*)", str(error)):
        return message[1].rstrip(".")
    return without_secrets(str(error).split("\n")[0].split("<")[0]).rstrip(". :")
