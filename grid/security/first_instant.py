"""The first instant without the grid, in which its whole exchange falls on the grid-forming units.

They are voltage sources, so they carry whatever the rest draws, before any droop or relay acts.
"""

import math

from mgcc.grid.arrays import Records
from mgcc.grid.security.system import RENEWABLE, STORAGE, OperatingPoint
from mgcc.kernels import kernel

_NOTHING_KW = 1e-6


@kernel
def forming_duty(
    units: Records, point: OperatingPoint, inverter_overload: float
) -> tuple[float, float, float]:
    """What the grid-forming units have to carry, their short-time rating, and their rating, in kVA.

    An empty battery has no part in the short-time rating when they have to give active power.
    """
    p_kw, q_kvar = point.grid_kw, point.grid_kvar
    rating_kva, short_time_kva, empty_kva = 0.0, 0.0, 0.0
    for i, unit in enumerate(units):
        if not point.running[i] or unit.role == RENEWABLE:
            continue
        p_kw, q_kvar = p_kw + point.p_kw[i], q_kvar + point.q_kvar[i]
        rating_kva += unit.rating_kva
        if unit.role != STORAGE:
            short_time_kva += unit.rating_kva
        elif point.highest_kw[i] > _NOTHING_KW:
            short_time_kva += unit.rating_kva * inverter_overload
        else:
            empty_kva += unit.rating_kva * inverter_overload
    if p_kw <= _NOTHING_KW:
        short_time_kva += empty_kva
    return math.hypot(p_kw, q_kvar), short_time_kva, rating_kva
