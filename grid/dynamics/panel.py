"""The single-diode PV panel of section 2.6, fitted to the data sheet of Table 2.3 by pvlib.

The 36 cells in series are assumed.
"""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mgcc.grid.arrays import Floats

_DATA_SHEET = {"v_mp": 17.3, "i_mp": 4.6, "v_oc": 21.9, "i_sc": 5.0, "cells_in_series": 36}
_PER_KELVIN = {"alpha_sc": 1.57e-3, "beta_voc": -78.2e-3}
_DARK = 1e-3  # W/m²


@cache
def _reference() -> dict[str, float]:
    from pvlib.ivtools.sdm import fit_desoto

    guess = {"Rs_0": 0.4, "Rsh_0": 200.0, "a_0": 0.93, "Io_0": 3e-10}
    fitted: dict[str, float] = fit_desoto(**_DATA_SHEET, **_PER_KELVIN, init_guess=guess)[0]
    return fitted


def panel_points(irradiance: ArrayLike, cell_c: ArrayLike) -> Any:
    """pvlib's `i_sc`, `v_oc`, `i_mp`, `v_mp` and `p_mp`, at some W/m² and °C."""
    from pvlib import pvsystem

    circuit = pvsystem.calcparams_desoto(np.maximum(irradiance, _DARK), cell_c, **_reference())
    return pvsystem.singlediode(*circuit)


def panel_share(irradiance: Floats, cell_c: Floats) -> Floats:
    """The most that it can give, as a share of its power at standard conditions."""
    known = np.isfinite(irradiance + cell_c)
    share = np.full(len(irradiance), np.nan)
    most_w = np.asarray(panel_points(irradiance[known], cell_c[known])["p_mp"])
    share[known] = (
        most_w * (irradiance[known] > _DARK) / (_DATA_SHEET["v_mp"] * _DATA_SHEET["i_mp"])
    )
    return share
