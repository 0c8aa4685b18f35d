"""S3, and the stores that speak its protocol, through pyarrow. Every failure is an OSError."""

import configparser
import functools
import io
import os
import secrets
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any, NamedTuple

from audit.errors import AuditError
from audit.late import late_import
from audit.threads import check_stop
from audit.urls import S3, without_secrets

fs = late_import("pyarrow.fs")

_ATTEMPTS_MAX = 5
_CONNECT_SECONDS, _SILENCE_SECONDS = 10, 60
# Each read is a request. A file's head takes a small one, and they grow while it is read in order.
_READ_BYTES_MIN, _READ_BYTES_MAX = 64 << 10, 8 << 20


class Status(NamedTuple):
    st_size: int
    st_mtime_ns: int


@dataclass(frozen=True)
class S3Path:
    """An object, or a folder of them, as one listing showed it. It has the methods of Path that we use."""

    # With its bucket.
    key: str
    status: Status | None = field(default=None, compare=False)
    entries: dict[str, "S3Path"] = field(default_factory=dict, compare=False)

    def __str__(self) -> str:
        return S3 + self.key

    def __truediv__(self, name: str) -> "S3Path":
        return self.entries.get(name) or S3Path(f"{self.key}/{name}")

    @property
    def name(self) -> str:
        return self.key.rpartition("/")[2]

    def is_file(self) -> bool:
        return self.status is not None

    def is_dir(self) -> bool:
        return bool(self.entries)

    def exists(self) -> bool:
        return self.is_file() or self.is_dir()

    def iterdir(self) -> Iterator["S3Path"]:
        return iter(self.entries.values())

    def files(self) -> Iterator["S3Path"]:
        """The objects below this folder, at any depth."""
        for entry in self.iterdir():
            yield from [entry] if entry.is_file() else entry.files()

    def stat(self) -> Status:
        if self.status is None:
            raise FileNotFoundError(2, "No such object", str(self))
        return self.status

    def current_status(self) -> Status:
        return S3Path(self.key, _status(_store(self.key).get_file_info(self.key))).stat()

    def is_there_now(self) -> bool:
        """True if the store has it. False too if we may not ask, as above the one folder we may read."""
        try:
            return bool(self.current_status())
        except OSError:
            return False

    def open_for_arrow(self) -> Any:
        return _store(self.key).open_input_file(self.key)

    def open(self, mode: str = "rb") -> io.BufferedReader:
        assert mode == "rb"
        return io.BufferedReader(_Reader(self.open_for_arrow()))

    def read_bytes(self) -> bytes:
        with self.open() as file:
            return file.read()

    def download(self, target: Path) -> None:
        # Each request might be answered from another version of the object.
        before = self.current_status() if self.stat().st_size > _READ_BYTES_MAX else None
        with self.open_for_arrow() as file, target.open("wb") as copy:
            _copy(file, copy)
            if copy.tell() != file.size() or (before and before != self.current_status()):
                raise OSError("it changed while it was read, or the connection was lost")

    def upload(self, file: IO[bytes]) -> None:
        """Writes the object. If this fails, a part of the file may be there."""
        with _store(self.key).open_output_stream(self.key, compression=None) as stream:
            _copy(file, stream)

    def replace_with(self, file: IO[bytes]) -> None:
        """Writes the object whole or not at all. pyarrow cannot abandon an upload, so it goes by a copy."""
        is_new = _status(_store(self.key).get_file_info(self.key)) is None
        first = (
            self
            if is_new
            else S3Path(f"{self.key.rpartition('/')[0]}/.merlin-{secrets.token_hex(8)}.partial")
        )
        try:
            first.upload(file)
            if not is_new:
                _store(self.key).move(first.key, self.key)
        except BaseException:
            with suppress(OSError):
                first.unlink()
            raise

    def unlink(self) -> None:
        _store(self.key).delete_file(self.key)


def path_of(url: str) -> S3Path:
    """The path at this URL. Nothing is asked of the store."""
    if url != (shown := without_secrets(url)):
        raise AuditError(
            f"{shown}: a URL cannot hold credentials or settings; set AWS_ACCESS_KEY_ID, "
            "AWS_SECRET_ACCESS_KEY and AWS_ENDPOINT_URL, or AWS_PROFILE"
        )
    key = url.removeprefix(S3).removesuffix("/")
    if {"", ".", ".."} & set(key.split("/")):
        raise AuditError(f"{url} is not like s3://BUCKET/KEY, or has an empty name, . or .. in it")
    return S3Path(key)


def listed(url: str) -> S3Path:
    """What is there now: an object, a folder with all that is in it, or nothing."""
    top = path_of(url)
    store = _store(top.key)
    if not url.endswith("/") and (status := _status(store.get_file_info(top.key))):
        return S3Path(top.key, status)
    for info in store.get_file_info(fs.FileSelector(top.key, allow_not_found=True, recursive=True)):
        if status := _status(info):
            *folders, name = info.path.removeprefix(f"{top.key}/").split("/")
            folder = top
            for inner in folders:
                folder = folder.entries.setdefault(inner, folder / inner)
                if folder.is_file():
                    raise AuditError(f"{folder} is both an object and a folder; rename the object")
            if folder.entries.setdefault(name, S3Path(info.path, status)).is_dir():
                raise AuditError(f"{folder / name} is both an object and a folder; rename the object")
    return top


def _status(info: Any) -> Status | None:
    return Status(info.size, info.mtime_ns) if info.is_file else None


def _copy(source: Any, target: Any) -> None:
    while block := source.read(_READ_BYTES_MAX):
        check_stop()
        target.write(block)


def _setting(name: str, *variables: str) -> str | None:
    """A setting from where the AWS command line looks. pyarrow does not read a profile's endpoint."""
    if found := next(filter(None, map(os.environ.get, variables)), None):
        return found
    profiles = configparser.RawConfigParser(strict=False)
    with suppress(configparser.Error):
        profiles.read(os.environ.get("AWS_CONFIG_FILE") or os.path.expanduser("~/.aws/config"))
    profile = os.environ.get("AWS_PROFILE", "default")
    own: Any = next((profiles[one] for one in (f"profile {profile}", profile) if one in profiles), {})
    services = f"services {own.get('services')}"
    for_s3 = profiles.get(services, "s3", fallback="").splitlines()
    pairs = {key.strip(): value.strip() for key, _, value in (line.partition("=") for line in for_s3)}
    return pairs.get(name) or own.get(name)


def _store(key: str) -> Any:
    settings = frozenset(item for item in os.environ.items() if item[0].startswith("AWS_"))
    return _connected(key.partition("/")[0], settings)


@functools.lru_cache(16)
def _connected(bucket: str, _settings: frozenset[tuple[str, str]]) -> Any:
    endpoint = _setting("endpoint_url", "AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL")
    if endpoint:
        region = _setting("region", "AWS_REGION", "AWS_DEFAULT_REGION") or "us-east-1"
    else:
        region = fs.resolve_s3_region(bucket)
    return fs.S3FileSystem(
        endpoint_override=endpoint,
        region=region,
        connect_timeout=_CONNECT_SECONDS,
        request_timeout=_SILENCE_SECONDS,
        retry_strategy=fs.AwsStandardS3RetryStrategy(_ATTEMPTS_MAX),
        check_directory_existence_before_creation=True,
    )


class _Reader(io.RawIOBase):
    def __init__(self, file: Any) -> None:
        self._file, self._at = file, 0
        self._held, self._held_at = memoryview(b""), 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._at = offset + (0, self._at, self._file.size())[whence]
        return self._at

    def readinto(self, buffer: Any) -> int:
        if (left_bytes := self._file.size() - self._at) <= 0:
            return 0
        if not 0 <= (offset := self._at - self._held_at) < len(self._held):
            ahead_bytes = min(4 * len(self._held), _READ_BYTES_MAX) if offset == len(self._held) else 0
            size = min(max(ahead_bytes, len(buffer), _READ_BYTES_MIN), left_bytes)
            self._held, self._held_at, offset = memoryview(self._file.read_at(size, self._at)), self._at, 0
            if not self._held:
                raise OSError("it changed while it was read, or the connection was lost")
        size = min(len(buffer), len(self._held) - offset)
        buffer[:size] = self._held[offset : offset + size]
        self._at += size
        return size

    def close(self) -> None:
        self._file.close()
        super().close()
