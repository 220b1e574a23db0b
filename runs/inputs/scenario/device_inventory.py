"""From a scenario's tables to its inventory: the devices in order, with their series."""

import dataclasses
from operator import attrgetter

import numpy as np

from mgcc.agents.devices.deferrable import Buildings
from mgcc.agents.devices.inventory import Inventory
from mgcc.agents.devices.running_costs import priced_boiler, priced_source
from mgcc.agents.specs.base import BidderSpec, DerivedSpec
from mgcc.agents.specs.demand import ApplianceSpec, CurtailableSpec, GroupLoad
from mgcc.agents.specs.load import BlockSpec, ConsumerSpec, LoadSpec
from mgcc.agents.specs.settings import Series, Signals
from mgcc.agents.specs.source import SourceSpec
from mgcc.agents.specs.storage import StorageSpec
from mgcc.grid.arrays import Floats
from mgcc.market.flexibility.cycles import load_of
from mgcc.market.flexibility.envelopes import run_uncontrolled
from mgcc.runs.inputs.scenario.demand_times import contracts_of
from mgcc.runs.inputs.scenario.schema import ScenarioSpec
from mgcc.runs.inputs.scenario.vehicle_stays import vehicles_of
from mgcc.runs.inputs.series.clock import Clock
from mgcc.runs.inputs.series.resolving import SeriesResolver

_BY_NAME = attrgetter("name")


def make_inventory(spec: ScenarioSpec, clock: Clock, resolver: SeriesResolver) -> Inventory:
    plain = [own.presented if isinstance(own, DerivedSpec) else own for _, own in spec.bidders()]
    sources = sorted((own for own in plain if isinstance(own, SourceSpec)), key=_BY_NAME)
    heat_loads = sorted(spec.heat_load, key=_BY_NAME)
    prices, flexible = spec.market.emission_price_per_kg, spec.demand.flexible
    boilers = [priced_boiler(boiler, prices) for boiler in spec.boiler]
    stores = [own for own in plain if isinstance(own, StorageSpec)]
    vehicles = tuple(sorted(spec.vehicle, key=_BY_NAME))
    pumps = tuple(sorted(spec.heat_pump, key=_BY_NAME))
    groups = [*spec.appliance, *spec.curtailable, *(() if flexible else (*vehicles, *pumps))]
    loads = [own for own in plain if isinstance(own, LoadSpec)]
    loads = sorted([*loads, *(_as_load(group, flexible) for group in groups)], key=_BY_NAME)
    tables = {device.name: table for table, device in spec.bidders()}
    outdoor_c = resolver.signals(
        {f"heat_pump.{pump.name}.outdoor_c": pump.outdoor_c for pump in pumps}, "temperature"
    )
    inventory = Inventory(
        sources=tuple(priced_source(source, prices) for source in sources),
        stores=tuple(sorted(stores, key=_BY_NAME)),
        flexible=(*vehicles, *pumps) if flexible else (),
        loads=tuple(loads),
        boilers=tuple(sorted(boilers, key=attrgetter("cost_per_kwh", "name"))),
        heat_loads=tuple(heat_loads),
        available=resolver.signals(
            {
                f"source.{s.name}.{'weather' if s.weather else 'available'}": (
                    s if s.weather else s.available
                )
                for s in sources
            },
            "share",
        ),
        demand_kw=resolver.signals(
            {f"{tables[load.name]}.{load.name}.p_kw": load.p_kw for load in loads},
            "power",
        ),
        demand_kvar=resolver.signals(
            {f"load.{load.name}.q_kvar": load.q_kvar for load in loads if load.q_kvar},
            "reactive power",
        ),
        heat_kw=resolver.signals(
            {f"heat_load.{h.name}.heat_kw": h.heat_kw for h in heat_loads}, "power"
        ),
        flexible_kw=resolver.signals({}, "power"),
        vehicles=vehicles_of(vehicles, spec.seed, clock, resolver),
        buildings=Buildings(pumps, clock.hours, outdoor_c),
        contracts=contracts_of(spec, [load.name for load in loads], clock, resolver),
    )
    return _with_uncontrolled_demand(inventory) if groups or vehicles or pumps else inventory


def _as_load(group: BidderSpec, flexible: bool) -> GroupLoad:
    shared = {key: getattr(group, key) for key in ConsumerSpec.model_fields if hasattr(group, key)}
    p_kw, blocks = Series(value=0.0), []
    if isinstance(group, CurtailableSpec):
        kind, p_kw = "curtailable", Series(**group.p_kw.scaled(group.count)) if group.p_kw else p_kw
        thirds = (1, 2) if flexible else ()
        blocks = [BlockSpec(share=group.depth * n / 3, price=group.price) for n in thirds]
    elif isinstance(group, ApplianceSpec):
        kind = "appliance"
    else:
        kind = "vehicle" if hasattr(group, "arrival") else "heat-pump"
    return GroupLoad.model_construct(**shared, kind=kind, p_kw=p_kw, shed=blocks)


def _with_uncontrolled_demand(inventory: Inventory) -> Inventory:
    levels_kwh = dataclasses.replace(inventory, flexible=()).first_levels_kwh()
    deferrable_kw = np.hstack(
        [run_uncontrolled(envelopes, levels_kwh) for envelopes in inventory.all_envelopes()]
    )
    own = {g.load: load_of(g.requests, g.pattern_kw) for g in inventory.contracts.cycles}
    if inventory.flexible:
        count = len(deferrable_kw)
        flexible_kw = Signals(deferrable_kw.T.copy(), np.arange(count), np.ones(count))
        inventory = dataclasses.replace(inventory, flexible_kw=flexible_kw)
    else:
        loads = [row - inventory.rows.loads.start for row in inventory.deferrable_rows]
        own |= dict(zip(loads, deferrable_kw, strict=True))
    return dataclasses.replace(inventory, demand_kw=_replaced(inventory.demand_kw, own))


def _replaced(signals: Signals, own: dict[int, Floats]) -> Signals:
    column, scale = signals.column.copy(), signals.scale.copy()
    column[list(own)], scale[list(own)] = signals.table.shape[1] + np.arange(len(own)), 1.0
    return Signals(np.column_stack([signals.table, *own.values()]), column, scale)
