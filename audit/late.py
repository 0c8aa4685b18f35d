"""Heavy libraries that are imported at their first use, so that a run which needs none starts sooner."""

from collections.abc import Callable
from importlib import import_module
from typing import Any


class _LateModule:
    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, attribute: str) -> Any:
        setattr(self, attribute, found := getattr(import_module(self._name), attribute))
        return found


late_import: Callable[[str], Any] = _LateModule

np = late_import("numpy")
pa = late_import("pyarrow")
pc = late_import("pyarrow.compute")
types = late_import("pyarrow.types")
# pyarrow.compute exports `call_function` too, but takes a tenth of a second to write its docstrings.
kernels = late_import("pyarrow._compute")
