"""Writing a results folder whole or not at all."""

import os
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from mgcc.runs.errors import InputError

SUMMARY, RESOLVED, INPUTS = "summary.json", "resolved.toml", "resolved-inputs"
TREE, REPORT = "tree.json", "report.html"
UNFINISHED, ORDER = "unfinished-run", "order.json"
_LOCK = ".mgcc-lock"
TABLE_NAMES = (
    "intervals",
    "dispatch",
    "buses",
    "branches",
    "bills",
    "bids",
    "trades",
    "events",
    "optima",
    "cycles",
    "forecasts",
)
_TABLE_FILES = [f"{name}.{suffix}" for name in TABLE_NAMES for suffix in ("csv", "parquet")]
_FILES = (SUMMARY, TREE, REPORT, *_TABLE_FILES, INPUTS, RESOLVED)


def check_folder(folder: Path, overwrite: bool) -> None:
    """Refuse a folder where results would replace something. Cheap, so done before a run."""
    unfinished = (folder / UNFINISHED / ORDER).exists()
    taken = [] if (folder / RESOLVED).exists() else list(_FILES)
    for name in () if unfinished else (*taken, UNFINISHED):
        if (folder / name).exists():
            raise InputError(f"{folder / name} exists and is not from a run; choose another folder")
    if unfinished and not overwrite:
        raise InputError(
            f"{folder} holds an unfinished run; go on with `mgcc run --resume {folder}`, choose "
            "another folder, or use --overwrite"
        )
    check_files(folder, _FILES, overwrite)


def check_files(folder: Path, names: Sequence[str], overwrite: bool) -> None:
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not nearest.is_dir():
        raise InputError(f"{nearest} is a file, not a folder")
    if not overwrite and any((folder / name).exists() for name in names):
        raise InputError(
            f"{folder} already holds results; choose another folder or use --overwrite"
        )
    with writing_to(folder):
        tempfile.TemporaryFile(dir=nearest).close()


@contextmanager
def held(folder: Path) -> Iterator[None]:
    """Make the folder if need be, and keep other runs out. One that stays empty goes again."""
    from filelock import FileLock, Timeout

    with writing_to(folder):
        created = not folder.exists()
        folder.mkdir(parents=True, exist_ok=True)
        try:
            lock = FileLock(folder / _LOCK).acquire(blocking=False)
        except Timeout:
            raise InputError(f"another run is writing to {folder}; wait until it ends") from None
    try:
        with lock:
            try:
                yield
            finally:
                with suppress(OSError):
                    (folder / _LOCK).unlink()
    finally:
        if created:
            with suppress(OSError):
                folder.rmdir()


@contextmanager
def drafting(folder: Path, overwrite: bool) -> Iterator[Path]:
    """`drafting_files` for the results of a run."""
    check_folder(folder, overwrite)
    with held(folder):
        with drafting_files(folder, _FILES, overwrite) as draft:
            yield draft
        with writing_to(folder):
            remove(folder / UNFINISHED)


@contextmanager
def drafting_files(folder: Path, names: Sequence[str], overwrite: bool) -> Iterator[Path]:
    """A scratch folder whose files move into `folder` once all are written."""
    check_files(folder, names, overwrite)
    with writing_to(folder):
        created = not folder.exists()
        folder.mkdir(parents=True, exist_ok=True)
        try:
            with tempfile.TemporaryDirectory(prefix=".draft-", dir=folder) as name:
                yield Path(name)
                publish(Path(name), folder, names)
        finally:
            if created and not any(folder.iterdir()):
                folder.rmdir()


def publish(draft: Path, folder: Path, names: Sequence[str] = _FILES) -> None:
    """Move the draft's files in place of `names`. A summary goes first and comes last."""
    for earlier in names:
        remove(folder / earlier)
    for path in sorted(draft.iterdir(), key=lambda p: (p.name == SUMMARY, p.name != RESOLVED)):
        path.replace(folder / path.name)


def remove(path: Path) -> None:
    """A folder goes at one stroke, so that a kill never leaves half of it."""
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(bin_ := path.with_name(f".old-{path.name}"), ignore_errors=True)
        shutil.rmtree(path.replace(bin_))
    else:
        path.unlink(missing_ok=True)


def write_report(folder: Path, page: str) -> Path:
    with drafting_files(folder, [REPORT], overwrite=True) as draft:
        (draft / REPORT).write_text(page, "utf-8")
    return folder / REPORT


@contextmanager
def writing_to(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        raise InputError(f"cannot write the results to {folder}: {cause}") from None
