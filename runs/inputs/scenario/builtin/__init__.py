"""The scenarios that ship with the package."""

import tomllib
from pathlib import Path

from mgcc.runs.errors import InputError, suggest
from mgcc.runs.inputs.text_files import write_new

FOLDER = Path(__file__).parent
DEFAULT = "lv-market"
NAMES = (
    DEFAULT,
    "lv-three-feeders",
    "lv-residential",
    "flexible-homes",
    "sunny-street",
    "village",
    "off-grid",
    "occam-example",
    "occam-houses",
    "pivot-island",
    "mv-island",
    "small-microgrid",
    "small-microgrid-1",
    "small-microgrid-2",
)
_SINCE_1_0 = ("sunny-street", "village", "off-grid")


def builtin_path(name: str) -> Path:
    if name not in NAMES:
        raise InputError(f"there is no built-in scenario {name!r}; {suggest(name, NAMES)}")
    return FOLDER / f"{name}.toml"


def descriptions() -> dict[str, str]:
    return {
        name: tomllib.loads(builtin_path(name).read_text("utf-8"))["description"] for name in NAMES
    }


def copy_builtin(name: str, folder: Path) -> Path:
    """Copy a scenario, with its comments, feeder and series, and return the new scenario file."""
    source = builtin_path(name)
    files = {"scenario.toml": source.read_text("utf-8")}
    tables = tomllib.loads(files["scenario.toml"])
    for table in (tables.get("feeder", {}), *tables.get("profile", {}).values()):
        if isinstance(table, dict) and "file" in table:
            files[table["file"]] = (FOLDER / table["file"]).read_text("utf-8")
    write_new(folder, files)
    return folder / "scenario.toml"


def yields_to(folder: Path) -> bool:
    """Whether a user's scenario goes before the built-in one of its name, as it did in 1.0."""
    return folder.name in _SINCE_1_0 and (folder / "scenario.toml").is_file()
