"""The way back: a feeder and its elements as a pandapower net, ready for `runpp`."""

import cmath
import math
from collections.abc import Sequence
from typing import Any

from mgcc.grid.feeder import Branch, Feeder, Line, Transformer
from mgcc.grid.flow.equivalents import circuit, is_short, open_ended
from mgcc.grid.importers.case import Element

_HZ = 50.0
_UNLIMITED_KA = 99.0


def to_pandapower(feeder: Feeder, elements: Sequence[Element]) -> Any:
    import pandapower as pp

    net = pp.create_empty_network(f_hz=_HZ)
    index = {bus: position for position, bus in enumerate(feeder.buses)}
    pp.create_buses(net, len(index), [feeder.kv(bus) for bus in index], name=list(index))
    for infeed in feeder.infeeds:
        bus = index[infeed.bus]
        if infeed.short_circuit_kva < math.inf:
            inner = pp.create_bus(net, feeder.kv(infeed.bus), name=f"grid behind {infeed.bus}")
            z = cmath.rect(1, math.atan2(1, infeed.rx_ratio))
            pp.create_impedance(net, inner, bus, z.real, z.imag, infeed.short_circuit_kva / 1000)
            bus = inner
        stiff = {"s_sc_max_mva": 1e9, "rx_max": 0.1, "r0x0_max": 0.1, "x0x_max": 1.0}
        pp.create_ext_grid(net, bus, infeed.v_pu, infeed.angle_degree, **stiff)

    shunts = [(s.name, s.bus, complex(s.p_kw, -s.q_kvar)) for s in feeder.shunts]
    lines = [b for b in feeder.branches() if isinstance(b, Line) and not is_short(feeder, b)]
    _add_lines(pp, net, index, lines)
    for branch in feeder.branches():
        ends = (index[branch.from_bus], index[branch.to_bus])
        if is_short(feeder, branch):
            pp.create_switch(net, *ends, et="b", closed=branch.closed, name=branch.name)
        elif not isinstance(branch, Line):
            pp.create_transformer_from_parameters(net, *ends, **_plate(feeder, branch))
        # What pandapower's element does not hold of the branch goes to shunts.
        _, ratio, y_start, y_end, _, _ = circuit(feeder, branch)
        if branch.live_end:
            shunts.append((branch.name, branch.live_end, open_ended(feeder, branch)))
        elif branch.closed and (is_short(feeder, branch) or not _is_native(branch)):
            shunts.append((branch.name, branch.from_bus, y_start / abs(ratio) ** 2))
            shunts.append((branch.name, branch.to_bus, y_end))
    for name, bus_name, y in shunts:
        if y:
            pp.create_shunt(net, index[bus_name], -y.imag / 1000, y.real / 1000, name=name)
    for element in elements:
        _add_element(pp, net, index[element.bus], element)
    return net


def _is_native(branch: Branch) -> bool:
    return isinstance(branch, Line) or (isinstance(branch, Transformer) and branch.circuit == "t")


def _add_lines(pp: Any, net: Any, index: dict[str, int], lines: list[Line]) -> None:
    km = [line.length_km or 1.0 for line in lines]

    def per_km(field: str, factor: float = 1.0) -> list[float]:
        values = (getattr(line, field) for line in lines)
        return [math.nan if v is None else v * factor / k for v, k in zip(values, km, strict=True)]

    nf_per_us = 1e3 / (2 * math.pi * _HZ)
    if lines:
        pp.create_lines_from_parameters(
            net,
            [index[line.from_bus] for line in lines],
            [index[line.to_bus] for line in lines],
            km,
            per_km("r_ohm"),
            per_km("x_ohm"),
            per_km("b_us", nf_per_us),
            [min(line.max_i_a / 1000, _UNLIMITED_KA) for line in lines],
            name=[line.name for line in lines],
            in_service=[line.closed for line in lines],
            g_us_per_km=per_km("g_us"),
            r0_ohm_per_km=per_km("r0_ohm"),
            x0_ohm_per_km=per_km("x0_ohm"),
            c0_nf_per_km=per_km("b0_us", nf_per_us),
        )


def _plate(feeder: Feeder, branch: Branch) -> dict[str, Any]:
    shared = {"name": branch.name, "in_service": branch.closed, "pfe_kw": 0.0, "i0_percent": 0.0}
    if isinstance(branch, Transformer):
        core = {"pfe_kw": branch.pfe_kw, "i0_percent": branch.i0_percent}
        return {
            **shared,
            **(core if _is_native(branch) else {}),
            "sn_mva": branch.rating_kva / 1000,
            "vn_hv_kv": branch.hv_kv * (1 + branch.hv_tap_percent / 100),
            "vn_lv_kv": branch.lv_kv * (1 + branch.lv_tap_percent / 100),
            **{"vk_percent": branch.vk_percent, "vk0_percent": abs(branch.z0_percent)},
            **{"vkr_percent": branch.vkr_percent, "vkr0_percent": branch.z0_percent.real},
            **{"shift_degree": branch.shift_degree, "df": branch.max_loading},
            **{"vector_group": branch.windings, "si0_hv_partial": 0.9},
            **{"mag0_percent": 1e9, "mag0_rx": 0.0},
        }
    y, ratio, _, _, _, rating_kva = circuit(feeder, branch)
    size_kva = rating_kva if rating_kva < math.inf else abs(y)
    z_percent = 100 * size_kva / y
    return {
        **shared,
        "sn_mva": size_kva / 1000,
        "vn_hv_kv": feeder.kv(branch.from_bus) * abs(ratio),
        "vn_lv_kv": feeder.kv(branch.to_bus),
        "vk_percent": math.copysign(abs(z_percent), z_percent.imag),
        "vkr_percent": z_percent.real,
        "shift_degree": math.degrees(cmath.phase(ratio)),
    }


def _add_element(pp: Any, net: Any, bus: int, element: Element) -> None:
    p_mw, q_mvar, name = element.p_kw / 1000, element.q_kvar / 1000, element.name
    if element.phases:
        create = pp.create_asymmetric_load if element.role == "load" else pp.create_asymmetric_sgen
        powers = (total * share for total in (p_mw, q_mvar) for share in element.phases)
        create(net, bus, *powers, name=name)
    elif element.role == "storage":
        capacity_mwh = element.settings["capacity_kwh"] / 1000
        soc_percent = 100 * element.settings["soc"]
        pp.create_storage(
            net, bus, -p_mw, capacity_mwh, -q_mvar, soc_percent=soc_percent, name=name
        )
    else:
        (pp.create_load if element.role == "load" else pp.create_sgen)(
            net, bus, p_mw, q_mvar, name=name
        )
