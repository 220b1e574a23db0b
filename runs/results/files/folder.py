"""The names in a results folder, and the plain operations on one."""

import logging
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from pathlib import Path

from mgcc.runs.errors import InputError

SUMMARY, RESOLVED, INPUTS = "summary.json", "resolved.toml", "resolved-inputs"
TREE, REPORT = "tree.json", "report.html"
UNFINISHED, ORDER, GROWING_TABLES = "unfinished-run", "order.json", "tables"
RESOLVED_HEADING = "# The scenario as it was run, with its overrides and defaults.\n"
DRAFT_PREFIX, _LOCK = ".mgcc-draft-", ".mgcc-lock"
TABLE_NAMES = (
    "intervals",
    "dispatch",
    "buses",
    "branches",
    "bills",
    "monthly",
    "bids",
    "trades",
    "events",
    "optima",
    "cycles",
    "forecasts",
    "meters",
    "households",
)
TABLE_FILES = tuple(f"{name}.{suffix}" for name in TABLE_NAMES for suffix in ("csv", "parquet"))
RUN_FILES = (SUMMARY, TREE, REPORT, *TABLE_FILES, INPUTS, RESOLVED)
RUN = "run"  # the command that writes those; a study goes by its own command's name
# Python and file managers leave these behind unasked, and nobody misses them.
_LITTER = (".DS_Store", "Thumbs.db")
_COMPILED = (".pyc", ".nbi", ".nbc")
_log = logging.getLogger(__name__)


def is_plain_file(path: Path) -> bool:
    return path.is_file() and not path.is_symlink()


def is_plain_folder(path: Path) -> bool:
    return path.is_dir() and not path.is_symlink()


def entries_under(folder: Path, name: str) -> Iterator[str]:
    """The files, links and empty folders at or below `name`, by their path within `folder`."""
    path = folder / name
    if is_plain_folder(path):
        children = sorted(path.iterdir())
        if not children and path.name != "__pycache__":
            yield name
        for child in children:
            compiled = path.name == "__pycache__" and child.suffix in _COMPILED
            if not (compiled or child.name in _LITTER):
                yield from entries_under(folder, f"{name}/{child.name}")
    elif os.path.lexists(path):
        yield name


def check_writable(folder: Path) -> None:
    with writing_to(folder):
        nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        if not nearest.is_dir():
            raise InputError(f"{nearest} is a file, not a folder")
        _new_draft_folder(nearest).rmdir()


@contextmanager
def made(folder: Path) -> Iterator[None]:
    """Make the folder if need be. A new one that stays empty goes again."""
    with writing_to(folder):
        created = not folder.exists()
        folder.mkdir(parents=True, exist_ok=True)
    try:
        yield
    finally:
        if created:
            with suppress(OSError):
                folder.rmdir()


@contextmanager
def held(folder: Path) -> Iterator[None]:
    """Make the folder if need be, and keep other runs out of it."""
    path = folder / _LOCK
    with made(folder):
        with writing_to(folder):
            if path.is_symlink():  # taking the lock could empty the file that it links to
                raise InputError(f"{path} is not from a run; move it, or choose another folder")
            lock = _locked(path)
        with lock:
            try:
                yield
            finally:
                with suppress(OSError):
                    path.unlink()


def _locked(path: Path) -> AbstractContextManager[object]:
    from filelock import FileLock, Timeout

    try:
        return FileLock(path).acquire(blocking=False)
    except (OSError, NotImplementedError) as error:
        from mgcc.kernels.locks import drive_has_no_locks  # its package loads numba

        if drive_has_no_locks(path):
            folder = path.parent
            _log.warning("the drive of %s has no locks, so let no other run write there", folder)
            return nullcontext()
        if isinstance(error, Timeout):
            message = f"another run is writing to {path.parent}; wait until it ends"
            raise InputError(message) from None
        raise


@contextmanager
def scratch_in(folder: Path) -> Iterator[Path]:
    """A temporary folder on the same disk, from which a file moves into place at one stroke."""
    scratch = _new_draft_folder(folder)
    try:
        yield scratch
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _new_draft_folder(parent: Path) -> Path:
    """Not by `tempfile`, which would try for ever where Windows denies access."""
    folder = parent / f"{DRAFT_PREFIX}{uuid.uuid4().hex[:12]}"
    folder.mkdir(mode=0o700)
    return folder


def remove(path: Path) -> None:
    """A folder goes at one stroke, so that a kill never leaves half of it."""
    if is_plain_folder(path):
        with scratch_in(path.parent) as scratch:
            path.replace(scratch / path.name)
    else:
        path.unlink(missing_ok=True)


@contextmanager
def writing_to(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        raise InputError(f"cannot write the results to {folder}: {cause}") from None
