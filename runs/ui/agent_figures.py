"""The main figures of each kind of agent, which the page lets a user change."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from mgcc.agents.specs.base import AgentSpec
from mgcc.agents.specs.settings import Series
from mgcc.agents.specs.source import SourceSpec
from mgcc.runs.errors import InputError, located, suggest
from mgcc.runs.inputs.scenario.loading import Scenario
from mgcc.runs.inputs.scenario.overrides import apply_overrides
from mgcc.runs.inputs.scenario.resizing import resize
from mgcc.runs.ui.typed import as_typed, parse_number, parse_size

SCALE = "scale"  # of a load's series
# Setting one of these scales the whole device. Each stands for the key of its size.
SIZES = {"size_kw": "p_max_kw", "size_kwh": "capacity_kwh"}
_DEMAND_SERIES = ("p_kw", "q_kvar", "heat_kw")


class Agent(NamedTuple):
    table: str  # of the scenario
    spec: AgentSpec


def agents_of(scenario: Scenario) -> dict[str, Agent]:
    """By name, households first."""
    households = (("household", household) for household in scenario.spec.household)
    return {
        spec.name: Agent(table, spec) for table, spec in (*households, *scenario.spec.devices())
    }


def _whole(label: str, typed: str) -> float:
    """Any other number is passed on, for the scenario's own check to refuse."""
    number = parse_number(label, typed)
    return int(number) if number.is_integer() else number


def _limit(label: str, typed: str) -> float | None:
    return parse_size(label, typed) if typed.strip() else None


def _clock_time(_: str, typed: str) -> str:
    return typed.strip()  # the scenario's own check refuses all but a time of day


class Field(NamedTuple):
    label: str
    parse: Callable[[str, str], Any] = parse_size


_COUNT = Field("How many", _whole)
# By table and dotted key. A size comes first, so that what is typed beside it is not scaled.
_FIELDS: dict[str, dict[str, Field]] = {
    "source": {
        "size_kw": Field("Size, kW"),
        "p_min_kw": Field("Lowest output, kW"),
        "cost.b": Field("Cost per kWh", parse_number),
        "fuel.price": Field("Fuel price", parse_number),
        "start_cost": Field("Cost of a start"),
    },
    "storage": {
        "size_kwh": Field("Size, kWh"),
        "soc": Field("First charge, 0 to 1"),
        "charge_kw": Field("Charging, kW"),
        "discharge_kw": Field("Discharging, kW"),
        "wear_cost": Field("Wear per kWh"),
    },
    "load": {
        SCALE: Field("Demand times"),
        "priority": Field("Priority", _whole),
        **{
            f"{blocks}.{index}.price": Field(f"Price of block {index + 1}", parse_number)
            for blocks in ("bids", "shed")
            for index in range(2)
        },
    },
    "auxiliary_load": {"p_max_kw": Field("Size, kW")},
    "appliance": {"count": _COUNT, "max_delay_h": Field("Longest wait, h")},
    "curtailable": {
        "count": _COUNT,
        "depth": Field("Depth, 0 to 1"),
        "max_h": Field("Longest cut, h"),
        "price": Field("Price per kWh"),
    },
    "vehicle": {
        "count": _COUNT,
        "energy_kwh": Field("Need, kWh"),
        "arrival": Field("Arrival", _clock_time),
        "departure": Field("Departure", _clock_time),
        "charge_kw": Field("Charging, kW"),
        "discharge_kw": Field("Discharging, kW"),
    },
    "heat_pump": {
        "count": _COUNT,
        "p_max_kw": Field("Size, kW"),
        "min_c": Field("Coldest, °C", parse_number),
        "max_c": Field("Warmest, °C", parse_number),
    },
    "boiler": {"heat_max_kw": Field("Size, kW"), "cost_per_kwh": Field("Cost per kWh")},
    "heat_load": {SCALE: Field("Demand times")},
    "household": {
        "import_limit_kw": Field("Import limit, kW", _limit),
        "export_limit_kw": Field("Export limit, kW", _limit),
    },
}


def label_of(agent: Agent, key: str) -> str:
    return _FIELDS[agent.table][key].label


def figures_of(agent: Agent) -> dict[str, str]:
    """The text of each figure that this agent has, by key. A limit that varies is left out."""
    figures = {}
    for key, field in _FIELDS[agent.table].items():
        value = 1 if key == SCALE else _value_at(agent.spec, SIZES.get(key, key))
        if isinstance(value, Series):
            if value.value is not None:
                figures[key] = as_typed(value.value * value.scale + value.add)
        elif value is not None or field.parse is _limit:
            figures[key] = as_typed(value)
    if isinstance(agent.spec, SourceSpec) and agent.spec.technology.renewable:
        unused = [key for key in ("p_min_kw", "start_cost") if not getattr(agent.spec, key)]
        return {key: text for key, text in figures.items() if key not in unused}
    return figures


def _value_at(node: Any, key: str) -> Any:
    for part in key.split("."):
        if isinstance(node, list):
            node = node[int(part)] if int(part) < len(node) else None
        else:
            node = getattr(node, part, None)
    return node


def set_figures(agent: Agent, typed: Mapping[str, str], entry: dict[str, Any]) -> None:
    """Write what was typed into `entry`, which is the agent's table in a scenario."""
    keys = figures_of(agent)
    for key in typed.keys() - keys.keys():
        raise InputError(f"it has no figure {key!r}; {suggest(key, keys)}")
    for key in filter(typed.__contains__, keys):
        label, parse = _FIELDS[agent.table][key]
        value = parse(label, typed[key])
        with located(label):
            if key == SCALE:
                scale_demand(entry, value)
            elif key in SIZES:
                resize(agent.table, entry, key, value)
            else:
                apply_overrides(entry, {key: value})


def scale_demand(entry: dict[str, Any], factor: float) -> None:
    """A load's reactive power is scaled too, so that its power factor stays as it was."""
    for key in _DEMAND_SERIES:
        if entry.get(key) is not None:
            entry[key] = Series.model_validate(entry[key]).scaled(factor)
