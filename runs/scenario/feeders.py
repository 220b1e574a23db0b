"""The `[feeder]` table, and the feeder file that has the same keys."""

import math
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from mgcc.agents.settings import Name, NonNegative, Number, Positive, Settings
from mgcc.grid.feeder import Feeder, FeederError, Line, Transformer
from mgcc.grid.flow.limits import VoltageBand
from mgcc.runs.errors import InputError, located
from mgcc.runs.scenario.validation import validate
from mgcc.runs.text_files import read_tables

LONE_BUS = "bus"
PerUnit = Annotated[float, Field(gt=0, le=2)]


class BusSpec(Settings):
    name: Name
    kv: Positive = 0.4


class BranchSpec(Settings):
    name: Name | None = None
    from_bus: Name
    to_bus: Name
    closed: bool = True


class LineSpec(BranchSpec):
    r_ohm: NonNegative
    x_ohm: Number
    max_i_a: Positive | None = None
    length_km: NonNegative | None = None


class TransformerSpec(BranchSpec):
    rating_kva: Positive
    vk_percent: Positive
    vkr_percent: NonNegative
    hv_kv: Positive | None = None
    lv_kv: Positive | None = None


class NetworkSpec(Settings):
    infeed: Name | None = None
    v_pu: PerUnit | None = None
    bus: list[BusSpec] = Field(default=[])
    line: list[LineSpec] = Field(default=[])
    transformer: list[TransformerSpec] = Field(default=[])


class FeederSpec(NetworkSpec):
    file: str | None = None
    v_min_pu: Annotated[float, Field(ge=0, le=2)] = VoltageBand.v_min_pu
    v_max_pu: PerUnit = VoltageBand.v_max_pu

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.v_min_pu >= self.v_max_pu:
            raise ValueError(
                f"v_min_pu ({self.v_min_pu:g}) is not below v_max_pu ({self.v_max_pu:g})"
            )
        if self.file and (self.bus or self.line or self.transformer):
            raise ValueError("give either a file, or the buses and branches here, not both")
        if not (self.file or self.bus):
            raise ValueError('give file = "...", or the buses and branches here')
        return self


def load_feeder(spec: FeederSpec | None, folder: Path) -> Feeder:
    if spec is None:
        return Feeder(LONE_BUS)
    if spec.file is None:
        return _build(spec, spec)
    with located(spec.file):
        return _build(validate(NetworkSpec, read_tables(folder / spec.file)), spec)


def feeder_tables(feeder: Feeder) -> dict[str, Any]:
    """The keys of a feeder file that gives this feeder."""

    def rows(kind: type) -> list[dict[str, Any]]:
        return [
            {key: value for key, value in asdict(branch).items() if value not in (None, math.inf)}
            for branch in feeder.branches()
            if isinstance(branch, kind)
        ]

    return {
        "infeed": feeder.infeed,
        "v_pu": feeder.v_pu,
        "bus": [{"name": bus, "kv": feeder.kv(bus)} for bus in feeder.buses],
        "transformer": rows(Transformer),
        "line": rows(Line),
    }


def _build(network: NetworkSpec, spec: FeederSpec) -> Feeder:
    """The scenario's own `infeed` and `v_pu` go before those of the file."""
    if not network.bus:
        raise InputError("there are no buses")
    name = spec.infeed or network.infeed or network.bus[0].name
    infeed = next((bus for bus in network.bus if bus.name == name), None)
    if infeed is None:
        raise InputError(f"infeed: there is no bus {name!r}")
    feeder = Feeder(name, infeed.kv, spec.v_pu or network.v_pu or 1.0)
    kv = {bus.name: bus.kv for bus in network.bus}
    branches: list[TransformerSpec | LineSpec] = [*network.transformer, *network.line]
    parallel: dict[str, int] = {}
    try:
        for bus in network.bus:
            if bus is not infeed:
                feeder.add_bus(bus.name, bus.kv)
        for branch in branches:
            label = f"{branch.from_bus}-{branch.to_bus}"
            parallel[label] = parallel.get(label, 0) + 1
            label += f" ({parallel[label]})" if parallel[label] > 1 else ""
            ends = (branch.name or label, branch.from_bus, branch.to_bus)
            if isinstance(branch, LineSpec):
                rating_a = branch.max_i_a or math.inf
                conductor = (branch.r_ohm, branch.x_ohm, rating_a)
                feeder.add_branch(Line(*ends, *conductor, branch.closed, branch.length_km))
            else:
                plate = (branch.rating_kva, branch.vk_percent, branch.vkr_percent)
                hv_kv = branch.hv_kv or kv.get(branch.from_bus, math.nan)
                lv_kv = branch.lv_kv or kv.get(branch.to_bus, math.nan)
                feeder.add_branch(Transformer(*ends, *plate, hv_kv, lv_kv, branch.closed))
    except FeederError as error:
        raise InputError(str(error)) from None
    return feeder
