"""Does the output equal Python's `set()`, record for record?"""

from audit.checks.equivalence.check import equivalence

__all__ = ["equivalence"]
