"""Mehrotra's predictor-corrector method, with bounds and circles folded into the diagonal.

The unknowns are the problem's columns and then the value of each of its rows. Every limit on them
is `slack = sign · unknown + offset`. A bound's slack is positive, and the three slacks of a circle
lie in a cone.
"""

from typing import NamedTuple

import numpy as np

from mgcc.kernels import kernel
from mgcc.market.formulation.interior import cones
from mgcc.market.formulation.interior.cones import combined, mirrored, point, scaled, store
from mgcc.market.formulation.interior.factors import Pattern, Places, factorise, substitute
from mgcc.market.quantities import Floats

_TOWARDS_EDGE, _SHORT_STEP = 0.99, 0.01
# On the diagonal, so that no pivot is zero. They shorten steps, but do not move the optimum.
_FIRMNESS, _SOFTNESS = 1e-7, 1e-10


class Form(NamedTuple):
    """A problem as the method reads it."""

    cost: Floats
    # The entries of the curvature on and above the diagonal, and then those of the matrix.
    first: Places
    second: Places
    values: Floats
    curved: int  # how many are of the curvature
    # The limits: first the bounds, and then three for each circle.
    limited: Places
    signs: Floats
    offsets: Floats
    bounds: int
    held: Floats  # by unknown: 1 if it is fixed, and otherwise 0


class Iterate(NamedTuple):
    """Where the method stands, or a step from there."""

    unknowns: Floats
    row_duals: Floats  # by unknown, with zeros for the columns
    slacks: Floats
    duals: Floats  # of the limits


@kernel(nogil=True, error_model="numpy")
def minimise(form: Form, pattern: Pattern, at: Iterate, precision: float, most_steps: int) -> bool:
    """Move `at` to the optimum. False if that was not reached, as when there is none."""
    size, limits = len(at.unknowns), len(at.slacks)
    circles, short_steps = (limits - form.bounds) // 3, 0
    step = Iterate(np.empty(size), np.empty(size), np.empty(limits), np.empty(limits))
    errors = Iterate(np.empty(size), np.empty(size), np.empty(limits), np.empty(0))
    entries, weights, work = np.empty(len(pattern.rows)), np.empty(size), np.empty(size)
    scalings, aims = np.empty(limits + circles), np.empty(limits)
    for _ in range(most_steps):
        gap, error = _measure(form, at, errors)
        if error <= precision:
            return True
        if short_steps > 8 or not np.isfinite(gap + error):
            break
        _assemble(form, pattern, at, scalings, weights, entries)
        factorise(pattern, entries, len(form.cost), work)
        centre, trust, share = 0.0, 0.0, 0.0
        for turn in range(2):  # the predictor, and then the corrector
            if turn:
                centre = (_gap_after(at, step, share) / gap) ** 3 * gap / (form.bounds + circles)
                trust = min(10 * share * share, 1.0)
            _aim(form.bounds, at, step, scalings, centre, trust, aims)
            _newton(form, pattern, entries, errors, scalings, weights, aims, step, work)
            share = _longest(at.slacks, step.slacks, form.bounds)
            share = min(share, _longest(at.duals, step.duals, form.bounds))
        short_steps = short_steps + 1 if share < _SHORT_STEP else 0
        for part in range(4):
            values, changes = at[part], step[part]
            for k in range(len(values)):
                values[k] += _TOWARDS_EDGE * share * changes[k]
    return False


@kernel
def _gap_after(at: Iterate, step: Iterate, share: float) -> float:
    gap = 0.0
    for k in range(len(at.slacks)):
        gap += (at.slacks[k] + share * step.slacks[k]) * (at.duals[k] + share * step.duals[k])
    return gap


@kernel(error_model="numpy")
def _measure(form: Form, at: Iterate, errors: Iterate) -> tuple[float, float]:
    """Returns the duality gap, and the largest relative error of the cost or of any equation.

    Of the `errors`, `unknowns` gets the gradient of the Lagrangian, `row_duals` what each row
    exceeds its value by, and `slacks` what each slack falls short by.
    """
    x, y, gradient, excess = at.unknowns, at.row_duals, errors.unknowns, errors.row_duals
    first, second, values, columns = form.first, form.second, form.values, len(form.cost)
    cost, gap, unearned = 0.0, 0.0, 0.0
    for j in range(columns):
        gradient[j], excess[j] = form.cost[j], 0.0
        cost += form.cost[j] * x[j]
    for j in range(columns, len(x)):
        gradient[j], excess[j] = y[j], -x[j]
    for entry in range(form.curved):
        i, j = first[entry], second[entry]
        value = values[entry] / 2 if i == j else values[entry]
        gradient[i] += value * x[j]
        gradient[j] += value * x[i]
        cost += value * x[i] * x[j]
    for entry in range(form.curved, len(values)):
        i, j = first[entry], second[entry]
        excess[i] += values[entry] * x[j]
        gradient[j] -= values[entry] * y[i]
    primal, dual, largest, dearest = 0.0, 0.0, 1.0, 1.0
    for k in range(len(at.slacks)):
        j, sign = form.limited[k], form.signs[k]
        gradient[j] -= sign * at.duals[k]
        errors.slacks[k] = short = sign * x[j] + form.offsets[k] - at.slacks[k]
        primal = max(primal, abs(short))
        gap += at.slacks[k] * at.duals[k]
        unearned += short * at.duals[k]
    for j in range(len(x)):
        gradient[j] *= 1 - form.held[j]
        unearned += excess[j] * y[j]
        primal, dual = max(primal, abs(excess[j])), max(dual, abs(gradient[j]))
        largest, dearest = max(largest, abs(x[j])), max(dearest, abs(y[j]))
    of_cost = max(gap, 1e-3 * abs(unearned)) / max(abs(cost), 1.0)
    return gap, max(of_cost, max(primal / largest, dual / dearest))


@kernel(error_model="numpy")
def _assemble(
    form: Form, pattern: Pattern, at: Iterate, scalings: Floats, weights: Floats, entries: Floats
) -> None:
    """Write the Newton system. A row's entry in `weights` is how softly its value is held."""
    limits, links = len(at.slacks), len(form.values)
    for entry in range(len(entries)):
        entries[entry] = 0.0
    for entry in range(links):
        entries[pattern.links[entry]] = form.values[entry]
    for j in range(len(weights)):
        weights[j] = _FIRMNESS + 1e100 * form.held[j]
    for k in range(form.bounds):
        scalings[k] = at.duals[k] / at.slacks[k]
        weights[form.limited[k]] += scalings[k]
    for circle in range((limits - form.bounds) // 3):
        k = form.bounds + 3 * circle
        w, size = cones.scaling(point(at.slacks, k), point(at.duals, k))
        store(scalings, k, w)
        scalings[limits + circle] = size
        weights[form.limited[k + 1]] += (2 * w[1] * w[1] + 1) / (size * size)
        weights[form.limited[k + 2]] += (2 * w[2] * w[2] + 1) / (size * size)
        entries[pattern.links[links + circle]] += 2 * w[1] * w[2] / (size * size)
    for j in range(len(form.cost)):
        entries[pattern.pivots[j]] += weights[j]
    for j in range(len(form.cost), len(weights)):
        weights[j] = 1 / weights[j]
        entries[pattern.pivots[j]] = -weights[j] - _SOFTNESS


@kernel(error_model="numpy")
def _aim(
    bounds: int,
    at: Iterate,
    predicted: Iterate,
    scalings: Floats,
    centre: float,
    trust: float,
    aims: Floats,
) -> None:
    """How each dual should change if its slack stays, for their product to become `centre`.

    The `predicted` step tells what a straight line misses of that, and counts by the share `trust`.
    """
    for k in range(len(aims)):
        aims[k] = -at.duals[k]
    if trust == 0.0:
        return
    for k in range(bounds):
        aims[k] += (centre - trust * predicted.slacks[k] * predicted.duals[k]) / at.slacks[k]
    for circle in range((len(aims) - bounds) // 3):
        k = bounds + 3 * circle
        w, size = point(scalings, k), scalings[len(aims) + circle]
        slack = scaled(mirrored(w), 1 / size, point(predicted.slacks, k))
        both = cones.product(slack, scaled(w, size, point(predicted.duals, k)))
        wanted = combined(centre, (1.0, 0.0, 0.0), -trust, both)
        change = cones.quotient(wanted, scaled(w, size, point(at.duals, k)))
        store(aims, k, combined(1.0, point(aims, k), 1.0, scaled(mirrored(w), 1 / size, change)))


@kernel(error_model="numpy")
def _newton(
    form: Form,
    pattern: Pattern,
    entries: Floats,
    errors: Iterate,
    scalings: Floats,
    weights: Floats,
    aims: Floats,
    step: Iterate,
    work: Floats,
) -> None:
    """Find the `step` that would remove the `errors` and meet the `aims`."""
    moves, pulls, columns = step.unknowns, step.row_duals, len(form.cost)
    _dual_changes(form.bounds, scalings, aims, errors.slacks, step.duals)
    for j in range(len(moves)):
        moves[j] = -errors.unknowns[j]
    for k in range(len(aims)):
        moves[form.limited[k]] += form.signs[k] * step.duals[k]
    for j in range(columns, len(moves)):
        pulls[j], moves[j] = moves[j], moves[j] * weights[j] - errors.row_duals[j]
    substitute(pattern, entries, moves, work)
    for j in range(columns):
        pulls[j], moves[j] = 0.0, moves[j] * (1 - form.held[j])
    for j in range(columns, len(moves)):
        pulls[j], moves[j] = -moves[j], (pulls[j] + moves[j]) * weights[j] * (1 - form.held[j])
    for k in range(len(aims)):
        step.slacks[k] = form.signs[k] * moves[form.limited[k]] + errors.slacks[k]
    _dual_changes(form.bounds, scalings, aims, step.slacks, step.duals)


@kernel(error_model="numpy")
def _dual_changes(
    bounds: int, scalings: Floats, aims: Floats, slacks: Floats, duals: Floats
) -> None:
    """Write the changes of the `duals` that go with these changes of the `slacks`."""
    for k in range(bounds):
        duals[k] = aims[k] - scalings[k] * slacks[k]
    for circle in range((len(aims) - bounds) // 3):
        k = bounds + 3 * circle
        w, inverse = mirrored(point(scalings, k)), 1 / scalings[len(aims) + circle]
        twice = scaled(w, inverse, scaled(w, inverse, point(slacks, k)))
        store(duals, k, combined(1.0, point(aims, k), -1.0, twice))


@kernel(error_model="numpy")
def _longest(values: Floats, changes: Floats, bounds: int) -> float:
    """The share of the changes, up to all of them, at which a slack or a dual reaches its edge."""
    inverse = 1.0
    for k in range(bounds):
        if -changes[k] > inverse * values[k]:
            inverse = -changes[k] / values[k]
    for k in range(bounds, len(values), 3):
        inverse = max(inverse, cones.inverse_reach(point(values, k), point(changes, k)))
    return 1 / inverse
