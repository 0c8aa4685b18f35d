"""Recognises timestamps that other tools verify: those inside a PDF, and those in a sigstore bundle."""

import mmap
import os
import shlex
from contextlib import suppress

from audit.errors import AuditError
from audit.files import StrPath

# A PDF's header may follow other bytes, up to this many.
_PDF_START_BYTES = 1024
_PDF_STAMP_MARKS = (b"/DocTimeStamp", b"/ETSI.RFC3161")
_BUNDLE_MARK = b"vnd.dev.sigstore.bundle"
_BUNDLE_ENDINGS = (".sigstore.json", ".sigstore", ".bundle")


def refuse_if_for_another_tool(path: StrPath) -> None:
    """Raises an error that names the tool, if the file carries a timestamp that is not read here."""
    name = os.fspath(path)
    if not os.path.isfile(name):
        return
    with (
        suppress(OSError, ValueError),  # An empty file cannot be mapped.
        open(name, "rb") as stream,
        mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as data,
    ):
        start = data[:_PDF_START_BYTES]
        # An envelope, which starts as DER does, may hold a PDF.
        if b"%PDF-" in start and not start.startswith(b"\x30") and data.find(b"/ByteRange") >= 0:
            is_stamped = any(data.find(mark) >= 0 for mark in _PDF_STAMP_MARKS)
            kind = "a timestamp inside it" if is_stamped else "a signature inside it, which may be stamped"
            raise AuditError(
                f"{name} is a PDF with {kind}. pyHanko verifies those: "
                f"`pyhanko sign validate {shlex.quote(name)}`"
            )
        if start.lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"{") and data.find(_BUNDLE_MARK) >= 0:
            raise AuditError(
                f"{name} is a sigstore bundle. cosign verifies those: "
                f"`cosign verify-blob --bundle {shlex.quote(name)} FILE`, with the signer's identity"
            )


def refuse_if_stamped_by_another_tool(document: str) -> None:
    """Looks in the document, and in a bundle beside it."""
    for ending in ("", *_BUNDLE_ENDINGS):
        refuse_if_for_another_tool(document + ending)
