"""Is the SHA-256 of the whole output the same on every run and architecture?"""

from audit.checks.determinism.check import determinism

__all__ = ["determinism"]
