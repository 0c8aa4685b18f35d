"""The locale, time zone, CPUs and clock of a run. Each change is seen to work before it is counted."""

import os
import platform
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import psutil

from audit.checks.determinism.settings import Setting, Unavailable, hash_seed_variables
from audit.errors import AuditError
from audit.native.cache import cached
from audit.native.clock import clock_variables

# Its collation, decimal comma and dotless i each differ from the C locale's.
_TURKISH = "tr_TR.UTF-8"
# 25 hours apart, so at any moment one of them has another date than UTC. The second spelling needs no tzdata.
_ZONES = (("Pacific/Kiritimati", "KIR-14", 14), ("Pacific/Pago_Pago", "SST11", -11))
# Every field of a date and time changes. Backwards, because a deadline that is read from a clock in the
# future and given to the kernel would never come.
_CLOCK_SHIFT_SECONDS = -(((400 * 24 + 13) * 60 + 17) * 60 + 29)
_CLOCK_TOLERANCE_SECONDS = 3600


def variables_for(setting: Setting) -> dict[str, str]:
    """What is varied is pinned in every other run. Else Python's own random seed would hide the culprit."""
    pinned = {**_locale_variables("C.UTF-8"), "TZ": "UTC", **hash_seed_variables(0)}
    return {**os.environ, **pinned, **setting.variables}


def common_settings() -> list[Setting | Unavailable]:
    return [*_locales(), *_time_zones(), _one_cpu()]


def _seen_by_a_program(expression: str, variables: Mapping[str, str]) -> str:
    program = f"import locale, time; print({expression})"
    environment = variables_for(Setting("probe", variables=variables))
    done = subprocess.run([sys.executable, "-I", "-S", "-c", program], env=environment, capture_output=True)
    return done.stdout.decode(errors="replace").strip()


def _locale_variables(name: str) -> dict[str, str]:
    return {"LC_ALL": name, "LANG": name, "LANGUAGE": ""}


def _locales() -> Iterator[Setting | Unavailable]:
    if os.name == "nt":
        yield Unavailable("locale", "Windows does not take it from the environment")
        return
    characters = "locale.setlocale(locale.LC_CTYPE, '')"
    if _seen_by_a_program(characters, {}) == "C.UTF-8":
        yield Setting("locale", "C", _locale_variables("C"))
    else:
        yield Unavailable("locale (C)", "C.UTF-8 is not installed, so the control runs were in C already")

    decimal_mark = "locale.setlocale(locale.LC_ALL, '') and locale.localeconv()['decimal_point']"
    variables = _locale_variables(_TURKISH)
    try:
        if _seen_by_a_program(decimal_mark, variables) != ",":
            variables["LOCPATH"] = str(cached("locales-" + "-".join(platform.libc_ver()), _compile_locale))
            if _seen_by_a_program(decimal_mark, variables) != ",":
                raise AuditError("it is not installed, and the C library does not load the one built for it")
    except AuditError as error:
        yield Unavailable(f"locale ({_TURKISH})", str(error))
    else:
        yield Setting("locale", _TURKISH, variables)


def _compile_locale(folder: Path) -> None:
    language, encoding = _TURKISH.split(".")
    command = ["localedef", "-i", language, "-f", encoding, str(folder / _TURKISH)]
    if not shutil.which("localedef") or subprocess.run(command, capture_output=True).returncode != 0:
        raise AuditError("it is not installed and cannot be built; run: sudo apt-get install locales")


def _time_zones() -> Iterator[Setting | Unavailable]:
    for name, rule, hours in _ZONES:
        for spelling in (name, rule):
            if _seen_by_a_program("time.localtime().tm_gmtoff", {"TZ": spelling}) == str(hours * 3600):
                yield Setting("timezone", f"UTC{hours:+}", {"TZ": spelling})
                break
        else:
            yield Unavailable(f"timezone (UTC{hours:+})", "TZ has no effect on this system")


def _one_cpu() -> Setting | Unavailable:
    if not hasattr(psutil.Process, "cpu_affinity"):
        return Unavailable("cpu-affinity", "this system cannot tie a process to a CPU")
    if len(psutil.Process().cpu_affinity() or ()) < 2:
        return Unavailable("cpu-affinity", "only one CPU is available")
    return Setting("cpu-affinity", "one CPU", is_on_one_cpu=True)


@contextmanager
def cpus_for(setting: Setting) -> Iterator[None]:
    """Programs that are started in the block inherit its CPUs."""
    if not setting.is_on_one_cpu:
        yield
        return
    allowed = _affinity()
    _affinity(allowed[-1:])
    try:
        yield
    finally:
        _affinity(allowed)


def _affinity(cpus: list[int] | None = None) -> list[int]:
    if sys.platform == "linux":
        # Of the calling thread, which need not be the main one that psutil would change.
        if cpus:
            os.sched_setaffinity(0, cpus)
        return sorted(os.sched_getaffinity(0))
    if cpus:
        psutil.Process().cpu_affinity(cpus)
    return psutil.Process().cpu_affinity()


def moved_clock() -> Setting | Unavailable:
    label = "400 days earlier"
    try:
        variables = clock_variables(str(_CLOCK_SHIFT_SECONDS))
        seen = _seen_by_a_program("int(time.time())", variables)
        if abs(int(seen or 0) - time.time() - _CLOCK_SHIFT_SECONDS) > _CLOCK_TOLERANCE_SECONDS:
            raise AuditError("the library that moves it does not load here")
    except AuditError as error:
        return Unavailable(f"clock ({label})", str(error))
    placebo = Setting("clock", "not moved", clock_variables("0"), may_hang=True)
    return Setting("clock", label, variables, may_hang=True, placebo=placebo)


def stopped_clocks() -> list[Setting]:
    """Two moments at which the clock stands still, or none if it cannot be stopped."""
    if isinstance(moved_clock(), Unavailable):
        return []
    moments = (int(time.time()), int(time.time()) + _CLOCK_SHIFT_SECONDS)
    return [Setting("clock", "stopped", clock_variables(f"@{moment}"), may_hang=True) for moment in moments]
