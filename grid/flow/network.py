"""A feeder turned into the arrays that the solver works on.

Voltages are per unit and powers in kVA, so admittances are in kVA and no base power is needed.
"""

import math
from typing import NamedTuple

import numpy as np
from networkx.utils import UnionFind

from mgcc.grid.arrays import Complexes, Indices, Records, records
from mgcc.grid.feeder import Branch, Feeder, Line
from mgcc.grid.flow.ordering import minimum_degree

# Below this a line drops under a microvolt per ampere, and would only spoil the conditioning.
NEGLIGIBLE_OHM = 1e-8

BRANCH = records(
    [
        ("start", "i8"),  # -1 where no current is solved for: open, unsupplied or merged
        ("end", "i8"),
        ("y", "c16"),  # series admittance, on the `end` side of the ideal transformer
        ("ratio", "f8"),
        ("rating_kva", "f8"),  # rated current times the nominal voltage at `end`
    ]
)


class Network(NamedTuple):
    """The admittance matrix by rows, with room for fill-in. The infeed is the last node."""

    row_start: Indices
    column: Indices
    diagonal: Indices
    y: Complexes
    node_of_bus: Indices  # -1 for an unsupplied bus; merged buses share a node
    branches: Records


def compile_network(feeder: Feeder) -> Network:
    supplied = feeder.supplied_buses()
    live = [b for b in feeder.branches() if b.closed and b.from_bus in supplied]
    merged = UnionFind(feeder.buses)
    for branch in live:
        if _is_short(branch):
            merged.union(branch.from_bus, branch.to_bus)
    group_of_root: dict[str, int] = {}
    group = {
        bus: group_of_root.setdefault(merged[bus], len(group_of_root))
        for bus in feeder.buses
        if bus in supplied
    }
    order, neighbours = minimum_degree(
        len(group_of_root),
        ((group[b.from_bus], group[b.to_bus]) for b in live),
        last=group[feeder.infeed],
    )
    node = {member: position for position, member in enumerate(order)}
    rows = [sorted(node[other] for other in neighbours[member] | {member}) for member in order]
    entries = [(i, j) for i, row in enumerate(rows) for j in row]
    position = {entry: k for k, entry in enumerate(entries)}

    y = np.zeros(len(entries), np.complex128)
    branches = []
    for branch in feeder.branches():
        if not branch.closed or branch.from_bus not in supplied or _is_short(branch):
            branches.append((-1, -1, 0j, 1.0, math.inf))
            continue
        start, end = node[group[branch.from_bus]], node[group[branch.to_bus]]
        series, ratio, rating_kva = _equivalent(feeder, branch)
        branches.append((start, end, series, ratio, rating_kva))
        y[position[start, start]] += series / ratio**2
        y[position[start, end]] -= series / ratio
        y[position[end, start]] -= series / ratio
        y[position[end, end]] += series
    return Network(
        row_start=np.cumsum([0, *map(len, rows)], dtype=np.int64),
        column=np.array([j for _, j in entries], np.int64),
        diagonal=np.array([position[i, i] for i in range(len(rows))], np.int64),
        y=y,
        node_of_bus=np.array([node[group[b]] if b in group else -1 for b in feeder.buses], "i8"),
        branches=np.array(branches, BRANCH),
    )


def _is_short(branch: Branch) -> bool:
    return isinstance(branch, Line) and math.hypot(branch.r_ohm, branch.x_ohm) < NEGLIGIBLE_OHM


def _equivalent(feeder: Feeder, branch: Branch) -> tuple[complex, float, float]:
    """Series admittance, off-nominal ratio and rating."""
    kv = feeder.kv(branch.to_bus)
    if isinstance(branch, Line):
        series = 1000 * kv**2 / complex(branch.r_ohm, branch.x_ohm)
        return series, 1.0, math.sqrt(3) * kv * branch.max_i_a
    winding_pu = branch.lv_kv / kv
    x_percent = math.sqrt(branch.vk_percent**2 - branch.vkr_percent**2)
    z_pu = complex(branch.vkr_percent, x_percent) / 100 * winding_pu**2
    ratio = branch.hv_kv / feeder.kv(branch.from_bus) / winding_pu
    return branch.rating_kva / z_pu, ratio, branch.rating_kva / winding_pu
