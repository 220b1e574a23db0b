"""A radial feeder by the DistFlow equations, with the squared current relaxed to a cone.

The relaxation is not tight where a loss would help, as at an upper voltage limit, a limit on
export or a negative price: it then invents current. `discourage_invented_current` mends that.
"""

import numpy as np

TIGHT = 2e-5  # The power that invented current may take, as a share of the microgrid's size.
VIOLATION_WEIGHT = 20  # Makes a broken limit dearer than any departure that it could save.


class DistFlow:
    """Flows are per unit at the end nearer to the infeed. Voltages and currents are squared."""

    def __init__(self, programme, microgrid, devices):
        self.programme, feeder = programme, microgrid.feeder
        lp, self.base_kva = programme, programme.power_unit
        parent = [branch.parent for branch in feeder.branches]
        r, x, rating_kva = np.array(
            [[branch.r, branch.x, branch.rating_kva] for branch in feeder.branches]
        ).T[:, :, None]
        self.r, x, self.rating = r * self.base_kva, x * self.base_kva, rating_kva / self.base_kva
        self.z = np.hypot(self.r, x)
        shape = len(parent), microgrid.steps
        self.p, self.q, self.current = (lp.variables(shape, -np.inf, unit=1) for _ in range(3))
        infeed = lp.variables((1, microgrid.steps), feeder.v_pu**2, feeder.v_pu**2, unit=1)
        self.voltage = np.vstack([infeed, lp.variables(shape, unit=1)])
        self.near, far = self.voltage[parent], self.voltage[1:]

        for balance, flow, impedance in (
            (devices.p_balance, self.p, self.r),
            (devices.q_balance, self.q, x),
        ):
            lp.equal.add(balance[parent], (-self.base_kva, flow))
            lp.equal.add(
                balance[1:], (self.base_kva, flow), (-self.base_kva * impedance, self.current)
            )
        drop = (2 * self.r, self.p), (2 * x, self.q), (-(self.z**2), self.current)
        lp.equal.new(0, (1, far), (-1, self.near), *drop)
        lp.cones(
            (0, (1, self.current), (1, self.near)),
            (0, (1, self.current), (-1, self.near)),
            (0, (2, self.p)),
            (0, (2, self.q)),
        )

        money_per_pu = self.base_kva * microgrid.step_h
        dear = VIOLATION_WEIGHT * microgrid.lost_load_price * money_per_pu
        self.excess = lp.variables((2, *shape), penalty=dear, unit=0.01)
        lp.at_most.new(feeder.v_max_pu**2, (1, far), (-1, self.excess[0]))
        lp.at_most.new(-(feeder.v_min_pu**2), (-1, far), (-1, self.excess[0]))
        rated = np.isfinite(self.rating[:, 0])
        overload = (self.rating[rated] ** -2, self.current[rated]), (-1, self.excess[1][rated])
        lp.at_most.new(1, *overload)

        self._first_weight = np.broadcast_to(0.2 * microgrid.dearest_price * money_per_pu, shape)
        self._weight = np.zeros(shape)

    def _real_current(self, x):
        return (x[self.p] ** 2 + x[self.q] ** 2) / x[self.near]

    def invented_power(self, x):
        return self.z * (x[self.current] - self._real_current(x))

    def is_tight(self, x):
        return self.invented_power(x).max() <= TIGHT

    def discourage_invented_current(self, x):
        """Penalise the current above its tangent at `x`, in the intervals that invented some.

        This is the convex-concave procedure. The penalty and its slope vanish at a real flow that
        no longer moves, so repeating it ends at an optimum of the true AC problem.
        """
        invents = self.invented_power(x) > TIGHT
        self._weight = np.where(invents, 2 * self._weight, self._weight)
        self._weight = np.maximum(self._weight, self._first_weight * invents.any(axis=0))
        weight, penalty = self._weight * self.z, self.programme.penalty
        penalty[self.current] = weight
        penalty[self.p] = -2 * weight * x[self.p] / x[self.near]
        penalty[self.q] = -2 * weight * x[self.q] / x[self.near]
        penalty[self.voltage] = 0
        np.add.at(penalty, self.near, weight * self._real_current(x) / x[self.near])

    def loss_kw(self, x):
        return self.base_kva * (self.r * x[self.current]).sum(axis=0)

    def v_pu(self, x):
        return np.sqrt(x[self.voltage])

    def loading(self, x):
        return np.sqrt(self._real_current(x)) / self.rating

    def violation_intervals(self, x):
        return int((x[self.excess] > 1e-4).any(axis=(0, 1)).sum())
