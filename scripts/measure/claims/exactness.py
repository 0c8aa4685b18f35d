"""Claims about what comes out: counts, digests and stamps."""

import json
import re

import audit
from audit.checks.synthetic.check import PAPER_SHA256
from measure.claims.model import Claim, Evidence, Finding, claim, judged, not_run

_PAPER_TARGETS = ("x86_64-windows", "aarch64-linux")


@claim("3.2", "A static binary under 4 MB for Windows x86-64 and Linux ARM64")
def binary_size(evidence: Evidence) -> Finding:
    built = [
        one for one in evidence.saved("determinism", "result")["targets"] if one["target"] in _PAPER_TARGETS
    ]
    return judged(
        len(built) == len(_PAPER_TARGETS) and all(one["static"] and one["bytes"] < 4e6 for one in built),
        ", ".join(f"{one['target']} {one['bytes'] / 1e6:.2f} MB" for one in built),
    )


@claim("3.6", "The same result on both architectures, equal to set()")
def same_everywhere(evidence: Evidence) -> Finding:
    report = evidence.saved("determinism")
    runs = report["result"]["runs"]
    ran, digests = {run["target"] for run in runs} - {"host"}, {run["sha256"] for run in runs}
    is_right = digests == {report["result"]["oracle_sha256"]}
    return judged(
        report["verdict"] == "pass" and is_right and ran.issuperset(_PAPER_TARGETS),
        f"{len(runs)} runs on {len(ran)} targets; distinct SHA-256 values: {len(digests)},"
        f" {'equal' if is_right else 'not all equal'} to the oracle's",
        "The paper compares counts; we compare whole outputs. QEMU and Wine stood in for other machines.",
    )


@claim("4.7, Table 10", "635 of 640 prompts match; 5 differ because the binary splits on LF alone")
def per_row(evidence: Evidence) -> Finding:
    paths = sorted(evidence.data("longbench").glob("*.jsonl"))
    report = audit.per_row_equivalence(paths, fields=["context"], split="line")
    texts = [json.loads(row)["context"] for path in paths for row in path.read_bytes().splitlines()]
    folded = [
        text
        for text in texts
        if "\n".join(dict.fromkeys(re.split(r"\r?\n", text))) != audit.dedup_text(text, "line")
    ]
    return judged(
        report and folded and all("\r" in text for text in folded),
        f"{report.result['matches']} of {report.result['texts']} LongBench rows match. With the paper's"
        f" CR-folding reference, {len(folded)} differ; {report.result['with_cr']} rows hold a CR",
        "On other rows than the paper's.",
    )


@claim("4.9", "28,800 iterations with 0.4 MB of memory drift")
def soak(evidence: Evidence) -> Finding:
    report = evidence.saved("soak")
    iterations, drift = report["result"]["soak"]["iterations"], report["environment"]["soak_drift_bytes"]
    return judged(
        report["verdict"] == "pass" and iterations >= 28_800 and drift <= 400_000,
        f"{iterations:,} iterations with {drift / 1e6:.2f} MB",
    )


@claim("4.11", "22,221,024 BeIR passages, 35,522 duplicates, no violation")
def whole_corpus(evidence: Evidence) -> Finding:
    run = evidence.saved("scale")
    result = run["report"]["result"]
    return not_run(
        "The corpora cannot be downloaded here, and the paper does not identify its TriviaQA part. The"
        " published sizes of the other five add up to 22,178,371.",
        f"On a generated corpus of that shape: {result['passages']:,} passages, {result['duplicate_count']:,}"
        f" duplicates, {result['violations']} violations, in {run['seconds'] / 60:.1f} minutes",
    )


@claim("4.11", "327 BM25 top-30 lists, no violation")
def top_lists(evidence: Evidence) -> Finding:
    scifact = evidence.data("beir-scifact")
    plain, redundant = (audit.retrieval(scifact, redundancy=copies) for copies in (1, 3))
    unchanged = audit.retrieval(scifact, command="cat")
    return judged(
        plain and redundant,
        f"SciFact: {plain.result['queries']} lists, {plain.result['violations']} violations, and"
        f" {plain.result['queries_with_duplicates']} lists with a duplicate; cat gets '{unchanged.verdict}'."
        f" With each passage retrieved three times: {redundant.result['violations']} violations",
        "On one of the paper's six corpora. Where no list holds a duplicate, removing nothing passes too.",
    )


@claim("4.13, Table 13", "Loghub Apache 2K has 529 duplicates")
def apache(evidence: Evidence) -> Finding:
    report = audit.equivalence(evidence.data("loghub/Apache_2k.log"))
    count = report.result["duplicate_count"]
    return judged(report and count == 529, f"{count} by set(); the engine's audit gives '{report.verdict}'")


OTHER_CORPORA = Claim(
    "4.13, Table 13",
    "Duplicate counts in NASA's log, C4, FineWeb, The Pile, RedPajama and private synthetic logs",
    lambda _: not_run(
        "The corpora cannot be downloaded here. 'audit equivalence --expect-duplicates N' checks one."
    ),
)


@claim("App. A", "The protocols have FreeTSA stamps, which openssl ts -verify checks")
def stamps(evidence: Evidence) -> Finding:
    cases = json.loads(evidence.data("stamps/cases.json").read_bytes())
    right = 0
    for case in cases:
        folder = evidence.data(f"stamps/{case['name']}")
        has_document = (folder / "document").exists()
        report = audit.verify_timestamp(
            folder / "document" if has_document else None,
            digest=None if has_document else (folder / "digest.txt").read_text(),
            stamp=folder / f"stamp.{case['container']}",
            roots=folder / "roots.pem",
            untrusted=list(folder.glob("untrusted.pem")),
        )
        right += bool(report) == case["verdict"].startswith("valid")
    return not_run(
        "The paper's stamps were not found. FreeTSA's RSA signer expired on 2026-03-11, so that recipe now"
        " rejects the stamps it made.",
        f"{right} of {len(cases)} other people's stamps get their known verdict",
    )


@claim("App. B", "The seed-42 dataset has 100,000 unique records and 100,000 duplicates in 7.8 MB")
def synthetic_counts(_: Evidence) -> Finding:
    report = audit.synthetic()
    unique, duplicates, size = (report.result[key] for key in ("unique_count", "duplicate_count", "bytes"))
    return judged(
        report and (unique, duplicates, round(size / 1e6, 1)) == (100_000, 100_000, 7.8),
        f"{unique:,} and {duplicates:,} in {size / 1e6:.1f} MB",
        "Our generator is built to that shape.",
    )


@claim("App. B", f"Its SHA-256 is {PAPER_SHA256[:16]}…")
def synthetic_digest(_: Evidence) -> Finding:
    digest = audit.synthetic().result["sha256"]
    return judged(
        digest == PAPER_SHA256, f"{digest[:16]}…", "The paper's generator and texts are not available."
    )
