"""A mathematical programme, solved by HiGHS, or by Clarabel if it has cones."""

from copy import copy
from dataclasses import dataclass
from itertools import pairwise

import clarabel
import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, linprog, milp

CHORDS, QUICK_CHORDS = 24, 8  # HiGHS gets a square as this many straight pieces.
QUICK_SEARCH = {"mip_rel_gap": 0.01, "node_limit": 1}
CONIC_NODES = 300
# HiGHS gets a circle as the polygon with these corners. Most flows are nearly all active power.
CORNERS = np.radians([0, 4, 10, 18, 26, 36, 50, 68, 90])


@dataclass
class Solution:
    x: np.ndarray
    objective: float
    duals: np.ndarray | None = None
    """What the objective gains for each unit on the right side of each equation."""
    unproven: float = 0.0
    """How much lower the objective of the best solution could be."""


class Rows:
    """Linear expressions. A term is a pair of coefficients and variables, one of each to a row."""

    def __init__(self):
        self.constant = np.zeros(0)
        self._entries = [(np.zeros(0), np.zeros(0, int), np.zeros(0, int))]

    def new(self, constant, *terms):
        shape = np.broadcast_shapes(np.shape(constant), *(np.shape(term[1]) for term in terms))
        rows = len(self.constant) + np.arange(np.prod(shape, dtype=int)).reshape(shape)
        self.constant = np.append(self.constant, np.broadcast_to(constant, shape))
        self.add(rows, *terms)
        return rows

    def add(self, rows, *terms):
        for coefficients, variables in terms:
            parts = np.broadcast_arrays(coefficients, rows, variables)
            self._entries.append(tuple(part.ravel() for part in parts))

    def copy(self):
        twin = Rows()
        twin.constant, twin._entries = self.constant.copy(), list(self._entries)
        return twin

    def matrix(self, width):
        values, rows, columns = map(np.concatenate, zip(*self._entries, strict=True))
        return sparse.csr_matrix((values, (rows, columns)), (len(self.constant), width))


class Programme:
    """Minimises money and penalties, which are kept apart so that the money can be reported."""

    def __init__(self, conic, power_unit, quick):
        self.conic, self.power_unit, self.quick = conic, power_unit, quick
        self.low, self.high, self.unit = np.zeros((3, 0))
        self.price, self.square_price, self.penalty = np.zeros((3, 0))
        self.integer = np.zeros(0, bool)
        self.equal, self.at_most = Rows(), Rows()
        self._cone_rows, self._cones = Rows(), []
        self.search_options = QUICK_SEARCH if quick else {}

    def extension(self):
        """Return a programme to which variables and linear rows can be added for one solution."""
        twin = copy(self)
        twin.equal, twin.at_most = self.equal.copy(), self.at_most.copy()
        return twin

    def variables(self, shape, low=0.0, high=np.inf, price=0.0, penalty=0.0, unit=None):
        """Add variables. `unit` is their usual size, by default that of a power."""
        indices = len(self.low) + np.arange(np.prod(shape, dtype=int)).reshape(shape)
        columns = {"low": low, "high": high, "price": price, "penalty": penalty}
        columns |= {"unit": unit or self.power_unit, "square_price": 0.0, "integer": False}
        for name, value in columns.items():
            setattr(self, name, np.append(getattr(self, name), np.broadcast_to(value, shape)))
        return indices

    def binaries(self, shape, high=1.0, price=0.0):
        indices = self.variables(shape, 0.0, high, price, unit=1)
        self.integer[indices] = True
        return indices

    def pay_for_square(self, variables, price):
        self.square_price[variables] = price
        if price and not self.conic:
            chords = QUICK_CHORDS if self.quick else CHORDS
            width = self.high[variables] / chords
            slopes = price * width * (2 * np.arange(chords)[:, None] + 1)
            pieces = self.variables(slopes.shape, 0.0, width, penalty=slopes)
            self.equal.new(0, (-1, variables), *((1, piece) for piece in pieces))

    def cones(self, *sides):
        """Keep the first side above the norm of the rest. Each is a constant and its terms."""
        rows = [self._cone_rows.new(*side).ravel() for side in sides]
        self._cones.append(np.column_stack(rows))

    def magnitude(self, constant, *terms, penalty=0.0):
        """Return variables that are at least the absolute value of a constant and its terms."""
        size = self.variables(np.shape(terms[0][1]), penalty=penalty)
        self.at_most.new(-constant, *terms, (-1, size))
        self.at_most.new(
            constant, *((-factor, variables) for factor, variables in terms), (-1, size)
        )
        return size

    def within_circle(self, radius, across, up, *slack):
        """Keep two sums of terms, neither below zero, in a polygon just inside a circle."""
        for start, end in pairwise(CORNERS):
            normal = (start + end) / 2
            self.at_most.new(
                radius * np.cos(end - normal),
                *((np.cos(normal) * factor, variables) for factor, variables in across),
                *((np.sin(normal) * factor, variables) for factor, variables in up),
                *slack,
            )

    def choose_between(self, first, second):
        """Let at most one variable of each pair be above zero."""
        takes_first = self.binaries(len(first))
        self.at_most.new(0, (1, first), (-self.high[first], takes_first))
        self.at_most.new(self.high[second], (1, second), (self.high[second], takes_first))

    def turnover(self, x):
        """Return the money that moves, whichever way."""
        return float(np.abs(self.price * x).sum() + self.square_price @ x**2)

    def money(self, x):
        return float(self.price @ x + self.square_price @ x**2)

    def fix_integers(self, x):
        self.low[self.integer] = self.high[self.integer] = x[self.integer].round()
        self.integer[:] = False

    def solve_if_feasible(self):
        if self.integer.any():
            return self._branch_and_bound() if self.conic else self._solve_integer()
        return self._solve_conic() if self.conic else self._solve_linear()

    def solve(self):
        if solution := self.solve_if_feasible():
            return solution
        raise RuntimeError("The oracle's programme has no solution.")

    def _matrices(self):
        return self.equal.matrix(len(self.low)), self.at_most.matrix(len(self.low))

    def _solve_linear(self):
        equal, at_most = self._matrices()
        found = linprog(
            self.price + self.penalty,
            *(at_most, self.at_most.constant, equal, self.equal.constant),
            bounds=np.column_stack([self.low, self.high]),
        )
        return Solution(found.x, found.fun, found.eqlin.marginals) if found.success else None

    def _solve_integer(self):
        equal, at_most = self._matrices()
        found = milp(
            self.price + self.penalty,
            integrality=self.integer,
            bounds=Bounds(self.low, self.high),
            constraints=[
                LinearConstraint(equal, self.equal.constant, self.equal.constant),
                LinearConstraint(at_most, -np.inf, self.at_most.constant),
            ],
            options=dict(self.search_options),
        )
        if found.x is None:
            return None
        return Solution(found.x, found.fun, unproven=found.fun - found.mip_dual_bound)

    def _branch_and_bound(self):
        """Search depth first, which is enough for the few units of a single interval."""
        bounds = self.low, self.high
        best, waiting = None, [bounds]
        for _ in range(CONIC_NODES):
            self.low, self.high = waiting.pop()
            node = self._solve_conic()
            if node and (best is None or node.objective < best.objective):
                fraction = np.abs(node.x - node.x.round()) * self.integer
                chosen = fraction.argmax()
                if fraction[chosen] < 1e-5:
                    best = node
                else:
                    for value in (1 - node.x[chosen].round(), node.x[chosen].round()):
                        low, high = self.low.copy(), self.high.copy()
                        low[chosen] = high[chosen] = value
                        waiting.append((low, high))
            if not waiting:
                self.low, self.high = bounds
                return best
        raise NotImplementedError("The oracle cannot commit so many units on a feeder.")

    def _solve_conic(self):
        fixed = self.low == self.high
        has_low, has_high = (np.isfinite(bound) & ~fixed for bound in (self.low, self.high))
        identity = sparse.identity(len(fixed), format="csr")
        equal, at_most = self._matrices()
        blocks = [equal, identity[fixed], at_most, -identity[has_low], identity[has_high]]
        sides = [self.equal.constant, self.low[fixed], self.at_most.constant]
        sides += [-self.low[has_low], self.high[has_high]]
        # An interior-point method needs variables, rows and costs of about the same size.
        units = sparse.diags(self.unit)
        linear = sparse.vstack(blocks) @ units
        row_scale = 1 / np.maximum(abs(linear).max(axis=1).toarray().ravel(), 1e-12)
        order = np.concatenate([rows.ravel() for rows in self._cones])
        conic = self._cone_rows.matrix(len(fixed))[order] @ units
        money_unit = np.abs(self.price * self.unit).max() or 1.0
        equations = equal.shape[0] + int(fixed.sum())
        cones = [clarabel.ZeroConeT(equations)]
        cones.append(clarabel.NonnegativeConeT(linear.shape[0] - equations))
        cones += [clarabel.SecondOrderConeT(len(cone)) for rows in self._cones for cone in rows]
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_threads = False, 1
        found = clarabel.DefaultSolver(
            sparse.diags(2 * self.square_price * self.unit**2 / money_unit, format="csc"),
            (self.price + self.penalty) * self.unit / money_unit,
            sparse.vstack([sparse.diags(row_scale) @ linear, -conic], format="csc"),
            np.concatenate([np.concatenate(sides) * row_scale, self._cone_rows.constant[order]]),
            cones,
            settings,
        ).solve()
        if "PrimalInfeasible" in str(found.status):
            return None
        if "Solved" not in str(found.status):
            raise RuntimeError(f"Clarabel stopped with the status {found.status}.")
        duals = -money_unit * (np.array(found.z)[: len(row_scale)] * row_scale)[: equal.shape[0]]
        return Solution(np.array(found.x) * self.unit, found.obj_val * money_unit, duals)
