"""Where a measurement was made."""

import os
import platform
import re
import time
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

import psutil

from audit import __version__

ROOT = Path(__file__).parents[2]
REPORTS = ROOT / "reports"
FIXTURES = ROOT / "fixtures"


def describe(*packages: str) -> dict[str, object]:
    cpuinfo = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else None
    facts: dict[str, object] = {
        "date": time.strftime("%Y-%m-%d", time.gmtime()),
        "processor": f"{model[1] if model else platform.machine()}, {os.cpu_count()} cores",
        "memory": f"{psutil.virtual_memory().total / 2**30:.0f} GiB",
        "system": f"{platform.system()} {platform.machine()}",
        "python": platform.python_version(),
        "merlin-audit": __version__,
    }
    for package in packages:
        try:
            facts[package] = version(package)
        except PackageNotFoundError:
            facts[package] = "not installed"
    return facts
