"""Feeders for the physics tests, and the same feeders in pandapower."""

import math

import numpy as np
import pytest

from mgcc.grid import Line
from mgcc.runs.inputs.feeders.native import NetworkSpec, build_feeder


def build(tables):
    return build_feeder(NetworkSpec.model_validate(_plain(tables)))


def _plain(value):
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def solved_by_pandapower(feeder, p_kw, q_kvar):
    pp = pytest.importorskip("pandapower")
    net, index = pp.create_empty_network(), {bus: i for i, bus in enumerate(feeder.buses)}
    pp.create_buses(net, len(index), [feeder.kv(bus) for bus in index])
    pp.create_ext_grid(net, index[feeder.infeed], vm_pu=feeder.infeeds[0].v_pu)
    pp.create_sgens(net, list(index.values()), p_kw / 1000, q_kvar / 1000)
    lines = [branch for branch in feeder.branches() if isinstance(branch, Line)]
    pp.create_lines_from_parameters(
        net,
        [index[line.from_bus] for line in lines],
        [index[line.to_bus] for line in lines],
        length_km=1,
        r_ohm_per_km=[line.r_ohm for line in lines],
        x_ohm_per_km=[line.x_ohm for line in lines],
        c_nf_per_km=0,
        max_i_ka=[min(line.max_i_a / 1000, 1e9) for line in lines],
        in_service=[line.closed for line in lines],
        name=[line.name for line in lines],
    )
    for branch in feeder.branches():
        if not isinstance(branch, Line):
            pp.create_transformer_from_parameters(
                net,
                index[branch.from_bus],
                index[branch.to_bus],
                branch.rating_kva / 1000,
                branch.hv_kv,
                branch.lv_kv,
                branch.vkr_percent,
                branch.vk_percent,
                pfe_kw=0,
                i0_percent=0,
                name=branch.name,
            )
    pp.runpp(net, tolerance_mva=1e-10, numba=False)
    return net


def two_bus_voltage_pu(r_ohm, x_ohm, load_kw, load_kvar, kv=0.4):
    """The upper root of the closed form for one load at the end of one line."""
    r, x = (ohm / (1000 * kv**2) for ohm in (r_ohm, x_ohm))
    half = 0.5 - (r * load_kw + x * load_kvar)
    return math.sqrt(half + math.sqrt(half**2 - (r**2 + x**2) * (load_kw**2 + load_kvar**2)))
