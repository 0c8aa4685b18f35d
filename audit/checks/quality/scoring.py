"""Each benchmark's own rule, as a score from 0 to 1 for one reply."""

import difflib
import re
import string
from collections import Counter
from collections.abc import Callable, Sequence
from decimal import Decimal

from audit.checks.quality import programs
from audit.checks.quality.examples import Example
from audit.checks.quality.reasoning import MARKS, final_answer
from audit.errors import import_extra

_NO_PUNCTUATION = str.maketrans("", "", string.punctuation)
_ARTICLE = re.compile(r"\b(?:a|an|the)\b")
_CONTROL_CHARACTER = re.compile(r"[\x00-\x1f]")
# Digits and letters up to Armenian, which takes in Latin, Greek and Cyrillic.
_SPACED_LETTER = re.compile(r"[^\W_\u0590-\U0010ffff]")
# With its sign and its decimals, which other rules would take for punctuation.
_NUMBER = re.compile(r"(?:(?<![A-Za-z0-9)])[-−])?(?:\d+(?:,\d{3}(?!\d))*(?:\.\d+)?|(?<![\w.])\.\d+)")
# What tells C++ and C# from C, and A+ from A.
_SUFFIX = re.compile(r"(?<=\w)[+#]+(?!\w)")
_INDEFINITE_ARTICLE = re.compile(r"\ba(?= [^\W\d])")
_NOT_CODE = ("`", "#", "//")


def score(example: Example, reply: str) -> float:
    # Where a right answer holds such a mark, the marks are part of the task.
    if not any(mark in answer for answer in example.answers for mark in MARKS):
        reply = final_answer(reply)
    if example.metric == "tests":
        return float(programs.run_tests(example.rubric, reply) == "passed")
    if example.metric == "classification":
        return max(classification(reply, answer, example.rubric) for answer in example.answers)
    scores = [METRICS[example.metric](reply, answer) for answer in example.answers]
    return sum(scores) / len(scores) if example.metric == "contains_all" else max(scores)


def contains(reply: str, answer: str) -> float:
    """RULER's."""
    return float(answer.lower() in _CONTROL_CHARACTER.sub("\n", reply).strip().lower())


def mentions(reply: str, answer: str) -> float:
    """As `contains`, but "no" is not in "know", nor 7 in 17 or 7.5. Scripts without spaces match anywhere."""
    if answer.strip() == "A":  # One of several choices.
        reply = _INDEFINITE_ARTICLE.sub("", reply)
    if _misses_number(reply, answer):
        return 0.0
    answer = answer.strip().lower()
    before, after = (_SPACED_LETTER.match(edge) for edge in (answer[:1], answer[-1:]))
    start, end = (
        f"(?<!{_SPACED_LETTER.pattern})" * bool(before),
        f"(?!{_SPACED_LETTER.pattern})" * bool(after),
    )
    return float(bool(re.search(start + re.escape(answer) + end, reply.lower())))


def exact(reply: str, answer: str) -> float:
    if not reply.strip() or _SUFFIX.findall(reply) != _SUFFIX.findall(answer):
        return 0.0
    # An answer such as "A" has no words left, and must not equal every other such reply.
    if words := _words(answer):
        return float(_words(reply) == words and not _misses_number(reply, answer))
    return float(reply.strip().lower().rstrip(".") == answer.strip().lower().rstrip("."))


def f1(reply: str, answer: str) -> float:
    """LongBench's, for questions."""
    given, wanted = Counter(_words(reply)), Counter(_words(answer))
    shared = (given & wanted).total()
    return 2 * shared / (given.total() + wanted.total()) if shared else 0.0


def rouge_l(reply: str, answer: str) -> float:
    """LongBench's, for summaries. There too, a text that the `rouge` package cannot take scores 0."""
    scorer = import_extra("rouge", "openai", "ROUGE-L").Rouge(metrics=["rouge-l"])
    try:
        return float(scorer.get_scores(reply, answer)[0]["rouge-l"]["f"])
    except (ValueError, RecursionError):
        return 0.0


def code_similarity(reply: str, answer: str) -> float:
    """LongBench's: fuzzywuzzy's ratio, which is difflib's in whole per cents, for the first line of code."""
    lines = reply.lstrip("\n").split("\n")
    line = next((line for line in lines if not any(mark in line for mark in _NOT_CODE)), "")
    return round(100 * difflib.SequenceMatcher(None, line, answer).ratio()) / 100


def classification(reply: str, answer: str, classes: Sequence[str]) -> float:
    """LongBench's: the credit is shared among the classes that the first line names."""
    line = reply.lstrip("\n").partition("\n")[0]
    named = []
    # A class that is only part of the answer does not count. The official scorer deletes those from the
    # list that it is walking, and so never looks at the class after one. That is part of its scores.
    is_overlooked = False
    for name in (name for name in classes if name in line):
        is_overlooked = not is_overlooked and name != answer and name in answer
        if not is_overlooked:
            named.append(name)
    return 1 / len(named) if answer in named else 0.0


def _misses_number(reply: str, answer: str) -> bool:
    return not set(_numbers(answer)) <= set(_numbers(reply))


def _numbers(text: str) -> list[Decimal]:
    return [Decimal(one.replace(",", "").replace("−", "-")) for one in _NUMBER.findall(text)]


def _words(text: str) -> list[str]:
    return _ARTICLE.sub(" ", text.lower().translate(_NO_PUNCTUATION)).split()


METRICS: dict[str, Callable[[str, str], float]] = {
    "mentions": mentions,
    "contains": contains,
    "contains_all": contains,
    "exact": exact,
    "f1": f1,
    "rouge_l": rouge_l,
    "code_similarity": code_similarity,
}
