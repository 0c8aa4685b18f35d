"""The reading options are one list, however they are given."""

import inspect

import pytest

import audit
from audit.cli.corpus_options import _reading_options
from audit.corpus.spec import TWINS, CorpusSpec, ReadingOptions

OPTIONS = inspect.signature(CorpusSpec).parameters


def test_type_checkers_and_the_commands_have_the_same_options():
    assert ReadingOptions.__annotations__ == {name: one.annotation for name, one in OPTIONS.items()}
    assert [name.removeprefix("no_") for name in inspect.signature(_reading_options).parameters] == list(
        OPTIONS
    )


@pytest.mark.parametrize(
    "name", ["dedup_corpus", "equivalence", "overlap", "per_row_equivalence", "determinism"]
)
def test_an_audit_shows_them_in_its_signature_and_refuses_others(name):
    function = getattr(audit, name)
    assert OPTIONS.items() <= inspect.signature(function).parameters.items()
    with pytest.raises(TypeError, match="feilds"):
        function(*["a", "b"][: 2 if name in ("dedup_corpus", "overlap") else 1], feilds=["text"])


def test_each_option_on_the_files_has_a_twin_for_the_test_sets():
    """The key's fields have `seen_fields`, and `strip_cr` is a rule for comparing both sides."""
    assert {
        name: one.annotation | None for name, one in OPTIONS.items() if name not in ("fields", "strip_cr")
    } == TWINS
