"""When the oracle's keys are measured, and who runs beside it."""

import pytest

import audit
from audit.checks.dedup.check import dedup_corpus
from audit.oracle.decisions import Oracle
from audit.pipeline.run import Pipeline
from audit.spill import parts
from audit.spill.budget import Budget, peak_bytes
from audit.spill.spool import Spool


def test_keys_that_came_while_the_process_was_small_count_later(monkeypatch):
    keys, meter = [b"%100d" % number for number in range(3000)], parts.Meter()
    limit_bytes = parts.size_of(keys)
    monkeypatch.setattr(parts, "peak_bytes", lambda: limit_bytes // 2 - 1)
    assert not meter.is_over(limit_bytes, keys * 2, keys * 2)
    monkeypatch.setattr(parts, "peak_bytes", lambda: limit_bytes // 2)
    assert not meter.is_over(limit_bytes, keys[-1:], keys)
    assert meter.is_over(limit_bytes, [b""], [])


def test_the_peak_is_in_bytes():
    assert peak_bytes() > len(b"x" * (20 << 20))


@pytest.mark.parametrize("size", ["128M", "583M", "584M", "4G"])
def test_what_runs_at_once_fits_the_limit(size):
    budget = Budget.of(size)
    together = max if budget.engine_goes_first else sum
    assert together([budget.engine_bytes, budget.oracle_bytes]) < budget.limit_bytes
    assert 2 * budget.paired_engine_bytes < budget.limit_bytes


@pytest.mark.parametrize("command", ["dedup", "equivalence"])
def test_under_a_tight_limit_the_engine_has_ended_before_the_oracle_starts(tmp_path, monkeypatch, command):
    events, write, start = [], Pipeline.write, Oracle._start
    monkeypatch.setattr(Pipeline, "write", lambda *a, **k: (write(*a, **k), events.append("engine"))[0])
    monkeypatch.setattr(Oracle, "_start", lambda self: (events.append("oracle"), start(self))[1])
    (tmp_path / "in").write_bytes(b"a\nb\n" * 100_000)
    if command == "dedup":
        report = dedup_corpus(tmp_path / "in", tmp_path / "out", memory="128M")
    else:
        report = audit.equivalence(tmp_path / "in", memory="128M")
    assert (report.verdict, events) == ("pass", ["engine", "oracle"])


def test_a_block_goes_to_the_end_of_a_spool_that_is_being_read():
    with Spool() as spool:
        reader = spool.extend([b"one", b"two"])
        assert next(reader) == b"one"
        spool.append(b"three")
        assert (list(reader), list(spool)) == ([b"two"], [b"one", b"two", b"three"])
