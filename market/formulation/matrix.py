"""A sparse matrix with just what solvers need. SciPy's take longer to make than a small solve."""

from typing import NamedTuple

import numpy as np

from mgcc.market.quantities import Counts, Floats

_ROW_BITS = 32
_ROWS = 2**_ROW_BITS


def places_of(rows: Counts, columns: Counts) -> Counts:
    """One number for each entry, which sorts by column and then by row."""
    return np.asarray(columns * _ROWS + rows)


class Matrix(NamedTuple):
    """Its entries are in order of column and then of row, with at most one in each place."""

    rows: Counts
    columns: Counts
    values: Floats
    shape: tuple[int, int]

    @classmethod
    def of(cls, places: Counts, values: Floats, shape: tuple[int, int]) -> "Matrix":
        """From entries in any order, at `places_of` them. Those in one place are summed."""
        order = places.argsort(kind="stable")
        places, values = places[order], values[order]
        if np.count_nonzero(repeats := places[1:] == places[:-1]):
            firsts = np.append(True, ~repeats).nonzero()[0]
            places, values = places[firsts], np.add.reduceat(values, firsts)
        return cls(places & (_ROWS - 1), places >> _ROW_BITS, values, shape)

    def times(self, vector: Floats) -> Floats:
        product = np.bincount(self.rows, self.values * vector[self.columns], self.shape[0])
        return product.astype(np.float64, copy=False)

    def transposed_times(self, vector: Floats) -> Floats:
        product = np.bincount(self.columns, self.values * vector[self.rows], self.shape[1])
        return product.astype(np.float64, copy=False)

    def upper_triangle(self) -> "Matrix":
        chosen = self.rows <= self.columns
        return Matrix(self.rows[chosen], self.columns[chosen], self.values[chosen], self.shape)

    def diagonal(self) -> Floats:
        diagonal, chosen = np.zeros(self.shape[0]), self.rows == self.columns
        diagonal[self.rows[chosen]] = self.values[chosen]
        return diagonal

    def column_starts(self) -> Counts:
        """Where each column's entries begin, and lastly where they end."""
        return self.columns.searchsorted(np.arange(self.shape[1] + 1))
