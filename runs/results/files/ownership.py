"""Telling the files that an earlier run wrote from the user's, which are never replaced."""

import json
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from mgcc.runs.errors import InputError
from mgcc.runs.results.files.file_list import FileList, is_listed, list_of, list_path, read_list
from mgcc.runs.results.files.folder import (
    DRAFT_PREFIX,
    GROWING_TABLES,
    INPUTS,
    ORDER,
    RESOLVED,
    RUN,
    RUN_FILES,
    UNFINISHED,
    entries_under,
    is_plain_file,
    is_plain_folder,
)
from mgcc.runs.results.files.unlisted import recognised_files, recognised_scenario

_MOST_NAMED = 8
_JOURNAL = re.compile(r"order\.json(\.tmp)?|chunk-\d{7}\.npz|chunk\.tmp")


def earlier_files(folder: Path, command: str) -> FileList:
    """What the command wrote here before. Some of it may have been changed or removed since."""
    listed = read_list(folder, command)
    return list_of(folder, recognised_files(folder, command)) if listed is None else listed


def users_files(folder: Path, names: Sequence[str], earlier: FileList) -> list[Path]:
    """Whatever stands at or below these names and is not as a run left it."""

    def is_ours(entry: str) -> bool:
        if is_plain_folder(folder / entry):  # emptied of our files
            return any(name.startswith(f"{entry}/") for name in earlier)
        return is_listed(folder, entry, earlier)

    found = (entry for name in names for entry in entries_under(folder, name))
    return [folder / entry for entry in found if not is_ours(entry)]


def users_inputs(unfinished: Path) -> list[Path]:
    """What the user has changed in, or added to, the scenario of an unfinished run."""
    listed = read_list(unfinished, RUN)
    earlier = list_of(unfinished, recognised_scenario(unfinished)) if listed is None else listed
    return users_files(unfinished, (RESOLVED, INPUTS), earlier)


def users_files_in_unfinished(out: Path, with_inputs: bool) -> list[Path]:
    """The journal and the growing tables change all the time, so they are known by their names."""
    folder = out / UNFINISHED
    if not (is_plain_folder(folder) and _holds_a_run(folder)):
        return [folder] if folder.exists() or folder.is_symlink() else []
    inputs = set(entries_under(folder, INPUTS))
    found = users_inputs(folder) if with_inputs else []
    for entry in entries_under(out, UNFINISHED):
        name = entry.removeprefix(f"{UNFINISHED}/")
        if name in (RESOLVED, *inputs) or _is_working_folder(folder, name):
            continue
        top, _, inner = name.partition("/")
        if top == GROWING_TABLES:
            known = inner in RUN_FILES or inner in inputs
        else:
            known = bool(_JOURNAL.fullmatch(name)) or name == list_path(folder, RUN).name
        if not (known and is_plain_file(folder / name)):
            found.append(folder / name)
    return found


def _is_working_folder(unfinished: Path, name: str) -> bool:
    """Whether it is the empty folder of tables, or a draft that a kill has left behind."""
    empty = name in (GROWING_TABLES, f"{GROWING_TABLES}/{INPUTS}")
    return DRAFT_PREFIX in name or (empty and is_plain_folder(unfinished / name))


def _holds_a_run(unfinished: Path) -> bool:
    with suppress(OSError, ValueError, TypeError, RecursionError):
        if {"passed_policies", "resolved"} <= set(json.loads((unfinished / ORDER).read_bytes())):
            return True
    return list_path(unfinished, RUN).exists() or bool(recognised_scenario(unfinished))


def refuse_users_files(paths: Iterable[Path]) -> None:
    lines = [f"{path} exists and is not from a run, or was changed since" for path in paths]
    if not lines:
        return
    advice = f"move {'it' if len(lines) == 1 else 'them'} away, or choose another folder"
    if len(lines) > _MOST_NAMED:
        lines[_MOST_NAMED:] = [f"so it is with {len(lines) - _MOST_NAMED:,} more files"]
    raise InputError("\n".join(lines) + f"; {advice}")
