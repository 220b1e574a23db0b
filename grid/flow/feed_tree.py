"""The paths by which a feeder's buses are fed, from which the curvature of its losses follows."""

from collections import defaultdict
from typing import NamedTuple

import networkx as nx
import numpy as np

from mgcc.grid.arrays import Complexes, Floats, Indices
from mgcc.grid.flow.network import Network

_INFEED = -1


class FeedTree(NamedTuple):
    """A flow of `s` kVA in a branch loses `impedance · s²`, in kW and kvar, at nominal voltage.

    A branch numbered -1 is the infeed. Of a mesh only the shortest paths are kept, so there the
    tree overstates the curvature.
    """

    upstream: Indices  # by branch, the next one towards the infeed
    impedance: Complexes
    branch: Indices  # by port, the one that feeds it
    unbalance: Floats  # by port, the resistance that its own power meets on top, if not balanced

    def at_ports(self, buses: Indices, shares: Floats) -> "FeedTree":
        """For ports at these buses, each with these shares of its power in the three phases."""
        resistance = np.append(self.impedance.real, 0.0)
        for branch, upstream in enumerate(self.upstream):
            resistance[branch] += resistance[upstream]
        # Power in one phase loses three times as much there, and as much again in the neutral.
        excess = 7.5 * ((shares**2).sum(axis=1) - 1 / 3).clip(min=0).round(9)
        branches = self.branch[buses]
        return self._replace(branch=branches, unbalance=excess * resistance[branches])


def feed_tree(net: Network) -> FeedTree:
    """The tree of a balanced feeder, whose ports are its buses. Upstream branches come first."""
    admittances: dict[tuple[int, int], complex] = defaultdict(complex)
    for start, end, y in net.branches[["start", "end", "y"]].tolist():
        if start != end:
            admittances[min(start, end), max(start, end)] += y
    graph: nx.Graph[int] = nx.Graph()
    for ends, y in admittances.items():
        graph.add_edge(*ends, weight=abs(1 / y), impedance=1 / y)
    for infeed in range(net.unknowns, len(net.diagonal)):
        # An infeed behind the grid's own impedance is on no branch, and only the matrix links it.
        row = slice(net.row_start[infeed], net.row_start[infeed + 1])
        for node in [infeed] if infeed in graph else net.column[row][net.y[row] != 0].tolist():
            graph.add_edge(_INFEED, node, weight=0.0)
    graph.add_node(_INFEED)
    before, distances = nx.dijkstra_predecessor_and_distance(graph, _INFEED)
    branch_of = np.full(len(net.diagonal) + 1, -1)
    upstream, impedance = list[int](), list[complex]()
    for node in distances:
        if node != _INFEED and (feeding := before[node][0]) != _INFEED:
            branch_of[node] = len(upstream)
            upstream.append(branch_of[feeding])
            impedance.append(graph.edges[feeding, node]["impedance"])
    return FeedTree(
        np.array(upstream, np.int64),
        np.array(impedance, np.complex128),
        branch_of[net.node_of_bus],
        np.zeros(len(net.node_of_bus)),
    )
