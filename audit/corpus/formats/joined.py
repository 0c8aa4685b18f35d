"""Tables that were joined with `cat`. pyarrow reads one of them, and passes over the others in silence.

The last footer counts from the start of its own file, so the bytes that it does not account for are about as
many as came before that file. Only so many are searched for the place where one file ends and another begins.
"""

import re
from typing import Any

from audit.corpus.model import Source
from audit.errors import AuditError

_BLOCK_BYTES = 1 << 20
_SEAM_BYTES_MAX = 32


def joined_error(source: Source) -> AuditError:
    return AuditError(
        f"{source.name}: it is several files joined end to end, and only one could be read; give the files"
    )


def refuse_joined(source: Source, file: Any, spare_bytes: int, seam: bytes) -> None:
    """Refuses the file if `seam`, one file's end and the next one's start, is in its first `spare_bytes`."""
    for start in range(0, spare_bytes, _BLOCK_BYTES):
        file.seek(start)
        if re.search(seam, file.read(min(_BLOCK_BYTES, spare_bytes - start) + _SEAM_BYTES_MAX), re.DOTALL):
            raise joined_error(source)
