"""Runs mutmut on a copy of the project in build/mutation, and holds its survivors to harmless.txt."""

import argparse
import ast
import json
import os
import shutil
import subprocess
import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from mutation.page import with_row
from mutation.preparing import SKIP, prepared
from mutation.targets import GROUPS, Group

_ROOT = Path(__file__).parents[2]
_HARMLESS = Path(__file__).with_name("harmless.txt")
_PAGE = _ROOT / "reports" / "mutation.md"
_CONTEXT_CHARS = 24
# By pytest's exit status, and mutmut's own. Any other is a crash, which a test run would show too.
_FATES = {0: "survived", 5: "survived", 33: "survived", 36: "timed out", -24: "timed out", None: "not run"}

# By the mutant's name and its change.
Fates = dict[tuple[str, str], str]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", metavar="GROUP", help=f"of {', '.join(GROUPS)}; default: all")
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="how many mutants to test at once")
    parser.add_argument("--survivors", action="store_true", help="try only the unexplained and the new ones")
    arguments = parser.parse_args()
    if unknown := set(arguments.groups) - GROUPS.keys():
        parser.error(f"there is no group {unknown.pop()}")
    harmless = {line for line in _HARMLESS.read_text("utf-8").splitlines() if not line.startswith("#")}
    left, commit = 0, _commit()
    for name in arguments.groups or GROUPS:
        folder = _ROOT / "build" / "mutation" / name
        fates = _run(GROUPS[name], folder, harmless, arguments, commit)
        counts, unexplained = Counter(fates.values()), _unexplained(fates, harmless)
        print(f"{name}: {len(fates):,} mutants, {dict(counts)}; without a reason: {len(unexplained):,}")
        for _, change in unexplained:
            print(change)
        left += len(unexplained)
        figures = (
            len(fates),
            counts["killed"],
            len(fates) - counts["killed"] - len(unexplained),
            len(unexplained),
        )
        if commit and (folder / "commit").read_text() == commit:
            _PAGE.write_text(with_row(_PAGE.read_text("utf-8"), name, figures, commit), "utf-8")
        else:
            print("The page is left as it is: not all of these mutants were tried on one commit of audit/.")
    return int(left > 0)


def _commit() -> str:
    """The last commit that changed audit/. Empty if the files there differ from it, or git cannot tell."""

    def git(*arguments: str) -> str:
        return subprocess.check_output(["git", *arguments, "--", "audit"], cwd=_ROOT, text=True).strip()

    try:
        return "" if git("status", "--porcelain") else git("log", "-1", "--format=%h")
    except (OSError, subprocess.CalledProcessError):
        return ""


def _run(group: Group, folder: Path, harmless: set[str], arguments: argparse.Namespace, commit: str) -> Fates:
    def mutmut(names: list[str], known: Fates) -> Fates:
        subprocess.run(
            [sys.executable, "-m", "mutmut", "run", f"--max-children={arguments.jobs}", *names],
            cwd=folder,
            env=os.environ | {"PYTHONPATH": str(folder / "mutants")},
            stdout=sys.stderr,
            check=True,
        )
        return _fates(folder, known)

    known = _fates(folder) if arguments.survivors and (folder / "commit").exists() else {}
    if not known:
        shutil.rmtree(folder, ignore_errors=True)
    _copy(group, folder)
    if not known or (folder / "commit").read_text() != commit:
        (folder / "commit").write_text("" if known else commit)
    if not known:
        return mutmut([], {})
    # With no name it would try them all. This run also finds the mutants of code that has changed.
    fates = mutmut([name for name, _ in _unexplained(known, harmless)] or [next(iter(known))[0]], known)
    new = [name for (name, _), fate in fates.items() if fate == "not run"]
    return mutmut(new, fates) if new else fates


def _copy(group: Group, folder: Path) -> None:
    for name in ("audit", "tests", "fixtures"):
        shutil.rmtree(folder / name, ignore_errors=True)
        shutil.copytree(_ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    # Python remembers a folder of its path that was absent when it started.
    (folder / "mutants").mkdir(exist_ok=True)
    chosen = {
        file: functions
        for path, functions in group.functions.items()
        for file in ([folder / path] if path.endswith(".py") else sorted((folder / path).rglob("*.py")))
    }
    texts = {file: prepared(file.read_text("utf-8"), functions) for file, functions in chosen.items()}
    for file, text in texts.items():
        if text:
            file.write_text(text, "utf-8")
    settings = {
        "source_paths": ["audit"],
        "only_mutate": [file.relative_to(folder).as_posix() for file in texts if texts[file]],
        "also_copy": ["fixtures", "audit/native/built"],
        "do_not_mutate_patterns": [SKIP],
        # Changed words and missing arguments: thousands of mutants that alter a message, or fail at once.
        "disable_mutation_types": ["string", "argument.removal", "assignment"],
        "pytest_add_cli_args_test_selection": group.tests,
        "pytest_add_cli_args": [
            "--import-mode=importlib",
            "-p",
            "no:xdist",
            "-p",
            "no:hypothesispytest",
            "-p",
            "no:anyio",
            "--assert=plain",
        ],
        "process_isolation": "forkserver",
        "timeout_multiplier": 3.0,
        "timeout_constant": float(group.spare_seconds),
        "use_git_change_detection": False,
        "track_dependencies": False,
    }
    lines = ["[tool.mutmut]", *(f"{name} = {json.dumps(value)}" for name, value in settings.items())]
    # Without a section of its own, pytest would find the project's, and the code that is not mutated.
    lines += ["[tool.pytest.ini_options]", 'pythonpath = ["."]']
    (folder / "pyproject.toml").write_text("\n".join([*lines, ""]))


def _fates(folder: Path, known: Fates | None = None) -> Fates:
    """mutmut forgets the mutants that it was not asked for, so what is `known` of them is kept beside it."""
    file = folder / "fates.json"
    if known is None:
        known = (
            {(name, change): fate for name, change, fate in json.loads(file.read_bytes())}
            if file.exists()
            else {}
        )
    fates = {
        (name, change): known.get((name, change), fate) if fate == "not run" else fate
        for name, change, fate in _mutants(folder)
    }
    if fates:
        file.write_text(json.dumps([[*mutant, fate] for mutant, fate in fates.items()]))
    return fates


def _unexplained(fates: Fates, harmless: set[str]) -> list[tuple[str, str]]:
    return [one for one, fate in fates.items() if fate != "killed" and one[1] not in harmless]


def _mutants(folder: Path) -> Iterator[tuple[str, str, str]]:
    """Each one's name, what it changes, and its fate."""
    for results in sorted((folder / "mutants").rglob("*.py.meta")):
        tree = ast.parse(results.with_suffix("").read_bytes())
        functions = {node.name: node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)}
        for name, status in json.loads(results.read_bytes())["exit_code_by_key"].items():
            module, _, mutant = name.removeprefix("audit.").rpartition(".")
            stem = mutant.rpartition("__mutmut_")[0]
            old, new = (
                " ".join(" ".join(map(ast.unparse, functions[one].body)).split())
                for one in (f"{stem}__mutmut_orig", mutant)
            )
            yield (
                name,
                f"{module}.{stem[2:].replace('ǁ', '.')}: {_change(old, new)}",
                _FATES.get(status, "killed"),
            )


def _change(old: str, new: str) -> str:
    """As `before «old → new» after`. Unlike a mutant's number, that outlasts other edits."""
    left, right = old.split(" "), new.split(" ")
    start = _shared_count(left, right)
    end = _shared_count(left[start:][::-1], right[start:][::-1])
    before, after = (
        " ".join(left[:start])[-_CONTEXT_CHARS:],
        " ".join(left[len(left) - end :])[:_CONTEXT_CHARS],
    )
    was, now = (" ".join(words[start : len(words) - end]) for words in (left, right))
    return f"{before} «{was} → {now}» {after}".strip()


def _shared_count(left: list[str], right: list[str]) -> int:
    pairs = enumerate(zip(left, right, strict=False))
    return next((at for at, (one, other) in pairs if one != other), min(len(left), len(right)))


if __name__ == "__main__":
    sys.exit(main())
