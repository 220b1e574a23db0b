"""Taking the devices of size 0 out of a scenario, with whatever refers to them."""

from dataclasses import dataclass, field
from typing import Any

from mgcc.agents.specs.household import HouseholdSpec
from mgcc.runs.inputs.scenario.schema import HandBidSpec, ScenarioSpec


@dataclass(frozen=True)
class Removal:
    """What was taken out. It is kept so that an override can give a device its size back.

    Outages stay in the scenario, and are skipped by name. Their places seed the random ones, which
    have to be the same in every variant of a sweep.
    """

    names: tuple[str, ...] = ()  # of the devices, and of the households that had no others
    tables: dict[str, list[Any]] = field(default_factory=dict)  # as they were before
    hand_bids: tuple[HandBidSpec, ...] = ()

    def undone(self, spec: ScenarioSpec) -> ScenarioSpec:
        if not self.names:
            return spec
        tables = {
            table: _with_changes(entries, getattr(spec, table)) if table != "household" else entries
            for table, entries in self.tables.items()
        }
        return spec.model_copy(update=tables | {"hand_bid": [*spec.hand_bid, *self.hand_bids]})


def without_removed_devices(spec: ScenarioSpec) -> tuple[ScenarioSpec, Removal]:
    removed = {device.name: table for table, device in spec.devices() if device.is_removed}
    if not removed:
        return spec, Removal()
    emptied = [own.name for own in spec.household if removed.keys() >= set(own.devices)]
    removed |= dict.fromkeys(emptied, "household")
    tables = {table: getattr(spec, table) for table in (*removed.values(), "household")}
    kept = {
        table: [own for own in entries if own.name not in removed]
        for table, entries in tables.items()
    }
    whole_key = sum(own.key or 0.0 for own in spec.household)
    kept_key = sum(own.key or 0.0 for own in kept["household"])
    kept["household"] = [
        _with_remaining_devices(own, removed, whole_key / kept_key if kept_key else None)
        for own in kept["household"]
    ]
    kept["hand_bid"] = [own for own in spec.hand_bid if own.agent not in removed]
    hand_bids = tuple(own for own in spec.hand_bid if own.agent in removed)
    return spec.model_copy(update=kept), Removal(tuple(removed), tables, hand_bids)


def _with_remaining_devices(
    household: HouseholdSpec, removed: dict[str, str], key_factor: float | None
) -> HouseholdSpec:
    """The keys of the households that are gone are shared out among the others."""
    devices = [name for name in household.devices if name not in removed]
    key = household.key * key_factor if household.key is not None and key_factor else None
    return household.model_copy(update={"devices": devices, "key": key})


def _with_changes(entries: list[Any], present: list[Any]) -> list[Any]:
    """The devices that stayed may have had their defaults fitted since."""
    by_name = {device.name: device for device in present}
    return [by_name.get(device.name, device) for device in entries]
