"""The detailed unit models against what the thesis states of them."""

import math

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from mgcc.grid import step_response
from mgcc.grid.dynamics import diesel, fuel_cell, microturbine, wind_turbine
from mgcc.grid.dynamics.models import MODELS
from mgcc.runs import InputError, load_scenario
from support.scenarios import load, of, simulate, source, tables

SECONDS = np.arange(0, 150, 0.25)


@pytest.mark.parametrize("kind", MODELS)
@pytest.mark.parametrize(("before", "after"), [(0.7, 1.0), (0.9, 0.6), (0.5, 0.5)])
def test_it_goes_from_one_set_point_to_the_other(kind, before, after):
    outputs, _ = step_response(kind, before, after, SECONDS)
    assert outputs[[0, -1]] == pytest.approx([before, after], abs=2e-3)


def test_the_diesel_is_a_lag_after_its_dead_time():
    time_s = np.linspace(0.15, 2, 40)
    outputs, _ = step_response("diesel", 0, 1, time_s)
    assert outputs == pytest.approx(
        1 - np.exp((diesel.DEAD_TIME_S - time_s) / diesel.ACTUATOR_S), abs=3e-3
    )


@pytest.mark.parametrize(("before", "after"), [(0.7, 1.0), (1.0, 0.4), (0.1, 1.0)])
def test_the_fuel_cell_holds_its_utilisation_between_its_limits(before, after):
    use = np.array(
        list(map(fuel_cell.utilisation, step_response("fuel-cell", before, after, SECONDS)[1]))
    )
    assert use[0] == pytest.approx(0.85)
    assert ((use >= 0.8) & (use <= 0.9)).all()


def test_the_fuel_cells_step_of_section_2_3_6():
    _, states = step_response("fuel-cell", 0.7, 1.0, SECONDS)
    use = np.array(list(map(fuel_cell.utilisation, states)))
    # It rises to its limit within some 5 s, stays there for some 29 s, and returns to its best.
    near_limit = SECONDS[use > 0.89]
    assert near_limit[0] < 5
    assert np.ptp(near_limit) == pytest.approx(29, rel=0.25)
    assert use[-1] == pytest.approx(0.85, abs=1e-3)
    difference_kpa = 101.325 * (states[:, fuel_cell.HYDROGEN] - states[:, fuel_cell.OXYGEN])
    assert np.abs(difference_kpa).max() < 8


def test_the_microturbine_borrows_from_its_shaft_without_stalling():
    outputs, states = step_response("microturbine", 0.2, 1.0, SECONDS)
    speed, turbine, voltage = (
        states[:, getattr(microturbine, k)] for k in ("SPEED", "TURBINE", "DC_VOLTAGE")
    )
    assert speed.min() > 0.85
    slowest = speed.argmin()
    borrowed = ((outputs - turbine)[1 : slowest + 1]).sum() * 0.25
    assert borrowed == pytest.approx(microturbine.INERTIA_S * (1 - speed.min() ** 2), rel=0.15)
    # Equation 2.36 at rated power: the rectifier's drop is that of its commutation.
    assert voltage[-1] == pytest.approx(1 - 0.1 / voltage[-1], abs=1e-4)


def test_the_rotors_power_coefficient_peaks_as_stated():
    peak = minimize_scalar(
        lambda ratio: -wind_turbine.power_coefficient(ratio, 0.0), bounds=(2, 13)
    )
    assert (peak.x, -peak.fun) == pytest.approx((8.1, 0.48), abs=2e-3)
    assert wind_turbine.power_coefficient(8.1, 5.0) < 0.4


@pytest.mark.parametrize(
    ("wind", "output", "pitched"), [(10 / 12, (10 / 12) ** 3, False), (14 / 12, 1, True)]
)
def test_the_turbine_tracks_the_cube_of_the_wind_and_pitches_above_rated(wind, output, pitched):
    outputs, states = step_response("wind", 1, 1, SECONDS, available=((8 / 12) ** 3, wind**3))
    assert outputs[[0, -1]] == pytest.approx([(8 / 12) ** 3, output], abs=2e-3)
    assert bool(states[-1, wind_turbine.PITCH] > 1) is pitched


def test_the_panel_meets_its_data_sheet():
    pytest.importorskip("pvlib")
    from mgcc.grid.dynamics.panel import panel_points, panel_share

    standard, warm = panel_points(np.full(2, 1000.0), np.array([25.0, 27.0])).itertuples()
    points = [standard.i_sc, standard.v_oc, standard.i_mp, standard.v_mp]
    assert points == pytest.approx([5, 21.9, 4.6, 17.3], rel=1e-5)
    assert [warm.v_oc - 21.9, warm.i_sc - 5] == pytest.approx([2 * -0.0782, 2 * 0.00157], rel=0.01)
    # It loses some 15 % from 25 to 60 °C, and is nearly linear in irradiance.
    shares = panel_share(np.array([1000, 500, 0, np.nan]), np.array([60.0, 25, 25, 25]))
    assert shares == pytest.approx([0.85, 0.5, 0, np.nan], abs=0.02, nan_ok=True)


@pytest.mark.parametrize("name", ["priority-list", "occam", "exact", "horizon"])
def test_a_cold_start_delivers_less_in_its_first_interval(name):
    unit = source("unit", 30, 0.05, p_min_kw=30, start_lag_s=200)
    results = simulate(name, 3, source=[unit], load=[load(40)], grid={"buy_price": [-9, 0.2, 0.2]})
    assert of(results, "unit") == pytest.approx(
        [0, 30 * (1 - 200 / 900 * (1 - math.exp(-4.5))), 30]
    )


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"kind": "pv", "dynamics": "detailed"}, "only for diesel"),
        ({"kind": "diesel", "dynamics": "detailed", "lag_s": 1}, "lag_s has no effect"),
        ({"capability": [[0, 3], [2, 1], [5, 0.9]]}, "falls ever faster"),
        ({"capability": [[0, 3], [2, 1]]}, "up to p_max_kw"),
        ({"q_min_kvar": -9}, "further from 0"),
    ],
)
def test_settings_that_cannot_apply(keys, message):
    with pytest.raises(InputError, match=message):
        load_scenario(tables(source=[source("unit", 5, **keys)]))
