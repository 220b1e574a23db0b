"""Named sets of overrides that a scenario file carries."""

from collections.abc import Mapping
from typing import Any

from mgcc.runs.errors import InputError, located, suggest
from mgcc.runs.inputs.scenario.overrides import apply_overrides


def apply_with_presets(tables: dict[str, Any], overrides: Mapping[str, Any]) -> None:
    """The presets that `preset` names go first, so that other overrides can change them."""
    others = dict(overrides)
    chosen, presets = others.pop("preset", tables.pop("preset", "")), tables.get("presets", {})
    with located("preset"):
        if not isinstance(chosen, str | None):
            raise InputError('should be names in quotes, such as "one,other"')
        known = presets if isinstance(presets, dict) else {}
        for name in filter(None, map(str.strip, (chosen or "").split(","))):
            if not isinstance(known.get(name), dict):
                raise InputError(f"there is no [presets.{name}]; {suggest(name, known)}")
            apply_overrides(tables, dict(_dotted(known[name])))
    apply_overrides(tables, others)


def _dotted(table: Mapping[str, Any], prefix: str = "") -> list[tuple[str, Any]]:
    return [
        pair
        for key, value in table.items()
        for pair in (
            _dotted(value, f"{prefix}{key}.")
            if isinstance(value, dict)
            else [(prefix + key, value)]
        )
    ]
