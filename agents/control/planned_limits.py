"""The limits of the feeder that a plan has met, as rows over the agents' powers.

Limits break in crowds: both ends of a transformer, or every bus along a cable. Curing the worst
mostly cures the rest, and each row makes the plan slower to solve. So a broken limit is passed over
if it would be cured with a worse one. It gets a row if a later round shows that it needs one.
"""

import numpy as np

from mgcc.agents.control.window_flows import WindowFlows
from mgcc.grid.arrays import Flags, Floats, Indices
from mgcc.grid.flow.limits import ROUNDING, Linearised, VoltageBand
from mgcc.grid.flow.slopes import SIGNS
from mgcc.market.formulation.redispatch import LinearRows
from mgcc.market.planning.feeder import Currents

# How far inside a limit a plan keeps, per unit: at once, and more for each day beyond the part
# that is followed. So a later plan finds a little room to spare.
_MARGINS = ((4e-5, 1e-3), (4e-5, 1e-3), (4e-4, 5e-3))
_LOW, _HIGH, _CURRENT = range(3)
_SIGNS = np.array([SIGNS["low"], SIGNS["high"], SIGNS["current"]])
_CANDIDATES = 8  # of a kind, in one interval and round
_MOST_SPREAD = 4  # limits of a kind that are watched throughout
# A limit in an interval is one number: (interval · 3 + kind) · _ELEMENTS + element.
_ELEMENTS = 2**32
_PER_STEP = 3 * _ELEMENTS


class PlannedLimits:
    """A limit is watched in an interval from the round in which it was broken there."""

    def __init__(
        self, band: VoltageBand, port: Indices, range_kw: Floats, beyond_h: Floats
    ) -> None:
        """`range_kw` says how far the units at each port can move.

        `beyond_h` says how far each interval lies beyond the part that is followed.
        """
        self._port, self._range_kw = port, range_kw
        self._bounds = np.array([-band.v_min_pu, band.v_max_pu, 1.0])
        self._margins = np.array([now + daily * beyond_h / 24 for now, daily in _MARGINS])
        self._alert = np.zeros(self._margins.shape)
        self._watched, self._passed_over = np.zeros((2, 0), np.int64)
        self.overloaded = np.zeros(len(beyond_h), bool)  # by interval, whether a current has been

    @property
    def watched(self) -> Flags:
        """By interval, whether any limit is."""
        return self._intervals(self._watched)

    def spare_import(self, further_h: Floats) -> None:
        """Keep as far inside the limits on import as if each interval lay so much further ahead."""
        for kind in (_LOW, _CURRENT):
            self._margins[kind] += _MARGINS[kind][1] * further_h / 24

    def watch_within(self, distances: Floats) -> None:
        """Watch a limit from this far off, by kind and interval, as forecasts may be so wrong."""
        self._alert = distances

    def watch_throughout(self, steps: Flags) -> None:
        """Watch the limits that are met most often in all these intervals.

        Stores that do not pay for losses would otherwise crowd into one interval after another.
        """
        limits, counts = np.unique(self._watched % _PER_STEP, return_counts=True)
        limits = limits[np.argsort(-counts, kind="stable")]
        currents = limits // _ELEMENTS == _CURRENT
        usual = np.append(limits[currents][:_MOST_SPREAD], limits[~currents][:_MOST_SPREAD])
        self._watched = np.union1d(self._watched, steps.nonzero()[0][:, None] * _PER_STEP + usual)

    def broken(self, flows: WindowFlows) -> Flags:
        """By interval, whether any limit is, watched or not."""
        outside = [(excess > ROUNDING).any(axis=1) for excess in self._excess(flows)]
        broken: Flags = np.any(outside, axis=0) & flows.solved
        return broken

    def rows(self, flows: WindowFlows) -> tuple[LinearRows, Indices, Currents]:
        """Watch what these flows break, and linearise all that is watched.

        Returns the limits, the interval of each, and those that are currents. Each is scaled so
        that the best-placed agent's slope is 1.
        """
        candidates, alarmed = self._candidates(flows)
        watched = self._watched[flows.solved[self._watched // _PER_STEP]]
        limits = np.union1d(watched, candidates) if len(candidates) else watched
        along, across = _linearise(flows, limits)
        if len(candidates):
            kept = self._watch(limits, along)
            limits, along, across = limits[kept], along.rows(kept), across.rows(kept)
        steps, kinds = np.divmod(limits // _ELEMENTS, 3)
        circles, margins = (kinds == _CURRENT).nonzero()[0], self._margins[kinds, steps]
        self.overloaded[steps[circles]] |= alarmed[steps[circles]]

        along = along._replace(values=along.values + margins - self._bounds[kinds])
        port = self._port
        scales = np.maximum(abs(along.per_kw), abs(along.per_kvar))[:, port].max(axis=1, initial=0)
        scales[scales == 0] = 1.0

        def over_agents(linear: Linearised, at: Indices, scale: Floats) -> LinearRows:
            moved = linear.per_kw * flows.p_kw[at] + linear.per_kvar * flows.q_kvar[at]
            slopes = ((part / scale[:, None])[:, port] for part in linear[1:])
            return LinearRows((linear.values - moved.sum(axis=1)) / scale, *slopes)

        aside = over_agents(across.rows(circles), steps[circles], scales[circles])
        radii = ((1 - margins) / scales)[circles]
        return over_agents(along, steps, scales), steps, Currents(circles, aside, radii)

    def _intervals(self, limits: Indices) -> Flags:
        return np.bincount(limits // _PER_STEP, minlength=len(self.overloaded)) > 0

    def _excess(self, flows: WindowFlows) -> list[Floats]:
        """For each kind, by interval and element."""
        measured = (-flows.v_pu, flows.v_pu, abs(flows.currents))
        return [values - bound for values, bound in zip(measured, self._bounds, strict=True)]

    def _candidates(self, flows: WindowFlows) -> tuple[Indices, Flags]:
        """The worst limits that are not watched, and the intervals in which any limit is near."""
        found, alarmed = [np.zeros(0, np.int64)], np.zeros(len(flows.solved), bool)
        # A limit that the plan has just met lies on its margin, and is no new one.
        near = ROUNDING - self._margins / 2 - self._alert
        for kind, excess in enumerate(self._excess(flows)):
            steps, elements = ((excess > near[kind, :, None]) & flows.solved[:, None]).nonzero()
            if len(steps):
                alarmed[steps] = True
                order = np.lexsort((-excess[steps, elements], steps))
                limits = (steps * _PER_STEP + kind * _ELEMENTS + elements)[order]
                limits = limits[~_among(limits, self._watched)]
                steps = limits // _PER_STEP
                ranks = np.arange(len(steps)) - steps.searchsorted(steps)
                found.append(limits[ranks < _CANDIDATES])
        return np.concatenate(found), alarmed

    def _watch(self, limits: Indices, linear: Linearised) -> Flags:
        """Watch those of the limits that need a row, and say which are watched now."""
        steps, kinds = np.divmod(limits // _ELEMENTS, 3)
        margins = self._margins[kinds, steps]
        excess = linear.values - self._bounds[kinds] + margins
        watched, alert = _among(limits, self._watched), self._alert[kinds, steps]
        needed = _not_cured_with_others(
            steps, excess + alert, margins / 2, watched, linear.per_kw, self._range_kw
        )
        # Where it was wrong to pass one over, the others might follow one in each round.
        again = _among(limits, self._passed_over) & ~watched & (excess > margins / 2)
        kept: Flags = watched | needed | (again & self._intervals(limits[again & needed])[steps])
        self._watched = np.union1d(self._watched, limits[kept])
        self._passed_over = np.union1d(self._passed_over, limits[~kept])
        return kept


def _among(limits: Indices, ordered: Indices) -> Flags:
    return ordered.searchsorted(limits, "right") > ordered.searchsorted(limits)


def _linearise(flows: WindowFlows, limits: Indices) -> tuple[Linearised, Linearised]:
    """Each limit, and for a current also its part at right angles to the one that flows."""
    places, elements = np.divmod(limits, _ELEMENTS)
    steps, kinds = np.divmod(places, 3)
    table, circles = np.zeros((len(limits), 3)), kinds == _CURRENT
    table[:, 0], table[:, 1] = _SIGNS[kinds], elements
    table[circles, 2] = np.angle(flows.currents[steps[circles], elements[circles]])
    counts = 1 + circles
    last, table = counts.cumsum() - 1, table.repeat(counts, axis=0)
    table[last[circles], 2] += np.pi / 2
    both = flows.linearise(steps.repeat(counts), table)
    return both.rows(last - circles), both.rows(last)


def _not_cured_with_others(
    steps: Indices,
    excess: Floats,
    harmless: Floats,
    preferred: Flags,
    per_kw: Floats,
    range_kw: Floats,
) -> Flags:
    """The limits that it takes to cure all, in each of the `steps`, which are in rising order.

    The limit that needs the largest move is cured first, by moving each port in proportion to its
    range and its slope. That is repeated until the `excess` that is left of the others is
    `harmless`. In a tie, one that is `preferred` goes first, and otherwise the earliest.
    """
    chosen, excess = np.zeros(len(steps), bool), excess.copy()
    moves_kw = per_kw * range_kw
    effect = (per_kw * moves_kw).sum(axis=1).clip(min=1e-300)
    ranks = np.arange(len(steps)) - steps.searchsorted(steps)
    urgency = (1 + 1e-3 * preferred - 1e-8 * ranks) / np.sqrt(effect)
    steepest = (abs(per_kw) * (range_kw > 0)).max(axis=1, initial=0.0)
    while len(rows := ((excess > harmless) & ~chosen).nonzero()[0]):
        rows = rows[np.lexsort((-excess[rows] * urgency[rows], steps[rows]))]
        worst = rows[steps[rows].searchsorted(steps[rows])]
        share = excess[worst] / effect[worst]
        share[share * steepest[worst] > 1] = 0.0  # No such move is possible, so it cures nothing.
        excess[rows] -= share * (per_kw[rows] * moves_kw[worst]).sum(axis=1)
        chosen[worst] = True
    return chosen
