"""Rewrites a copy of a module so that mutmut changes what we ask of it, and nothing else."""

import ast
import io
import re
import tokenize
from collections.abc import Iterator

SKIP = "# pragma: no mutate"
_VERDICTS = ("pass", "fail", "inconclusive")
_PLAIN_DECORATORS = ("audited", "takes_reading_options", "property", "cached_property", "contextmanager")
# What only words an error or shows progress.
_COSMETIC_NAMES = ("Progress", "progress", "Violation")


def prepared(source: str, functions: tuple[str, ...]) -> str | None:
    """None if nothing in it is to be mutated."""
    tree = ast.parse(source)
    _undecorate(tree)
    text = ast.unparse(_VerdictsApart().visit(tree))
    chosen: set[int] = set()
    left_out: set[int] = set()
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.FunctionDef | ast.ClassDef) and f"-{node.name}" in functions:
            left_out.update(inner.lineno for inner in ast.walk(node) if isinstance(inner, ast.stmt))
        elif isinstance(node, ast.FunctionDef):
            is_whole = "*" in functions or node.name in functions
            chosen.update(_lines(node.body, is_whole, _deciding_names(node)))
    chosen -= left_out
    lines = text.split("\n")
    for token in tokenize.generate_tokens(io.StringIO(text + "\n").readline):
        if token.type == tokenize.NEWLINE and token.start[0] not in chosen:
            lines[token.start[0] - 1] += f"  {SKIP}"
    return "\n".join([*lines, ""]) if chosen else None


def _undecorate(parent: ast.Module | ast.ClassDef) -> None:
    """mutmut passes over a decorated function, so `@d def f` becomes `def f` and `f = d(f)`."""
    body: list[ast.stmt] = []
    for node in parent.body:
        body.append(node)
        if isinstance(node, ast.ClassDef):
            _undecorate(node)
        elif isinstance(node, ast.FunctionDef):
            decorators = [ast.unparse(one) for one in reversed(node.decorator_list)]
            if all(one.startswith(_PLAIN_DECORATORS) for one in decorators):
                node.decorator_list = []
                body += [ast.parse(f"{node.name} = {one}({node.name})").body[0] for one in decorators]
    parent.body = body


class _VerdictsApart(ast.NodeTransformer):
    """`return Report(verdict=…)` becomes two statements, so that the rest of the report is left alone."""

    def visit_Return(self, node: ast.Return) -> list[ast.stmt]:
        for keyword in getattr(node.value, "keywords", ()):
            if keyword.arg == "verdict" and isinstance(keyword.value, ast.IfExp):
                [assignment] = ast.parse(f"verdict = {ast.unparse(keyword.value)}").body
                keyword.value = ast.Name("verdict")
                return [assignment, node]
        return [node]


def _decides(statement: ast.AST) -> bool:
    head = ast.unparse(statement).partition("\n")[0]
    gives = re.match(r"verdict\b|[\w.]*verdicts[.[]", head)
    return bool(gives) and any(repr(verdict) in head for verdict in _VERDICTS)


def _deciding_names(function: ast.FunctionDef) -> set[str]:
    """The variables that a verdict is made from."""
    statements = [node for node in ast.walk(function) if isinstance(node, ast.stmt) and _decides(node)]
    tests = [node.test for one in statements for node in ast.walk(one) if isinstance(node, ast.IfExp)]
    return {test.id for test in tests if isinstance(test, ast.Name)}


def _lines(body: list[ast.stmt], is_whole: bool, names: set[str]) -> Iterator[int]:
    """After `ast.unparse`, each statement or head of a block is one line."""
    for statement in body:
        blocks = [getattr(statement, name, []) for name in ("body", "orelse", "finalbody")]
        blocks += [handler.body for handler in getattr(statement, "handlers", [])]
        inner = [line for block in blocks for line in _lines(block, is_whole, names)]
        yield from inner
        head = ast.unparse(statement).partition("\n")[0]
        if isinstance(statement, ast.Raise | ast.Assert) or any(name in head for name in _COSMETIC_NAMES):
            continue
        decides = _decides(statement) or re.split(r"\W", head)[0] in names
        if is_whole or decides or (inner and isinstance(statement, ast.If)):
            yield statement.lineno
