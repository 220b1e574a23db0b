"""The limits of the feeder that a plan has met, as rows over the agents' powers."""

import cmath
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mgcc.grid.arrays import Flags, Floats, Indices
from mgcc.grid.flow.limits import Flow, Limit, Linearised, Solver, VoltageBand, broken_limits
from mgcc.market.planning.feeder import Currents, LinearRows

# How far inside a limit a plan keeps, per unit: at once, and more for each day beyond the part
# that is followed. So a later plan finds a little room to spare.
_MARGINS = ((4e-5, 1e-3), (4e-5, 1e-3), (4e-4, 5e-3))
_LOW, _HIGH, _ALONG, _ACROSS = range(4)  # the kinds of row; the margins are of the first three
_NEW_LIMITS = 4  # of a kind, in one interval and round


class IntervalRows(NamedTuple):
    """One interval's limits: the voltages, then each current along its direction, then across."""

    step: int
    kinds: list[int]
    quantities: list[Linearised]
    p_kw: Floats  # by port, where they were linearised
    q_kvar: Floats


class PlannedLimits:
    """A limit is watched in an interval from the round in which it was broken there."""

    def __init__(self, band: VoltageBand, port: Indices, steps: int, beyond_h: Floats) -> None:
        """`beyond_h` says how far each interval lies beyond the part that is followed."""
        self._band, self._port = band, port
        self._margins = np.array([now + daily * beyond_h / 24 for now, daily in _MARGINS])
        self._alert = np.zeros(self._margins.shape)
        self._voltages: dict[int, list[Limit]] = {}
        self._currents: dict[int, list[int]] = {}
        self.watched = np.zeros(steps, bool)  # by interval, whether any limit is
        self.overloaded = np.zeros(steps, bool)  # and whether a current is

    def spare_import(self, further_h: Floats) -> None:
        """Keep as far inside the limits on import as if each interval lay so much further ahead."""
        for kind in (_LOW, _ALONG):
            self._margins[kind] += _MARGINS[kind][1] * further_h / 24

    def watch_within(self, distances: Floats) -> None:
        """Watch a limit from this far off, by kind and interval, as forecasts may be so wrong."""
        self._alert = distances

    def watch_throughout(self, steps: Flags) -> None:
        """Watch the limits that are met most often in all these intervals.

        Stores that do not pay for losses would otherwise crowd into one interval after another.
        """
        kinds: tuple[dict[int, list[Any]], ...] = (self._voltages, self._currents)
        for by_step in kinds:
            met = Counter(limit for limits in by_step.values() for limit in limits)
            for step in np.flatnonzero(steps).tolist() if met else ():
                limits = by_step.setdefault(step, [])
                limits += [
                    limit for limit, _ in met.most_common(_NEW_LIMITS) if limit not in limits
                ]
                self.watched[step] = True

    def near(self, v_min_pu: Floats, v_max_pu: Floats, max_loading: Floats) -> Flags:
        """The intervals that are near a limit, or have been in an earlier round."""
        low, high, current = self._margins + self._alert
        near: Flags = (v_min_pu < self._band.v_min_pu + low) | (max_loading > 1 - current)
        near |= v_max_pu > self._band.v_max_pu - high
        return near | self.watched

    def rows(
        self, step: int, solver: Solver, flow: Flow, p_kw: Floats, q_kvar: Floats
    ) -> list[IntervalRows]:
        """Those that are watched in this interval, linearised at this flow."""
        self._watch(step, solver, flow)
        if not self.watched[step]:
            return []
        limits, elements = list(self._voltages[step]), self._currents[step]
        kinds = [_LOW if own.kind == "low" else _HIGH for own in limits]
        if elements:
            currents = solver.readings(flow)[1]
            for kind, turn in ((_ALONG, 0.0), (_ACROSS, np.pi / 2)):
                limits += [Limit("current", k, cmath.phase(currents[k]) + turn) for k in elements]
                kinds += [kind] * len(elements)
        quantities = solver.linearise(flow, p_kw, q_kvar, limits)[: len(limits)]
        return [IntervalRows(step, kinds, quantities, p_kw, q_kvar)]

    def joined(self, found: Sequence[IntervalRows]) -> tuple[LinearRows, Indices, Currents]:
        """The limits of all intervals, the interval of each, and those that are currents.

        Each is scaled so that the best-placed agent's slope is 1.
        """
        counts = [len(own.kinds) for own in found]
        steps = np.array([own.step for own in found], np.int64).repeat(counts)
        kinds = np.array([kind for own in found for kind in own.kinds], np.int64)
        constant, (per_kw, per_kvar) = np.zeros(0), np.zeros((2, 0, len(self._port)))
        if found:
            quantities = (quantity for own in found for quantity in own.quantities)
            constant, per_kw, per_kvar = map(np.array, zip(*quantities, strict=True))
            constant -= (per_kw * np.repeat([own.p_kw for own in found], counts, 0)).sum(axis=1)
            constant -= (per_kvar * np.repeat([own.q_kvar for own in found], counts, 0)).sum(axis=1)
            per_kw, per_kvar = per_kw[:, self._port], per_kvar[:, self._port]
        along, across, margins = kinds == _ALONG, kinds == _ACROSS, self._margins[:, steps]
        bounds = (-self._band.v_min_pu, self._band.v_max_pu, 1.0)
        for kind, bound in enumerate(bounds):
            constant += (margins[kind] - bound) * (kinds == kind)
        scales = np.maximum(np.abs(per_kw), np.abs(per_kvar)).max(axis=1, initial=0.0)
        scales[scales == 0] = 1.0
        scales[across] = scales[along]
        scaled = (constant / scales, per_kw / scales[:, None], per_kvar / scales[:, None])
        limits, aside = (LinearRows(*(own[rows] for own in scaled)) for rows in (~across, across))
        radii = ((1 - margins[_ALONG]) / scales)[along]
        return limits, steps[~across], Currents(np.flatnonzero(along[~across]), aside, radii)

    def _watch(self, step: int, solver: Solver, flow: Flow) -> None:
        # A limit that the plan has just met lies on its margin, and is no new one.
        low, high, current = (self._margins[:, step] / 2 + self._alert[:, step]).tolist()
        inner = VoltageBand(self._band.v_min_pu + low, self._band.v_max_pu - high)
        most = 1 - current
        voltages, currents = (
            self._voltages.setdefault(step, []),
            self._currents.setdefault(step, []),
        )
        if inner.holds(flow) and not flow.max_loading > most:
            return
        found = broken_limits(solver, flow, inner, most)
        for kind in ("low", "high"):
            voltages += [own for own in found if own.kind == kind and own not in voltages][
                :_NEW_LIMITS
            ]
        overloaded = (own.element for own in found if own.kind == "current")
        currents += [element for element in overloaded if element not in currents][:_NEW_LIMITS]
        self.watched[step], self.overloaded[step] = bool(voltages or currents), bool(currents)
