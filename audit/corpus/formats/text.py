"""Text: lines, paragraphs, or records that end at NUL."""

import io
from collections.abc import Iterator, Sequence
from itertools import accumulate, repeat
from operator import add
from typing import IO

from audit.corpus.model import BATCH_BYTES, Batch, Format, Source
from audit.corpus.output.writer import Sink, Writer
from audit.corpus.records import DELIMITERS, RECORD_BYTES_MAX, too_long
from audit.corpus.streams import open_content


def split_records(
    stream: IO[bytes], delimiter: bytes, record_bytes_max: int | None = None
) -> Iterator[tuple[list[bytes], memoryview | None]]:
    """Lists of records with their delimiters, each also as one block. A last record that was given its
    delimiter comes alone, and has no block.

    Raises OverflowError at a record of more than `record_bytes_max`.
    """
    rest = b""
    while True:
        # Reading as much again as is left over keeps a huge record linear.
        size = max(BATCH_BYTES, len(rest))
        if record_bytes_max is not None:
            size = min(size, record_bytes_max + len(delimiter) - len(rest))
            if size <= 0:
                raise OverflowError
        if not (block := stream.read(size)):
            break
        block = rest + block
        if delimiter == b"\n":
            # Twice as fast as `split`.
            records = io.BytesIO(block).readlines()
            rest = b"" if block.endswith(b"\n") else records.pop()
        else:
            *records, rest = block.split(delimiter)
            records = list(map(add, records, repeat(delimiter)))
        if records:
            yield records, memoryview(block)[: len(block) - len(rest)]
    if rest:
        yield [rest + delimiter], None


class TextBatch(Batch):
    def values(self, fields: Sequence[str] | None = None) -> list[bytes]:
        return list(map(bytes.removesuffix, self.rows, repeat(self.delimiter)))


class Lines(Format):
    """What text and JSON Lines share: every delimiter ends a record."""

    is_delimited = is_splittable = True
    batch_type: type[Batch] = TextBatch

    def batches(self, source: Source, fields: Sequence[str] | None = None) -> Iterator[Batch]:
        position, delimiter = source.first_position, DELIMITERS[source.split]
        positions: Sequence[int]
        try:
            with open_content(source, reads_ahead=True) as stream:
                for rows, block in split_records(stream, delimiter, RECORD_BYTES_MAX):
                    if source.split == "paragraph":
                        *positions, end = accumulate(map(bytes.count, rows, repeat(b"\n")), initial=position)
                    else:
                        positions = range(position, end := position + len(rows))
                    yield self.batch_type(source, positions, rows, delimiter, block is None, block=block)
                    position = end
        except OverflowError as error:
            raise too_long(source.at(position), "check --split and --format") from error

    def writer(self, sources: Sequence[Source], sink: Sink, output: Source) -> Writer:
        return Writer(sink, DELIMITERS[output.split])


class Text(Lines):
    name = syntax = "text"
    is_text = True


TEXT = Text()
