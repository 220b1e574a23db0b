"""How all sites together answer a change in the prices of the shared rows.

With the sites' system factorised as K = L·D·Lᵀ, and B for what the shared rows hold of it, that
answer is Bᵀ·K⁻¹·B. It is the sum of vᵀ·v / d over the rows v of L⁻¹·B. Each such row reaches across
one block of intervals. Those of one block form a panel, which is multiplied as a dense matrix.
"""

from typing import NamedTuple

import numpy as np

from mgcc.kernels import kernel
from mgcc.market.formulation.interior.factors import Pattern
from mgcc.market.formulation.interior.form import Entries
from mgcc.market.formulation.interior.ordering import halving_depth
from mgcc.market.formulation.interior.system import SparseSystem
from mgcc.market.quantities import Counts, Flags, Floats

_LARGE_PANEL = 30_000  # operations, from which a call of BLAS pays
# An answer dies away along a chain. Processors are very slow on numbers that are about to vanish.
_NEGLIGIBLE = 1e-40


class _Reach(NamedTuple):
    """By step of the elimination, which of the shared rows its row of L⁻¹·B reaches across."""

    begins: Counts
    widths: Counts
    places: Counts  # where it is kept
    in_large_panel: Flags


class _Panel(NamedTuple):
    rows: slice  # of the shared ones
    values: Floats
    of_columns: bool  # their pivots are positive, and those of rows negative


class Response:
    def __init__(self, sites: SparseSystem, shared: Entries, intervals: Counts) -> None:
        """The `shared` rows are numbered in order of their `intervals`."""
        self._sites, self._shared, layout = sites, shared, sites.layout
        heights = np.bincount(shared.second, minlength=len(layout.plain))
        self._starts = np.append(0, heights.cumsum())
        # A factorised column holds its entries itself. A plain one hands them on to its rows.
        holding = ((heights > 0) & (layout.plain == 0)).nonzero()[0]
        handed = layout.of_plain.at((heights[layout.of_plain.second] > 0).nonzero()[0])
        self._holders = Entries.of(
            sites.step_of[np.append(holding, handed.first)],
            np.append(holding, handed.second),
            np.append(np.zeros(len(holding)), handed.values),
        )
        self._lay_out(intervals)
        self._dense = np.empty((len(intervals), len(intervals)))

    def matrix(self) -> Floats:
        """For the sites' latest factors. Only its upper triangle counts."""
        sites, reach, kept, dense = self._sites, self._reach, self._kept, self._dense
        kept.fill(0.0)
        dense.fill(_NEGLIGIBLE)
        _enter(self._shared, self._starts, self._holders, sites.softness, reach, kept, dense)
        _eliminate(sites.pattern, sites.entries, reach, kept, dense)
        for rows, values, of_columns in self._panels:
            add = np.add if of_columns else np.subtract
            add(dense[rows, rows], values.T @ values, out=dense[rows, rows])
        return dense

    def _lay_out(self, intervals: Counts) -> None:
        """Give each row of L⁻¹·B its place, in the panel of the least block that it lies in."""
        signs, count = self._sites.layout.signs, int(intervals[-1]) + 1
        first, last = np.full(len(signs), count), np.full(len(signs), -1)
        of_entries = intervals[self._shared.first]
        _span(self._sites.pattern, self._starts, self._holders, of_entries, first, last)
        steps = (last >= 0).nonzero()[0]
        depth = halving_depth(first[steps], last[steps])
        panel_of = 2 * (depth * count + (first[steps] >> depth)) + (signs[steps] > 0)
        panels, heights = np.unique(panel_of, return_counts=True)
        depth, block = np.divmod(panels // 2, count)
        begins, ends = (intervals.searchsorted(edge << depth) for edge in (block, block + 1))
        widths = ends - begins
        large = heights * widths**2 > _LARGE_PANEL
        starts = np.append(0, heights * widths).cumsum()
        self._kept, self._panels = np.empty(starts[-1]), []
        for k in large.nonzero()[0]:
            values = self._kept[starts[k] : starts[k + 1]].reshape(heights[k], widths[k])
            self._panels.append(_Panel(slice(begins[k], ends[k]), values, bool(panels[k] % 2)))

        zeros = np.zeros((3, len(signs)), np.int64)
        self._reach = _Reach(zeros[0], zeros[1], zeros[2], np.zeros(len(signs), bool))
        in_order, lengths = steps[panel_of.argsort(kind="stable")], widths.repeat(heights)
        parts = (begins.repeat(heights), lengths, lengths.cumsum() - lengths, large.repeat(heights))
        for field, part in zip(self._reach, parts, strict=True):
            field[in_order] = part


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
