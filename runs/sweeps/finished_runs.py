"""The runs that a sweep has finished, a file for each, so that none is run twice."""

import json
import re
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import Any

from mgcc.runs.errors import InputError
from mgcc.runs.studies.study import file_names

RUN_TABLE, _RUNS = "sweep-runs.csv", "sweep-runs"
_RUN_FILE = re.compile(r"[0-9a-f]{20}-\d+\.json")


class FinishedRuns:
    def __init__(self, out: Path, planned: Collection[str], overwrite: bool) -> None:
        """A folder is refused unless its runs are all among those that are planned now."""
        self._folder = out / _RUNS
        if not self._folder.is_dir():
            for name in (*file_names("sweep"), RUN_TABLE, _RUNS):
                if (out / name).exists() and not (overwrite and name != _RUNS):
                    raise InputError(f"{out / name} exists; choose another folder")
        stored = [path for path in self._folder.glob("*.json") if _RUN_FILE.fullmatch(path.name)]
        if not overwrite and any(path.stem not in planned for path in stored):
            raise InputError(
                f"{out} holds runs that are not in this sweep: it had other values or seeds, or "
                "the scenario, a file or mgcc has changed; choose another folder or use --overwrite"
            )
        self.outcomes: dict[str, dict[str, Any]] = {}
        for path in stored:
            if overwrite:
                path.unlink()
                continue
            with suppress(ValueError, KeyError, TypeError):  # a damaged one is run again
                self.outcomes[path.stem] = {"summary": {**json.loads(path.read_bytes())["summary"]}}

    def keep(self, name: str, labels: dict[str, Any], outcome: dict[str, Any]) -> None:
        """A failure is not stored, so the next sweep tries it again."""
        self.outcomes[name] = outcome
        self._folder.mkdir(exist_ok=True)
        if "summary" in outcome:
            draft = self._folder / "run.tmp"
            draft.write_text(json.dumps({"variant": labels, **outcome}, indent=2) + "\n", "utf-8")
            draft.replace(self._folder / f"{name}.json")
