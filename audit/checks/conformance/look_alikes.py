"""Distinct records that become equal once a tool parses and normalises them.

Each list is valid in its format throughout, so that a tool which parses gets as far as comparing.
"""

JSON_NUMBERS = [
    f'{{"n": {number}}}'
    for number in (
        *(2**53, 2**53 + 1, 2**64, 2**64 + 1, 2**24, 2**24 + 1, 1, 2**32 + 1),
        *("0.1", "0.10000000000000001", "0.1000001", "0.10", "1.0", "1e0", "0", "-0", "1e400", "1e401"),
    )
]
JSON_KEY_ORDER = [
    '{"a": 1, "b": 2}',
    '{"b": 2, "a": 1}',
    '{"m": {"a": 1, "b": 2}}',
    '{"m": {"b": 2, "a": 1}}',
    '{"m": ["a", "b"]}',
    '{"m": ["b", "a"]}',
]
JSON_FORMS = [
    *('{"a": "é/"}', '{"a":"é/"}', r'{"a": "\u00e9/"}', r'{"a": "é\/"}', '{"a": "x", "a": "é/"}'),
    *('{"a": "é/", "b": null}', '{"a": 1}', '{"a": "1"}', '{"a": true}', '{"a": null}', '{"a": ""}', "{}"),
]
JSON_FIELDS = [
    f'{{"text": "paid", "{name}": {value}}}'
    for name in ("id", "_id", "uuid", "ts", "time", "timestamp", "@timestamp", "url", "source", "meta")
    for value in (1, 2)
] + [f'{{"{name}": 1, "text": "{text}"}}' for name in ("id", "_id", "url") for text in ("sent", "lost")]

TIMESTAMPS = [
    f"{form.format(digit)} disk full"
    for form in (
        *("2026-03-09T14:30:0{}Z", "2026-03-09T14:30:00.00{}Z", "2026-03-09T14:30:00+0{}:00", "2026-03-0{}"),
        *("2026-03-09 14:30:0{}", "2026-03-09 14:30:00,00{} ERROR", "2026/03/09 14:30:0{}", "14:30:0{}"),
        *("[2026-03-09 14:30:0{}]", "[2026-03-09T14:30:0{}Z]", "[14:30:0{}]", "[   12.00000{}]"),
        *("Mar  9 14:30:0{} host app:", "Mar 19 14:30:0{}", "[09/Mar/2026:14:30:0{} +0000]"),
        *("177306660{}", "177306660000{}", ": 177306660{}:0;", "E0309 14:30:0{}.000000"),
    )
    for digit in (1, 2)
]
IDENTIFIERS = [
    form.format(digit)
    for form in (
        *("request 123e4567-e89b-12d3-a456-42661417400{} failed", "from 192.0.2.{} refused"),
        *("app[410{}]: started", "fault at 0x7ffe000{}", "took 1{} ms", "{}. item", "   {}\titem"),
    )
    for digit in (1, 2)
]

URLS = [
    f"{start}{rest}"
    for start, rests in {
        "https://example.com": (
            *("", "/", "/a", "/a/", "/A", "/%61", "/./a", "//a", ":443/a", "./a", "/a/index.html"),
            *("/a#top", "/a#end", "/a?", "/a?x=1&y=2", "/a?y=2&x=1", "/a?x=3&y=4", "/a?utm_source=z"),
            *("/a%2Fb", "/a%2fb", "/a/b", "/a?q=b+c", "/a?q=b%20c", "/a/1", "/a/2"),
        ),
        "": ("http://example.com/a", "https://www.example.com/a", "https://EXAMPLE.com/a"),
        "https://": ("me@example.com/a", "bücher.example/", "xn--bcher-kva.example/"),
    }.items()
    for rest in rests
]
ADDRESSES = [
    *("ann@example.com", "ann@EXAMPLE.com", "ann+shop@example.com", "a.nn@example.com"),
    *("Ann <ann@example.com>", "ann@gmail.com", "a.nn@gmail.com", "example.com", "example.com."),
    *("2001:db8::1", "2001:0db8:0:0:0:0:0:1", "192.0.2.1", "192.0.2.001", "::ffff:192.0.2.1"),
    *("+1 555 0100", "+1-555-0100", "+15550100"),
]
PATHS = [
    *("/srv/a", "/srv/a/", "/srv//a", "/srv/./a", "/srv/b/../a", "/srv/a/.", "/opt/a", "/srv/a.txt"),
    *("srv/a", "./srv/a", "srv\\a", "/srv/a.csv", "C:\\srv\\a", "C:/srv/a", "c:\\srv\\a", "file:///srv/a"),
]
CSV_FORMS = ["a,b", '"a",b', 'a,"b"', "a, b", "a,b,", "b,a", "a;b", '"a,b"', "a,1", "a,1.0", "a,", "a,NA"]
REARRANGED = [
    *("dog bites man", "man bites dog", "dog bites man.", "dog, bites man", "dog dog bites man"),
    *("the dog bites man", "dogs bite man", "ab", "ba", "aab", "abb", "ad", "bc"),
]
UNICODE = [
    *("\xe9", "e\u0301", "e", "\u0435", "\uff45", "e\u200b", "fi", "\ufb01"),
    # Text cleaners fold typography.
    *("it's", "it\u2019s", '"a"', "\u201ca\u201d", "a-b", "a\u2013b", "a\xadb", "ab", "a...", "a\u2026"),
    # Some collations take all emoji for one, or ignore what modifies them.
    *("a \U0001f363", "a \U0001f37a", "\u2764", "\u2764\ufe0f", "\U0001f44d", "\U0001f44d\U0001f3fd"),
]
# What databases, data frames and scripts take for a missing value, or for the end of the data.
MARKERS = ["\\N", "NULL", "None", "NaN", "N/A", "undefined", "false", "--", "---", "\\.", "EOF", "exit"]
