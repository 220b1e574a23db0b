"""The controls of the page, and the scenario that they describe."""

import typing
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from mgcc.agents.specs.market import MarketSpec
from mgcc.agents.specs.security import SecuritySpec
from mgcc.agents.specs.source import SourceSpec
from mgcc.market.rules.table import RULES
from mgcc.runs.errors import InputError, located, suggest
from mgcc.runs.inputs.scenario.extremes import shortened
from mgcc.runs.inputs.scenario.loading import Scenario
from mgcc.runs.inputs.scenario.resizing import resize
from mgcc.runs.ui.agent_figures import (
    SIZES,
    Agent,
    agents_of,
    figures_of,
    scale_demand,
    set_figures,
)
from mgcc.runs.ui.agent_policies import chosen_policy, own_policy
from mgcc.runs.ui.typed import as_typed, parse_size

CHOICES = {
    "clearing": "Clearing rule",
    "mode": "Market mode",
    "pricing": "Pricing",
    "action": "Islanding risk",
}
NUMBERS = {
    "v_min_pu": "Lowest voltage, pu",
    "v_max_pu": "Highest voltage, pu",
    "load_scale": "Load scale",
    "renewable_scale": "Renewable scale",
    "battery_kwh": "Battery size, kWh",
    "seed": "Seed",
}
_SCENARIO_KEYS = {
    **{key: f"market.{key}" for key in ("clearing", "mode", "pricing")},
    **{key: f"feeder.{key}" for key in ("v_min_pu", "v_max_pu")},
    "action": "security.action",
    "seed": "seed",
}


@dataclass(frozen=True)
class AgentEdit:
    """What was chosen or typed for one agent. All else stays as the scenario has it."""

    policy: str = ""
    parameters: Mapping[str, str] = field(default_factory=dict)
    figures: Mapping[str, str] = field(default_factory=dict)

    @property
    def sets_size(self) -> bool:
        return not SIZES.keys().isdisjoint(self.figures)


@dataclass(frozen=True)
class Settings:
    """Numbers are as they were typed, and empty where the scenario has no use for them."""

    base: Scenario
    clearing: str
    mode: str
    pricing: str
    action: str
    v_min_pu: str
    v_max_pu: str
    load_scale: str
    renewable_scale: str
    battery_kwh: str
    seed: str
    edits: Mapping[str, AgentEdit] = field(default_factory=dict)  # by the agent's name

    @classmethod
    def of(cls, base: Scenario) -> "Settings":
        spec, market = base.spec, base.spec.market
        band = (spec.feeder.v_min_pu, spec.feeder.v_max_pu) if spec.feeder else ("", "")
        return cls(
            base,
            market.clearing,
            market.mode,
            market.pricing,
            spec.security.action,
            v_min_pu=str(band[0]),
            v_max_pu=str(band[1]),
            load_scale="1" if spec.load else "",
            renewable_scale="1" if any(s.technology.renewable for s in spec.source) else "",
            battery_kwh=as_typed(stored_kwh(base)) if spec.storage else "",
            seed=str(spec.seed),
        )

    def offered(self, key: str) -> list[str]:
        """The values of one of the `CHOICES`. The only script among them is the scenario's."""
        if key == "clearing":
            return list(dict.fromkeys([*RULES, self.base.spec.market.clearing]))
        table = SecuritySpec if key == "action" else MarketSpec
        return list(typing.get_args(table.model_fields[key].annotation))

    def with_value(self, key: str, value: str) -> "Settings":
        """A scale takes the place of the sizes that were typed for the devices that it acts on."""
        edits, agents = dict(self.edits), agents_of(self.base)
        for name, edit in self.edits.items():
            if _scale_of(agents[name]) == key:
                figures = {own: text for own, text in edit.figures.items() if own not in SIZES}
                edits[name] = replace(edit, figures=figures)
        changes: dict[str, Any] = {key: value}
        return replace(self, **changes).with_edits(edits)

    def with_edits(self, edits: Mapping[str, AgentEdit]) -> "Settings":
        changed = {name: own for name, own in {**self.edits, **edits}.items() if own != AgentEdit()}
        return replace(self, edits=changed)

    def carried_over(self, base: Scenario) -> "Settings":
        """These changes, made to an edited file. Where both change one thing, the file decides."""
        before, after = Settings.of(self.base), Settings.of(base)
        kept = {
            key: vars(self)[key]
            for key in (*CHOICES, *NUMBERS)
            if vars(before)[key] == vars(after)[key]
        }
        old, new = agents_of(self.base), agents_of(base)
        edits = {
            name: _carried_over(edit, old[name], new[name])
            for name, edit in self.edits.items()
            if name in new and new[name].table == old[name].table
        }
        return replace(after, **kept).with_edits(edits)

    def scenario(self) -> Scenario:
        """Raises `InputError` for an impossible setting."""
        usual = Settings.of(self.base)
        if self == usual:
            return self.base
        changed = {
            key: self._value(key)
            for key in (*CHOICES, *NUMBERS)
            if vars(self)[key] != vars(usual)[key]
        }
        overrides = {path: changed[key] for key, path in _SCENARIO_KEYS.items() if key in changed}
        return self.base.with_overrides(overrides | self._changed_tables(changed))

    def _changed_tables(self, changed: dict[str, Any]) -> dict[str, Any]:
        """The scenario's tables of agents, with the scales applied and then each agent's edit."""
        factors = dict(changed)
        if "battery_kwh" in factors:
            factors["battery_kwh"] /= stored_kwh(self.base)
        tables = self.base.whole_spec.model_dump(exclude_unset=True)
        agents, has_grid = agents_of(self.base), self.base.spec.grid is not None
        touched = {
            name: agent
            for name, agent in agents.items()
            if name in self.edits or _scale_of(agent) in factors
        }
        tables = {agent.table: tables[agent.table] for agent in touched.values()}
        entries = {entry["name"]: entry for table in tables.values() for entry in table}
        for name, agent in touched.items():
            entry, edit = entries[name], self.edits.get(name, AgentEdit())
            factor = factors.get(_scale_of(agent))
            with located(name):
                if factor is not None and agent.table == "load":
                    scale_demand(entry, factor)
                elif factor is not None and not edit.sets_size:
                    resize(agent.table, entry, "scale", factor)
                set_figures(agent, edit.figures, entry)
                if edit.policy or edit.parameters:
                    policy = edit.policy or own_policy(agent)[0]
                    entry |= chosen_policy(agent, policy, edit.parameters, has_grid)
        if factors.get("renewable_scale") == 0:
            tables["source"] = self._without_empty_sources(tables["source"])
        return tables

    def _without_empty_sources(self, entries: list[dict[str, Any]]) -> list[dict[str, Any]]:
        """One that another table names stays, with a size of 0."""
        spec = self.base.whole_spec
        named = {name for household in spec.household for name in household.devices}
        named |= {own.of for own in spec.outage} | {own.agent for own in spec.hand_bid}
        emptied = {own.name for own in spec.source if own.technology.renewable} - named
        return [entry for entry in entries if entry["p_max_kw"] or entry["name"] not in emptied]

    def _value(self, key: str) -> str | float:
        typed: str = vars(self)[key]
        if key in CHOICES:
            if typed not in (offered := self.offered(key)):
                hint = suggest(typed, offered)
                raise InputError(f"{CHOICES[key]}: {shortened(typed)!r} is not on offer; {hint}")
            return typed
        if key == "seed":
            typed = typed.strip()
            if not (typed.isascii() and typed.isdecimal() and len(typed) < 20):
                raise InputError(f"Seed: {shortened(typed)!r} is not a whole number from 0 up")
            return int(typed)
        return parse_size(NUMBERS[key], typed)


def stored_kwh(scenario: Scenario) -> float:
    return float(sum(store.capacity_kwh for store in scenario.spec.storage))


def _scale_of(agent: Agent) -> str:
    """The key of the setting that scales this agent, if any does."""
    if isinstance(agent.spec, SourceSpec) and agent.spec.technology.renewable:
        return "renewable_scale"
    return {"load": "load_scale", "storage": "battery_kwh"}.get(agent.table, "")


def _carried_over(edit: AgentEdit, old: Agent, new: Agent) -> AgentEdit:
    before, after = figures_of(old), figures_of(new)
    figures = {key: text for key, text in edit.figures.items() if before[key] == after.get(key)}
    kept = edit if own_policy(old) == own_policy(new) else AgentEdit()
    return replace(kept, figures=figures)
