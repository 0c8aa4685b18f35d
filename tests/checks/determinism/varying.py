"""Audits with few variations, for tests that are about something else."""

from audit.checks.determinism.check import determinism
from audit.checks.determinism.variations import VARIATIONS
from tests.support import FIXTURES

ORDERS = FIXTURES / "orders.log"


def all_but(*kept):
    return [name for name in VARIATIONS if name not in kept]


def audit_under(kept, command, corpus=ORDERS, **options):
    return determinism(corpus, command=command, skip=all_but(*kept.split()), **options)


def gaps(report):
    return "\n".join(gap for gap in report.not_checked if "skipped on request" not in gap)
