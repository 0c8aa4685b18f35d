from audit.checks.timestamp.public_roots import PUBLIC_ROOTS
from tests.support import ROOT


def test_the_manual_lists_every_public_root():
    manual = (ROOT / "docs/timestamps.md").read_text("utf-8")
    assert [name for digest, name in PUBLIC_ROOTS.items() if f"| {name} | `{digest}` |" not in manual] == []
