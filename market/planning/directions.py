"""Meters at which it would pay to import and export at once, which no meter can do.

That is so where export pays more than import costs, or where neighbours pay more than the retailer
asks. The cost is then not convex. A first plan lets such a meter split each interval between its
two directions. Rounding gives every interval one direction, and later plans make the other one
too dear to gain by. A meter that would rather go the other way is turned, which never adds cost.
"""

import numpy as np

from mgcc.market.formulation.sparse_programme import Solution, SparseProgramme, Term
from mgcc.market.quantities import TOLERANCE_KW, Counts, Flags, Floats

_NOTICEABLE = 1e-4  # of a meter's reach, or of the gain


class Directions:
    """Arrays are by interval and meter. The columns of each way have a further axis."""

    def __init__(
        self,
        programme: SparseProgramme,
        ways: tuple[Counts, Counts],
        reach_kw: Floats,
        gain: Floats,
        exports: Flags | None,
    ) -> None:
        """Import comes first in each pair. `gain` is the most that a kWh in and out again earns."""
        self._programme, self._ways, self._gain, self._exports = programme, ways, gain, exports
        self._reach_kw = np.maximum(reach_kw, TOLERANCE_KW)
        self.at_stake: Flags = (gain > 0) & (self._reach_kw > TOLERANCE_KW).all(axis=0)
        self.splits_intervals = exports is None and bool(self.at_stake.any())
        inward, outward = ways
        if exports is None:
            most_in, most_out = self._reach_kw[:, self.at_stake]
            shares: list[Term] = [
                (inward[self.at_stake], (most_out / (most_in + most_out))[:, None])
            ]
            shares += [(outward[self.at_stake], (most_in / (most_in + most_out))[:, None])]
            programme.constrain(shares, -np.inf, most_in * most_out / (most_in + most_out))
        else:
            for columns, wrong in ((inward, exports), (outward, ~exports)):
                programme.add_cost(columns, (gain * (wrong & self.at_stake))[..., None])

    def switches(self) -> Counts:
        """New columns for the directions at stake. A meter imports at 0, and exports at 1."""
        programme, at_stake, (inward, outward) = self._programme, self.at_stake, self._ways
        most_in, most_out = self._reach_kw[:, at_stake]
        switches = programme.variables(np.zeros(len(most_in)), 1.0)
        programme.constrain([(inward[at_stake], 1), (switches, most_in)], -np.inf, most_in)
        programme.constrain([(outward[at_stake], 1), (switches, -most_out)], -np.inf, 0 * most_out)
        return switches

    def chosen(self, solution: Solution) -> Flags | None:
        """Where each meter is to export in the next plan. None if there is nothing to choose."""
        if not self.at_stake.any():
            return None
        shares = np.array([solution.values[way].sum(axis=-1) for way in self._ways])
        shares = np.where(shares > _NOTICEABLE * self._reach_kw, shares / self._reach_kw, 0.0)
        if self._exports is None:
            # Neighbours take or give only so much, so trade with them gets the time that is over.
            locally = [
                solution.values[way[..., -1]] > _NOTICEABLE * reach_kw
                for way, reach_kw in zip(self._ways, self._reach_kw, strict=True)
            ]
            over = (1 - shares.sum(axis=0)) * shares.all(axis=0)
            return _rounded(*(shares + over * np.array([locally[0] & ~locally[1], locally[1]])))
        upper, worth = self._programme.upper, (1 - _NOTICEABLE) * self._gain[..., None]
        to_import, to_export = (
            ((solution.reduced_costs[way] < worth) & (upper[way] > 0)).any(axis=-1)
            for way in self._ways
        )
        turned = np.where(self._exports, to_import & (shares[1] == 0), to_export & (shares[0] == 0))
        exports: Flags = self._exports ^ (turned & self.at_stake)
        return exports


def _rounded(importing: Floats, exporting: Floats) -> Flags:
    """Carry each interval's error on to the next, so that split intervals come to take turns."""
    exports: Flags = exporting > importing
    owed, split = np.zeros(exports.shape[1]), (importing > 0) & (exporting > 0)
    for step in np.flatnonzero(split.any(axis=1)).tolist():
        meters = split[step]
        owed[meters] += exporting[step, meters] / (importing + exporting)[step, meters]
        exports[step, meters] = owed[meters] > 0.5 + _NOTICEABLE
        owed[meters] -= exports[step, meters]
    return exports
