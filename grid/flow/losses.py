"""How a feeder's losses depend on power, for planning with them."""

import numpy as np

from mgcc.grid.arrays import Floats, Indices
from mgcc.grid.flow.series import solve_series
from mgcc.grid.flow.solver import LoadFlow

_NUDGE_KW = 1.0


def loss_curvature(solver: LoadFlow, buses: Indices) -> Floats:
    """The second derivatives of the losses in kW, for the power into each pair of these buses.

    They are twice the resistance that the two paths to the infeed share, over the voltage squared.
    So they hardly change with the load, and hold for reactive power too.
    """
    distinct, place = np.unique(buses, return_inverse=True)
    p_kw = np.zeros((len(distinct) + 1, solver.ports))
    p_kw[np.arange(len(distinct)), distinct] = _NUDGE_KW
    slopes = solve_series(solver, p_kw, np.zeros_like(p_kw)).loss_per_kw[:, distinct]
    change = np.nan_to_num(slopes[:-1] - slopes[-1]) / _NUDGE_KW
    # Finite differences leave it a little short of symmetric and convex.
    values, vectors = np.linalg.eigh((change + change.T) / 2)
    curvature: Floats = ((vectors * values.clip(min=0)) @ vectors.T)[np.ix_(place, place)]
    return curvature
