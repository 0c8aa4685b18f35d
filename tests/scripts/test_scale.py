"""The generator and the scripts that measure `audit retrieval`. Nothing here asserts a time."""

import dataclasses
import json
from collections import defaultdict

import pyarrow.parquet as pq
import pytest

from audit.report.markdown import render_blocks
from measure import retrieval, scale, watch
from measure.paper_corpus import FRACTION_MIN, Shape, generate
from tests.support import FIXTURES, require_tool


def test_the_full_shape_is_the_papers():
    shape = Shape.at(1)
    assert (len(shape.sizes), sum(shape.sizes), sum(shape.sizes) - shape.repeats) == (
        6,
        22_221_024,
        22_185_502,
    )


def test_the_corpus_has_its_shape_and_follows_its_seed(tmp_path):
    shape = Shape.at(0.001)

    def corpus(name, seed):
        generate(tmp_path / name, shape, seed)
        return [pq.read_table(tmp_path / name / source / "corpus.parquet") for source in shape.names]

    tables = corpus("first", 1)
    assert tables == corpus("again", 1) != corpus("other", 2)
    assert tuple(map(len, tables)) == shape.sizes
    holders = defaultdict(list)
    for source, table in enumerate(tables):
        for row in table.to_pylist():
            holders[f"{row['title']} {row['text']}".strip().encode()].append(source)
    repeated = [sources for sources in holders.values() if len(sources) > 1]
    assert len(repeated) == shape.repeats == 36
    assert all(len(sources) == len(set(sources)) == 2 for sources in repeated)
    assert sum(map(len, holders)) / len(holders) == pytest.approx(350, rel=0.03)


@pytest.mark.slow
def test_the_script_checks_the_counts_and_cleans_up(tmp_path):
    scale.scale(FRACTION_MIN, tmp_path / "work", False, tmp_path)
    assert not list((tmp_path / "work").iterdir())
    page = (tmp_path / "scale.md").read_text("utf-8")
    assert "The corpus is generated" in page
    assert "hf:BeIR/msmarco" in page
    stored = (tmp_path / "scale.json").read_text()
    assert str(tmp_path) not in page + stored
    results = json.loads(stored)
    run = watch.Measured(**{field.name: results[field.name] for field in dataclasses.fields(watch.Measured)})
    run.report["result"]["unique_count"] += 1
    checks = scale.checks(Shape.at(FRACTION_MIN), dataclasses.replace(run, peak_memory_bytes=5 << 30))
    assert [check["what"] for check in checks if not check["is_met"]] == [
        "unique_count",
        "peak memory, bytes",
    ]


@pytest.mark.slow
def test_the_retrieval_page_says_when_the_rankers_differ():
    require_tool("cat")
    results = retrieval.measure(FIXTURES / "beir-kitchen", rounds=1)
    assert "are the same" in render_blocks(retrieval.blocks(results, "beir-kitchen"))
    results["runs"][1]["report"]["result"]["lists_sha256"] = "other"
    assert "DIFFER" in render_blocks(retrieval.blocks(results, "beir-kitchen"))
