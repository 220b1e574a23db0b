"""Writing a results folder whole or not at all."""

import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

from mgcc.runs.errors import InputError

SUMMARY, RESOLVED, INPUTS = "summary.json", "resolved.toml", "resolved-inputs"
TREE, REPORT = "tree.json", "report.html"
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
_FILES = (SUMMARY, RESOLVED, TREE, REPORT, *(f"{name}.csv" for name in TABLE_NAMES))


def check_folder(folder: Path, overwrite: bool) -> None:
    """Refuse a folder where results would replace something. Cheap, so done before a run."""
    taken = [name for name in (*_FILES, INPUTS) if (folder / name).exists()]
    if taken and not (folder / RESOLVED).exists():
        raise InputError(f"{folder / taken[0]} exists and is not from a run; choose another folder")
    check_files(folder, (*_FILES, INPUTS), overwrite)


def check_files(folder: Path, names: Sequence[str], overwrite: bool) -> None:
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not nearest.is_dir():
        raise InputError(f"{nearest} is a file, not a folder")
    if not overwrite and any((folder / name).exists() for name in names):
        raise InputError(
            f"{folder} already holds results; choose another folder or use --overwrite"
        )
    with _as_input_error(folder):
        tempfile.TemporaryFile(dir=nearest).close()


def drafting(folder: Path, overwrite: bool) -> AbstractContextManager[Path]:
    """`drafting_files` for the results of a run."""
    check_folder(folder, overwrite)
    return drafting_files(folder, (*_FILES, INPUTS), overwrite)


@contextmanager
def drafting_files(folder: Path, names: Sequence[str], overwrite: bool) -> Iterator[Path]:
    """A scratch folder whose files move into `folder` once all are written, a summary last."""
    check_files(folder, names, overwrite)
    with _as_input_error(folder):
        created = not folder.exists()
        folder.mkdir(parents=True, exist_ok=True)
        try:
            with tempfile.TemporaryDirectory(prefix=".draft-", dir=folder) as name:
                draft = Path(name)
                yield draft
                for earlier in names:
                    if earlier == INPUTS:
                        shutil.rmtree(folder / INPUTS, ignore_errors=True)
                    else:
                        (folder / earlier).unlink(missing_ok=True)
                for path in sorted(draft.iterdir(), key=lambda path: path.name == SUMMARY):
                    path.replace(folder / path.name)
        finally:
            if created and not any(folder.iterdir()):
                folder.rmdir()


def write_report(folder: Path, page: str) -> Path:
    with drafting_files(folder, [REPORT], overwrite=True) as draft:
        (draft / REPORT).write_text(page, "utf-8")
    return folder / REPORT


@contextmanager
def _as_input_error(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write the results to {folder}: {error.strerror}") from None
