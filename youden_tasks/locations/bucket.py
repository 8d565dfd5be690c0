"""Objects and folders in a bucket, reached by obstore with credentials from the environment."""

import errno
import os
import posixpath
import re
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import timedelta
from functools import lru_cache
from importlib.util import find_spec
from itertools import count
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING, Any, NamedTuple

from youden_tasks.errors import InputError
from youden_tasks.locations.urls import BUCKET_SCHEMES, scheme_of, without_secrets

if TYPE_CHECKING:
    from obstore import ObjectMeta
    from obstore.store import ObjectStore

# A conditional write is a single request, made from memory.
_LARGEST_CONDITIONAL_WRITE = 2**28
# So that a browser shows the report and does not download it.
_CONTENT_TYPES = {".html": "text/html; charset=utf-8", ".json": "application/json"}

_VARIABLES = ("AWS_", "GOOGLE_", "AZURE_")
_AWS_CREDENTIALS = (
    "AWS_ACCESS_KEY_ID",
    "AWS_WEB_IDENTITY_TOKEN_FILE",
    "AWS_CONTAINER_CREDENTIALS_RELATIVE_URI",
    "AWS_CONTAINER_CREDENTIALS_FULL_URI",
    "AWS_SKIP_SIGNATURE",
)
# A request is tried again for this long. The flow's own retries cover longer outages.
RETRY_SECONDS = 25.0
_MOST_TRIES = 1000
# A try is given up after this much silence. Two such tries use up RETRY_SECONDS.
SILENT_SECONDS = 13.0
# obstore counts the time of an upload as silence, so each such size earns SILENT_SECONDS more.
_UPLOAD_STEP = 2**21
# After a request has used up its tries, those of the next seconds fail at once. Otherwise each
# waiting upload, and each lease that is given back, would sit through the outage in its turn.
_REST_SECONDS = 2.0
_resting_until: dict[object, tuple[float, str]] = {}
# A request for a small object is mostly waiting.
REQUESTS_AT_ONCE = 8

# obstore, polars and deltalake give these faults no class of their own, but word them alike.
_DELTA_LINE_BREAK = re.compile(r"\n *\S*↳\S* ")
_NO_ANSWER = "error sending request"
_WRONG_REGION = "redirect without LOCATION"
_REFUSED = re.compile(rf"status code: (3\d\d|40[0135])|403 Forbidden|{_WRONG_REGION}")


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
        with self._requesting() as store:
            return ObjectStat.of(store.head(self.key))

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
        with self._requesting() as store:
            listing = store.list_with_delimiter(self.key or None)
        keys = [*listing["common_prefixes"], *(meta["path"] for meta in listing["objects"])]
        return [BucketPath(self.bucket, key) for key in keys if key != self.key]

    def objects(self) -> Iterator[tuple["BucketPath", ObjectStat]]:
        """Yield every object under this folder, however deep."""
        with self._requesting() as store:
            for page in store.list(self.key or None):
                for meta in page:
                    yield BucketPath(self.bucket, meta["path"]), ObjectStat.of(meta)

    def read_bytes(self, size: int | None = None, start: int = 0) -> bytes:
        """Return the whole content, or `size` bytes from `start`."""
        with self._requesting() as store:
            if size is None:
                return bytes(store.get(self.key).bytes())
            return bytes(store.get_range(self.key, start=start, length=size))

    def download(self, target: Path) -> None:
        with self._requesting() as store, target.open("wb") as file:
            file.writelines(store.get(self.key).stream())

    def write_bytes(self, content: bytes) -> None:
        self._put(content, "overwrite")

    def write_if_unchanged(self, content: bytes | Path, seen: ObjectStat | None) -> ObjectStat:
        """Write, or raise FileExistsError unless the object is still as `seen`, or still absent.

        A file that is too large for one request goes up in parts, without that check.
        """
        size = _size_of(content)
        condition = {key: tag for key, tag in seen.version.items() if tag} if seen else "create"
        try:
            version = self._put(
                content, "overwrite" if size > _LARGEST_CONDITIONAL_WRITE else condition
            )
        except FileExistsError:
            # If the answer to a write is lost, the next try is refused because of that very write.
            if (written := self._stat_if_holding(content)) is None:
                raise
            return written
        return ObjectStat(size, 0, version)

    def _stat_if_holding(self, content: bytes | Path) -> ObjectStat | None:
        """Return the object's stat if it holds exactly this content, and otherwise None."""
        stat = self.stat_or_none()
        if stat is None or stat.st_size != _size_of(content):
            return None
        expected = content.read_bytes() if isinstance(content, Path) else content
        return stat if self.read_bytes() == expected else None

    def upload(self, source: Path) -> None:
        self._put(source, "overwrite")

    def unlink(self, missing_ok: bool = True) -> None:
        self.delete([self])

    def delete(self, objects: Iterable["BucketPath"]) -> None:
        """Remove objects of this bucket, many in a request. One that is gone is no error."""
        if keys := [path.key for path in objects]:
            with suppress(FileNotFoundError), self._requesting() as store:
                store.delete(keys)

    def _put(self, content: bytes | Path, mode: Any) -> dict[str, Any]:
        """Write the object in obstore's `mode`, and return its new version."""
        kind = _CONTENT_TYPES.get(self.suffix, "application/octet-stream")
        attributes = {"Content-Type": kind}
        deadline = time.monotonic() + RETRY_SECONDS
        size = _size_of(content)
        with self._requesting(size) as store:
            for n_earlier_tries in count():
                try:
                    version = store.put(self.key, content, mode=mode, attributes=attributes)
                    break
                # obstore does not repeat a conditional write that got no answer.
                except Exception as error:
                    is_late = time.monotonic() > deadline
                    has_had_its_chance = n_earlier_tries > 0 or size < _UPLOAD_STEP
                    if _NO_ANSWER not in str(error) or (is_late and has_had_its_chance):
                        raise
                if is_late:
                    # One large try took all the time. It gets another if the bucket answers now.
                    with suppress(FileNotFoundError):
                        _client(self.bucket, 0).head(self.key)
                time.sleep(RETRY_SECONDS / 100)
        return dict(version)

    @contextmanager
    def _requesting(self, upload_size: int = 0) -> Iterator["ObjectStore"]:
        """Yield the client for a request, whose errors become those of a disk."""
        client = _client(self.bucket, upload_size)
        server = self.bucket, storage_options(self.bucket).get("endpoint")
        until, reason = _resting_until.get(server, (0, ""))
        if time.monotonic() < until:
            raise OSError(errno.EIO, reason, str(self))
        try:
            yield client
        except Exception as error:
            if not (isinstance(error, OSError) or "obstore" in type(error).__module__):
                raise
            failure = as_os_error(error, str(self))
            if failure.errno == errno.EIO:
                _resting_until[server] = time.monotonic() + _REST_SECONDS, str(failure.strerror)
            raise failure from None


def _size_of(content: bytes | Path) -> int:
    return content.stat().st_size if isinstance(content, Path) else len(content)


def _client(bucket: str, upload_size: int) -> "ObjectStore":
    """Return the client for a URL such as s3://name. Other credentials get another client."""
    if not find_spec("obstore"):
        raise InputError(
            f"{bucket} needs the buckets extra: pip install '.[buckets]' in the checkout."
        )
    variables = frozenset(item for item in os.environ.items() if item[0].startswith(_VARIABLES))
    # In powers of two, so that a few clients serve all sizes.
    silence = SILENT_SECONDS * 2 ** (upload_size // _UPLOAD_STEP).bit_length()
    return _cached_client(bucket, silence, RETRY_SECONDS, variables)


@lru_cache(maxsize=16)
def _cached_client(
    bucket: str, silent_seconds: float, retry_seconds: float, variables: frozenset[tuple[str, str]]
) -> "ObjectStore":
    """Make a bucket's client. The environment's `variables` serve only as the cache's key."""
    from obstore.store import from_url

    options: Any = storage_options(bucket)
    allow_http = options.pop("allow_http", None) is not None
    silence = timedelta(seconds=silent_seconds)
    patience = timedelta(seconds=retry_seconds)
    return from_url(
        bucket,
        config=options,
        # A large file may take long, so only a silence ends a request.
        client_options={"allow_http": allow_http, "timeout": "6h", "read_timeout": silence},
        # The waits are random and need not grow, so the time bounds the tries and not their number.
        retry_config={
            "max_retries": _MOST_TRIES,
            "retry_timeout": patience,
            "backoff": {"init_backoff": patience / 100, "max_backoff": patience / 10},
        },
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


def polars_options(bucket: str) -> dict[str, Any]:
    """Return polars' `storage_options`. It makes all its tries twice, so each time gets half."""
    return storage_options(bucket) | {
        "read_timeout": f"{SILENT_SECONDS * 1000:.0f}ms",
        "retry_timeout_ms": int(RETRY_SECONDS * 1000 / 2),
        "max_retries": _MOST_TRIES,
    }


def delta_options(bucket: str) -> dict[str, str]:
    """Return deltalake's `storage_options`. It can limit a request's time, but not a silence."""
    patience = f"{RETRY_SECONDS * 1000:.0f}ms"
    return storage_options(bucket) | {
        "timeout": patience,
        "retry_timeout": patience,
        "max_retries": str(_MOST_TRIES),
        "backoff_config.max_backoff": f"{RETRY_SECONDS * 100:.0f}ms",
    }


def is_from_server(error: Exception) -> bool:
    """Tell whether an error of polars or deltalake arose in a request, and not from the data."""
    return "Error performing" in str(error)


def as_os_error(error: Exception, url: str) -> OSError:
    """Turn a bucket client's error into that of a disk, so that callers handle both alike."""
    return OSError(_error_number(error), brief_reason(error), url)


def is_refusal(error: BaseException | None) -> bool:
    """Tell whether a bucket refused a request, so that the same request would fail again."""
    is_lasting = isinstance(error, PermissionError | FileNotFoundError)
    return is_lasting and scheme_of(str(getattr(error, "filename", ""))) in BUCKET_SCHEMES


def _error_number(error: Exception) -> int:
    """Return the errno that a disk would give for a client's error. EIO is for what may pass."""
    kind = type(error).__name__
    text = _DELTA_LINE_BREAK.sub(": ", str(error))
    if isinstance(error, OSError) and error.errno:
        return error.errno
    if kind.endswith("NotFoundError") or "NoSuchBucket" in text:
        return errno.ENOENT
    if kind in ("AlreadyExistsError", "PreconditionError"):
        return errno.EEXIST
    is_refused = _REFUSED.search(text) and "RequestTimeout" not in text
    if kind in ("PermissionDeniedError", "UnauthenticatedError") or is_refused:
        return errno.EACCES
    return errno.EIO


def brief_reason(error: Exception) -> str:
    """Return one line of a client's error. The rest may repeat a signed request's token."""
    text = _DELTA_LINE_BREAK.sub(": ", str(error))
    if _WRONG_REGION in text:
        return "The bucket is in another region. Set AWS_REGION to that one"
    if message := re.search(r"<Message>([^<\n]*)", text):
        return message[1].rstrip(".")
    # The answer to a HEAD request has no message.
    if "400 Bad Request" in text:
        return (
            "The server answers 400 Bad Request, as it does to an expired token or a wrong region"
        )
    if _NO_ANSWER in text:
        return "The server does not answer"
    return without_secrets(text.split("\n")[0].split("<")[0]).rstrip(". :")
