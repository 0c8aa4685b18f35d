"""The one error that users see."""

from importlib import import_module
from types import ModuleType


class AuditError(Exception):
    """The work could not be done. The message says why, and what to do about it."""


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Imports an optional dependency, or says how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise AuditError(
            f"{purpose} needs the '{extra}' extra ({error}); in the project's folder, run: "
            f"pip install '.[{extra}]'"
        ) from error


def file_error(action: str, name: object, error: OSError) -> AuditError:
    return AuditError(f"cannot {action} {name}: {error.strerror or error}")
