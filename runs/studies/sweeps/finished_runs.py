"""The runs that a sweep has finished, a file for each, so that none is run twice."""

import hashlib
import json
import os
import re
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import Any

from mgcc.runs.errors import InputError
from mgcc.runs.results.files.folder import is_plain_file, is_plain_folder, scratch_in
from mgcc.runs.results.files.ownership import refuse_users_files
from mgcc.runs.results.files.replacing import check_files
from mgcc.runs.studies.study import file_names

SWEEP, RUN_TABLE, _RUNS = "sweep", "sweep-runs.csv", "sweep-runs"
_RUN_FILE = re.compile(r"[0-9a-f]{20}-\d+\.json")
_OPENING = '{\n  "variant": '


def check_sweep_folder(out: Path, overwrite: bool) -> None:
    """A sweep that goes on from its finished runs replaces its own tables unasked."""
    runs = out / _RUNS
    check_files(out, SWEEP, (*file_names(SWEEP), RUN_TABLE), overwrite or runs.is_dir())
    if os.path.lexists(runs) and not is_plain_folder(runs):
        refuse_users_files([runs])


class FinishedRuns:
    """Other files in their folder are the user's, and stay."""

    def __init__(self, out: Path, planned: Collection[str], overwrite: bool) -> None:
        """A folder is refused unless its runs are all among those that are planned now."""
        self._folder = out / _RUNS
        named = sorted(p for p in self._folder.glob("*.json") if _RUN_FILE.fullmatch(p.name))
        stored = {path: summary for path in named if (summary := _summary_in(path))}
        others = (path for path in named if path.stem in planned and path not in stored)
        refuse_users_files(path for path in others if not _is_cut_short(path))
        if not overwrite and any(path.stem not in planned for path in stored):
            raise InputError(
                f"{out} holds runs that are not in this sweep: it had other values or seeds, or "
                "the scenario, a file or mgcc has changed; choose another folder or use --overwrite"
            )
        self.outcomes: dict[str, dict[str, Any]] = {}
        for path, summary in stored.items():
            if overwrite:
                path.unlink()
            else:
                self.outcomes[path.stem] = {"summary": summary}

    def keep(self, name: str, labels: dict[str, Any], outcome: dict[str, Any]) -> None:
        """A failure is not stored, so the next sweep tries it again."""
        self.outcomes[name] = outcome
        self._folder.mkdir(exist_ok=True)
        if "summary" in outcome:
            content = {"variant": labels, "summary": outcome["summary"]}
            with scratch_in(self._folder) as scratch:
                (scratch / name).write_text(_text(content | {"digest": _digest(content)}), "utf-8")
                (scratch / name).replace(self._folder / f"{name}.json")


def _text(content: dict[str, Any]) -> str:
    return json.dumps(content, indent=2) + "\n"


def _digest(content: dict[str, Any]) -> str:
    return hashlib.sha256(_text(content).encode()).hexdigest()


def _summary_in(path: Path) -> dict[str, Any] | None:
    """None unless the file is as a sweep wrote it. Those of release 1.0 have no digest."""
    with suppress(ValueError, KeyError, TypeError, RecursionError):
        text = path.read_text("utf-8") if is_plain_file(path) else ""
        stored = json.loads(text)
        content = {"variant": stored["variant"], "summary": {**stored["summary"]}}
        if text in (_text(content | {"digest": _digest(content)}), _text(content)):
            return {**stored["summary"]}
    return None


def _is_cut_short(path: Path) -> bool:
    """Whether it is what a power cut leaves of a run's file. That run is then done again."""
    if not is_plain_file(path):
        return False
    text = path.read_text("utf-8", "replace").rstrip("\0")
    return _OPENING.startswith(text[: len(_OPENING)]) and "\n}" not in text
