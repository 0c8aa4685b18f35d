"""Records as a program gets and prints them: bytes that end in a delimiter."""

from collections.abc import Iterable, Sequence
from itertools import compress, repeat
from json.encoder import encode_basestring
from operator import add
from typing import IO

from audit.corpus.model import Batch
from audit.corpus.reading import Corpus
from audit.errors import AuditError
from audit.oracle.keys import Key, json_of, keys_of


class Framing:
    """Turns rows into the records that a program gets. Distinct keys always give distinct records.

    `send` is "files" for the rows as they are, "rows" for those that are not blank, "json" for each key as
    JSON, or "values" for each key without quotes or escapes.
    """

    def __init__(self, corpus: Corpus, send: str) -> None:
        self._corpus, self._send = corpus, send
        self._are_strings: bool | None = None

    def ends_open(self, batch: Batch) -> bool:
        return batch.ends_open and self._send in ("files", "rows")

    def records(self, batch: Batch, keys: Sequence[Key], is_blank: Sequence[bool]) -> Sequence[bytes | None]:
        """Each row's record with its delimiter, or None if the row is not sent."""
        if self._send == "files" or (self._send == "rows" and not any(is_blank)):
            return batch.rows
        if self._send == "rows":
            return [None if blank else row for row, blank in zip(batch.rows, is_blank, strict=True)]
        keys = batch.values() if keys is batch.rows else keys
        if all(keys) or None not in keys:
            return self._framed(keys, batch, batch.positions)
        has_key = [key is not None for key in keys]
        frames = iter(
            self._framed(list(compress(keys, has_key)), batch, list(compress(batch.positions, has_key)))
        )
        return [next(frames) if has else None for has in has_key]

    def _framed(self, keys: Sequence[Key], batch: Batch, positions: Sequence[int]) -> list[bytes]:
        delimiter, kinds = self._corpus.delimiter, set(map(type, keys))
        if self._send == "values" and kinds:
            if self._are_strings is None:
                self._are_strings = type(keys[0]) in (str, bytes)
            if others := kinds - {str, bytes} if self._are_strings else kinds & {str, bytes}:
                at = min(map(list(map(type, keys)).index, others))
                cause = 'some keys are strings and some are not, so "1" could pass for 1; use --send json'
                raise _unframeable(batch, positions[at], cause)
        is_bare = self._send == "values" and self._are_strings
        texts: Iterable[bytes]
        if kinds == {str}:
            strings = keys if is_bare else map(encode_basestring, keys)
            texts = map(str.encode, strings, repeat("utf-8"), repeat("surrogatepass"))
        else:
            texts = map(_bytes_of if is_bare else json_of, keys)
        frames = list(map(add, texts, repeat(delimiter)))
        if is_bare:
            check_delimitable(frames, delimiter, batch, positions)
        return frames


def _bytes_of(string: str | bytes) -> bytes:
    return string if isinstance(string, bytes) else string.encode(errors="surrogatepass")


def check_delimitable(
    frames: Sequence[bytes], delimiter: bytes, batch: Batch, positions: Sequence[int]
) -> None:
    """Refuses a record that would be cut elsewhere than at the delimiter after it."""
    ends = list(map(add, map(bytes.find, frames, repeat(delimiter)), repeat(len(delimiter))))
    if ends != list(map(len, frames)):
        at = next(at for at, frame in enumerate(frames) if ends[at] != len(frame))
        other = ", or --split nul if the command can read that" if delimiter == b"\n" else ""
        raise _unframeable(
            batch, positions[at], f"this one holds the delimiter {delimiter!r}; use --send json{other}"
        )


def _unframeable(batch: Batch, position: int, cause: str) -> AuditError:
    return AuditError(f"{batch.source.at(position)}: the records cannot be framed for the command: {cause}")


def write_input(corpus: Corpus, send: str, file: IO[bytes]) -> None:
    """Writes all of the corpus as a program gets it."""
    framing = Framing(corpus, send)
    open_batch: Batch | None = None
    for batch in corpus.batches():
        if open_batch:
            check_delimitable(open_batch.rows, corpus.delimiter, open_batch, open_batch.positions)
        records = batch.rows if send == "files" else framing.records(batch, *keys_of(batch, corpus))
        if data := b"".join(filter(None, records)):
            if open_batch:
                file.write(corpus.delimiter)
            open_batch = batch if framing.ends_open(batch) else None
            file.write(data.removesuffix(corpus.delimiter) if open_batch else data)
