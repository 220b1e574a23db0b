"""The list of the files that a command wrote to a folder, by which they are told from the user's.

Each file is listed with the digest of its content, so one that was edited since no longer counts.
"""

import hashlib
import json
import re
from collections.abc import Iterable
from functools import lru_cache
from pathlib import Path

from mgcc.runs.errors import InputError
from mgcc.runs.results.files.folder import SUMMARY, is_plain_file, scratch_in

# By path within the folder. A file has two digests while a new version takes its place.
FileList = dict[str, list[str]]
_FORMAT = 1
_LARGE_BYTES = 1 << 24
_SECONDS = re.compile(rb'(?<=\n  "seconds": )[0-9.e+-]+')


def list_path(folder: Path, command: str) -> Path:
    return folder / f".mgcc-{command}.json"


def read_list(folder: Path, command: str) -> FileList | None:
    """None if the folder has no list."""
    path = list_path(folder, command)
    if not (path.exists() or path.is_symlink()):
        return None
    try:
        stored = json.loads(path.read_bytes()) if is_plain_file(path) else {}
        if stored["format"] > _FORMAT:
            raise InputError(f"{path}: format {stored['format']} is newer than 1; update mgcc")
        return {name: list(digests) for name, digests in stored["files"].items()}
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise InputError(
            f"{path} is not from a run, or is damaged; move it, or choose another folder"
        ) from None


def write_list(folder: Path, command: str, files: FileList) -> None:
    path = list_path(folder, command)
    text = json.dumps({"format": _FORMAT, "files": files}, indent=2, sort_keys=True)
    with scratch_in(folder) as scratch:
        (scratch / path.name).write_text(text + "\n", "utf-8")
        (scratch / path.name).replace(path)


def list_of(folder: Path, names: Iterable[str]) -> FileList:
    return {name: [_digest(folder, name)] for name in names}


def is_listed(folder: Path, name: str, files: FileList) -> bool:
    return name in files and is_plain_file(folder / name) and _digest(folder, name) in files[name]


def _digest(folder: Path, name: str) -> str:
    path = folder / name
    if name == SUMMARY:  # without its timing, so that equal runs have equal lists
        return hashlib.sha256(_SECONDS.sub(b"", path.read_bytes())).hexdigest()
    status = path.stat()
    if status.st_size < _LARGE_BYTES:
        return hashlib.sha256(path.read_bytes()).hexdigest()
    state = (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    return _large_digest(path.absolute(), state)


@lru_cache(maxsize=64)
def _large_digest(path: Path, _state: tuple[int, ...]) -> str:
    """A folder is checked several times in a run, and a large table is read for that only once."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
