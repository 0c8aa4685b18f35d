"""The programs behind scripts/benchmark and scripts/reproduce. They are not part of the package."""
