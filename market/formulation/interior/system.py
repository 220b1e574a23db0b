"""The linear system of a Newton step, over the columns and then the rows.

Most columns are plain: they stand in a few rows and meet no other column. Those are eliminated by
a formula, which links the rows of each. What is left is factorised.
"""

from typing import NamedTuple

import numpy as np

from mgcc.kernels import kernel, pinned
from mgcc.market.formulation.interior.factors import (
    Pattern,
    Places,
    factorise,
    pattern_of,
    substitute,
)
from mgcc.market.formulation.interior.form import Entries, Form
from mgcc.market.quantities import Counts, Flags, Floats

# On the diagonal, so that no pivot is zero. They shorten steps, but do not move the optimum.
FIRMNESS, SOFTNESS = 1e-7, 1e-10
_MOST_PLAIN_ROWS = 8


class _Layout(NamedTuple):
    order: Places  # the unknowns that are factorised
    signs: Floats  # of their pivots
    plain: Floats  # by column: 1 if it is eliminated by the formula, and otherwise 0
    of_plain: Entries  # the matrix in those columns
    # What never changes is in the places of L's entries. Then come the products of two entries of
    # a plain column, with their place and that column, and the place of each circle.
    constant: Floats
    products: Entries
    circles: Places


class SparseSystem:
    def __init__(self, form: Form, circles: Counts, ranks: Counts, left_out: Flags) -> None:
        """Unknowns are eliminated by their `ranks`. The rows that are `left_out` are ignored."""
        columns, curvature = len(form.cost), form.curvature
        kept = np.concatenate([np.zeros(columns, bool), ~left_out])
        matrix = form.matrix.at(kept[form.matrix.first].nonzero()[0])
        kept[:columns] = np.bincount(matrix.second, minlength=columns) > _MOST_PLAIN_ROWS
        kept[circles] = kept[curvature.first] = kept[curvature.second] = True
        order = kept.nonzero()[0]
        order = order[ranks[order].argsort(kind="stable")]
        self.step_of = step = np.full(len(kept), -1)
        step[order] = np.arange(len(order))

        in_kept = kept[matrix.second]
        of_kept, of_plain = matrix.at(in_kept.nonzero()[0]), matrix.at((~in_kept).nonzero()[0])
        one, other = _pairs_within_columns(of_plain.second)
        first = (curvature.first, of_kept.first, of_plain.first[one], circles[:, 0])
        second = (curvature.second, of_kept.second, of_plain.first[other], circles[:, 1])
        self.pattern, places = pattern_of(
            step[np.concatenate(first)], step[np.concatenate(second)], len(order)
        )
        values = np.concatenate([curvature.values, of_kept.values])
        constant, paired = np.zeros(len(self.pattern.rows)), len(values) + len(one)
        constant[places[: len(values)]] = values
        products = of_plain.values[one] * of_plain.values[other]
        self.layout = _Layout(
            order=order.astype(np.uint32),
            signs=np.where(order < columns, 1.0, -1.0),
            plain=1.0 - kept[:columns],
            of_plain=of_plain,
            constant=constant,
            products=Entries(places[len(values) : paired], of_plain.second[one], products),
            circles=places[paired:],
        )
        self.entries, self._work = np.empty(len(constant)), np.empty(len(order))
        self.softness = np.empty(columns)  # the inverse of a plain column's diagonal, or 0

    def factorise(self, diagonal: Floats, couplings: Floats) -> None:
        """`diagonal` is by column, and `couplings` is between the two columns of each circle."""
        _assemble(
            self.layout, self.pattern.starts, diagonal, couplings, self.softness, self.entries
        )
        _factorise(self.pattern, self.entries, self.layout.signs, self._work)

    def solve(self, vector: Floats) -> None:
        """Replace the right-hand side by the solution."""
        _solve(self.layout, self.pattern, self.entries, self.softness, vector, self._work)


def _pairs_within_columns(columns: Places) -> tuple[Counts, Counts]:
    """Each entry with itself, and with every later one of its column."""
    ones, ended = [np.arange(len(columns))], np.append(columns[1:] != columns[:-1], True)
    others = ones.copy()
    while len(going_on := (~ended[others[-1]]).nonzero()[0]):
        ones.append(ones[-1][going_on])
        others.append(others[-1][going_on] + 1)
    return np.concatenate(ones), np.concatenate(others)


_factorise = pinned(factorise)


@pinned
@kernel(error_model="numpy", fastmath={"contract"})
def _assemble(
    layout: _Layout,
    starts: Places,
    diagonal: Floats,
    couplings: Floats,
    softness: Floats,
    entries: Floats,
) -> None:
    for j in range(len(diagonal)):
        softness[j] = layout.plain[j] / (diagonal[j] + FIRMNESS)
    for entry in range(len(entries)):
        entries[entry] = layout.constant[entry]
    for step, unknown in enumerate(layout.order):
        is_column = unknown < len(diagonal)
        entries[starts[step]] = diagonal[unknown] + FIRMNESS if is_column else -SOFTNESS
    places, columns, products = layout.products
    for k in range(len(products)):
        entries[places[k]] -= products[k] * softness[columns[k]]
    for k in range(len(couplings)):
        entries[layout.circles[k]] += couplings[k]


@pinned
@kernel(fastmath={"contract"})
def _solve(
    layout: _Layout,
    pattern: Pattern,
    entries: Floats,
    softness: Floats,
    vector: Floats,
    work: Floats,
) -> None:
    rows, columns, values = layout.of_plain
    for k in range(len(values)):
        vector[rows[k]] -= values[k] * softness[columns[k]] * vector[columns[k]]
    substitute(pattern, entries, layout.order, vector, work)
    for k in range(len(values)):
        vector[columns[k]] -= values[k] * vector[rows[k]]
    for j in range(len(softness)):
        vector[j] *= softness[j] + (1 - layout.plain[j])
