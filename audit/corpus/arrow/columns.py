"""An Arrow array as a sequence of Python's values."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import chain
from typing import Any

_BINARY_OF = {"string": "binary", "large_string": "large_binary", "string_view": "binary_view"}


class Column(Sequence[Any]):
    """A valid array's values, made into Python's when they are asked for."""

    def __init__(self, array: Any) -> None:
        self.array = array

    @cached_property
    def _all(self) -> list[Any]:
        values: list[Any] = self.array.to_pylist()
        return values

    def __len__(self) -> int:
        return len(self.array)

    def __getitem__(self, at: Any) -> Any:
        return self.array[at].to_pylist() if type(at) is slice else self.array[at].as_py()

    def __iter__(self) -> Iterator[Any]:
        # Nothing is made until the first is taken.
        return chain.from_iterable(one._all for one in [self])

    def count(self, value: Any) -> int:
        return int(self.array.null_count) if value is None else self._all.count(value)

    def encoded(self) -> "Column":
        """The column with `bytes` in place of each `str`. Arrow holds UTF-8, so nothing is copied."""
        binary = _BINARY_OF.get(str(self.array.type))
        return Column(self.array.view(binary)) if binary else self
