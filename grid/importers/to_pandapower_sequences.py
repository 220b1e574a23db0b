"""A transformer's zero sequence as the vector group and the T circuit that pandapower takes."""

import cmath
import logging
from collections.abc import Collection
from typing import Any

from mgcc.grid.feeder import Branch, FeederError, Transformer
from mgcc.grid.flow.zero_sequence import lacks_zero_sequence, vector_group, zero_sequence
from mgcc.grid.importers.pandapower_sequences import YZN_FACTOR

_log = logging.getLogger(__name__)
_NO_CORE_PERCENT = 1e9
_HIGH_SHARE = 0.9  # of the leakage


def zero_sequence_plate(
    branch: Branch, by_phase: bool, floating: Collection[str]
) -> dict[str, Any]:
    """`runpp_3ph` takes only YNyn, Dyn, Yzn and groups with no neutral.

    With `by_phase`, any other group becomes the one of those that acts like it. A side on one of
    the `floating` buses is earthed, as in our own check, since it has no solution otherwise.
    """
    if not isinstance(branch, Transformer):
        return _t_circuit("Yy", 1j) if by_phase else {}
    try:
        (high, low, clock), (through, y_high, y_low) = vector_group(branch), zero_sequence(branch)
    except FeederError:  # only a balanced run can have it
        return _t_circuit(branch.windings, branch.z_percent / 100)
    if branch.to_bus in floating and not through:
        y_low = y_high or 100 / branch.z_percent
    group, own = high.upper() + low, through or y_low or y_high
    z = 1 / own if own else branch.z_percent / 100
    if through and y_high and y_low:
        around = 1 / through + 1 / y_high + 1 / y_low
        upper, lower = (1 / (through * y * around) for y in (y_high, y_low))
        plate = _earthed_on_both_sides(branch, upper, lower, 1 / (y_high * y_low * around))
    elif group == "Yzn":
        plate = _t_circuit(group, z, (YZN_FACTOR - 1 + _HIGH_SHARE) * z)
    elif through or not by_phase:
        plate = _t_circuit(group, branch.z_percent / 100 if lacks_zero_sequence(branch) else z)
    elif y_high and y_low:  # earthing the middle of the T parts its sides
        plate = _earthed_on_both_sides(branch, 1 / y_high, z, 1e-9 * z)
    elif y_high:  # the low side of the T is all but open
        plate = _t_circuit("YNyn", 1e7 * z, z, 1e-14)
    else:
        plate = _t_circuit("Dyn" if y_low else "Yy", z)
    return plate | ({"shift_degree": 30.0 * clock} if by_phase else {})


def _earthed_on_both_sides(
    branch: Transformer, upper: complex, lower: complex, core: complex
) -> dict[str, Any]:
    """pandapower's two leakages have one angle, so the low side's is kept."""
    if abs(cmath.phase(upper / lower)) > 1e-6:
        _log.warning(
            "pandapower gives both sides of transformer %r one angle in the zero sequence",
            branch.name,
        )
    whole = abs(upper) + abs(lower)
    return _t_circuit("YNyn", lower * whole / abs(lower), core, abs(upper) / whole)


def _t_circuit(
    group: str, leakage: complex, core: complex | None = None, share: float = _HIGH_SHARE
) -> dict[str, Any]:
    return {
        "vector_group": group,
        "vk0_percent": 100 * abs(leakage),
        # pandapower takes 0 for a missing value.
        "vkr0_percent": 100 * leakage.real or 1e-7,
        "mag0_percent": 100 * abs(core / leakage) if core else _NO_CORE_PERCENT,
        "mag0_rx": core.real / (core.imag or 1e-9 * core.real) if core else 0.0,
        "si0_hv_partial": share,
    }
