"""What tells one state of this package from another, since a checkout has no version to go by."""

import hashlib
from functools import cache
from pathlib import Path

import mgcc.agents
import mgcc.grid
import mgcc.market
import mgcc.runs


@cache
def code_digest() -> str:
    digest = hashlib.sha256()
    for package in (mgcc.agents, mgcc.grid, mgcc.market, mgcc.runs):
        for path in sorted(Path(package.__path__[0]).rglob("*.py"), key=Path.as_posix):
            digest.update(path.read_text("utf-8").encode())  # whatever the line endings
    return digest.hexdigest()[:16]
