"""A feeder together with the loads and generators that its file holds."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from mgcc.grid.feeder import Feeder, FeederError
from mgcc.grid.flow.limits import Flow
from mgcc.grid.flow.solver import LoadFlow

_MOST_ROUNDS = 100


@dataclass(frozen=True)
class Element:
    """A load draws its power; a generator or a store gives it."""

    role: Literal["load", "generator", "storage"]
    name: str
    bus: str
    p_kw: float
    q_kvar: float = 0.0
    v_pu: float | None = None  # that a voltage-controlled generator holds
    # The shares of P and of Q that go with the voltage, and with its square.
    constant_current: tuple[float, float] = (0.0, 0.0)
    constant_impedance: tuple[float, float] = (0.0, 0.0)
    phases: tuple[float, float, float] | None = None
    profile: str | None = None
    # What else the file knows of it, as keys of a scenario's agent.
    settings: dict[str, Any] = field(default_factory=dict)


@dataclass
class Case:
    feeder: Feeder
    elements: list[Element] = field(default_factory=list)
    band: tuple[float, float] | None = None
    start: dict[str, complex] = field(default_factory=dict)  # voltages that the file suggests
    profiles: Any = None  # a DataFrame of factors over time, with a column for each `profile`

    def add(self, element: Element) -> None:
        label = f"{element.role} {element.name!r}"
        if element.bus not in self.feeder.graph:
            raise FeederError(f"{label}: there is no bus {element.bus!r}")
        if not math.isfinite(element.p_kw + element.q_kvar + (element.v_pu or 0)):
            raise FeederError(f"{label}: its power or voltage is missing or not finite")
        self.elements.append(element)

    def solve(self) -> Flow:
        """One balanced load flow. Generators hold their voltage whatever their reactive limits."""
        held_pu: dict[str, float] = {}
        for element in self.elements:
            if element.v_pu and held_pu.setdefault(element.bus, element.v_pu) != element.v_pu:
                raise FeederError(f"generators hold bus {element.bus!r} at different voltages")
        flow = self._solve(LoadFlow(self.feeder, held_pu, self.start))
        return (
            flow
            if flow.converged or not self.start
            else self._solve(LoadFlow(self.feeder, held_pu))
        )

    def _solve(self, solver: LoadFlow) -> Flow:
        index = {bus: position for position, bus in enumerate(solver.buses)}
        bus = np.array([index[element.bus] for element in self.elements], np.int64)
        signs = np.array([-1 if element.role == "load" else 1 for element in self.elements])
        power, linear, square = (
            np.array([parts[kind] for parts in map(_parts, self.elements)]).reshape(-1, 2).T
            for kind in range(3)
        )
        v_pu = np.ones(len(bus))
        for _ in range(_MOST_ROUNDS):
            powers = signs * power * (1 + linear * (v_pu - 1) + square * (v_pu**2 - 1))
            p_kw, q_kvar = (np.bincount(bus, part, solver.ports) for part in powers)
            flow = solver.solve(p_kw, q_kvar)
            before, v_pu = v_pu, np.nan_to_num(flow.v_pu[bus], nan=1.0)
            steady = not (linear.any() or square.any()) or np.abs(v_pu - before).max() < 1e-11
            if steady or not flow.converged:
                return flow
        return solver.unsolved()


def _parts(element: Element) -> tuple[tuple[float, float], ...]:
    return (element.p_kw, element.q_kvar), element.constant_current, element.constant_impedance


def distinct_names(names: Sequence[object], fallbacks: Sequence[str]) -> list[str]:
    """The given names if every one is there and unique, and otherwise the fallbacks."""
    texts = [str(name).strip() if name is not None and name == name else "" for name in names]
    return texts if all(texts) and len(set(texts)) == len(texts) else list(fallbacks)


class Namer:
    """Hands out each name once, and a numbered one after that."""

    def __init__(self, *taken: str) -> None:
        self._uses = Counter(taken)

    def __call__(self, wanted: str) -> str:
        name = wanted
        while self._uses[name]:
            self._uses[wanted] += 1
            name = f"{wanted} ({self._uses[wanted]})"
        self._uses[name] += 1
        return name


def ends_state(from_bus: str, to_bus: str, from_on: bool, to_on: bool) -> dict[str, Any]:
    """The `closed` and `live_end` of a branch with a switch at each end."""
    live_end = None if from_on == to_on else from_bus if from_on else to_bus
    return {"closed": from_on and to_on, "live_end": live_end}


def phase_shares(powers: Sequence[float]) -> tuple[float, float, float] | None:
    a, b, c = (abs(power) for power in powers)
    return (a / (a + b + c), b / (a + b + c), c / (a + b + c)) if a + b + c else None
