"""Files whose records are not lines. Cut as lines they would give counts that mean nothing, and be ruined."""

import re
import shlex
import zlib
from collections.abc import Iterable, Sequence

from audit.corpus import compression
from audit.corpus.formats.detect import named_compression, suffix_of
from audit.corpus.locate.folders import is_companion
from audit.corpus.model import Source
from audit.errors import AuditError

# What each is, the endings of its name, and how it begins.
_BINARY = (
    ("a ZIP archive or an Office file", ".zip .docx .npz", rb"PK\x03\x04"),
    ("a tar archive", ".tar .tgz", rb"(?s).{257}ustar(\x0000|  \0)"),
    ("a 7-Zip or RAR archive", ".7z .rar", rb"7z\xbc\xaf\x27\x1c|Rar!\x1a\x07"),
    ("compressed with LZ4", ".lz4", rb"\x04\x22\x4d\x18|\x02\x21\x4c\x18"),
    ("compressed with Snappy", ".snappy .sz", rb"\xff\x06\0\0sNaPpY|\x82SNAPPY\0"),
    ("compressed with Brotli", ".br", None),
    ("compressed with zlib", ".deflate .zlib .zz", None),
    ("compressed with compress, lzip or lzop", ".z .lz .lzo", rb"\x1f\x9d[\x80-\x90]|LZIP\x01|\x89LZO\0"),
    ("an Office file", ".xlsb .doc", rb"\xd0\xcf\x11\xe0\xa1\xb1"),
    ("a PDF document", ".pdf", rb"%PDF-\d"),
    ("an image", "", rb"\x89PNG\r\n|\xff\xd8\xff[\xdb\xe0-\xef]|GIF8[79]a"),
    ("an Avro file", ".avro", rb"Obj\x01"),
    ("a Hadoop sequence file", "", rb"SEQ[\x04-\x06]"),
    ("a NumPy or HDF5 array", ".npy .h5 .hdf5", rb"\x93NUMPY|\x89HDF\r\n"),
    ("a SQLite database", ".sqlite .sqlite3", rb"SQLite format 3\0"),
    ("a DuckDB database", ".duckdb", rb"(?s).{8}DUCK.\0{7}"),
    ("a pickle", ".pkl .pickle", rb"\x80[\x04\x05]\x95"),
    ("a file of binary records", ".tfrecord .tfrecords .msgpack .bson .bam", rb"BAM\x01"),
    ("Feather in its first version", "", rb"FEA1\0"),
    ("encrypted Parquet", "", rb"(?s)PARE.{0,3}\0"),
    ("a Git LFS pointer", "", rb"version https://git-lfs\.github\.com/spec/v1\r?\noid "),
)
_TEXTUAL = (
    ("FASTQ", ".fastq .fq", rb"(@.*\r?\n[A-Za-z.*-]+\r?\n\+.*\r?\n[!-~]+\r?(\n|$))"),
    ("FASTA", ".fasta .fa .fna .faa .ffn", rb">\S.*\r?\n([A-Z*-]{4,}|[ACGTUNacgtun]{4,})\r?(\n|$)"),
    ("WARC with LF for CRLF", "", rb"WARC/\d\.\d+\n"),
    ("XML", ".xml .xhtml .tmx .xliff .xlf .rss .svg", rb"\s*<\?xml\s|\s*<([\w:.-]+)[^<>]*>\s*\n\s*<[\w!]"),
    ("HTML", ".html .htm", rb"(?i)\s*<(!doctype html|html[\s>])"),
    ("YAML", ".yaml .yml", None),
    ("a mailbox", ".mbox", rb"From \S+ +\w{3} \w{3} [ \d]\d \d\d:\d\d.*\n[\w-]+: "),
    ("vCard or iCalendar", ".ics", rb"BEGIN:V(CARD|CALENDAR)\r?\n"),
    ("a list of citations", ".bib .ris", None),
    ("a list of molecules", ".sdf .mol2", None),
    ("PEM", "", rb"-----BEGIN [A-Z0-9 ]+-----\r?\n"),
    (
        "a dump of SQL",
        "",
        rb"(?is)(--[^\n]*\n|\s)*+(PRAGMA \w+=|/\*!\d{5} |SET statement_timeout|CREATE TABLE [^;]*\n)",
    ),
    ("a patch", ".patch .diff", rb"diff --git |--- \S.*\n\+\+\+ \S.*\n@@ "),
)
# Their records end at an empty line, so they can be read as paragraphs.
_IN_PARAGRAPHS = (("CoNLL", ".conll .conllu", None), ("a file of subtitles", ".srt .vtt", None))
# A line that converts each. `{file}` is the file, and `{content}` is a command that prints its content.
_CONVERSIONS = {
    "a SQLite database": "Export a table: sqlite3 -csv -header {file} 'select * from TABLE' > table.csv",
    "a DuckDB database": "Export a table: duckdb {file} -c \"copy NAME to 'table.parquet'\"",
    "an Avro file": "Convert it first: fastavro {file} > rows.jsonl",
    "a tar archive": "Unpack it first, and name the folder: mkdir unpacked && tar -xf {file} -C unpacked",
    "a ZIP archive or an Office file": (
        "Give --format workbook for a workbook. Unpack an archive first: unzip {file} -d unpacked"
    ),
    "FASTQ": (
        "Convert it first, and read that with --header 0 --no-quotes --field 2: "
        "{content} | paste - - - - > reads.tsv"
    ),
}
_WHOLE_FILES = "compare whole files with --split file"
# Each file of these kinds is one record.
_DOCUMENTS = ("an image", "a PDF document", "an Office file", "XML", "HTML", "YAML", "PEM", "a patch")
_CODE_AND_MARKUP = {
    *[
        ".py",
        ".pyi",
        ".ipynb",
        ".js",
        ".jsx",
        ".ts",
        ".tsx",
        ".c",
        ".h",
        ".cc",
        ".cpp",
        ".hpp",
        ".cs",
        ".java",
        ".kt",
        ".scala",
        ".go",
        ".rs",
        ".zig",
        ".rb",
        ".php",
        ".pl",
        ".lua",
    ],
    *[
        ".r",
        ".jl",
        ".swift",
        ".sh",
        ".bat",
        ".ps1",
        ".css",
        ".scss",
        ".vue",
        ".hs",
        ".ml",
        ".toml",
        ".ini",
        ".md",
        ".markdown",
        ".rst",
        ".tex",
        ".adoc",
        ".org",
    ],
}
_INDENTED_JSON = re.compile(rb'\s*(\{\s*\n\s*"[^"\n]*"\s*:|\[\s*\n\s*([\[{"]|-?[\d.]+,))')
_ARRAY_ON_ONE_LINE = re.compile(rb'\s*\[ *(\{ *"|\[["\d]|"(\\.|[^"\\])*+" *,)[^\n]*+\s*+')
_CONTROLS = bytes(set(range(32)) - set(b"\t\n\r\f\x1b"))
_RANDOM_BYTES_MIN = 48


def _found(kinds: tuple[tuple[str, str, bytes | None], ...], suffix: str, head: bytes) -> str | None:
    shown = (what for what, _, start in kinds if start and re.match(start, head))
    return next(shown, None) or next((what for what, ends, _ in kinds if suffix in ends.split()), None)


def refuse_binary(source: Source, head: bytes, *, trusts_name: bool) -> None:
    """Refuses a binary format. `head` is the start of the content, after any compression that we read."""
    what = _found(_BINARY, suffix_of(source.name) if trusts_name else "", head)
    if what or (what := compression.compression_of(head) and "compressed twice"):
        _refuse_convertible(source, what, "--raw --format text")
        remedy = _WHOLE_FILES if what in _DOCUMENTS else "give the data it holds"
        raise AuditError(f"{source.name}: it is {what}; {remedy}, or cut its bytes with --raw --format text")


def _refuse_convertible(source: Source, what: str, override: str) -> None:
    if line := _CONVERSIONS.get(what):
        file = shlex.quote(f"./{source.name}" if source.name.startswith("-") else source.name)
        content = f"{source.compression} -dc {file}" if source.compression else f"cat {file}"
        line = line.format(file=file, content=content)
        raise AuditError(f"{source.name}: it is {what}, which {override} would only cut into lines. {line}")


def refuse_other_than_lines(source: Source, head: bytes, split: str) -> None:
    """Refuses a file that would be read as text, if its records are known not to be lines."""
    name = source.name
    if split == "line" and (what := _found(_IN_PARAGRAPHS, suffix_of(name), head)):
        raise not_lines(name, what, "use --split paragraph")
    what = _found(_TEXTUAL, suffix_of(name), head)
    if what is None and _looks_compressed(head):
        what = "binary, or compressed in a way that is not known here"
    if what:
        _refuse_convertible(source, what, "--format text")
        raise not_lines(name, what, _WHOLE_FILES if what in _DOCUMENTS else "convert it to JSON Lines")


def is_named_paragraphs(name: str) -> bool:
    """True if the name claims a format whose records end at an empty line, and in which a quote is plain."""
    return _found(_IN_PARAGRAPHS, suffix_of(name), b"") is not None


def refuse_documents(sources: Sequence[Source]) -> None:
    """Refuses source code or markup in a folder, since each line that came before would be cut out of it."""
    for source in sources if len(sources) > 1 or any(one.found_in for one in sources) else ():
        if (
            source.format.is_text
            and source.split == "line"
            and suffix_of(source.name) in _CODE_AND_MARKUP
            and not is_companion(source)
        ):
            raise not_lines(source.name, "source code or markup", _WHOLE_FILES)


def not_lines(name: str, what: str, remedy: str) -> AuditError:
    return AuditError(
        f"{name}: it is {what}, so its records are not lines; {remedy}, "
        "or cut it as text all the same with --format text"
    )


def is_indented_json(head: bytes) -> bool:
    return bool(_INDENTED_JSON.match(head))


def refuse_json_document(source: Source, head: bytes) -> None:
    """Refuses JSON under another name, which as text would lose inner lines or be one line."""
    if _ARRAY_ON_ONE_LINE.fullmatch(head):
        raise not_lines(source.name, "one JSON array", "end its name in .json, or read it with --format json")
    if is_indented_json(head):
        raise not_lines(source.name, "JSON over many lines", "read an array with --format json")


def _looks_compressed(head: bytes) -> bool:
    """True if many bytes are control characters, and the data does not compress again."""
    control_count = len(head) - len(head.translate(None, _CONTROLS))
    if len(head) < _RANDOM_BYTES_MIN or head.isascii() or control_count * 25 < len(head):
        return False
    return len(zlib.compress(head)) > 0.9 * len(head)


def check_not_container(name: str) -> None:
    """Refuses an output whose name promises a format that nothing here writes."""
    if (suffix := suffix_of(name)) == ".db" or _found(_BINARY, suffix, b""):
        raise AuditError(
            f"cannot write {name} as {suffix}; to compress it, end its name in .gz, .zst, .bz2 or .xz"
        )


def refuse_empty_archives(sources: Iterable[Source]) -> None:
    """Refuses an archive of no bytes, as a failed download leaves. An empty one has a header."""
    for source in sources:
        if (packing := named_compression(source.name)) and not source.path.stat().st_size:
            raise AuditError(
                f"{source.name}: the {packing} archive is cut short, at byte 0; get a whole copy"
            )
