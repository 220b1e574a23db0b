"""The user's own modules that a script imports, which have to go wherever the script goes."""

import ast
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path


def local_modules(names: Iterable[str], folders: Sequence[Path]) -> dict[str, Path]:
    """The files of these modules and of those that they import, by their path within `folders`."""
    found: dict[str, Path] = {}
    waiting = list(names)
    for name in waiting:
        for folder in folders:
            files = _files_of(name, folder)
            for file in files:
                if (place := file.relative_to(folder).as_posix()) not in found:
                    found[place] = file
                    waiting += imported_by(file)
            if files:
                break
    return found


def imported_by(script: Path) -> Iterator[str]:
    with suppress(OSError, SyntaxError, ValueError):  # running it will say what is wrong
        for node in ast.walk(ast.parse(script.read_bytes())):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
                yield from (f"{node.module}.{alias.name}" for alias in node.names)


def _files_of(name: str, folder: Path) -> list[Path]:
    """A package is taken whole."""
    top, *inner = name.split(".")
    if not top.isidentifier() or top in sys.stdlib_module_names or top == "mgcc":
        return []
    if any((folder / top / f"{module}.py").is_file() for module in ("__init__", *inner[:1])):
        return sorted((folder / top).rglob("*.py"))
    return [folder / f"{top}.py"] if (folder / f"{top}.py").is_file() else []
