"""A Newton system whose shared rows are a dense border around the sparse system of the sites.

The sites first answer as if the shared rows' prices stayed. What that leaves those rows short of
gives the change in the prices, and the sites then answer again.
"""

import numpy as np
from scipy.linalg import lapack

from mgcc.kernels import kernel
from mgcc.market.formulation.interior.form import Entries, Form
from mgcc.market.formulation.interior.ordering import Order
from mgcc.market.formulation.interior.response import Response
from mgcc.market.formulation.interior.system import SOFTNESS, SparseSystem
from mgcc.market.quantities import Counts, Floats

_SHIFTS = (1e-14, 1e-12, 1e-10, 1e-8, 1e-6, 1e-3)  # of the diagonal, where rounding spoils it


class BorderedSystem:
    """It is used as a `SparseSystem` is."""

    def __init__(self, form: Form, circles: Counts, order: Order) -> None:
        self._sites = SparseSystem(form, circles, order.ranks, order.in_border)
        rows = order.in_border.nonzero()[0]
        rows = rows[order.intervals[rows].argsort(kind="stable")]
        self._rows, place = rows + len(form.cost), np.full(len(order.ranks), -1)
        place[self._rows] = np.arange(len(rows))
        shared = form.matrix.at((place[form.matrix.first] >= 0).nonzero()[0])
        self._shared = Entries.of(place[shared.first], shared.second, shared.values)
        self._response = Response(self._sites, self._shared, order.intervals[rows])
        self._factor = np.zeros((0, 0))

    def factorise(self, diagonal: Floats, couplings: Floats) -> None:
        self._sites.factorise(diagonal, couplings)
        dense, (rows, columns, values) = self._response.matrix(), self._shared
        # Rounding errors go with the largest terms that have cancelled.
        cancelled = np.bincount(rows, values**2 * self._sites.softness[columns], len(dense))
        exact = dense.diagonal() + SOFTNESS
        for shift in _SHIFTS:
            np.fill_diagonal(dense, exact + shift * (np.abs(exact) + 1e-2 * cancelled))
            self._factor, failed = lapack.dpotrf(dense.T, lower=True, clean=False)
            if not failed:
                break

    def solve(self, vector: Floats) -> None:
        (rows, columns, values), alone = self._shared, vector.copy()
        self._sites.solve(alone)
        excess = -vector[self._rows]
        _add_product(self._shared, alone, excess, 1.0)
        vector[self._rows] = prices = lapack.dpotrs(self._factor, excess, lower=True)[0]
        _add_product(Entries(columns, rows, values), prices, vector, -1.0)
        self._sites.solve(vector)


@kernel(fastmath={"contract"})
def _add_product(matrix: Entries, vector: Floats, total: Floats, factor: float) -> None:
    rows, columns, values = matrix
    for k in range(len(values)):
        total[rows[k]] += factor * values[k] * vector[columns[k]]
