"""The load flow of an island, which has no slack bus: its units share by P-f and Q-V droop.

Frequency and the reference node's voltage are two more unknowns of the Newton-Raphson system, and
that node's power balance two more equations. They border the usual Jacobian, whose factors serve.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mgcc.grid.arrays import Complexes, Floats, Records, records
from mgcc.grid.devices import CAPABILITY, reactive_range
from mgcc.grid.feeder import FeederError
from mgcc.grid.flow import newton
from mgcc.grid.flow.limits import Flow
from mgcc.grid.flow.network import Network
from mgcc.grid.flow.solver import LoadFlow
from mgcc.kernels import kernel

DROOP = records(
    [
        ("bus", "i8"),
        ("p_kw", "f8"),  # at nominal frequency
        ("lowest_kw", "f8"),
        ("highest_kw", "f8"),
        ("droop", "f8"),  # the share of nominal frequency that calls for its whole rating
        ("q_kvar", "f8"),  # at `v_pu`
        ("v_pu", "f8"),
        ("voltage_droop", "f8"),  # infinite for a unit that does not hold the voltage
        *CAPABILITY,
    ]
)
_AS_GIVEN = (
    *("p_kw", "q_kvar", "v_pu", "droop", "voltage_droop"),
    *("rating_kva", "q_min_kvar", "q_max_kvar"),
)
_MOST_ITERATIONS = 100
_MOST_RESTORING = 50
_FAINT = 1e-6  # of a slope, which a unit at its limit keeps so that the system stays regular


@dataclass(frozen=True)
class DroopUnit:
    """A grid-forming unit on its two droop lines, which pass through its set-points.

    Attributes:
        bus: The name of its bus.
        rating_kva: Its rated apparent power.
        p_kw: Its output at nominal frequency.
        q_kvar, v_pu: Its reactive output, and the voltage at which it gives that.
        droop: The fall in frequency, as a share of nominal, that calls for its whole rating.
        voltage_droop: The fall in voltage, in per unit, that calls for its whole rating in kvar.
        p_min_kw, p_max_kw, q_min_kvar, q_max_kvar: Its limits, which apply within the rating.
    """

    bus: str
    rating_kva: float
    p_kw: float = 0.0
    q_kvar: float = 0.0
    v_pu: float = 1.0
    droop: float = 0.04
    voltage_droop: float = 0.02
    p_min_kw: float = 0.0
    p_max_kw: float = math.inf
    q_min_kvar: float = -math.inf
    q_max_kvar: float = math.inf


class IslandFlow(NamedTuple):
    """An island's steady state. If it has none within the units' limits, every number is NaN.

    Attributes:
        flow: The voltages, loadings and losses.
        f_hz: The frequency.
        p_kw, q_kvar: The output of each unit.
    """

    flow: Flow
    f_hz: float
    p_kw: Floats  # by unit
    q_kvar: Floats


def droop_flow(
    solver: LoadFlow,
    units: Sequence[DroopUnit] | Records,
    p_kw: ArrayLike,
    q_kvar: ArrayLike,
    *,
    secondary: bool = False,
    nominal_hz: float = 50.0,
    load_damping: float = 0.0,
) -> IslandFlow:
    """Solve the load flow of an island, whose units share the load by their droop.

    Args:
        solver: The load flow of the feeder.
        units: The units that hold frequency and voltage.
        p_kw, q_kvar: Further power into each of `solver.buses`, which is negative for a load.
        secondary: Whether secondary control shifts all droop lines alike, until the frequency and
            the units' mean voltage are restored.
        nominal_hz: The frequency at which the units give their set-points.
        load_damping: By how many per cent the further power changes for each per cent of frequency.
    """
    is_table = isinstance(units, np.ndarray) and units.dtype == DROOP and units.ndim == 1
    table = np.array(units) if is_table else _table(solver, units)
    net = solver.network
    if net.unknowns != len(net.diagonal) - 1:
        raise FeederError("an island cannot have several infeeds")
    if not solver.supplied[table["bus"]].all():
        raise FeederError("a unit is on a bus that has no path to the others")
    fixed = newton.by_node(net, *solver.per_bus(p_kw, q_kvar))
    weights = table["rating_kva"] * np.isfinite(table["voltage_droop"])
    wanted_pu, outputs = weights @ table["v_pu"], np.empty(len(table), np.complex128)
    for _ in range(_MOST_RESTORING):
        v = net.nodes["start"] / abs(net.nodes["start"][-1])
        deviation = _solve(net, table, fixed, 0.0 if secondary else load_damping, v, outputs)
        flow = Flow(*newton.flow_fields(net, v, not math.isnan(deviation)))
        if not (secondary and flow.converged):
            break
        error_pu = (wanted_pu - weights @ flow.v_pu[table["bus"]]) / weights.sum()
        if abs(error_pu) < 1e-11:
            break
        table["v_pu"] += error_pu
    if not flow.converged:
        outputs[:] = complex(math.nan, math.nan)
    f_hz = nominal_hz * (1 + deviation * (not secondary))
    return IslandFlow(flow, f_hz, outputs.real.copy(), outputs.imag.copy())


def _table(solver: LoadFlow, units: Sequence[DroopUnit] | Records) -> Records:
    table = np.zeros(len(units), DROOP)
    table["first_kvar"] = table["second_kvar"] = math.inf  # it has no capability curve
    for record, unit in zip(table, units, strict=True):
        if not isinstance(unit, DroopUnit):
            raise FeederError("units must be a list of DroopUnit")
        if unit.bus not in solver.buses:
            raise FeederError(f"there is no bus {unit.bus!r}")
        if not min(unit.rating_kva, unit.droop, unit.voltage_droop) > 0:
            raise FeederError("rating_kva, droop and voltage_droop must be above 0")
        for name in _AS_GIVEN:
            record[name] = getattr(unit, name)
        record["bus"] = solver.buses.index(unit.bus)
        record["lowest_kw"] = max(unit.p_min_kw, -unit.rating_kva)
        record["highest_kw"] = min(unit.p_max_kw, unit.rating_kva)
    return table


@kernel
def _respond(unit: np.record, deviation: float, v_pu: float) -> tuple[complex, complex, float]:
    """The unit's power, its slope for frequency, and minus that of its kvar for voltage."""
    gain, voltage_gain = unit.rating_kva / unit.droop, unit.rating_kva / unit.voltage_droop
    asked_kw = unit.p_kw - gain * deviation
    p_kw = min(max(asked_kw, unit.lowest_kw), unit.highest_kw)
    slope = -gain if p_kw == asked_kw else -gain * _FAINT
    asked_kvar = unit.q_kvar - voltage_gain * (v_pu - unit.v_pu)
    lowest, highest = reactive_range(unit, p_kw)
    if lowest <= asked_kvar <= highest:
        return complex(p_kw, asked_kvar), complex(slope, 0.0), voltage_gain
    step_kw = 1e-7 * unit.rating_kva * (1.0 if p_kw < 0.0 else -1.0)
    nearby = reactive_range(unit, p_kw + step_kw)
    q_kvar, nearby_kvar = (lowest, nearby[0]) if asked_kvar < lowest else (highest, nearby[1])
    along = (nearby_kvar - q_kvar) / step_kw if step_kw else 0.0
    return complex(p_kw, q_kvar), slope * complex(1.0, along), voltage_gain * _FAINT


@kernel
def _reference_change(net: Network, v: Complexes, stiffness: float, x: Complexes) -> complex:
    """What the changes `x` add to the power that the last node lacks."""
    node, change = net.unknowns, 0j
    for k in range(net.row_start[node], net.row_start[node + 1]):
        term = v[node] * (net.y[k] * v[net.column[k]]).conjugate()
        change += term * (x[node] + x[net.column[k]].conjugate())
    return complex(change + 1j * stiffness * x[node].real)


@kernel
def _solve(
    net: Network, units: Records, fixed: Complexes, damping: float, v: Complexes, outputs: Complexes
) -> float:
    """Fills in `v` and `outputs`, and returns the relative deviation of frequency, or NaN."""
    last, deviation, settled = net.unknowns, 0.0, False
    a, b, power = np.empty_like(net.y), np.empty_like(net.y), np.empty_like(v)
    reach, before = 0.5, np.inf
    for _ in range(_MOST_ITERATIONS):
        per_deviation = (fixed.real * damping).astype(np.complex128)
        missing, stiffness = fixed.copy(), np.zeros(len(v))
        missing += per_deviation * deviation
        for j, unit in enumerate(units):
            node = net.node_of_bus[unit.bus]
            outputs[j], slope, voltage_gain = _respond(unit, deviation, abs(v[node]))
            missing[node] += outputs[j]
            per_deviation[node] += slope
            stiffness[node] += voltage_gain * abs(v[node])
        if settled:
            return deviation
        if not newton.factorise(net, v, a, b, power, stiffness):
            break
        power[last] = 0j
        for k in range(net.row_start[last], net.row_start[last + 1]):
            power[last] += v[last] * (net.y[k] * v[net.column[k]]).conjugate()
        missing -= power

        # The step is `missing`, plus `per_deviation` and `per_rise` times the two new unknowns.
        size, lacking, by_deviation = np.abs(missing).sum(), missing[last], -per_deviation[last]
        per_rise = np.zeros_like(v)
        missing[last], per_deviation[last], per_rise[last] = 0j, 0j, 1.0
        for x in (missing, per_deviation, per_rise):
            newton.substitute(net, a, b, x)
        lacking -= _reference_change(net, v, stiffness[last], missing)
        by_deviation += _reference_change(net, v, stiffness[last], per_deviation)
        by_rise = _reference_change(net, v, stiffness[last], per_rise)
        determinant = (by_deviation.conjugate() * by_rise).imag
        if determinant == 0.0 or not np.isfinite(determinant):
            break
        shift = (lacking.conjugate() * by_rise).imag / determinant
        rise = (by_deviation.conjugate() * lacking).imag / determinant
        step = missing + per_deviation * shift + per_rise * rise

        # A full step could jump a unit from one limit to the other, and back again.
        reach, before = reach * (0.7 if size > before else 1.0), size
        stride = 0.0
        for unit in units:
            moved = abs(step[net.node_of_bus[unit.bus]].real) / unit.voltage_droop
            stride = max(stride, moved, abs(shift) / unit.droop)
        share = min(reach / stride, 1.0) if stride else 1.0
        deviation += share * shift
        settled = newton.take_step(v, step * share) and share == 1.0 and abs(shift) < 1e-10
        if not (abs(deviation) < 1.0 and 0.3 < abs(v[last]) < 3.0):
            break
    return np.nan
