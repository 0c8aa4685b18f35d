"""Writes a study's pack, in the form that `bag.py` reads."""

import hashlib
import re
import stat
import zipfile
from collections.abc import Iterable, Mapping
from typing import BinaryIO

from audit.checks.timestamp.bag import MANIFEST, PAYLOAD, TAG_MANIFEST, TOP, VERSION, VERSION_LABEL
from audit.checks.timestamp.checksums import checksum_lines, fault_in_name
from audit.errors import AuditError

_DECLARATION = b"BagIt-Version: 1.0\nTag-File-Character-Encoding: UTF-8\n"
# BagIt would have these decoded or trimmed, and sha256sum takes them as they stand.
_AMBIGUOUS = re.compile(r"%(25|0A|0D)|\s$", re.IGNORECASE)


class BagWriter:
    """Writes the same bytes on every run and every system: no dates, no owners and no compression."""

    def __init__(self, stream: BinaryIO) -> None:
        self._archive = zipfile.ZipFile(stream, "w")
        self._tags: dict[str, str] = {}
        self._payload: dict[str, str] = {}
        self._payload_bytes = 0
        self.add_tag("bagit.txt", _DECLARATION)

    def __enter__(self) -> "BagWriter":
        return self

    def __exit__(self, *_: object) -> None:
        self._archive.close()

    def add(self, name: str, chunks: Iterable[bytes], is_executable: bool = False) -> None:
        """A second file of one name must be the same as the first, and is left out."""
        if fault := fault_in_name(name):
            raise AuditError(f"{name} cannot be packed: it {fault}")
        if _AMBIGUOUS.search(name):
            raise AuditError(f"{name} cannot be packed: BagIt would read its name as another; rename it")
        name = f"{PAYLOAD}/{name}"
        if name not in self._payload:
            self._payload[name], size = self._write(name, chunks, is_executable)
            self._payload_bytes += size
            return
        again = hashlib.sha256()
        for chunk in chunks:
            again.update(chunk)
        if again.hexdigest() != self._payload[name]:
            raise AuditError(f"two different files would be {name} in the pack")

    def add_tag(self, name: str, data: bytes) -> None:
        self._tags[name], _ = self._write(name, [data], False)

    def finish(self, info: Mapping[str, str]) -> None:
        oxum = f"{self._payload_bytes}.{len(self._payload)}"
        labels = {"Payload-Oxum": oxum, VERSION_LABEL: str(VERSION), **info}
        self.add_tag(
            "bag-info.txt", "".join(f"{label}: {value}\n" for label, value in labels.items()).encode()
        )
        self.add_tag(MANIFEST, checksum_lines(self._payload).encode())
        self.add_tag(TAG_MANIFEST, checksum_lines(self._tags).encode())

    def _write(self, name: str, chunks: Iterable[bytes], is_executable: bool) -> tuple[str, int]:
        entry = zipfile.ZipInfo(f"{TOP}/{name}")  # Its date is the first that zip knows, in 1980.
        entry.create_system = 3  # Unix, so that the mode counts.
        entry.external_attr = (stat.S_IFREG | (0o755 if is_executable else 0o644)) << 16
        digest = hashlib.sha256()
        # A file's size is not known before it is read, and may pass 4 GiB.
        with self._archive.open(entry, "w", force_zip64=name.startswith(f"{PAYLOAD}/")) as stream:
            for chunk in chunks:
                digest.update(chunk)
                stream.write(chunk)
        return digest.hexdigest(), entry.file_size
