"""The zero and negative sequences of pandapower's grids and transformers, as in `runpp_3ph`."""

import cmath
import math
from contextlib import suppress
from typing import Any

from mgcc.grid.feeder import FeederError, Transformer
from mgcc.grid.flow.zero_sequence import vector_group, with_zero_sequence
from mgcc.grid.importers.case import Case
from mgcc.grid.importers.pandapower_tables import Row

# The voltage factor of IEC 60909, by which pandapower divides a grid's short-circuit power.
VOLTAGE_FACTOR = 1.1
# `runpp_3ph` multiplies a Yzn transformer's admittance by this, and by the net's `sn_mva`.
YZN_FACTOR = 1.1547


def grid_sequences(row: Row) -> dict[str, Any]:
    """The keys of an infeed. pandapower's grid is stiff in the positive sequence alone."""
    if not 0 < row.get("s_sc_max_mva", 0) < math.inf:
        return {}
    rx = abs(row.get("rx_max", 0.1))
    keys = {"negative_sequence_kva": 1000 * row["s_sc_max_mva"] / VOLTAGE_FACTOR, "rx_ratio": rx}
    if row.get("x0x_max", 0) > 0:
        r0x0 = abs(row.get("r0x0_max", rx))
        z0_ratio = row["x0x_max"] * math.hypot(1, r0x0) / math.hypot(1, rx)
        keys |= {"z0_ratio": z0_ratio, "r0x0_ratio": r0x0}
    return keys


def transformer_sequences(
    case: Case, branch: Transformer, row: Row, base_mva: float
) -> Transformer:
    """With its zero sequence. Data that make none are noted, since a balanced flow needs none."""

    def note(sentence: str) -> None:
        case.note(sentence, branch.name, by_phase=True)

    if not row.get("vector_group"):
        note("a transformer with no vector_group is taken to be Dyn")
    if "vk0_percent" not in row:
        note("a transformer with no vk0_percent has the usual zero sequence of its windings")
        return branch
    with suppress(FeederError, ValueError, ZeroDivisionError):
        high, low, _ = vector_group(branch)
        size = (row["vk0_percent"] or row["vk_percent"]) / 100
        r = row.get("vkr0_percent", 0.0) / 100
        leakage = complex(r, math.sqrt(size**2 - r**2))
        earthing = 0j
        if earthing_ohm := complex(row.get("rn_ohm", 0.0), row.get("xn_ohm", 0.0)):
            kv = branch.tapped_kv[0 if high.endswith("n") else 1]
            earthing = 3 * earthing_ohm * branch.rating_kva / (1000 * kv**2)
            note("a neutral's earthing impedance counts three times, but only once in runpp_3ph")
        core, core_share = None, row.get("mag0_percent", 0.0) / 100
        if 0 < core_share < math.inf:
            core = cmath.rect(size * core_share, math.atan2(1, row.get("mag0_rx", 0.0)))
        share = row.get("si0_hv_partial", 0.9)
        impedances = _paths(high, low, leakage, earthing, share, core)
        if (high, low) == ("y", "zn") and core:
            impedances[""] = ((1 - share) * (leakage + earthing) + core) / YZN_FACTOR / base_mva
            if not 0.8 < abs(impedances[""] / (leakage + earthing)) < 1.25:
                note(
                    "a Yzn transformer has the zero sequence of runpp_3ph, which is far from its "
                    "vk0_percent because it goes with mag0_percent and the net's sn_mva; check "
                    "r0_percent and x0_percent"
                )
        return with_zero_sequence(branch, impedances)
    note("a transformer whose zero sequence is impossible has the usual one of its windings")
    return branch


def _paths(
    high: str, low: str, leakage: complex, earthing: complex, share: float, core: complex | None
) -> dict[str, complex]:
    """From a T circuit with `share` of the leakage on the high side, and the core in the middle.

    A delta closes its side of the T, and a zigzag winding is apart from the other side.
    """
    whole = leakage + earthing
    upper, lower = share * whole, (1 - share) * whole
    if high == low == "yn":
        if core is None:
            return {"": whole}
        products = upper * lower + whole * core
        to_earth = {"hv_": lower, "lv_": upper}
        return {"": products / core} | {k: products / z for k, z in to_earth.items() if z}

    def seen_from_star(near: complex, far: complex, opposite: str) -> complex | None:
        if opposite == "d":
            return near + (far if core is None else far * core / (far + core))
        return None if core is None else near + core

    at_high = at_low = None
    if high == "yn":
        at_high = seen_from_star(upper, lower, low)
    elif high == "zn":
        at_high, lower = share * leakage + earthing, (1 - share) * leakage
    if low.endswith("n"):
        at_low = whole if low == "zn" else seen_from_star(lower, upper, high)
    paths = {"hv_": at_high, "": at_low} if low.endswith("n") else {"": at_high}
    return {prefix: z for prefix, z in paths.items() if z}
