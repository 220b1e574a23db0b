"""The elimination order that keeps the Jacobian's factors sparse."""

import heapq
from collections.abc import Iterable


def minimum_degree(
    nodes: int, edges: Iterable[tuple[int, int]], last: list[int]
) -> tuple[list[int], list[set[int]]]:
    """Order the nodes, `last` at the end, and give each one's neighbours with fill-in.

    This is Tinney's second scheme. On a radial feeder it works from the leaves to the
    infeed and adds no fill-in, so a factorisation is linear in the number of buses.
    """
    remaining: list[set[int]] = [set() for _ in range(nodes)]
    for one, other in edges:
        if one != other:
            remaining[one].add(other)
            remaining[other].add(one)
    filled = [set(neighbours) for neighbours in remaining]
    queue = [(len(remaining[node]), node) for node in range(nodes)]
    heapq.heapify(queue)
    order: list[int] = []
    eliminated = set(last)
    while queue:
        degree, node = heapq.heappop(queue)
        if node in eliminated or degree != len(remaining[node]):
            continue
        order.append(node)
        eliminated.add(node)
        for neighbour in remaining[node]:
            others = remaining[node] - {neighbour}
            remaining[neighbour].discard(node)
            remaining[neighbour] |= others
            filled[neighbour] |= others
            heapq.heappush(queue, (len(remaining[neighbour]), neighbour))
    return order + last, filled
