"""The Report that every audit returns, and its views."""

from audit.report.model import Report, Verdict, environment

__all__ = ["Report", "Verdict", "environment"]
