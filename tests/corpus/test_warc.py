"""Crawls that warcio writes, and what it makes of our output."""

import gzip
import io

import pytest
from warcio import ArchiveIterator, StatusAndHeaders, WARCWriter

from audit import AuditError, dedup_corpus, equivalence, overlap
from tests.corpus.saving import save

PAGES = [b"one\r\n\r\nWARC/1.0\r\n", b"\xfftwo", b"one\r\n\r\nWARC/1.0\r\n", b"", b""]


def crawl(kind, pages=PAGES):
    """Each record's bytes. Every page has a URL and HTTP headers of its own."""
    writer = WARCWriter(stream := io.BytesIO(), gzip=False)
    records = [writer.create_warcinfo_record("crawl", {"software": "test"})]
    for at, page in enumerate(pages):
        http = StatusAndHeaders("200 OK", [("ETag", str(at))], "HTTP/1.1") if kind == "response" else None
        records.append(
            writer.create_warc_record(f"http://example.org/{at}", kind, io.BytesIO(page), http_headers=http)
        )
    written = []
    for record in records:
        start = stream.tell()
        writer.write_record(record)
        written.append(stream.getvalue()[start:])
    return written


@pytest.mark.parametrize("output", ["out.wet", "out.wet.gz", "out/"])
@pytest.mark.parametrize("kind", ["conversion", "response"])
def test_the_key_is_the_payload_and_kept_records_are_copied_whole(tmp_path, kind, output):
    records = crawl(kind)
    path = save(tmp_path, "in.warc.wet.gz", b"".join(map(gzip.compress, records)))
    report = dedup_corpus(path, f"{tmp_path}/{output}")
    assert (report.verdict, report.result["duplicate_count"], report.result["keyless_count"]) == (
        "pass",
        1,
        3,
    )
    written = tmp_path / output / path.name if output.endswith("/") else tmp_path / output
    data = written.read_bytes()
    assert (gzip.decompress(data) if written.suffix == ".gz" else data) == b"".join(records[:3] + records[4:])
    assert [one.content_stream().read() for one in ArchiveIterator(io.BytesIO(data))][1:] == PAGES[
        :2
    ] + PAGES[3:]
    assert equivalence(path, output=written)
    assert not equivalence(path, output=save(tmp_path, "lost.wet", b"".join(records[:2] + records[4:])))


def test_a_page_is_found_in_a_test_set_of_text(tmp_path):
    path = save(tmp_path, "crawl", b"".join(crawl("conversion", [b"a", "é".encode()])))
    assert overlap(path, save(tmp_path, "test.jsonl", '{"text": "é"}\n')).result["leaked_count"] == 1


@pytest.mark.parametrize("cut", [1, 4, 6, 200])
def test_a_cut_file_is_refused(tmp_path, cut):
    with pytest.raises(AuditError, match=r"in\.wet, row 3: .*cut short"):
        equivalence(save(tmp_path, "in.wet", b"".join(crawl("conversion", PAGES[:2]))[:-cut]))
