"""Writing results whole or not at all, in place of nothing but what an earlier run wrote."""

import os
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from mgcc.runs.errors import InputError
from mgcc.runs.results.files.file_list import FileList, list_of, write_list
from mgcc.runs.results.files.folder import (
    ORDER,
    REPORT,
    RESOLVED,
    RUN,
    RUN_FILES,
    SUMMARY,
    UNFINISHED,
    check_writable,
    entries_under,
    held,
    is_plain_file,
    made,
    remove,
    scratch_in,
    writing_to,
)
from mgcc.runs.results.files.ownership import (
    earlier_files,
    refuse_users_files,
    users_files,
    users_files_in_unfinished,
)


def check_folder(folder: Path, overwrite: bool, inputs: Iterable[Path] = ()) -> None:
    """Refuse a folder where a run would replace what it must not. `inputs` are what it reads."""
    check_writable(folder)
    with writing_to(folder):
        in_the_way = users_files(folder, RUN_FILES, earlier_files(folder, RUN))
        refuse_users_files(in_the_way + users_files_in_unfinished(folder, with_inputs=True))
    if (folder / UNFINISHED / ORDER).exists() and not overwrite:
        raise InputError(
            f"{folder} holds an unfinished run; go on with `mgcc run --resume {folder}`, choose "
            "another folder, or use --overwrite"
        )
    # A copy in `resolved-inputs` is made again, but a table would give way to another.
    results = {folder.resolve() / name: folder / name for name in RUN_FILES}
    for path in inputs:
        if result := results.get(path.resolve()):
            raise InputError(
                f"{result} is an input of this run, and its results would replace it; read a copy "
                "of it, or choose another folder"
            )
    _check_asked(folder, RUN_FILES, overwrite)


def check_resumable(folder: Path) -> None:
    """The scripts of an unfinished run may be mended, as they go into its results."""
    in_the_way = users_files(folder, RUN_FILES, earlier_files(folder, RUN))
    refuse_users_files(in_the_way + users_files_in_unfinished(folder, with_inputs=False))


def check_files(folder: Path, command: str, names: Sequence[str], overwrite: bool) -> None:
    """Refuse a folder where these files of a command would replace what they must not."""
    check_writable(folder)
    with writing_to(folder):
        refuse_users_files(users_files(folder, names, earlier_files(folder, command)))
    _check_asked(folder, names, overwrite)


def _check_asked(folder: Path, names: Sequence[str], overwrite: bool) -> None:
    if not overwrite and any((folder / name).exists() for name in names):
        raise InputError(
            f"{folder} already holds results; choose another folder or use --overwrite"
        )


@contextmanager
def drafting(folder: Path, overwrite: bool, inputs: Iterable[Path] = ()) -> Iterator[Path]:
    """A scratch folder for the results of a run, which move into `folder` once all are written."""
    check_folder(folder, overwrite, inputs)
    with held(folder), writing_to(folder), scratch_in(folder) as draft:
        yield draft
        check_folder(folder, overwrite)  # writing may have taken a while
        publish(draft, folder, RUN, RUN_FILES)
        remove(folder / UNFINISHED)


@contextmanager
def drafting_files(
    folder: Path, command: str, names: Sequence[str], overwrite: bool
) -> Iterator[Path]:
    """A scratch folder for some files of a command, which move into `folder` once written."""
    check_files(folder, command, names, overwrite)
    with made(folder), writing_to(folder), scratch_in(folder) as draft:
        yield draft
        publish(draft, folder, command, names)


def publish(
    draft: Path, folder: Path, command: str, names: Sequence[str], unlisted: Collection[str] = ()
) -> None:
    """Move the draft's files in place of `names`, and list them, but for those that are the user's.

    A summary goes first and comes last, so that half of a folder never passes for results.
    """
    earlier = earlier_files(folder, command)
    refuse_users_files(users_files(folder, names, earlier))
    written = (entry for name in names for entry in entries_under(draft, name))
    new = list_of(draft, (n for n in written if n not in unlisted and is_plain_file(draft / n)))
    # Should we be killed in between, the old files and the new are both known as ours.
    both: FileList = {name: earlier.get(name, []) + new.get(name, []) for name in earlier | new}
    write_list(folder, command, both)
    for name in names:
        remove(folder / name)
    for name in sorted(names, key=lambda name: (name == SUMMARY, name != RESOLVED)):
        if (draft / name).exists():
            (draft / name).replace(folder / name)
    others = {name: own for name, own in earlier.items() if name.partition("/")[0] not in names}
    write_list(folder, command, others | new)


def write_report(folder: Path, page: str) -> Path:
    with drafting_files(folder, RUN, [REPORT], overwrite=True) as draft:
        (draft / REPORT).write_text(page, "utf-8")
    return folder / REPORT


@contextmanager
def drafting_new_files(folder: Path) -> Iterator[Path]:
    """A scratch folder whose files move into `folder` only if none of them replaces anything."""
    check_writable(folder)
    with made(folder), writing_to(folder), scratch_in(folder) as draft:
        yield draft
        names = sorted(path.name for path in draft.iterdir())
        if taken := [str(folder / name) for name in names if os.path.lexists(folder / name)]:
            raise InputError(
                "\n".join(f"{path} already exists; choose another folder" for path in taken)
            )
        for name in names:
            (draft / name).replace(folder / name)
