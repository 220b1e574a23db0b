"""The scenarios that ship with the package."""

import shutil
import tomllib
from pathlib import Path

from mgcc.runs.errors import InputError, suggest

FOLDER = Path(__file__).parent
DEFAULT = "lv-market"
NAMES = (DEFAULT, "lv-three-feeders", "lv-residential", "occam-example")


def builtin_path(name: str) -> Path:
    if name not in NAMES:
        raise InputError(f"there is no built-in scenario {name!r}; {suggest(name, NAMES)}")
    return FOLDER / f"{name}.toml"


def descriptions() -> dict[str, str]:
    return {
        name: tomllib.loads(builtin_path(name).read_text("utf-8"))["description"] for name in NAMES
    }


def copy_builtin(name: str, folder: Path) -> Path:
    """Copy a scenario, with its comments and its feeder, and return the new scenario file."""
    source = builtin_path(name)
    copies = {folder / "scenario.toml": source}
    feeder = tomllib.loads(source.read_text("utf-8")).get("feeder", {}).get("file")
    if feeder:
        copies[folder / feeder] = FOLDER / feeder
    for target in copies:
        if target.exists():
            raise InputError(f"{target} already exists; choose another folder")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for target, original in copies.items():
            shutil.copyfile(original, target)
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}") from None
    return folder / "scenario.toml"
