"""A file's content is the bytes that were put in, however it was packed, encoded or cut into blocks."""

import bz2
import codecs
import errno
import gzip
import hashlib
import io
import lzma
from concurrent.futures import Future
from dataclasses import replace
from itertools import islice
from random import Random
from types import SimpleNamespace

import pytest
import zstandard

from audit import AuditError
from audit.corpus import compression, streams
from audit.corpus.compression import DamagedError, compression_of, decompressed
from audit.corpus.model import Source
from audit.corpus.streams import head_of, line_blocks, open_content
from audit.files import describe_input
from tests.corpus.known import refused
from tests.corpus.saving import save

TEXT = b"".join(b"line %d\n" % number for number in range(40))
PACKERS = {
    "gzip": gzip.compress,
    "zstd": zstandard.compress,
    "bzip2": lambda data: bz2.compress(data, 1),
    "xz": lambda data: lzma.compress(data, preset=0),
    "lzma": lambda data: lzma.compress(data, lzma.FORMAT_ALONE, preset=0),
}
# More blocks or bytes than any file here has, so that a reader without end fails.
LIMIT = 5000
SKIPPED_FRAME = b"\x50\x2a\x4d\x18\x03\0\0\0abc"


def unpacked(data, name, block_bytes=50):
    blocks = list(islice(decompressed(io.BytesIO(data), name, block_bytes), LIMIT))
    assert len(blocks) < LIMIT
    assert max(map(len, blocks), default=0) <= block_bytes
    return b"".join(blocks)


def content(source, **options):
    with open_content(source, **options) as stream:
        return stream.read(LIMIT)


def test_every_stream_of_an_archive_is_read_to_its_end(monkeypatch):
    assert compression_of(TEXT) is None
    for input_bytes in (1, 7, 1000):
        monkeypatch.setattr(compression, "_INPUT_BYTES", input_bytes)
        for name, pack in PACKERS.items():
            first, second = pack(TEXT), pack(b"end")
            assert compression_of(first) == name
            for gap in (b"", b"\0" * 9):
                assert unpacked(first + gap + pack(b"") + second + gap, name) == TEXT + b"end"


def test_a_cut_or_damaged_archive_is_refused():
    for name, pack in PACKERS.items():
        first, second = pack(TEXT), pack(b"end")
        for data in (first[:-1], first[:30], first + second[:-1], first + second[:6]):
            with pytest.raises(DamagedError, match="cut short"):
                unpacked(data, name)
        with pytest.raises(DamagedError, match="damaged"):
            unpacked(first + b"\xffthis is no archive", name)


def test_each_kind_of_zstd_block_and_frame():
    noise = Random(0).randbytes(300)
    for has_checksum in (False, True):
        packer = zstandard.ZstdCompressor(write_checksum=has_checksum).compressobj()
        parts = [TEXT, b"a" * 999, noise, b"b" * 500, b"z"]
        data = b"".join(
            packer.compress(one) + packer.flush(zstandard.COMPRESSOBJ_FLUSH_BLOCK) for one in parts
        )
        data += packer.flush()
        for block_bytes in (50, 1 << 20):
            assert unpacked(SKIPPED_FRAME + data + SKIPPED_FRAME + data, "zstd", block_bytes) == (
                b"".join(parts) * 2
            )
    with pytest.raises(DamagedError, match="cut short"):
        unpacked(data + SKIPPED_FRAME[:-1], "zstd")


def test_a_fault_of_the_disk_is_not_called_damage():
    def read(_):
        raise OSError(errno.EIO, "the disk")

    with pytest.raises(OSError, match="the disk"):
        list(decompressed(SimpleNamespace(read=read), "xz", 50))


@pytest.fixture
def small_blocks(monkeypatch):
    for name, size_bytes in {"_BLOCK_BYTES": 7, "_HEAD_BLOCK_BYTES": 2, "_SMALL_BYTES_MAX": 100}.items():
        monkeypatch.setattr(streams, name, size_bytes)


def test_content_has_no_mark_and_is_utf8(tmp_path, small_blocks):
    text = "é\n😀\r\n" * 12 + "z"
    for data, settings in [
        (text.encode(), {}),
        (text.encode("utf-8-sig"), {"bom": codecs.BOM_UTF8}),
        (text.encode("utf-16"), {"bom": codecs.BOM_UTF16, "encoding": "utf-16-le"}),
        (text.encode("utf-32-be"), {"encoding": "utf-32-be"}),
        (gzip.compress(text.encode()), {"compression": "gzip"}),
        (gzip.compress(text.encode("utf-8-sig")), {"compression": "gzip", "bom": codecs.BOM_UTF8}),
    ]:
        source = Source("a", save(tmp_path, "a", data), **settings)
        assert content(source) == content(source, reads_ahead=True) == text.encode()
        assert head_of(source, 5) == text.encode()[:5]
        *whole, last = line_blocks(source)
        assert b"".join(whole) + last == text.encode()
        assert {block[-1:] for block in whole} == {b"\n"}


def test_a_stretch_is_just_its_bytes(tmp_path, small_blocks):
    path = save(tmp_path, "a", TEXT)
    for start, stop in [(0, 0), (0, 7), (3, 19), (100, len(TEXT))]:
        assert content(Source("a", path, span=range(start, stop)), reads_ahead=True) == TEXT[start:stop]


def test_content_that_cannot_be_read_is_refused_at_its_place(tmp_path, small_blocks):
    for data, settings, phrase in [
        (b"a\nb\nccccc\nd\n\x81\n", {"encoding": "cp1252"}, "^a:5: .*not cp1252"),
        ("a\nb".encode("utf-16-le")[:-1], {"encoding": "utf-16-le"}, "^a:2: .*not utf-16-le"),
        (b"a\nb", {"encoding": "utf-16"}, "^a:1: .*not utf-16"),
        (gzip.compress(TEXT)[:-1], {"compression": "gzip"}, "cut short"),
    ]:
        with refused(phrase):
            content(Source("a", save(tmp_path, "a", data), **settings), reads_ahead=True)
    with refused("cannot read gone"):
        content(Source("gone", tmp_path / "gone"))


def test_a_watch_and_a_relay_see_only_whole_readings(tmp_path, small_blocks):
    def watch(_, blocks):
        for block in blocks:
            watched.append(block)
            yield block
        raise AuditError("the watch objects")

    def relay(_, blocks):
        yield from map(bytes.upper, blocks)

    packed = Source("a", save(tmp_path, "a.gz", gzip.compress(TEXT)), compression="gzip")
    for source in (Source("a", save(tmp_path, "a", TEXT)), packed):
        watched = []
        assert content(replace(source, watch=watch, relay=relay)) == TEXT
        with refused("objects"):
            content(replace(source, watch=watch), reads_ahead=True)
        assert b"".join(watched) == TEXT
    assert content(replace(packed, relay=relay), reads_ahead=True) == TEXT.upper()
    assert b"".join(line_blocks(replace(packed, relay=relay))) == TEXT.upper()


def test_a_growing_file_ends_only_when_its_writer_has(tmp_path, small_blocks):
    def growing(data, error=None):
        path, writer, pieces = save(tmp_path, "a", b""), Future(), [data[9:], b"", data[:9], b""]

        def done():
            with path.open("ab") as file:
                file.write(pieces.pop() if pieces else b"")
            return not pieces

        writer.done = done
        writer.set_exception(error) if error else writer.set_result(None)
        return path, writer

    for data, packing in [(TEXT, None), (gzip.compress(TEXT), "gzip")]:
        path, writer = growing(data)
        assert content(Source("a", path, compression=packing), reads_ahead=True, writer=writer) == TEXT
    path, writer = growing(TEXT, AuditError("the writer failed"))
    with refused("the writer failed"):
        content(Source("a", path), writer=writer)


def test_an_inputs_digest_is_of_all_its_bytes(tmp_path):
    for data in (b"", b"a", TEXT):
        path = save(tmp_path, "a", data)
        facts = {"bytes": len(data), "sha256": hashlib.sha256(data).hexdigest()}
        assert describe_input(str(path)) == {"path": str(path), **facts}
        elsewhere = SimpleNamespace(open=path.open, stat=path.stat)
        assert describe_input(elsewhere, "named") == {"path": "named", **facts}
