"""Tidy places for the nodes of a tree and for the buses of a feeder."""

import math
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple, TypeVar

import networkx as nx

from mgcc.grid.feeder import Branch, Feeder, Line

_Node = TypeVar("_Node", bound=Hashable)


def tidy_places(
    roots: Sequence[_Node], children: Mapping[_Node, Sequence[_Node]]
) -> dict[_Node, tuple[int, int]]:
    """Each node's depth and row. A first child keeps its parent's row, and no lines cross."""
    places: dict[_Node, tuple[int, int]] = {}
    row, waiting = 0, [(root, 0) for root in reversed(roots)]
    while waiting:
        node, depth = waiting.pop()
        places[node] = (depth, row)
        row += not children[node]
        waiting += [(child, depth + 1) for child in reversed(children[node])]
    return places


def _packed_places(
    roots: Sequence[str], children: Mapping[str, Sequence[str]]
) -> dict[str, tuple[int, int]]:
    """Like `tidy_places`, but side branches share a row where they leave a gap between them."""
    places: dict[str, tuple[int, int]] = {}
    free_row: dict[int, int] = defaultdict(int)  # by depth
    waiting = [(root, 0, 0) for root in reversed(roots)]
    while waiting:
        first, start, highest_row = waiting.pop()
        chain = [first]
        while children[chain[-1]]:
            chain.append(children[chain[-1]][0])
        row = max(highest_row, *(free_row[d] for d in range(start, start + len(chain) + 1)))
        for depth, bus in enumerate(chain, start):
            places[bus], free_row[depth] = (depth, row), row + 1
            waiting += [(child, depth + 1, row + 1) for child in reversed(children[bus][1:])]
    return places


class FeederLayout(NamedTuple):
    places: dict[str, tuple[int, int]]
    parent: dict[str, str]  # in a spanning tree; other branches close meshes
    distance: dict[str, float]  # from the infeed, of each supplied bus
    distance_unit: str


@lru_cache(maxsize=8)
def feeder_layout(feeder: Feeder) -> FeederLayout:
    lines = [branch for branch in feeder.branches() if isinstance(branch, Line)]
    in_metres = any(line.length_km for line in lines) and all(
        line.length_km is not None for line in lines if line.r_ohm or line.x_ohm
    )

    def length(branch: Branch) -> float:
        if not isinstance(branch, Line):
            return 0.0
        if in_metres:
            return 1000 * (branch.length_km or 0.0)
        return math.hypot(branch.r_ohm, branch.x_ohm)

    def shortest(one: str, other: str, edges: Mapping[str, Mapping[str, Branch]]) -> float | None:
        if "\0" in (one, other):
            return 0.0
        branches = [edge["branch"] for edge in edges.values()]
        return min((length(branch) for branch in branches if branch.closed), default=None)

    infeeds = list(dict.fromkeys(infeed.bus for infeed in feeder.infeeds))
    graph, source = feeder.graph.copy(), "\0"  # no bus has this name
    graph.add_edges_from((source, bus) for bus in infeeds)
    previous, distance = nx.dijkstra_predecessor_and_distance(graph, source, weight=shortest)
    del distance[source]
    parent = {bus: previous[bus][0] for bus in distance if bus not in infeeds}
    # Unsupplied buses hang where their open branches lead, or else start a tree of their own.
    roots, order = infeeds, list(distance)
    placed, searched = set(order), 0
    for bus in feeder.buses:
        while searched < len(order):
            for neighbour in feeder.graph[order[searched]]:
                if neighbour not in placed:
                    parent[neighbour] = order[searched]
                    placed.add(neighbour)
                    order.append(neighbour)
            searched += 1
        if bus not in placed:
            roots.append(bus)
            placed.add(bus)
            order.append(bus)

    children: dict[str, list[str]] = {bus: [] for bus in order}
    height = dict.fromkeys(order, 0)
    for bus in reversed(order):
        children[bus].reverse()
        children[bus].sort(key=lambda child: -height[child])
        if bus in parent:
            children[parent[bus]].append(bus)
            height[parent[bus]] = max(height[parent[bus]], height[bus] + 1)
    return FeederLayout(
        _packed_places(roots, children), parent, distance, "m" if in_metres else "Ω"
    )
