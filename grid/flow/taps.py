"""On-load tap changers: the load flow at each of their positions, and where they come to rest.

Tap changers in series are graded in time, so that the one nearest to the supply moves first. Those
behind it then correct only what is left. Tap changers side by side move together.
"""

import copy
from collections.abc import Callable, Sequence
from typing import NamedTuple

import networkx as nx
import numpy as np

from mgcc.grid.arrays import Flags, Floats, Indices
from mgcc.grid.feeder import Feeder, FeederError, Transformer
from mgcc.grid.flow.equivalents import circuit
from mgcc.grid.flow.limits import Flow, VoltageBand
from mgcc.grid.flow.network import with_circuits
from mgcc.grid.flow.solver import LoadFlow

Positions = tuple[int, ...]  # of a feeder's `regulated_transformers`
_NOTICEABLE = 0.01  # a change of voltage, as a share of the step that causes it
_NO_PATH = 1_000_000


class Duty(NamedTuple):
    """What one tap changer is to hold."""

    bus: int
    v_min_pu: float
    v_max_pu: float
    direction: int  # 1 if a step up raises that voltage, -1 if it lowers it, and 0 to stand still
    min_position: int
    max_position: int
    level: int  # how many transformers lie between it and the supply; lower levels move first


class TapChangers:
    """Those of a feeder as it stands. One that is off, or cut off from its bus, is idle."""

    def __init__(self, feeder: Feeder, solver: LoadFlow) -> None:
        """`solver` is that of the feeder, which has each tap changer at its first position."""
        self._feeder, self._solver = feeder, solver
        self.transformers = feeder.regulated_transformers()
        changers = [own.tap_changer for own in self.transformers if own.tap_changer]
        self.first: Positions = feeder.taps
        self._rows = [solver.branches.index(own.name) for own in self.transformers]
        # By tap changer and bus, the direction in which a step up moves the voltage.
        self._effects = np.zeros((len(changers), solver.ports), np.int64)
        self._distances = _transformers_between(feeder, self.transformers)
        levels = self._levels(np.isin(solver.buses, [infeed.bus for infeed in feeder.infeeds]))
        self.duties: list[Duty] = []
        for index, changer in enumerate(changers):
            stepped = tuple(own + (k == index) for k, own in enumerate(self.first))
            rise_pu = np.nan_to_num(self._unloaded_pu(stepped) - self._unloaded_pu(self.first))
            noticeable = np.abs(rise_pu) > _NOTICEABLE * changer.step_percent / 100
            self._effects[index] = np.sign(rise_pu) * noticeable
            bus, band = solver.buses.index(changer.bus), (changer.v_min_pu, changer.v_max_pu)
            direction = int(self._effects[index, bus])
            self.duties.append(Duty(bus, *band, direction, *changer.end_stops, levels[index]))

    def check_reach(self) -> None:
        """Refuse a tap changer in service that cannot move the voltage which it is to hold."""
        for own, row, duty in zip(self.transformers, self._rows, self.duties, strict=True):
            if self._is_live(row) and self._solver.supplied[duty.bus] and not duty.direction:
                raise FeederError(
                    f"transformer {own.name!r}: its tap changer does not move the voltage of bus "
                    f"{self._solver.buses[duty.bus]!r}; name a bus that the transformer feeds"
                )

    def solver_at(self, positions: Positions) -> LoadFlow:
        moved = zip(self._rows, self.transformers, positions, self.first, strict=True)
        circuits = {
            row: circuit(self._feeder, transformer.at_position(position))
            for row, transformer, position, first in moved
            if position != first and self._is_live(row)
        }
        solver = copy.copy(self._solver)
        solver.network = with_circuits(solver.network, circuits)
        return solver

    def island_duties(self, forming_kva: Floats, band: VoltageBand) -> list[Duty]:
        """In an island, with this much capacity to form its voltage at each bus.

        A tap changer cannot move a voltage that the units hold. If they are all on its bus's side,
        it is fed backwards, and steps only to keep its other side within the feeder's band.
        """
        duties, forming = [], forming_kva > 0
        each = zip(
            self.transformers, self.duties, self._effects, self._levels(forming), strict=True
        )
        for transformer, duty, effects, level in each:
            if not (duty.direction and effects[forming].any()):
                duties.append(duty._replace(level=level))
                continue
            direction = -duty.direction if effects[forming].all() else 0
            held = (self._far_end(transformer, effects), band.v_min_pu, band.v_max_pu)
            duties.append(Duty(*held, direction, duty.min_position, duty.max_position, level))
        return duties

    def _levels(self, supplying: Flags) -> list[int]:
        """By tap changer, when these buses hold the voltage."""
        levels: list[int] = self._distances[:, supplying].min(axis=1, initial=_NO_PATH).tolist()
        return levels

    def _far_end(self, transformer: Transformer, effects: Indices) -> int:
        """The one of its two buses that its steps do not move while the grid is there."""
        high, low = map(self._solver.buses.index, (transformer.from_bus, transformer.to_bus))
        return low if effects[high] else high

    def _is_live(self, row: int) -> bool:
        return bool(self._solver.network.branches["start"][row] >= 0)

    def _unloaded_pu(self, positions: Positions) -> Floats:
        no_load = np.zeros(self._solver.ports)
        return self.solver_at(positions).solve(no_load, no_load).v_pu


def _transformers_between(feeder: Feeder, transformers: Sequence[Transformer]) -> Indices:
    """By one of `transformers` and bus: the fewest transformers on a path from it to the bus."""
    distances = np.full((len(transformers), len(feeder.buses)), _NO_PATH)
    graph: nx.MultiGraph[str] = nx.MultiGraph()
    graph.add_nodes_from(feeder.buses)
    for branch in feeder.branches() if transformers else ():
        if branch.closed:
            graph.add_edge(branch.from_bus, branch.to_bus, weight=isinstance(branch, Transformer))
    for row, transformer in zip(distances, transformers, strict=True):
        ends = {transformer.from_bus, transformer.to_bus}
        found = nx.multi_source_dijkstra_path_length(graph, ends)
        row[:] = [found.get(bus, _NO_PATH) for bus in feeder.buses]
    return distances


def settle_taps(
    duties: Sequence[Duty], start: Positions, solve: Callable[[Positions], Flow]
) -> tuple[Positions, Flow]:
    """Step until every bus is within its band, or its tap changer is at an end stop.

    Each level comes to rest before the next one moves. That can take an earlier level's bus out of
    its band again, so the levels take turns until they are back at positions that they had before.
    From there the same load leads to the same choice, so they never hunt. The last call of `solve`
    is for the answer.
    """
    positions, flow, passed = start, solve(start), set[Positions]()
    levels = sorted({duty.level for duty in duties if duty.direction})
    while flow.converged and positions not in passed:
        passed.add(positions)
        for level in levels:
            positions, flow = _settle_level(duties, level, positions, flow, solve)
    return positions, flow


def _settle_level(
    duties: Sequence[Duty],
    level: int,
    positions: Positions,
    flow: Flow,
    solve: Callable[[Positions], Flow],
) -> tuple[Positions, Flow]:
    """All tap changers of the level step at once, one position at a time.

    If that leads in a circle, or to a flow with no solution, they stay at the best positions that
    they have passed.
    """
    passed: dict[Positions, float] = {}
    while flow.converged:
        errors_pu = [_outside_pu(duty, flow) if duty.level == level else 0.0 for duty in duties]
        following = tuple(map(_stepped, duties, positions, errors_pu))
        if following == positions:
            return positions, flow
        passed[positions] = sum(map(abs, errors_pu))
        if following in passed:
            break
        positions, flow = following, solve(following)
    best = min(passed, key=passed.__getitem__, default=positions)
    return best, solve(best)


def _outside_pu(duty: Duty, flow: Flow) -> float:
    """How far the bus is above its band, or if negative below it. Phases count by their mean."""
    if not duty.direction:
        return 0.0
    v_pu = float(
        flow.v_pu[duty.bus] if flow.by_phase is None else flow.by_phase[duty.bus, :3].mean()
    )
    if v_pu > duty.v_max_pu:
        return v_pu - duty.v_max_pu
    return v_pu - duty.v_min_pu if v_pu < duty.v_min_pu else 0.0


def _stepped(duty: Duty, position: int, error_pu: float) -> int:
    if abs(error_pu) < 1e-12:
        return position
    wanted = position - duty.direction * (1 if error_pu > 0 else -1)
    return min(max(wanted, duty.min_position), duty.max_position)
