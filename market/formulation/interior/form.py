"""A problem as the method reads it: every row is an equation, with a slack column if need be."""

from typing import NamedTuple

import numpy as np

from mgcc.kernels import kernel, pinned
from mgcc.market.formulation.interior.factors import Places
from mgcc.market.formulation.interior.largest import bits_of, float_of
from mgcc.market.formulation.matrix import Matrix
from mgcc.market.formulation.sparse_programme import Problem
from mgcc.market.quantities import Counts, Floats


class Entries(NamedTuple):
    """Of a symmetric system over the columns and then the rows, on one side of its diagonal."""

    first: Places
    second: Places
    values: Floats

    @classmethod
    def of(cls, first: Counts | Places, second: Counts | Places, values: Floats) -> "Entries":
        return cls(first.astype(np.uint32), second.astype(np.uint32), values)

    def at(self, chosen: Counts) -> "Entries":
        return Entries(self.first[chosen], self.second[chosen], self.values[chosen])


class Form(NamedTuple):
    cost: Floats
    bend: Floats  # the diagonal of the curvature
    curvature: Entries  # the rest of it
    matrix: Entries  # rows first, in order of their columns
    targets: Floats  # of the rows


def with_equations(problem: Problem) -> Problem:
    """The same problem, in which the range of a row has become that of a further column."""
    ranged = problem.row_lower < problem.row_upper
    rows, (height, width) = ranged.nonzero()[0], problem.matrix.shape
    size, targets = width + len(rows), np.where(ranged, 0.0, problem.row_lower)
    slacks = (rows, np.arange(width, size), np.full(len(rows), -1.0))
    parts = [np.concatenate(pair) for pair in zip(problem.matrix[:3], slacks, strict=True)]
    return problem._replace(
        cost=np.concatenate([problem.cost, np.zeros(len(rows))]),
        curvature=problem.curvature._replace(shape=(size, size)),
        lower=np.concatenate([problem.lower, problem.row_lower[rows]]),
        upper=np.concatenate([problem.upper, problem.row_upper[rows]]),
        matrix=Matrix(parts[0], parts[1], parts[2], (height, size)),
        row_lower=targets,
        row_upper=targets,
        located=np.concatenate([problem.located, np.full((2, len(rows)), -1)], axis=1),
    )


def form_of(problem: Problem) -> Form:
    """Its rows must be equations."""
    curvature, matrix = problem.curvature, problem.matrix
    above = (curvature.rows < curvature.columns).nonzero()[0]
    return Form(
        problem.cost,
        curvature.diagonal(),
        Entries.of(curvature.rows[above], curvature.columns[above], curvature.values[above]),
        Entries.of(matrix.rows + len(problem.cost), matrix.columns, matrix.values),
        problem.row_lower,
    )


@pinned
@kernel(fastmath={"contract"})
def move(form: Form, at: Floats, step: Floats, primal: float, dual: float, error: float) -> bool:
    """Move the columns by one share of the `step`, and the duals by the other.

    Unequal shares leave a force of the curvature unbalanced. If that would exceed the `error` that
    there is, both move by the lesser share, and False is returned.
    """
    columns, bent = len(form.cost), 0
    for j in range(columns):
        bent = max(bent, bits_of(abs(form.bend[j] * step[j])))
    apart = abs(primal - dual) * float_of(bent) <= error
    if not apart:
        primal = dual = min(primal, dual)
    for j in range(len(at)):
        at[j] += (primal if j < columns else dual) * step[j]
    return apart


@pinned
@kernel(error_model="numpy", fastmath={"contract", "reassoc"})
def measure(form: Form, at: Floats, errors: Floats, gap: float) -> float:
    """The largest relative error of the cost or of any equation. `gap` is that of duality.

    `at` has the columns, and then minus the rows' duals. `errors` comes with what the limits push
    each column by. It gets the force that is left on each column, and what each row lacks.
    """
    columns, cost, unearned = len(form.cost), 0.0, 0.0
    duals, lacking = at[columns:], errors[columns:]
    for j in range(columns):
        errors[j] -= form.cost[j] + form.bend[j] * at[j]
        cost += (form.cost[j] + form.bend[j] * at[j] / 2) * at[j]
    for i in range(len(duals)):
        lacking[i] = form.targets[i]
    for first, second, values in (form.curvature, form.matrix):
        for entry in range(len(values)):
            errors[first[entry]] -= values[entry] * at[second[entry]]
            errors[second[entry]] -= values[entry] * at[first[entry]]
    first, second, values = form.curvature
    for entry in range(len(values)):
        cost += values[entry] * at[first[entry]] * at[second[entry]]
    force, largest, lack, dearest = 0, bits_of(1.0), 0, bits_of(1.0)
    for j in range(columns):
        force, largest = max(force, bits_of(abs(errors[j]))), max(largest, bits_of(abs(at[j])))
    for i in range(len(duals)):
        unearned += lacking[i] * duals[i]
        lack, dearest = max(lack, bits_of(abs(lacking[i]))), max(dearest, bits_of(abs(duals[i])))
    error = bits_of((gap + 1e-3 * abs(unearned)) / max(abs(cost), 1.0))
    error = max(error, bits_of(float_of(lack) / float_of(largest)))
    error = max(error, bits_of(float_of(force) / float_of(dearest)))
    return float_of(error) + 0.0 * (cost + gap + unearned)  # NaN if anything is
