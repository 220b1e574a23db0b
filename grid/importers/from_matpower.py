"""A MATPOWER case, from its `.m` text or its `.mat` file."""

import cmath
import math
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from mgcc.grid.arrays import Floats
from mgcc.grid.feeder import Feeder, FeederError, Impedance, Infeed, Line, Shunt
from mgcc.grid.importers.case import Case, Element, Namer, Supply, limit_kw
from mgcc.grid.importers.costs import HourlyCost
from mgcc.grid.importers.offers import (
    CAPABILITY_CURVE,
    REACTIVE_COST,
    UNREADABLE_COST,
    offer_settings,
)

_PV, _REFERENCE, _ISOLATED = 2, 3, 4
_WIDTHS = {"bus": 13, "gen": 10, "branch": 11}
_PIECEWISE, _POLYNOMIAL = 1, 2
_GEN_COLUMNS = 19  # up to the ramps, which older files do not have


def mat_fields(path: Path) -> dict[str, Any]:
    from scipy.io import loadmat

    try:
        content = loadmat(path, simplify_cells=True)
    except NotImplementedError:
        raise FeederError("it is a version 7.3 file; save it again with -v7") from None
    except Exception as error:  # the reader has no error type of its own
        raise FeederError(f"it is not a MATLAB file that can be read: {error}") from None
    cases = [value for value in (content, *content.values()) if isinstance(value, dict)]
    cases = [fields for fields in cases if "baseMVA" in fields]
    if len(cases) != 1:
        raise FeederError(f"it should hold one MATPOWER case, but holds {len(cases)}")
    return cases[0]


def from_matpower(fields: Mapping[str, Any]) -> Case:
    bus, gen, branch = (_matrix(fields, name, width) for name, width in _WIDTHS.items())
    base_kva = 1000 * float(_matrix(fields, "baseMVA", 1)[0, 0])
    for index, row in enumerate(_matrix(fields, "dcline", 3) if "dcline" in fields else (), 1):
        if row[2]:
            raise FeederError(f"dcline {index} cannot be modelled; switch it off")
    case = Case(Feeder())
    rows = {_name(row[0]): row for row in bus.tolist()}
    for number, kind, p_mw, q_mvar, g_mw, b_mvar, _, _, _, kv, *_ in bus.tolist():
        name = _name(number)
        case.feeder.add_bus(name, kv or 1.0)  # with no base, all is per unit anyway
        if (p_mw or q_mvar) and kind != _ISOLATED:
            case.add(Element("load", f"load {name}", name, 1000 * p_mw, 1000 * q_mvar))
        if g_mw or b_mvar:
            case.feeder.add_shunt(Shunt(f"shunt {name}", name, 1000 * g_mw, -1000 * b_mvar))
    if bus[:, 8].any():  # a solved case, as the large ones are, which need not converge from flat
        case.start = {name: cmath.rect(row[7], math.radians(row[8])) for name, row in rows.items()}
    _add_generators(case, gen, fields, rows)
    namer = Namer()
    for row in branch.tolist():
        _add_branch(case, row, base_kva, rows, namer)
    case.set_band({name: (row[12], row[11]) for name, row in rows.items()})
    return case


def _name(number: float) -> str:
    return f"{number:.15g}"


def _matrix(fields: Mapping[str, Any], name: str, width: int) -> Floats:
    try:
        matrix = np.atleast_2d(np.array(fields[name], np.float64))
    except (KeyError, ValueError, TypeError):
        raise FeederError(f"it has no matrix {name}, so it is not a MATPOWER case") from None
    if not matrix.size and name != "baseMVA":
        return np.zeros((0, width))
    if matrix.shape[1] < width:
        raise FeederError(f"{name} has {matrix.shape[1]} columns, and needs {width}")
    return matrix


def _add_generators(
    case: Case, gen: Floats, fields: Mapping[str, Any], rows: dict[str, list[float]]
) -> None:
    costs = _matrix(fields, "gencost", 4).tolist() if "gencost" in fields else []
    units = {}
    for index, row in enumerate(gen.tolist()):
        if _name(row[0]) not in rows:
            raise FeederError(f"gen {index + 1}: there is no bus {_name(row[0])}")
        if row[7] > 0 and rows[_name(row[0])][1] != _ISOLATED:
            units[index] = row + [0.0] * (_GEN_COLUMNS - len(row))
    # As in MATPOWER, the last generator at a bus sets its voltage, and the first is the slack.
    v_pu = {_name(row[0]): row[5] for row in units.values()}
    for index, row in units.items():
        name, bus = f"gen {index + 1}", _name(row[0])
        # The costs of reactive power, if any, follow those of all the generators' active power.
        active, reactive = [*costs[index :: len(gen)], None, None][:2]
        kind = rows[bus][1]
        if kind == _REFERENCE and all(infeed.bus != bus for infeed in case.feeder.infeeds):
            case.feeder.add_infeed(Infeed(bus, v_pu[bus], rows[bus][8]))
            limits_kw = (limit_kw(row[8], math.inf), -limit_kw(row[9], -math.inf))
            case.supplies.append(Supply(name, _cost(case, name, active), *limits_kw))
            if _cost(case, name, reactive):
                case.note(REACTIVE_COST, name)
            continue
        element = Element(
            "generator",
            name,
            bus,
            p_kw=1000 * row[1],
            q_kvar=1000 * row[2],
            v_pu=v_pu[bus] if kind == _PV else None,
            settings=_unit_settings(case, name, row, active, reactive),
            q_range_kvar=(limit_kw(row[4], -math.inf), limit_kw(row[3], math.inf)),
        )
        case.add(element)


def _unit_settings(
    case: Case,
    name: str,
    row: list[float],
    active: list[float] | None,
    reactive: list[float] | None,
) -> dict[str, Any]:
    costs = (_cost(case, name, active), _cost(case, name, reactive))
    settings = offer_settings(case, name, 1000 * row[1], (row[9], row[8]), *costs)
    if active and active[1]:
        settings["start_cost"] = active[1]
    if active and active[2]:
        case.note("the cost of shutting down is left out", name)
    if row[10] != row[11]:
        case.note(CAPABILITY_CURVE, name)
    # In MW for 30 minutes, for 10 minutes and for one.
    ramps = [row[column] * per_hour for column, per_hour in ((18, 2), (17, 6), (16, 60))]
    if ramp_mw_per_h := next((ramp for ramp in ramps if 0 < ramp < 1e6), None):
        settings["ramp_kw_per_h"] = 1000 * ramp_mw_per_h
    return settings


def _cost(case: Case, name: str, row: list[float] | None) -> HourlyCost | None:
    """One that cannot be read is only noted, since a load flow does without it."""
    if row is None:
        return None
    model, _, _, count, *values = row
    width = count * (2 if model == _PIECEWISE else 1)
    if model in (_PIECEWISE, _POLYNOMIAL) and width in range(len(values) + 1):
        values = values[: int(width)]
        with suppress(FeederError):
            if model == _POLYNOMIAL:
                return HourlyCost.polynomial(values[::-1])
            return HourlyCost.through(list(zip(values[::2], values[1::2], strict=True)))
    case.note(UNREADABLE_COST, name)
    return None


def _add_branch(
    case: Case, row: list[float], base_kva: float, rows: dict[str, list[float]], namer: Namer
) -> None:
    feeder, one, other = case.feeder, _name(row[0]), _name(row[1])
    r_pu, x_pu, b_pu, rate_mva, _, _, tap, shift, status = row[2:11]
    ends = (namer(f"{one}-{other}"), one, other)
    if one not in rows or other not in rows:
        raise FeederError(f"branch {ends[0]}: one of its buses does not exist")
    closed = status > 0 and _ISOLATED not in (rows[one][1], rows[other][1])
    if closed and any(0 < abs(degrees) < 360 for degrees in row[11:13]):
        case.note("limits on the angle across a branch are left out", ends[0])
    kv, rating_kva = feeder.kv(one), 1000 * rate_mva or math.inf
    if tap in (0, 1) and not shift and kv == feeder.kv(other) and r_pu >= 0:
        ohm, amperes = 1000 * kv**2 / base_kva, rating_kva / (math.sqrt(3) * kv)
        feeder.add_branch(
            Line(*ends, r_pu * ohm, x_pu * ohm, amperes, closed, b_us=1e6 * b_pu / ohm)
        )
    else:
        circuit = (base_kva, r_pu, x_pu, 0.0, b_pu, tap or 1.0, shift)
        feeder.add_branch(Impedance(*ends, *circuit, rating_kva, closed))
