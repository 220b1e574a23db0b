"""A MATPOWER case, from its `.m` text or its `.mat` file."""

import cmath
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mgcc.grid.arrays import Floats
from mgcc.grid.feeder import Feeder, FeederError, Impedance, Infeed, Line, Shunt
from mgcc.grid.importers.case import Case, Element, Namer

_PV, _REFERENCE, _ISOLATED = 2, 3, 4
_WIDTHS = {"bus": 13, "gen": 10, "branch": 11}
_POLYNOMIAL = 2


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
        _add_branch(case.feeder, row, base_kva, rows, namer)
    bands = bus[(bus[:, 12] > 0) & (bus[:, 12] < bus[:, 11]) & (bus[:, 11] < 2)]
    if len(bands):
        case.band = (float(bands[:, 12].min()), float(bands[:, 11].max()))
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
    infeeds = set()
    for index, (number, p_mw, q_mvar, _, _, v_pu, _, on, most, least, *_) in enumerate(
        gen.tolist()
    ):
        bus = _name(number)
        if bus not in rows:
            raise FeederError(f"gen {index + 1}: there is no bus {bus}")
        kind = rows[bus][1]
        if on <= 0 or kind == _ISOLATED or bus in infeeds:
            continue
        if kind == _REFERENCE:
            case.feeder.add_infeed(Infeed(bus, v_pu, rows[bus][8]))
            infeeds.add(bus)
            continue
        settings: dict[str, Any] = {}
        if 0 < most < 1e6:
            settings = {"p_max_kw": 1000 * most, "p_min_kw": 1000 * max(least, 0.0)}
        if index < len(costs) and costs[index][0] == _POLYNOMIAL and costs[index][3] <= 3:
            a, b, c = [0.0, 0.0, 0.0, *costs[index][4 : 4 + int(costs[index][3])]][-3:]
            settings |= {
                "cost": {"a": a / 1e6, "b": b / 1e3, "c": c},
                "start_cost": costs[index][1],
            }
        power, held_pu = (1000 * p_mw, 1000 * q_mvar), v_pu if kind == _PV else None
        case.add(Element("generator", f"gen {index + 1}", bus, *power, held_pu, settings=settings))


def _add_branch(
    feeder: Feeder, row: list[float], base_kva: float, rows: dict[str, list[float]], namer: Namer
) -> None:
    one, other = _name(row[0]), _name(row[1])
    r_pu, x_pu, b_pu, rate_mva, _, _, tap, shift, status = row[2:11]
    ends = (namer(f"{one}-{other}"), one, other)
    if one not in rows or other not in rows:
        raise FeederError(f"branch {ends[0]}: one of its buses does not exist")
    closed = status > 0 and _ISOLATED not in (rows[one][1], rows[other][1])
    kv, rating_kva = feeder.kv(one), 1000 * rate_mva or math.inf
    if tap in (0, 1) and not shift and kv == feeder.kv(other) and r_pu >= 0:
        ohm, amperes = 1000 * kv**2 / base_kva, rating_kva / (math.sqrt(3) * kv)
        feeder.add_branch(
            Line(*ends, r_pu * ohm, x_pu * ohm, amperes, closed, b_us=1e6 * b_pu / ohm)
        )
    else:
        circuit = (base_kva, r_pu, x_pu, 0.0, b_pu, tap or 1.0, shift)
        feeder.add_branch(Impedance(*ends, *circuit, rating_kva, closed))
