"""What tells one state of this package from another, since a checkout has no version to go by."""

import hashlib
from functools import cache
from importlib import import_module
from pathlib import Path


@cache
def code_digest() -> str:
    digest = hashlib.sha256()
    for name in ("agents", "grid", "kernels", "market", "runs"):
        package = import_module(f"mgcc.{name}")
        for path in sorted(Path(package.__path__[0]).rglob("*.py"), key=Path.as_posix):
            digest.update(path.read_text("utf-8").encode())  # whatever the line endings
    return digest.hexdigest()[:16]
