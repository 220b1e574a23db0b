"""The `[feeder]` table, and our own feeder file, which has the same keys."""

import dataclasses
import math
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from mgcc.agents.specs.settings import Name, NonNegative, Number, Positive, Settings
from mgcc.grid.feeder import (
    BRANCH_TYPES,
    Feeder,
    FeederError,
    Infeed,
    Shunt,
    TapChanger,
    Transformer,
)
from mgcc.grid.flow.limits import VoltageBand
from mgcc.grid.importers.case import Namer

PerUnit = Annotated[float, Field(gt=0, le=2)]


class BusSpec(Settings):
    name: Name
    """A name that no other bus has."""
    kv: Positive = 0.4
    """The nominal voltage between phases."""


class BranchSpec(Settings):
    name: Name | None = None
    """The branch's name. By default it is made from the names of its buses."""
    from_bus: Name
    """The bus at one end. For a transformer it is the high-voltage side."""
    to_bus: Name
    """The bus at the other end."""
    closed: bool | None = None
    """False for a branch that is switched off; by default true."""
    live_end: Name | None = None
    """For a branch that is open at one end only, the bus that still energises it."""


class LineSpec(BranchSpec):
    """A pi section. With no impedance it is a switch."""

    r_ohm: NonNegative
    """The resistance of one phase, over the whole length."""
    x_ohm: Number
    """The reactance of one phase, over the whole length."""
    max_i_a: Positive | None = None
    """The rated current in amperes. By default there is no limit."""
    length_km: NonNegative | None = None
    """The length, which only charts use."""
    g_us: NonNegative | None = None
    """The whole line's shunt conductance."""
    b_us: Number | None = None
    """The whole line's shunt susceptance."""
    r0_ohm: NonNegative | None = None
    """The zero-sequence resistance."""
    x0_ohm: Number | None = None
    """The zero-sequence reactance."""
    b0_us: Number | None = None
    """The zero-sequence shunt susceptance; by default `b_us`."""
    g0_us: NonNegative | None = None
    """The zero-sequence shunt conductance; by default 0."""


class TapChangerSpec(Settings):
    """An [on-load tap changer](voltage-control.md#tap-changers)."""

    bus: Name | None = None
    """The bus whose voltage it holds; by default the transformer's `to_bus`."""
    v_min_pu: PerUnit
    """Below this it steps to raise the voltage."""
    v_max_pu: PerUnit
    """Above this it steps to lower it. The band has to be at least one step wide."""
    step_percent: Positive
    """By how much each step up raises the voltage of its winding."""
    steps: Annotated[int, Field(ge=1, le=1000)]
    """How many steps it has each way from its neutral position, which is 0."""
    side: Literal["hv", "lv"] | None = None
    """The winding that it is on; by default `"hv"`, where a step up lowers the low side."""
    position: int | None = None
    """Its position at the start of the run; by default 0."""
    min_position: int | None = None
    """Its lowest position; by default minus `steps`."""
    max_position: int | None = None
    """Its highest position; by default `steps`."""


class TransformerSpec(BranchSpec):
    rating_kva: Positive
    """The rated power."""
    vk_percent: Positive
    """The short-circuit voltage."""
    vkr_percent: NonNegative
    """The resistive part of the short-circuit voltage."""
    hv_kv: Positive | None = None
    """The rated voltage of the high side; by default that of its bus."""
    lv_kv: Positive | None = None
    """The rated voltage of the low side; by default that of its bus."""
    hv_tap_percent: Number | None = None
    """By how much a fixed tap raises `hv_kv`."""
    lv_tap_percent: Number | None = None
    """By how much a fixed tap raises `lv_kv`."""
    shift_degree: Number | None = None
    """The angle by which the low side lags the high side."""
    pfe_kw: Number | None = None
    """Iron losses."""
    i0_percent: Number | None = None
    """The no-load current."""
    circuit: Literal["t", "pi"] | None = None
    """The equivalent circuit; by default `"t"`."""
    max_loading: Positive | None = None
    """The share of its rating that it may carry; by default 1."""
    windings: str | None = None
    """The [vector group](feeder.md#transformers), such as `"Yzn5"`; by default `"Dyn"`."""
    r0_percent: Number | None = None
    """The zero-sequence resistance, seen from the earthed side, or from the low side if both are
    earthed.
    """
    x0_percent: Number | None = None
    """The zero-sequence reactance, seen from the same side."""
    hv_r0_percent: Number | None = None
    """The zero-sequence resistance from the high side to earth, where both sides are earthed."""
    hv_x0_percent: Number | None = None
    """The reactance that goes with `hv_r0_percent`."""
    lv_r0_percent: Number | None = None
    """The zero-sequence resistance from the low side of a YNyn transformer to earth."""
    lv_x0_percent: Number | None = None
    """The reactance that goes with `lv_r0_percent`."""
    tap_changer: TapChangerSpec | None = None
    """An on-load tap changer, whose steps add to the fixed taps."""


class ImpedanceSpec(BranchSpec):
    """A pi section in per unit behind an ideal transformer, as in MATPOWER."""

    base_kva: Positive
    """The power that the per-unit values refer to."""
    r_pu: Number
    """The series resistance."""
    x_pu: Number
    """The series reactance."""
    g_pu: Number | None = None
    """The whole shunt conductance."""
    b_pu: Number | None = None
    """The whole shunt susceptance."""
    ratio: Positive | None = None
    """The ratio of the ideal transformer at `from_bus`; by default 1."""
    shift_degree: Number | None = None
    """The angle by which `to_bus` lags `from_bus`."""
    rating_kva: Positive | None = None
    """The most that it may carry. By default there is no limit."""
    r0_pu: Number | None = None
    """The zero-sequence series resistance."""
    x0_pu: Number | None = None
    """The zero-sequence series reactance."""


class ShuntSpec(Settings):
    name: Name | None = None
    """The shunt's name; by default that of its bus."""
    bus: Name
    """The bus that it is connected to."""
    p_kw: Number | None = None
    """The active power that it draws at nominal voltage."""
    q_kvar: Number | None = None
    """The reactive power that it draws at nominal voltage. A capacitor's is negative."""
    p0_kw: Number | None = None
    """`p_kw` in the zero sequence, if that differs."""
    q0_kvar: Number | None = None
    """`q_kvar` in the zero sequence, if that differs."""


class InfeedSpec(Settings):
    bus: Name
    """The bus at which the grid connects."""
    v_pu: PerUnit | None = None
    """The grid's voltage; by default 1."""
    angle_degree: Number | None = None
    """The angle of the grid's voltage; by default 0."""
    short_circuit_kva: Annotated[float, Field(gt=0)] | None = None
    """The grid's short-circuit power. By default the grid has no impedance."""
    rx_ratio: NonNegative | None = None
    """The ratio of R to X in the grid's impedance; by default 0.1."""
    negative_sequence_kva: Annotated[float, Field(gt=0)] | None = None
    """In place of `short_circuit_kva`, for a grid that has an impedance only for unbalanced
    currents.
    """
    z0_ratio: Positive | None = None
    """The ratio of the grid's zero-sequence impedance to its negative-sequence one; by default
    1.
    """
    r0x0_ratio: NonNegative | None = None
    """The ratio of R to X in the grid's zero sequence; by default `rx_ratio`."""


class NetworkSpec(Settings):
    infeed: Name | None = None
    """The bus at which the grid connects; by default the first. It overrides that of a `file`."""
    v_pu: PerUnit | None = None
    """The voltage that the grid holds; by default 1. It overrides that of a `file`."""
    infeeds: list[InfeedSpec] = Field(default=[])
    """One or more connections to the grid in full detail, in place of `infeed` and `v_pu`."""
    bus: list[BusSpec] = Field(default=[])
    """The buses."""
    line: list[LineSpec] = Field(default=[])
    """The lines and switches."""
    transformer: list[TransformerSpec] = Field(default=[])
    """The transformers, each with two windings."""
    impedance: list[ImpedanceSpec] = Field(default=[])
    """Branches whose impedance is given in per unit."""
    shunt: list[ShuntSpec] = Field(default=[])
    """Constant admittances at buses, such as capacitors."""

    @model_validator(mode="after")
    def _one_way_to_feed(self) -> Self:
        if self.infeeds and (self.infeed or self.v_pu):
            raise ValueError("give either infeeds, or infeed and v_pu")
        return self


class FeederSpec(NetworkSpec):
    """Name a `file`, or give the network here.

    Our own feeder file is TOML or JSON with the keys from `infeed` to `shunt`.
    """

    file: str | None = None
    """A file with the network, in any of [the feeder formats](data.md#feeders)."""
    v_min_pu: Annotated[float, Field(ge=0, le=2)] = VoltageBand.v_min_pu
    """The lowest voltage that is allowed at any bus."""
    v_max_pu: PerUnit = VoltageBand.v_max_pu
    """The highest voltage that is allowed at any bus."""
    phases: Literal[1, 3] = 1
    """With 1 the load flow is balanced, and with 3 it is solved [phase by
    phase](feeder.md#three-phases).
    """
    zero_sequence_ratio: Positive | None = None
    """The ratio of zero-sequence to positive-sequence impedance, for lines that give no zero
    sequence.
    """
    redispatch: bool = True
    """Whether the controller acts on broken limits. With false they are only reported, which shows
    what [local control](voltage-control.md) achieves alone.
    """
    tap_changers: bool | None = None
    """With true, the tap changers in another tool's file act too. With false, no tap moves. By
    default, only those that you define yourself act.
    """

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
    plate = usual | spec.model_dump(exclude_none=True)
    if spec.tap_changer:
        plate["tap_changer"] = TapChanger(**{"bus": spec.to_bus} | plate["tap_changer"])
    return Transformer(**plate)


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
        return {
            f.name: row(value) if isinstance(value, TapChanger) else value
            for f, value in values
            if value not in (f.default, math.inf)
        }

    branches = list(feeder.branches())
    tables = {
        "infeeds": list(map(row, feeder.infeeds)),
        "bus": [{"name": bus, "kv": feeder.kv(bus)} for bus in feeder.buses],
        **{kind.kind: [row(b) for b in branches if isinstance(b, kind)] for kind in BRANCH_TYPES},
        "shunt": list(map(row, feeder.shunts)),
    }
    return {name: rows for name, rows in tables.items() if rows}
