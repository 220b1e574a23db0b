"""A Newton system whose shared rows are a dense border around the sparse rest.

With the rest factorised as K = L·D·Lᵀ, and B for what the shared rows hold of it, those rows are
left with the matrix Bᵀ·K⁻¹·B: how all sites together answer a change in the shared prices. That is
the sum of vᵀ·v / d over the rows v of L⁻¹·B. Each such row reaches across one block of intervals,
and those of one block form a panel, which is multiplied as a dense matrix.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from mgcc.kernels import kernel
from mgcc.market.formulation.interior.factors import Pattern
from mgcc.market.formulation.interior.form import Entries, Form
from mgcc.market.formulation.interior.ordering import Order, halving_depth
from mgcc.market.formulation.interior.system import SOFTNESS, SparseSystem
from mgcc.market.quantities import Counts, Flags, Floats

_LARGE_PANEL = 30_000  # operations, from which a call of BLAS pays
# An answer dies away along a chain. Processors are very slow on numbers that are about to vanish.
_NEGLIGIBLE = 1e-40
_SHIFTS = (1e-14, 1e-12, 1e-10, 1e-8, 1e-6, 1e-3)  # of the diagonal, where rounding spoils it


class _Reach(NamedTuple):
    """By step of the elimination, which of the shared rows its row of L⁻¹·B reaches across."""

    begins: Counts
    widths: Counts
    places: Counts  # where it is kept
    in_large_panel: Flags


class _Panel(NamedTuple):
    rows: slice  # of the border
    values: Floats
    of_columns: bool  # their pivots are positive, and those of rows negative


class BorderedSystem:
    def __init__(self, form: Form, circles: Counts, order: Order) -> None:
        self._inner = inner = SparseSystem(form, circles, order.ranks, order.in_border)
        rows = order.in_border.nonzero()[0]
        rows = rows[order.intervals[rows].argsort(kind="stable")]
        self._rows, intervals = rows + len(form.cost), order.intervals[rows]
        place = np.full(len(order.ranks), -1)
        place[self._rows] = np.arange(len(rows))
        shared = form.matrix.at((place[form.matrix.first] >= 0).nonzero()[0])
        self._shared = Entries.of(place[shared.first], shared.second, shared.values)
        heights = np.bincount(shared.second, minlength=len(form.cost))
        self._starts = np.append(0, heights.cumsum())

        # A kept column holds its entries itself. A plain one hands them on to each of its rows.
        kept = ((heights > 0) & (inner.layout.plain == 0)).nonzero()[0]
        handed = inner.layout.of_plain.at((heights[inner.layout.of_plain.second] > 0).nonzero()[0])
        self._holders = Entries.of(
            inner.step_of[np.append(kept, handed.first)],
            np.append(kept, handed.second),
            np.append(np.zeros(len(kept)), handed.values),
        )
        self._reach, self._panels, self._kept = self._lay_out(intervals)
        self._dense = np.empty((len(rows), len(rows)))
        self._factor = self._dense

    def factorise(self, diagonal: Floats, couplings: Floats) -> None:
        inner, dense = self._inner, self._dense
        inner.factorise(diagonal, couplings)
        self._kept.fill(0.0)
        dense.fill(_NEGLIGIBLE)
        _enter(
            self._shared,
            self._starts,
            self._holders,
            inner.softness,
            self._reach,
            self._kept,
            dense,
        )
        _eliminate(inner.pattern, inner.entries, self._reach, self._kept, dense)
        for rows, values, of_columns in self._panels:
            add = np.add if of_columns else np.subtract
            add(dense[rows, rows], values.T @ values, out=dense[rows, rows])
        # Rounding errors go with the largest terms that have cancelled.
        sizes = np.bincount(
            self._shared.first,
            self._shared.values**2 * inner.softness[self._shared.second],
            len(dense),
        )
        exact = dense.diagonal() + SOFTNESS
        for shift in _SHIFTS:
            np.fill_diagonal(dense, exact + shift * (np.abs(exact) + 1e-2 * sizes))
            self._factor, failed = lapack.dpotrf(dense.T, lower=True, clean=False)
            if not failed:
                break

    def solve(self, vector: Floats) -> None:
        """Replace the right-hand side by the solution."""
        (rows, columns, values), alone = self._shared, vector.copy()
        self._inner.solve(alone)
        excess = -vector[self._rows]
        _add_product(Entries(rows, columns, values), alone, excess, 1.0)
        vector[self._rows] = prices = lapack.dpotrs(self._factor, excess, lower=True)[0]
        _add_product(Entries(columns, rows, values), prices, vector, -1.0)
        self._inner.solve(vector)

    def _lay_out(self, intervals: Counts) -> tuple[_Reach, list[_Panel], Floats]:
        """`intervals` are those of the shared rows. Also returns the room for all rows of L⁻¹·B."""
        signs, steps = self._inner.layout.signs, int(intervals[-1]) + 1
        first, last = np.full(len(signs), steps), np.full(len(signs), -1)
        of_entries = intervals[self._shared.first]
        _span(self._inner.pattern, self._starts, self._holders, of_entries, first, last)
        reaching = (last >= 0).nonzero()[0]
        depth = halving_depth(first[reaching], last[reaching])
        blocks = 2 * (depth * steps + (first[reaching] >> depth)) + (signs[reaching] > 0)
        heights = np.bincount(blocks)
        used = heights.nonzero()[0]
        depth, number = np.divmod(used // 2, steps)
        begins, ends = (intervals.searchsorted(end << depth) for end in (number, number + 1))
        heights, widths = heights[used], ends - begins
        large, starts = heights * widths**2 > _LARGE_PANEL, np.append(0, heights * widths).cumsum()
        kept = np.empty(starts[-1])
        panels = [
            _Panel(slice(begins[k], ends[k]), part.reshape(heights[k], -1), bool(used[k] % 2))
            for k in large.nonzero()[0]
            for part in [kept[starts[k] : starts[k + 1]]]
        ]
        counts, steps_by_block = (
            np.zeros((3, len(signs)), np.int64),
            reaching[blocks.argsort(kind="stable")],
        )
        reach = _Reach(counts[0], counts[1], counts[2], np.zeros(len(signs), bool))
        each = widths.repeat(heights)
        parts = (begins.repeat(heights), each, each.cumsum() - each, large.repeat(heights))
        for field, part in zip(reach, parts, strict=True):
            field[steps_by_block] = part
        return reach, panels, kept


@kernel
def _span(
    pattern: Pattern,
    starts: Counts,
    holders: Entries,
    intervals: Counts,
    first: Counts,
    last: Counts,
) -> None:
    """By step, the first and the last interval whose shared rows its row of L⁻¹·B has a part in."""
    for k in range(len(holders.values)):
        step, column = holders.first[k], holders.second[k]
        for entry in range(starts[column], starts[column + 1]):
            first[step] = min(first[step], intervals[entry])
            last[step] = max(last[step], intervals[entry])
    for step in range(len(first)):
        if pattern.starts[step + 1] - pattern.starts[step] > 1:
            parent = pattern.rows[pattern.starts[step] + 1]
            first[parent], last[parent] = (
                min(first[parent], first[step]),
                max(last[parent], last[step]),
            )


@kernel(fastmath={"contract"})
def _enter(
    shared: Entries,
    starts: Counts,
    holders: Entries,
    softness: Floats,
    reach: _Reach,
    kept: Floats,
    dense: Floats,
) -> None:
    """Write B, and what the plain columns add to the shared rows directly."""
    rows, columns, values = shared
    for k in range(len(holders.values)):
        step, column = holders.first[k], holders.second[k]
        factor = -holders.values[k] * softness[column] if softness[column] else 1.0
        origin = reach.places[step] - reach.begins[step]
        for entry in range(starts[column], starts[column + 1]):
            kept[np.uint64(origin + rows[np.uint64(entry)])] += factor * values[np.uint64(entry)]
    for entry in range(np.uint64(len(values))):
        factor = values[entry] * softness[columns[entry]]
        for other in range(np.uint64(starts[columns[entry]]), entry + np.uint64(1)):
            low, high = min(rows[entry], rows[other]), max(rows[entry], rows[other])
            dense[low, high] += factor * values[other]


@kernel(fastmath={"contract"})
def _eliminate(
    pattern: Pattern, entries: Floats, reach: _Reach, kept: Floats, dense: Floats
) -> None:
    """Turn B into L⁻¹·B over the roots of the pivots, and add the small panels to `dense`."""
    for step in range(len(reach.widths)):
        width, begin, place = (
            np.uint64(reach.widths[step]),
            reach.begins[step],
            np.uint64(reach.places[step]),
        )
        if not width:
            continue
        pivot = pattern.starts[step]
        for entry in range(pivot + np.uint32(1), pattern.starts[step + 1]):
            later, factor = pattern.rows[entry], entries[entry]
            target = np.uint64(reach.places[later] + begin - reach.begins[later])
            for k in range(width):
                kept[target + k] -= factor * kept[place + k]
        scale, sign = np.sqrt(abs(entries[pivot])), 1.0 if entries[pivot] > 0 else -1.0
        for k in range(width):
            value = scale * kept[place + k]
            kept[place + k] = value if abs(value) > _NEGLIGIBLE else 0.0
        if not reach.in_large_panel[step]:
            corner = np.uint64(begin)
            for k in range(width):
                factor = sign * kept[place + k]
                for other in range(k, width):
                    dense[corner + k, corner + other] += factor * kept[place + other]


@kernel(fastmath={"contract"})
def _add_product(matrix: Entries, vector: Floats, total: Floats, factor: float) -> None:
    rows, columns, values = matrix
    for k in range(len(values)):
        total[rows[k]] += factor * values[k] * vector[columns[k]]
