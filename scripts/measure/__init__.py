"""The programs that write reports/. `scripts/report` runs them; they are not part of the package."""
