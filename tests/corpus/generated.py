"""Seeded corpora whose right answer is known from how they were made, and not from any parser."""

import json
import os
from decimal import Decimal
from itertools import compress
from uuid import UUID

import pyarrow as pa

from audit.corpus import compression
from audit.corpus.formats import json_array, json_lines, tables, text
from audit.corpus.formats.csv import blocks as csv_blocks
from audit.corpus.formats.csv import delimited
from audit.judge import printed
from audit.pipeline import parsing

# For a longer search: MERLIN_TEST_ROUNDS=20 pytest tests/corpus tests/oracle tests/pipeline
ROUNDS = int(os.environ.get("MERLIN_TEST_ROUNDS", "1"))

STRINGS = [
    *[
        "",
        " ",
        "a",
        "A",
        "a ",
        "1",
        "1.0",
        "007",
        "null",
        "NA",
        "true",
        "text",
        "[1]",
        '"',
        '""',
        'a"b',
        '"a"',
    ],
    *[
        "a,b",
        ",",
        "a;b",
        "a|b",
        "a\tb",
        "\t",
        "a\nb",
        "a\r\nb",
        "a\rb",
        "\n",
        "a\\nb",
        "\\",
        '\\"',
        "/",
        "\0",
    ],
    *["é", "e\u0301", "\x7f", "\x1f", "\x85", "\u2028", "\ufeff", "\ufeffa", "😀", "¦", "§", "#a", "'a'"],
    *["x" * 31, "x" * 32, "x" * 33, "x" * 63 + '"', "x" * 64 + "\n", "é" * 70, "x" * 300, "x" * 299 + "y"],
]
NUMBERS = [
    *["0", "-0", "0.0", "1", "-1", "1.0", "1e0", "1E0", "10", "1.50", "1.5", "NaN", "Infinity", "-Infinity"],
    *[str(2**53), str(2**53 + 1), str(2**64), str(-(2**63) - 1), "9" * 100, "9" * 101, "1e999"],
]
NAMES = ["a", "b", "a.b", "0", "é", 'q"', "", "a "]
FIELDS = [
    *[["a"], ["b"], ["é"], ['q"'], ["."], ["a", "b"], ["b", "a", "é"], ["a", "a"], [".", "a"]],
    *[["a.b"], ["a.0"], ["b.1"], ["a.a.b"], ["a.0.a"], ["0"], ["a.b", "b.0"]],
]


def use_small_blocks(patch, size_bytes):
    """So that a small file has block borders everywhere."""
    for module in (text, delimited, json_array):
        patch.setattr(module, "BATCH_BYTES", size_bytes)
    patch.setattr(delimited, "_QUICK_BATCH_BYTES", 4 * size_bytes)
    patch.setattr(csv_blocks, "_STEP_BYTES", size_bytes // 8 * 8 + 8)
    patch.setattr(parsing, "_BLOCK_BYTES_MIN", size_bytes)
    patch.setattr(parsing, "_BLOCK_BYTES_MAX", size_bytes)
    patch.setattr(compression, "_INPUT_BYTES", size_bytes)
    patch.setattr(printed, "_PIECE_BYTES", size_bytes)
    patch.setattr(tables, "TABLE_ROWS_MAX", size_bytes // 8 + 1)


def use_quick_readers(patch, is_on):
    """The oracle's, which otherwise start above a size."""
    for module in (delimited, json_lines):
        patch.setattr(module, "_QUICK_BYTES_MIN", 0 if is_on else 1 << 60)


def firsts(rows, keys):
    """The rows that stay. A key of None is no key."""
    return list(compress(rows, (key is None or key not in keys[:at] for at, key in enumerate(keys))))


class Literal:
    """A number, true or false, which equals only what is written alike."""

    def __init__(self, written):
        self.written = written

    def __eq__(self, other):
        return isinstance(other, Literal) and self.written == other.written

    def __repr__(self):
        return self.written


def json_values(random, count, depth=3):
    """Rows made of few parts, so that many are equal or nearly so."""
    leaves = [*random.sample([*STRINGS, "\ud800", "\udfff\ud800"], 3), None]
    leaves += map(Literal, random.sample([*NUMBERS, "true", "false"], 2))

    def value(depth, kind):
        if depth == 0 or kind < 0.5:
            return random.choice(leaves)
        if kind < 0.7:
            return [value(depth - 1, random.random()) for _ in range(random.randrange(3))]
        names = [name for name in NAMES if random.random() < (0.8 if name in ("a", "b") else 0.15)]
        return {name: value(depth - 1, random.random()) for name in names}

    pool = [value(depth, random.random() + 0.6) for _ in range(count // 2 + 1)]
    return random.choices(pool, k=count)


def json_text(random, value, spaces=" \t\r"):
    """One of the many ways to write it."""

    def space():
        return random.choice(spaces) * random.choice([0, 0, 0, 1, 2])

    def character(one):
        units = one.encode("utf-16-be", "surrogatepass").hex(" ", 2).split()
        escape = "".join("\\u" + random.choice([unit, unit.upper()]) for unit in units)
        usual = json.dumps(one, ensure_ascii="\ud800" <= one <= "\udfff")[1:-1]
        return random.choice([escape, "\\/" if one == "/" else usual])

    def written(value):
        if isinstance(value, str):
            if random.random() < 0.3:
                return '"' + "".join(map(character, value)) + '"'
            return json.dumps(value, ensure_ascii=not value.isprintable() or random.random() < 0.5)
        if isinstance(value, list):
            return "[" + (",".join(map(spaced, value)) or space()) + "]"
        if isinstance(value, dict):
            members = random.sample(list(value.items()), len(value))
            if members and random.random() < 0.1:
                members.insert(0, (members[-1][0], "the last of a name counts"))
            return (
                "{" + (",".join(f"{spaced(name)}:{spaced(item)}" for name, item in members) or space()) + "}"
            )
        return "null" if value is None else value.written

    def spaced(value):
        return space() + written(value) + space()

    return written(value)


def _reached(value, steps):
    """Every value at the path, with those first that take a longer name."""
    if not steps:
        yield value
    elif isinstance(value, list) and steps[0].isdigit() and int(steps[0]) < len(value):
        yield from _reached(value[int(steps[0])], steps[1:])
    elif isinstance(value, dict):
        for count in range(len(steps), 0, -1):
            if (name := ".".join(steps[:count])) in value:
                yield from _reached(value[name], steps[count:])


def key_at(value, fields):
    parts = [value if field == "." else next(_reached(value, field.split(".")), None) for field in fields]
    return None if None in parts else parts


def has_fields(values, fields):
    return all(
        field == "." or any(True for value in values for _ in _reached(value, field.split(".")))
        for field in fields
    )


def csv_text(random, cells, delimiter, line_end):
    """Quoted where it must be, and now and then where it need not."""

    def written(cell):
        must = cell.startswith('"') or not cell.strip() or set(cell) & {delimiter, "\r", "\n"}
        if (must and (cell or not "".join(cells).strip())) or random.random() < 0.2:
            return '"' + cell.replace('"', '""') + '"'
        return cell

    return delimiter.join(map(written, cells)) + line_end


def csv_cells(random, count, width):
    cells = random.sample(STRINGS, 4)
    return [random.choices(cells, k=width) for _ in range(count)]


_FLOATS = [0.0, -0.0, 1.0, 1.5, 0.1, 1e-5, 1e16, 1e22, 5e-324, 2.0**53, float("inf"), float("nan")]
_BYTES = [b"", b"a", b"\xff", b"\xc3\xbf", b"\0", b'"', b"\xed\xa0\x80", b"a" * 13, b"a" * 12 + b"\xfe"]
# For each type, values that all differ.
LEAVES = {
    pa.null(): [None],
    pa.bool_(): [True, False],
    **{kind: [0, 1, -1, 2 ** (kind.bit_width - 1) - 1] for kind in (pa.int8(), pa.int16(), pa.int64())},
    **{kind: [0, 1, 2**kind.bit_width - 1] for kind in (pa.uint8(), pa.uint32(), pa.uint64())},
    pa.float16(): [0.0, -0.0, 1.5, 0.1],
    pa.float32(): [*_FLOATS[:8], *_FLOATS[-2:]],
    pa.float64(): _FLOATS,
    pa.decimal32(5, 2): [Decimal("0"), Decimal("-0.01"), Decimal("1.5")],
    pa.decimal128(38, 10): [Decimal("0"), Decimal("1e-10"), Decimal("-1.5"), Decimal(10**27), 10**27 + 1],
    pa.decimal256(76, 0): [0, 10**75, 10**75 + 1, -1],
    **dict.fromkeys([pa.string(), pa.large_string(), pa.string_view()], STRINGS),
    **dict.fromkeys([pa.binary(), pa.large_binary(), pa.binary_view()], _BYTES),
    pa.binary(2): [b"ab", b"\0\0", b"\xff\xfe"],
    pa.date32(): [0, 1, -1, 2_932_896, 2**31 - 1, 2**31 - 2],
    pa.date64(): [0, 86_400_000, -86_400_000],
    pa.time32("s"): [0, 1, 86_399],
    pa.time64("ns"): [0, 1, 1000],
    pa.timestamp("s"): [0, 1, -1, 2**50, 2**50 + 1],
    pa.timestamp("ns"): [0, 1, -1, 2**63 - 1],
    # The last two are an hour apart, and both 02:30 in Berlin.
    pa.timestamp("ms", "Europe/Berlin"): [0, 1, 1_729_989_000_000, 1_729_992_600_000],
    pa.timestamp("us", "UTC"): [0, 1, 2**63 - 1, 2**63 - 2, -(2**63) + 1],
    pa.duration("us"): [0, 1, -1],
    pa.month_day_nano_interval(): [(0, 0, 0), (1, 0, 0), (0, 30, 0), (0, 0, 1)],
    pa.uuid(): [UUID(int=0).bytes, UUID(int=2**127 + 10).bytes],
    pa.json_(): ["1", "[1]", "[ 1]"],
    pa.bool8(): [0, 1],
}
NESTINGS = ["list", "large_list", "fixed_list", "list_view", "struct", "map", "dictionary", "runs", "union"]


def arrow_column(random, count, depth=2, kind=None):
    """An array, and for each element a value that equals another only if the elements do."""
    if kind is None:
        kind = random.choice(NESTINGS if depth and random.random() < 0.6 else list(LEAVES))
    if isinstance(kind, pa.DataType):
        pool = random.sample(LEAVES[kind], min(3, len(LEAVES[kind])))
        values = random.choices([*pool, None], k=count + 1)
        is_extension = isinstance(kind, pa.BaseExtensionType)
        array = pa.array(values, kind.storage_type if is_extension else kind)
        array = kind.wrap_array(array) if is_extension else array
        return array[1:], [None if value is None else repr(value) for value in values[1:]]
    if kind in ("dictionary", "runs"):
        # Arrow's files cannot hold a dictionary of an extension type.
        plain = [one for one in LEAVES if not isinstance(one, pa.BaseExtensionType)]
        inner, values = arrow_column(random, count, 0, random.choice(plain))
        if kind == "runs":
            ends = sorted({*random.sample(range(1, count + 1), count // 2), count} - {0})
            chosen = [values[sum(end <= at for end in ends)] for at in range(count)]
            return pa.RunEndEncodedArray.from_arrays(pa.array(ends, pa.int32()), inner[: len(ends)]), chosen
        indexes = random.choices([*range(count), None], k=count)
        array = pa.DictionaryArray.from_arrays(pa.array(indexes, pa.int16()), inner)
        return array, [None if at is None else values[at] for at in indexes]
    if kind == "union":
        parts = [arrow_column(random, count, 0, one) for one in (pa.int64(), pa.timestamp("ns"))]
        codes = random.choices([0, 1], k=count)
        array = pa.UnionArray.from_sparse(pa.array(codes, pa.int8()), [part for part, _ in parts])
        return array, [parts[code][1][at] and (code, parts[code][1][at]) for at, code in enumerate(codes)]
    is_null = [random.random() < 0.15 for _ in range(count)]
    mask = pa.array(is_null, pa.bool_())
    if kind == "struct":
        names = ["a", *random.sample(NAMES[1:], random.randrange(2))]
        parts = [arrow_column(random, count, depth - 1) for _ in names]
        array = pa.StructArray.from_arrays([part for part, _ in parts], names, mask=mask)
        values = [dict(zip(names, row, strict=True)) for row in zip(*(one for _, one in parts), strict=True)]
    else:
        sizes = [2 if kind == "fixed_list" else random.randrange(3) * (not null) for null in is_null]
        offsets = [sum(sizes[:at]) for at in range(count + 1)]
        inner, items = arrow_column(random, offsets[-1], depth - 1)
        while kind == "fixed_list" and "run_end_encoded" in str(inner.type):
            # pyarrow cannot copy part of such a list, so it is refused.
            inner, items = arrow_column(random, offsets[-1], depth - 1)
        if kind == "map":
            names = random.choices("ab", k=len(items))
            array = pa.MapArray.from_arrays(offsets, pa.array(names, pa.string()), inner, mask=mask)
            items = list(map(list, zip(names, items, strict=True)))
        elif kind == "fixed_list":
            array = pa.FixedSizeListArray.from_arrays(inner, 2, mask=mask)
        elif kind == "list_view":
            array = pa.ListViewArray.from_arrays(offsets[:-1], sizes, inner, mask=mask)
        else:
            array = (pa.ListArray if kind == "list" else pa.LargeListArray).from_arrays(
                offsets, inner, mask=mask
            )
        values = [items[start : start + size] for start, size in zip(offsets, sizes, strict=False)]
    return array, [None if null else value for null, value in zip(is_null, values, strict=True)]
