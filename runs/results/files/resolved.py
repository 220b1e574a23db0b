"""The scenario as it was run, with copies of its files, so that a results folder runs again."""

import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import tomli_w

from mgcc.agents.scripts import SCRIPT_KEYS, script_of
from mgcc.runs.inputs.feeders.native import feeder_tables
from mgcc.runs.inputs.scenario.loading import Scenario
from mgcc.runs.results.files.folder import INPUTS, RESOLVED, RESOLVED_HEADING
from mgcc.runs.results.files.local_modules import imported_by, local_modules

_USERS_OWN_TABLES = ("bid", "policy_params", "presets", "where")  # their keys mean nothing to us


def data_files(scenario: Scenario) -> list[Path]:
    """The files of series and of the feeder that a scenario reads."""

    def named(node: Any, key: str = "") -> Iterator[str]:
        if isinstance(node, dict) and key not in _USERS_OWN_TABLES:
            yield from (file for inner, item in node.items() for file in named(item, inner))
        elif isinstance(node, list):
            yield from (file for item in node if isinstance(item, dict) for file in named(item))
        elif key == "file" and isinstance(node, str):
            yield node

    tables = scenario.whole_spec.model_dump(exclude_none=True)
    return [scenario.folder / file for file in named(tables)]


def write_resolved(scenario: Scenario, passed_policies: tuple[str, ...], folder: Path) -> None:
    copies: dict[Path, str] = {}
    modules: dict[str, Path] = {}

    def keep(file: str, is_script: bool = False) -> str:
        original = (scenario.folder / file).resolve()
        if original not in copies:
            name = f"{INPUTS}/{original.name}"
            if name.lower() in map(str.lower, copies.values()):
                # A file of data keeps its name, which the summary gives.
                name = f"{INPUTS}/{len(copies)}{'-' if is_script else '/'}{original.name}"
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(original, folder / name)
            copies[original] = name
        return copies[original]

    def relocate(node: Any, key: str = "") -> Any:
        if isinstance(node, dict):
            if key in _USERS_OWN_TABLES:
                return node
            return {k: relocate(item, k) for k, item in node.items() if item not in ([], {})}
        if isinstance(node, list):
            return [relocate(item) for item in node]
        if key == "file" and isinstance(node, str):
            # The files of a device of size 0 were never read, and need not exist.
            unread = scenario.removal.names and not (scenario.folder / node).is_file()
            return node if unread else keep(node)
        if key == "keys":  # secrets stay where they are
            return str(scenario.folder / node)
        if key in SCRIPT_KEYS and isinstance(node, str) and (script := script_of(node)):
            path = scenario.folder / script
            modules.update(local_modules(imported_by(path), (path.parent, Path.cwd())))
            return (
                keep(script, is_script=True) + node.removeprefix(script) if path.is_file() else node
            )
        if key in SCRIPT_KEYS and isinstance(node, str) and ":" in node:
            places = (scenario.folder, scenario.folder / INPUTS, Path.cwd())
            modules.update(local_modules([node.rpartition(":")[0]], places))
        return node

    note = RESOLVED_HEADING
    for name in passed_policies:
        note += f"# {name!r} bid by a policy passed from Python, which this file cannot hold.\n"
    tables = scenario.whole_spec.model_dump(exclude_none=True)
    if scenario.spec.feeder:
        keys = {"v_min_pu", "v_max_pu", "phases", "zero_sequence_ratio", "redispatch"}
        band = scenario.spec.feeder.model_dump(include=keys, exclude_none=True)
        tables["feeder"] = band | feeder_tables(scenario.feeder)
    tables = relocate(tables)
    for place, original in modules.items():
        if not (copy := folder / INPUTS / place).exists():
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(original, copy)
    (folder / RESOLVED).write_text(f"{note}\n{tomli_w.dumps(tables)}", "utf-8")


def copy_resolved(origin: Path, folder: Path) -> None:
    shutil.copyfile(origin / RESOLVED, folder / RESOLVED)
    if (origin / INPUTS).exists():
        compiled = shutil.ignore_patterns("__pycache__")
        shutil.copytree(origin / INPUTS, folder / INPUTS, ignore=compiled)
