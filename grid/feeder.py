"""The feeder: a networkx graph of buses joined by lines and transformers."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import networkx as nx

MOST_BUSES = 100_000
_MAY_BE_INFINITE = ("max_i_a", "rating_kva", "short_circuit_kva", "negative_sequence_kva")


class FeederError(ValueError):
    """A feeder that cannot exist as described, or that holds something we cannot model."""


@dataclass(frozen=True)
class Line:
    """A three-phase line as a pi section. With no impedance it is a switch or a busbar.

    Attributes:
        name, from_bus, to_bus: Its name, and those of the buses at its ends.
        r_ohm, x_ohm: The resistance and reactance of one phase, over its whole length.
        max_i_a: Its rated current in amperes.
        closed: False for a branch that is switched off.
        live_end: The bus that still energises such a branch, if it is open at one end only.
        length_km: Its length, which only charts use.
        g_us, b_us: Its whole shunt conductance and susceptance, in microsiemens.
        r0_ohm, x0_ohm, g0_us, b0_us: The same in the zero sequence, for three phases only.
    """

    kind: ClassVar[str] = "line"
    name: str
    from_bus: str
    to_bus: str
    r_ohm: float
    x_ohm: float
    max_i_a: float = math.inf
    closed: bool = True
    length_km: float | None = None
    live_end: str | None = None
    g_us: float = 0.0
    b_us: float = 0.0
    r0_ohm: float | None = None
    x0_ohm: float | None = None
    b0_us: float | None = None
    g0_us: float = 0.0

    def zero_sequence_ohm(self, ratio: float | None) -> complex | None:
        """Its own if it has one, or else `ratio` times its positive sequence."""
        if self.r0_ohm is not None and self.x0_ohm is not None:
            return complex(self.r0_ohm, self.x0_ohm)
        return None if ratio is None else ratio * complex(self.r_ohm, self.x_ohm)


@dataclass(frozen=True)
class TapChanger:
    """An on-load tap changer, which steps until the voltage of a bus lies within a band.

    It moves in a run. `LoadFlow` takes it at its `position`.

    Attributes:
        bus: The name of the bus whose voltage it holds.
        v_min_pu, v_max_pu: The band, which has to be at least one step wide.
        step_percent: By how much each step up raises the rated voltage of its winding.
        steps: How many steps it has each way from its neutral position, which is 0.
        side: The winding that it is on, "hv" or "lv". On "hv", a step up lowers the low side.
        position: Where it stands at first.
        min_position, max_position: Its end stops, if it has fewer steps one way than the other.
    """

    bus: str
    v_min_pu: float
    v_max_pu: float
    step_percent: float
    steps: int
    side: str = "hv"
    position: int = 0
    min_position: int | None = None
    max_position: int | None = None

    @property
    def end_stops(self) -> tuple[int, int]:
        """Its lowest and its highest position."""
        return (
            -self.steps if self.min_position is None else self.min_position,
            self.steps if self.max_position is None else self.max_position,
        )


@dataclass(frozen=True)
class Transformer:
    """A two-winding transformer, by its name plate.

    Attributes:
        name, from_bus, to_bus: Its name, and the buses of its high and its low side.
        rating_kva: Its rated power.
        vk_percent, vkr_percent: Its short-circuit voltage, and the resistive part of that.
        hv_kv, lv_kv: The rated line-to-line voltages of its windings.
        closed: False for a branch that is switched off.
        live_end: The bus that still energises such a branch, if it is open at one end only.
        hv_tap_percent, lv_tap_percent: By how much its tap raises each winding's voltage.
        shift_degree: By how much the low side lags.
        pfe_kw, i0_percent: Its iron losses, and its no-load current.
        circuit: "t", or "pi" to split the magnetising branch between the ends.
        max_loading: The share of its rating that it may carry.
        windings: Its vector group, such as "Dyn". This and the rest are for three phases only.
        r0_percent, x0_percent: The zero sequence as seen from the earthed side, or from the low
            side if both are earthed.
        hv_r0_percent, hv_x0_percent, lv_r0_percent, lv_x0_percent: The zero sequence from each
            side to earth, where both are earthed.
        tap_changer: Its on-load tap changer, whose steps add to the fixed taps.
    """

    kind: ClassVar[str] = "transformer"
    name: str
    from_bus: str
    to_bus: str
    rating_kva: float
    vk_percent: float
    vkr_percent: float
    hv_kv: float
    lv_kv: float
    closed: bool = True
    live_end: str | None = None
    hv_tap_percent: float = 0.0
    lv_tap_percent: float = 0.0
    shift_degree: float = 0.0
    pfe_kw: float = 0.0
    i0_percent: float = 0.0
    circuit: str = "t"
    max_loading: float = 1.0
    windings: str = "Dyn"
    r0_percent: float | None = None
    x0_percent: float | None = None
    hv_r0_percent: float | None = None
    hv_x0_percent: float | None = None
    lv_r0_percent: float | None = None
    lv_x0_percent: float | None = None
    tap_changer: TapChanger | None = None

    @property
    def z_percent(self) -> complex:
        return complex(self.vkr_percent, math.sqrt(self.vk_percent**2 - self.vkr_percent**2))

    @property
    def tap_percents(self) -> tuple[float, float]:
        """By how much the fixed taps and the tap changer raise its high and its low winding."""
        high, low, changer = self.hv_tap_percent, self.lv_tap_percent, self.tap_changer
        if changer is None:
            return high, low
        moved = changer.position * changer.step_percent
        return (high + moved, low) if changer.side == "hv" else (high, low + moved)

    @property
    def tapped_kv(self) -> tuple[float, float]:
        """The voltages of its high and low windings at the present tap."""
        high, low = self.tap_percents
        return self.hv_kv * (1 + high / 100), self.lv_kv * (1 + low / 100)

    def at_position(self, position: int) -> Transformer:
        """With its tap changer, if it has one, at this position."""
        changer = self.tap_changer and replace(self.tap_changer, position=position)
        return replace(self, tap_changer=changer)

    def with_fixed_tap(self) -> Transformer:
        """With the same ratio as now, and no tap changer to move it."""
        high, low = self.tap_percents
        return replace(self, hv_tap_percent=high, lv_tap_percent=low, tap_changer=None)


@dataclass(frozen=True)
class Impedance:
    """A branch in per unit: a pi section behind an ideal transformer at `from_bus`.

    Attributes:
        name, from_bus, to_bus: Its name, and those of the buses at its ends.
        base_kva: The power that its per-unit values refer to.
        r_pu, x_pu: Its series resistance and reactance.
        g_pu, b_pu: Its whole shunt conductance and susceptance.
        ratio, shift_degree: The ratio and the phase shift of the ideal transformer.
        rating_kva: The most that it may carry.
        closed: False for a branch that is switched off.
        live_end: The bus that still energises such a branch, if it is open at one end only.
        r0_pu, x0_pu: The zero sequence, for three phases only.
    """

    kind: ClassVar[str] = "impedance"
    name: str
    from_bus: str
    to_bus: str
    base_kva: float
    r_pu: float
    x_pu: float
    g_pu: float = 0.0
    b_pu: float = 0.0
    ratio: float = 1.0
    shift_degree: float = 0.0
    rating_kva: float = math.inf
    closed: bool = True
    live_end: str | None = None
    r0_pu: float | None = None
    x0_pu: float | None = None


Branch = Transformer | Impedance | Line
BRANCH_TYPES = (Transformer, Impedance, Line)


@dataclass(frozen=True)
class Shunt:
    """A constant admittance at a bus.

    Attributes:
        name, bus: Its name, and that of its bus.
        p_kw, q_kvar: What it draws at nominal voltage. A capacitor's `q_kvar` is negative.
        p0_kw, q0_kvar: The same in the zero sequence, if that differs.
    """

    name: str
    bus: str
    p_kw: float = 0.0
    q_kvar: float = 0.0
    p0_kw: float | None = None
    q0_kvar: float | None = None

    @property
    def zero_sequence_kva(self) -> complex:
        """Its admittance in the zero sequence."""
        p_kw = self.p_kw if self.p0_kw is None else self.p0_kw
        return complex(p_kw, -(self.q_kvar if self.q0_kvar is None else self.q0_kvar))


@dataclass(frozen=True)
class Infeed:
    """The grid at one bus: a fixed voltage, behind the impedance of its short-circuit power.

    Attributes:
        bus: The name of the bus.
        v_pu, angle_degree: The voltage.
        short_circuit_kva, rx_ratio: The strength of the grid, and its ratio of R to X.
        negative_sequence_kva: For a grid that holds the positive sequence at its bus, the
            short-circuit power that unbalanced currents meet. This and the rest are for three
            phases only.
        z0_ratio: Its zero-sequence impedance over its negative-sequence one.
        r0x0_ratio: Its resistance over its reactance in the zero sequence.
    """

    bus: str
    v_pu: float = 1.0
    angle_degree: float = 0.0
    short_circuit_kva: float = math.inf
    rx_ratio: float = 0.1
    negative_sequence_kva: float = math.inf
    z0_ratio: float = 1.0
    r0x0_ratio: float | None = None


class Feeder:
    """A network of buses and branches, which is built up with the `add_` methods.

    Args:
        infeed: The name of a first bus, at which the grid is connected.
        kv: The nominal line-to-line voltage of that bus.
        v_pu: The voltage that the grid holds there.

    Attributes:
        graph: A networkx graph. Each node is a bus with a `kv`, and each edge holds its `branch`.
        infeeds: The grid's connections. The first is also the reference of an island.
    """

    def __init__(self, infeed: str | None = None, kv: float = 0.4, v_pu: float = 1.0) -> None:
        self.graph: nx.MultiGraph[str] = nx.MultiGraph()
        self.infeeds: list[Infeed] = []
        self.shunts: list[Shunt] = []
        self._branches: dict[str, Branch] = {}
        if infeed is not None:
            self.add_bus(infeed, kv)
            self.add_infeed(Infeed(infeed, v_pu))

    @property
    def infeed(self) -> str:
        """The name of the first infeed's bus."""
        if not self.infeeds:
            raise FeederError("it has no infeed in service")
        return self.infeeds[0].bus

    @property
    def buses(self) -> list[str]:
        """The names of the buses, in the order in which they were added."""
        return list(self.graph.nodes)

    def branches(self) -> Iterator[Branch]:
        """The branches, sorted by type and then in the order in which they were added."""
        return iter(sorted(self._branches.values(), key=lambda b: BRANCH_TYPES.index(type(b))))

    def kv(self, bus: str) -> float:
        """The nominal line-to-line voltage of a bus."""
        if bus not in self.graph:
            raise FeederError(f"there is no bus {bus!r}")
        return float(self.graph.nodes[bus]["kv"])

    def add_bus(self, name: str, kv: float = 0.4) -> None:
        """Add a bus of this name, whose nominal line-to-line voltage is `kv`."""
        if name in self.graph:
            raise FeederError(f"two buses are named {name!r}")
        if not 0 < kv < math.inf:
            raise FeederError(f"bus {name!r}: kv must be above 0, not {kv}")
        if len(self.graph) == MOST_BUSES:
            raise FeederError(f"it has more than {MOST_BUSES:,} buses")
        self.graph.add_node(name, kv=kv)

    def add_infeed(self, infeed: Infeed) -> None:
        """Connect the grid by this `infeed`, whose bus must have been added."""
        self.kv(infeed.bus)
        _check_finite(infeed, f"the infeed at {infeed.bus!r}")
        if not (0 < infeed.v_pu <= 2 and infeed.short_circuit_kva > 0):
            raise FeederError(f"the infeed at {infeed.bus!r}: its voltage or power is out of range")
        if min(infeed.negative_sequence_kva, infeed.z0_ratio) <= 0:
            raise FeederError(
                f"the infeed at {infeed.bus!r}: negative_sequence_kva and z0_ratio must be above 0"
            )
        if max(infeed.short_circuit_kva, infeed.negative_sequence_kva) < math.inf:
            raise FeederError(
                f"the infeed at {infeed.bus!r}: give short_circuit_kva or negative_sequence_kva, "
                "not both"
            )
        self.infeeds.append(infeed)

    def add_shunt(self, shunt: Shunt) -> None:
        """Add this `shunt`, whose bus must have been added."""
        self.kv(shunt.bus)
        _check_finite(shunt, f"shunt {shunt.name!r}")
        self.shunts.append(shunt)

    def add_branch(self, branch: Branch) -> None:
        """Add a line, a transformer or an impedance. The buses of the `branch` must exist."""
        label = f"{branch.kind} {branch.name!r}"
        _check_finite(branch, label)
        try:
            if branch.name in self._branches:
                raise FeederError("another branch has this name")
            self._check(branch)
        except FeederError as error:
            raise FeederError(f"{label}: {error}") from None
        self._branches[branch.name] = branch
        self.graph.add_edge(branch.from_bus, branch.to_bus, key=branch.name, branch=branch)

    def supplied_buses(self) -> set[str]:
        """The buses that closed branches join to an infeed."""
        live: nx.Graph[str] = nx.Graph()
        live.add_edges_from((self.infeed, infeed.bus) for infeed in self.infeeds)
        live.add_edges_from((b.from_bus, b.to_bus) for b in self.branches() if b.closed)
        return set(nx.node_connected_component(live, self.infeed))

    def regulated_transformers(self) -> list[Transformer]:
        """Those with a tap changer, in the order of `branches`."""
        return [b for b in self._branches.values() if isinstance(b, Transformer) and b.tap_changer]

    @property
    def taps(self) -> tuple[int, ...]:
        """The position of each of its `regulated_transformers`."""
        return tuple(t.tap_changer.position for t in self.regulated_transformers() if t.tap_changer)

    def with_branches(self, changed: Iterable[Branch]) -> Feeder:
        """A copy in which the `changed` branches take the place of those with their names."""
        copy, by_name = Feeder(), {branch.name: branch for branch in changed}
        for bus in self.buses:
            copy.add_bus(bus, self.kv(bus))
        copy.infeeds, copy.shunts = [*self.infeeds], [*self.shunts]
        for branch in self.branches():
            copy.add_branch(by_name.get(branch.name, branch))
        return copy

    def at_taps(self, positions: Sequence[int]) -> Feeder:
        """A copy with its `regulated_transformers` at these `positions`."""
        pairs = zip(self.regulated_transformers(), positions, strict=True)
        return self.with_branches(own.at_position(position) for own, position in pairs)

    def _check(self, branch: Branch) -> None:
        from_kv, to_kv = self.kv(branch.from_bus), self.kv(branch.to_bus)
        if branch.from_bus == branch.to_bus:
            raise FeederError("both ends are on the same bus")
        if branch.live_end is not None and (
            branch.closed or branch.live_end not in (branch.from_bus, branch.to_bus)
        ):
            raise FeederError("live_end must be one of its buses, and the branch not closed")
        if isinstance(branch, Line):
            if not math.isclose(from_kv, to_kv):
                raise FeederError(f"it joins {from_kv:g} kV to {to_kv:g} kV; use a transformer")
            if branch.r_ohm < 0 or branch.max_i_a <= 0:
                raise FeederError("r_ohm may not be negative, and max_i_a must be above 0")
        elif isinstance(branch, Impedance):
            if min(branch.base_kva, branch.ratio, branch.rating_kva) <= 0:
                raise FeederError("base_kva, ratio and rating_kva must be above 0")
            if branch.r_pu == branch.x_pu == 0:
                raise FeederError("r_pu and x_pu are both 0")
        else:
            _check_transformer(branch, from_kv, to_kv)
            if changer := branch.tap_changer:
                if changer.bus not in self.graph:
                    raise FeederError(f"tap_changer: there is no bus {changer.bus!r}")
                check_tap_changer(branch, changer)


def _check_finite(element: object, label: str) -> None:
    for key, value in vars(element).items():
        unlimited = value == math.inf and key in _MAY_BE_INFINITE
        if isinstance(value, float) and not (math.isfinite(value) or unlimited):
            raise FeederError(f"{label}: {key} is missing or not finite")


def _check_transformer(branch: Transformer, from_kv: float, to_kv: float) -> None:
    if not (0 < branch.rating_kva < math.inf and min(branch.vk_percent, branch.max_loading) > 0):
        raise FeederError("rating_kva, vk_percent and max_loading must be above 0")
    if not 0 <= branch.vkr_percent <= branch.vk_percent:
        raise FeederError("vkr_percent must lie between 0 and vk_percent")
    if from_kv < to_kv:
        raise FeederError("its high-voltage side is on the bus with the lower voltage")
    if max(abs(branch.hv_tap_percent), abs(branch.lv_tap_percent)) >= 50:
        raise FeederError("a tap changes its voltage by half or more")
    for rated_kv, bus_kv in ((branch.hv_kv, from_kv), (branch.lv_kv, to_kv)):
        if not 0.7 < rated_kv / bus_kv < 1.3:
            raise FeederError(f"a {rated_kv:g} kV winding is on a {bus_kv:g} kV bus")


def check_tap_changer(branch: Transformer, changer: TapChanger) -> None:
    _check_finite(changer, "tap_changer")
    (lowest, highest), band_pu = changer.end_stops, changer.v_max_pu - changer.v_min_pu
    at_ends = (*branch.at_position(lowest).tap_percents, *branch.at_position(highest).tap_percents)
    if changer.side not in ("hv", "lv"):
        fault = f'side must be "hv" or "lv", not {changer.side!r}'
    elif not (changer.step_percent > 0 and changer.steps >= 1):
        fault = "step_percent must be above 0, and steps 1 or more"
    elif band_pu < 0:
        fault = f"v_min_pu ({changer.v_min_pu:g}) is above v_max_pu ({changer.v_max_pu:g})"
    elif band_pu < changer.step_percent / 100 - 1e-12:
        fault = (
            f"its band of {band_pu:.4g} pu is narrower than one tap step of "
            f"{changer.step_percent:g} %, so a step could jump over the band and it would hunt; "
            "widen the band"
        )
    elif not -changer.steps <= lowest < highest <= changer.steps:
        fault = "min_position must be below max_position, and both within steps of 0"
    elif not lowest <= changer.position <= highest:
        fault = f"position {changer.position} is outside its range of {lowest} to {highest}"
    elif max(map(abs, at_ends)) >= 50:
        fault = "its last step changes the voltage by half or more"
    else:
        return
    raise FeederError(f"tap_changer: {fault}")
