"""The feeder: a networkx graph of buses joined by lines and transformers."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import networkx as nx


class FeederError(ValueError):
    """A feeder that cannot exist as described."""


@dataclass(frozen=True)
class Line:
    """A balanced three-phase line. With no impedance it is a switch or a busbar."""

    name: str
    from_bus: str
    to_bus: str
    r_ohm: float
    x_ohm: float
    max_i_a: float = math.inf
    closed: bool = True
    length_km: float | None = None  # for charts only


@dataclass(frozen=True)
class Transformer:
    """A two-winding transformer, by its name plate. `from_bus` is the high-voltage side."""

    name: str
    from_bus: str
    to_bus: str
    rating_kva: float
    vk_percent: float
    vkr_percent: float
    hv_kv: float
    lv_kv: float
    closed: bool = True


Branch = Line | Transformer


class Feeder:
    """Buses are the nodes of `graph`, with a `kv`; each edge holds its `branch`.

    The infeed bus is where the grid connects, and is held at `v_pu`.
    """

    def __init__(self, infeed: str, kv: float = 0.4, v_pu: float = 1.0) -> None:
        self.graph: nx.MultiGraph[str] = nx.MultiGraph()
        self.infeed = infeed
        self.v_pu = v_pu
        self._branches: dict[str, Branch] = {}
        self.add_bus(infeed, kv)

    @property
    def buses(self) -> list[str]:
        return list(self.graph.nodes)

    def branches(self) -> Iterator[Branch]:
        """Transformers, then lines, each in the order in which they were added."""
        return iter(sorted(self._branches.values(), key=lambda branch: isinstance(branch, Line)))

    def kv(self, bus: str) -> float:
        """The nominal line-to-line voltage of a bus."""
        if bus not in self.graph:
            raise FeederError(f"there is no bus {bus!r}")
        return float(self.graph.nodes[bus]["kv"])

    def add_bus(self, name: str, kv: float = 0.4) -> None:
        if name in self.graph:
            raise FeederError(f"two buses are named {name!r}")
        if not 0 < kv < math.inf:
            raise FeederError(f"bus {name!r}: kv must be above 0, not {kv}")
        self.graph.add_node(name, kv=kv)

    def add_branch(self, branch: Branch) -> None:
        try:
            if branch.name in self._branches:
                raise FeederError("another branch has this name")
            self._check(branch)
        except FeederError as error:
            kind = type(branch).__name__.lower()
            raise FeederError(f"{kind} {branch.name!r}: {error}") from None
        self._branches[branch.name] = branch
        self.graph.add_edge(branch.from_bus, branch.to_bus, key=branch.name, branch=branch)

    def supplied_buses(self) -> set[str]:
        """The buses that closed branches join to the infeed."""
        live: nx.Graph[str] = nx.Graph()
        live.add_node(self.infeed)
        live.add_edges_from((b.from_bus, b.to_bus) for b in self.branches() if b.closed)
        return set(nx.node_connected_component(live, self.infeed))

    def _check(self, branch: Branch) -> None:
        from_kv, to_kv = self.kv(branch.from_bus), self.kv(branch.to_bus)
        if branch.from_bus == branch.to_bus:
            raise FeederError("both ends are on the same bus")
        if isinstance(branch, Line):
            if not math.isclose(from_kv, to_kv):
                raise FeederError(f"it joins {from_kv:g} kV to {to_kv:g} kV; use a transformer")
            if not (0 <= branch.r_ohm < math.inf and math.isfinite(branch.x_ohm)):
                raise FeederError("r_ohm and x_ohm must be finite, and r_ohm not negative")
            if not branch.max_i_a > 0:
                raise FeederError("max_i_a must be above 0")
            return
        if not (branch.rating_kva > 0 and branch.vk_percent > 0):
            raise FeederError("rating_kva and vk_percent must be above 0")
        if not 0 <= branch.vkr_percent <= branch.vk_percent:
            raise FeederError("vkr_percent must lie between 0 and vk_percent")
        if from_kv < to_kv:
            raise FeederError("its high-voltage side is on the bus with the lower voltage")
        for rated_kv, bus_kv in ((branch.hv_kv, from_kv), (branch.lv_kv, to_kv)):
            if not 0.7 < rated_kv / bus_kv < 1.3:
                raise FeederError(f"a {rated_kv:g} kV winding is on a {bus_kv:g} kV bus")
