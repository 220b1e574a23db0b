"""The `[feeder]` table, and our own feeder file, which has the same keys."""

import dataclasses
import math
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from mgcc.agents.settings import Name, NonNegative, Number, Positive, Settings
from mgcc.grid.feeder import BRANCH_TYPES, Feeder, FeederError, Infeed, Shunt, Transformer
from mgcc.grid.flow.limits import VoltageBand
from mgcc.grid.importers.case import Namer

PerUnit = Annotated[float, Field(gt=0, le=2)]


class BusSpec(Settings):
    name: Name
    kv: Positive = 0.4


class BranchSpec(Settings):
    """A key that is left out has the default of the branch's class in `mgcc.grid`."""

    name: Name | None = None
    from_bus: Name
    to_bus: Name
    closed: bool | None = None
    live_end: Name | None = None


class LineSpec(BranchSpec):
    r_ohm: NonNegative
    x_ohm: Number
    max_i_a: Positive | None = None
    length_km: NonNegative | None = None
    g_us: NonNegative | None = None
    b_us: Number | None = None
    r0_ohm: NonNegative | None = None
    x0_ohm: Number | None = None
    b0_us: Number | None = None


class TransformerSpec(BranchSpec):
    rating_kva: Positive
    vk_percent: Positive
    vkr_percent: NonNegative
    hv_kv: Positive | None = None
    lv_kv: Positive | None = None
    hv_tap_percent: Number | None = None
    lv_tap_percent: Number | None = None
    shift_degree: Number | None = None
    pfe_kw: Number | None = None
    i0_percent: Number | None = None
    circuit: Literal["t", "pi"] | None = None
    max_loading: Positive | None = None
    windings: str | None = None
    r0_percent: NonNegative | None = None
    x0_percent: Positive | None = None


class ImpedanceSpec(BranchSpec):
    base_kva: Positive
    r_pu: Number
    x_pu: Number
    g_pu: Number | None = None
    b_pu: Number | None = None
    ratio: Positive | None = None
    shift_degree: Number | None = None
    rating_kva: Positive | None = None


class ShuntSpec(Settings):
    name: Name | None = None
    bus: Name
    p_kw: Number | None = None
    q_kvar: Number | None = None
    p0_kw: Number | None = None
    q0_kvar: Number | None = None


class InfeedSpec(Settings):
    bus: Name
    v_pu: PerUnit | None = None
    angle_degree: Number | None = None
    short_circuit_kva: Annotated[float, Field(gt=0)] | None = None
    rx_ratio: NonNegative | None = None


class NetworkSpec(Settings):
    infeed: Name | None = None
    v_pu: PerUnit | None = None
    infeeds: list[InfeedSpec] = Field(default=[])
    bus: list[BusSpec] = Field(default=[])
    line: list[LineSpec] = Field(default=[])
    transformer: list[TransformerSpec] = Field(default=[])
    impedance: list[ImpedanceSpec] = Field(default=[])
    shunt: list[ShuntSpec] = Field(default=[])

    @model_validator(mode="after")
    def _one_way_to_feed(self) -> Self:
        if self.infeeds and (self.infeed or self.v_pu):
            raise ValueError("give either infeeds, or infeed and v_pu")
        return self


class FeederSpec(NetworkSpec):
    file: str | None = None
    v_min_pu: Annotated[float, Field(ge=0, le=2)] = VoltageBand.v_min_pu
    v_max_pu: PerUnit = VoltageBand.v_max_pu
    phases: Literal[1, 3] = 1
    zero_sequence_ratio: Positive | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.v_min_pu >= self.v_max_pu:
            raise ValueError(
                f"v_min_pu ({self.v_min_pu:g}) is not below v_max_pu ({self.v_max_pu:g})"
            )
        if self.file and any(getattr(self, key) for key in _ELEMENTS):
            raise ValueError("give either a file, or the buses and branches here, not both")
        if not (self.file or self.bus):
            raise ValueError('give file = "...", or the buses and branches here')
        return self


_ELEMENTS = ("bus", "line", "transformer", "impedance", "shunt")


def build_feeder(network: NetworkSpec) -> Feeder:
    if not network.bus:
        raise FeederError("there are no buses")
    feeder, namer = Feeder(), Namer()
    for bus in network.bus:
        feeder.add_bus(bus.name, bus.kv)
    feeder.add_infeed(Infeed(network.bus[0].name))
    change_infeeds(feeder, network)
    for kind in BRANCH_TYPES:
        for spec in getattr(network, kind.kind):
            named = spec.model_copy(
                update={"name": spec.name or namer(f"{spec.from_bus}-{spec.to_bus}")}
            )
            if isinstance(named, TransformerSpec):
                feeder.add_branch(build_transformer(feeder, named))
            else:
                feeder.add_branch(kind(**named.model_dump(exclude_none=True)))
    for shunt in network.shunt:
        feeder.add_shunt(Shunt(**{"name": shunt.bus} | shunt.model_dump(exclude_none=True)))
    return feeder


def build_transformer(feeder: Feeder, spec: TransformerSpec) -> Transformer:
    """Its windings have the voltages of its buses, unless it says otherwise."""
    ends = {"hv_kv": spec.from_bus, "lv_kv": spec.to_bus}
    usual = {key: feeder.kv(bus) if bus in feeder.graph else 1.0 for key, bus in ends.items()}
    return Transformer(**usual | spec.model_dump(exclude_none=True))


def change_infeeds(feeder: Feeder, network: NetworkSpec) -> None:
    """`infeed` and `infeeds` take the place of the feeder's own; `v_pu` sets their voltage."""
    infeeds = [Infeed(**spec.model_dump(exclude_none=True)) for spec in network.infeeds]
    if network.infeed:
        infeeds = [dataclasses.replace((*feeder.infeeds, Infeed(""))[0], bus=network.infeed)]
    infeeds, feeder.infeeds = infeeds or feeder.infeeds, []
    for infeed in infeeds:
        try:
            feeder.add_infeed(dataclasses.replace(infeed, v_pu=network.v_pu or infeed.v_pu))
        except FeederError as error:
            raise FeederError(f"infeed: {error}") from None


def feeder_tables(feeder: Feeder) -> dict[str, Any]:
    """The keys of a feeder file that gives this feeder."""

    def row(element: Any) -> dict[str, Any]:
        values = ((f, getattr(element, f.name)) for f in dataclasses.fields(element))
        return {f.name: value for f, value in values if value not in (f.default, math.inf)}

    branches = list(feeder.branches())
    tables = {
        "infeeds": list(map(row, feeder.infeeds)),
        "bus": [{"name": bus, "kv": feeder.kv(bus)} for bus in feeder.buses],
        **{kind.kind: [row(b) for b in branches if isinstance(b, kind)] for kind in BRANCH_TYPES},
        "shunt": list(map(row, feeder.shunts)),
    }
    return {name: rows for name, rows in tables.items() if rows}
