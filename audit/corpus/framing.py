"""Keys as delimited records, for a program that reads nothing else. Distinct keys always stay distinct."""

from collections.abc import Sequence

from audit.corpus.keys import text_of
from audit.corpus.splitting import delimiter_of
from audit.errors import AuditError


class UnframeableError(AuditError):
    def __init__(self, cause: str, index: int = 0) -> None:
        super().__init__(cause)
        self.index = index

    def at(self, where: str) -> "UnframeableError":
        return UnframeableError(f"{where}: the records cannot be framed for the command: {self}", self.index)


class Framing:
    """`send` is "json", for each key as it is spelled, or "values", for strings without quotes or escapes."""

    def __init__(self, split: str, send: str) -> None:
        assert send in ("json", "values")
        self._delimiter, self._is_bare = delimiter_of(split), send == "values"
        self._are_strings: bool | None = None

    def frames(self, keys: Sequence[bytes]) -> list[bytes]:
        if not self._is_bare:
            return list(keys)
        frames = []
        for index, key in enumerate(keys):
            text = text_of(key)
            if self._are_strings is None:
                self._are_strings = text is not None
            if self._are_strings != (text is not None):
                cause = 'some keys are strings and some are not, so "1" could pass for 1; use --send json'
                raise UnframeableError(cause, index)
            frames.append(key if text is None else text)
        check_delimitable(frames, self._delimiter)
        return frames


def check_delimitable(records: Sequence[bytes], delimiter: bytes) -> None:
    """Refuses a record that would be cut elsewhere than at the delimiter put after it."""
    for index, record in enumerate(records):
        if (record + delimiter).find(delimiter) < len(record):
            other = ", or --split nul if the command can read that" if delimiter == b"\n" else ""
            raise UnframeableError(
                f"this one holds the delimiter {delimiter!r}; use --send json{other}", index
            )
