"""An output that is one stream of delimited records, such as what a program prints."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, nullcontext
from io import BufferedIOBase
from typing import IO, Any, cast

from audit.corpus.formats.text import split_records
from audit.corpus.reading import Corpus
from audit.judge.outputs import Output, Records
from audit.oracle.decisions import Decision
from audit.oracle.expected import Delimited, framed
from audit.oracle.framing import Framing

_PIECE_BYTES = 1 << 20


class Printed(Output):
    form: Delimited
    must_be_copy = True

    def __init__(
        self,
        corpus: Corpus,
        send: str,
        opened: Callable[[], AbstractContextManager[IO[bytes]]],
        *,
        delimiter: bytes | None = None,
        head: bytes = b"",
    ) -> None:
        self._opened = opened
        self.form = Delimited(Framing(corpus, send), delimiter or corpus.delimiter, head)

    def allow_either_end(self, size_bytes: int) -> None:
        """Lets a user's command, which wrote this many bytes, add or leave out the last delimiter."""
        self.must_be_copy, self.form.size_bytes = False, size_bytes

    def pieces(self) -> Iterator[bytes]:
        with self._opened() as stream:
            # `read1` gives what has come so far, where the output is still being written.
            read = cast(BufferedIOBase, stream).read1
            yield from iter(lambda: read(_PIECE_BYTES), b"")

    def records(self, with_keys: bool) -> Iterator[Records]:
        with self._opened() as stream:
            yield from (Records(rows) for rows, _ in split_records(stream, self.form.delimiter))

    def input_records(
        self, decisions: Iterable[Decision], with_keys: bool
    ) -> Iterator[tuple[Decision, Records]]:
        return ((decision, Records(records)) for decision, records, _ in framed(decisions, self.form))

    def shown(self, record: Any) -> bytes:
        return bytes(record).removesuffix(self.form.delimiter)


def reader_of(file: IO[bytes]) -> Callable[[], AbstractContextManager[IO[bytes]]]:
    """A way for `Printed` to open a file that is open already."""

    def opened() -> AbstractContextManager[IO[bytes]]:
        file.seek(0)
        return nullcontext(file)

    return opened
