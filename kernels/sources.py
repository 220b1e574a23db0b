"""A kernel's machine code holds the kernels that it calls and the constants that it reads.

numba notices a change only in the kernel's own file. So we take a digest of that file and of all
that it imports from mgcc, directly or not. An edit then recompiles just what it can have changed.
"""

import hashlib
import re
from functools import cache
from importlib.util import find_spec
from pathlib import Path

_IMPORT = re.compile(r"^[ \t]*(?:from|import) (mgcc[\w.]*)(?: import (\([^)]*\)|.*))?", re.M)


def digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="surrogateescape")).hexdigest()[:16]


@cache
def source_digest(module: str) -> str:
    return digest("\n".join(_source(name) or "" for name in sorted(with_imports(module))))


def with_imports(module: str) -> set[str]:
    found, waiting = {module}, [module]
    while waiting:
        new = _imports(waiting.pop()) - found
        found |= new
        waiting += new
    return found


@cache
def _imports(module: str) -> set[str]:
    named = set()
    for parent, members in _IMPORT.findall(_source(module) or ""):
        named |= {parent, *(f"{parent}.{member}" for member in re.findall(r"\w+", members))}
    return {name for name in named if _source(name) is not None}


def _source(module: str) -> str | None:
    return _package_sources(".".join(module.split(".")[:2])).get(module)


@cache
def _package_sources(package: str) -> dict[str, str]:
    """All are read at once, because a file may be edited after it has been imported."""
    spec = find_spec(package)
    if spec is None or spec.origin is None:
        return {}
    folder, sources = Path(spec.origin).parent, {}
    for path in filter(Path.is_file, folder.rglob("*.py")):
        name = ".".join((package, *path.parts[len(folder.parts) :])).removesuffix(".py")
        sources[name.removesuffix(".__init__")] = path.read_text("utf-8", "surrogateescape")
    return sources
