"""An optimisation problem that is stated in arrays, and knows no solver.

`backends.py` solves it. Columns and rows are given out as arrays of any shape, so that one call
states a constraint for every interval and device.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mgcc.market.formulation.matrix import Matrix, places_of
from mgcc.market.quantities import Counts, Floats

Term = tuple[Counts, ArrayLike]  # columns, and their coefficients


class Problem(NamedTuple):
    """Minimise `cost · x + x · curvature · x / 2` within bounds on `x` and on `matrix · x`."""

    cost: Floats
    curvature: Matrix
    lower: Floats
    upper: Floats
    matrix: Matrix
    row_lower: Floats
    row_upper: Floats
    circles: Counts  # pairs of columns
    radii: Floats
    located: NDArray[Any]  # the interval of each column, and then its site; -1 if it is not known

    def with_fixed(self, columns: Counts, values: ArrayLike) -> "Problem":
        """The values are kept within the columns' bounds."""
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[columns] = upper[columns] = np.clip(values, lower[columns], upper[columns])
        return self._replace(lower=lower, upper=upper)


class Solution(NamedTuple):
    values: Floats
    cost: float
    duals: Floats  # by row: what the cost would gain if its bounds rose by one
    reduced_costs: Floats  # by column: the same for the column itself. Circles are left out


class SparseProgramme:
    def __init__(self) -> None:
        self._columns, self._rows = _Table(3), _Table(2)
        self.lower, self.upper, self.cost = self._columns.in_use()
        self._entries, self._curvature = _Entries(), _Entries()
        self._circles, self._radii = np.zeros((0, 2), np.int64), np.zeros(0)
        self._locations: list[tuple[Counts, ArrayLike]] = []

    def variables(self, lower: ArrayLike, upper: ArrayLike, cost: ArrayLike = 0.0) -> Counts:
        """New columns, in the shape that the arguments broadcast to."""
        columns = self._columns.add(lower, upper, cost)
        self.lower, self.upper, self.cost = self._columns.in_use()
        return columns

    def constrain(self, terms: Iterable[Term], lower: ArrayLike, upper: ArrayLike) -> Counts:
        """New rows, in the shape of the bounds. Further axes of a term's columns are summed."""
        rows = self._rows.add(lower, upper)
        for columns, coefficients in terms:
            self.add_term(rows, columns, coefficients)
        return rows

    def add_term(self, rows: Counts, columns: Counts, coefficients: ArrayLike) -> None:
        """Add to rows that exist already."""
        if columns.ndim > rows.ndim:
            rows = rows.reshape(rows.shape + (1,) * (columns.ndim - rows.ndim))
        self._entries.add(rows, columns, coefficients)

    def add_cost(self, columns: Counts, cost: ArrayLike) -> None:
        # Left to broadcast the costs itself, `add.at` can read beyond their end.
        np.add.at(self.cost, columns.ravel(), _spread(cost, columns.shape, np.float64))

    def add_curvature(self, columns: Counts, matrix: Floats, about: Floats) -> None:
        """Add `d · matrix · d / 2`, but for a constant, where `d` is the columns less `about`.

        The last axis of `columns` goes with the last two of `matrix`, which must be symmetric and
        convex. Any axes before them number such terms.
        """
        self._curvature.add(columns[..., :, None], columns[..., None, :], matrix)
        self.add_cost(columns, -(matrix @ about[..., None])[..., 0])

    def add_squares(self, columns: Counts, factor: ArrayLike, about: Floats | None = None) -> None:
        """Add `factor · (x - about)²` for each column, but for a constant."""
        bend = np.multiply(factor, 2)
        self._curvature.add(columns, columns, bend)
        if about is not None:
            self.add_cost(columns, -bend * about)

    def within_circles(self, first: Counts, second: Counts, radius: ArrayLike) -> None:
        """Keep `first² + second²` within `radius²`, pair by pair."""
        pairs = np.array([first.ravel(), second.ravel()]).T
        self._circles = np.concatenate([self._circles, pairs])
        self._radii = np.concatenate([self._radii, _spread(radius, first.shape, np.float64)])

    def fix(self, columns: Counts, values: ArrayLike) -> None:
        self.lower[columns] = self.upper[columns] = values

    def locate(self, columns: Counts, sites: ArrayLike) -> None:
        """Tell the solver that these are by interval and site. It finds a quick order by that."""
        self._locations.append((columns, sites))

    def problem(self) -> Problem:
        size, (row_lower, row_upper) = len(self.cost), self._rows.in_use()
        intervals, sites = located = np.full((2, size), -1, np.int32)
        for columns, numbers in self._locations:
            intervals[columns], sites[columns] = np.arange(len(columns))[:, None], numbers
        return Problem(
            self.cost,
            self._curvature.matrix(size, size),
            self.lower,
            self.upper,
            self._entries.matrix(len(row_lower), size),
            row_lower,
            row_upper,
            self._circles,
            self._radii,
            located,
        )


class _Table:
    """Some numbers for each column or row, with room for more."""

    def __init__(self, parts: int) -> None:
        self._parts, self._count = [np.empty(1024) for _ in range(parts)], 0

    def add(self, *parts: ArrayLike) -> Counts:
        """Returns the new places, in the shape that the parts broadcast to."""
        new, first = np.broadcast(*parts), self._count
        self._count = end = first + new.size
        if end > len(self._parts[0]):
            for index, numbers in enumerate(self._parts):
                self._parts[index] = np.empty(2 * end)
                self._parts[index][:first] = numbers[:first]
        for numbers, part in zip(self._parts, parts, strict=True):
            numbers[first:end].reshape(new.shape)[...] = part
        return np.arange(first, end).reshape(new.shape)

    def in_use(self) -> list[Floats]:
        return [numbers[: self._count] for numbers in self._parts]


class _Entries:
    """A matrix, and the entries that have been added since it was last asked for."""

    def __init__(self) -> None:
        self._matrix = Matrix(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0), (0, 0))
        self._places: list[Counts] = []
        self._values: list[Floats] = []

    def add(self, rows: Counts, columns: Counts, values: ArrayLike) -> None:
        if rows.size and columns.size:
            places = places_of(rows, columns)
            if (shape := np.broadcast(places, values).shape) != places.shape:
                places = _spread(places, shape, np.int64)
            self._places.append(places.ravel())
            self._values.append(_spread(values, shape, np.float64))

    def matrix(self, height: int, width: int) -> Matrix:
        if self._places:
            old = self._matrix
            places = np.concatenate([places_of(old.rows, old.columns), *self._places])
            values = np.concatenate([old.values, *self._values])
            self._places, self._values = [], []
            if not values.all():
                places, values = places[values != 0], values[values != 0]
            self._matrix = Matrix.of(places, values, (height, width))
        return self._matrix._replace(shape=(height, width))


def _spread(values: ArrayLike, shape: tuple[int, ...], kind: type) -> NDArray[Any]:
    """Broadcast and flattened, as a new array."""
    spread: NDArray[Any] = np.empty(shape, kind)
    spread[...] = values
    return spread.ravel()
