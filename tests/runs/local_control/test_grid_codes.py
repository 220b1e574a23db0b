"""Each named curve and each mode against its source, on a bus whose voltage the grid holds."""

import numpy as np
import pytest

from mgcc.runs import InputError, load_scenario, run
from support.scenarios import battery, chain, source, tables
from support.seeds import in_tiers

VOLTAGES = [0.9, 0.93, 0.955, 1.0, 1.025, 1.05, 1.07, 1.085, 1.11, 1.14]


def output_kva(v_pu, shares=(1.0,), p_max_kw=10, **keys):
    unit = source("pv", p_max_kw, kind="pv", bus="0", available=list(shares), **keys)
    feeder = chain(0.1) | {"v_pu": v_pu, "redispatch": False}
    scenario = tables(steps=len(shares), feeder=feeder, grid={"buy_price": 0.1}, source=[unit])
    dispatch = run(scenario).dispatch
    return dispatch.p_kw.to_numpy() + 1j * dispatch.q_kvar.to_numpy()


def by_opender(v_pu, available_kw, rating_kva, **settings):
    opender = pytest.importorskip("opender")
    model = opender.DER_PV()
    plate = {"NP_VA_MAX": 1000 * rating_kva, "NP_P_MAX": 10_000, "NP_EFFICIENCY": 1}
    plate |= dict.fromkeys(("NP_Q_MAX_INJ", "NP_Q_MAX_ABS"), 440 * rating_kva)
    for key, value in (plate | settings).items():
        setattr(model.der_file, key, value)
    model.update_der_input(v_pu=v_pu, f=60, p_dc_w=1000 * available_kw)
    model.run()
    return complex(model.p_out_w, model.q_out_var) / 1000


@pytest.mark.parametrize("v_pu", in_tiers(VOLTAGES[:-2], 1))
@pytest.mark.parametrize("rating_kva", in_tiers([10, 12], 1))
def test_ieee_1547_is_as_in_opender(v_pu, rating_kva):
    """With its default settings. At a rating of 10 kVA, active power gives way."""
    modes = dict.fromkeys(("QV_MODE_ENABLE", "PV_MODE_ENABLE"), True)
    expected = [by_opender(v_pu, kw, rating_kva, **modes) for kw in (5, 10)]
    curves = {"volt_var": "ieee-1547", "volt_watt": "IEEE 1547"}
    assert output_kva(v_pu, (0.5, 1), rating_kva=rating_kva, **curves) == pytest.approx(expected)


def test_a_fixed_power_factor_is_as_in_opender():
    mode = {"CONST_PF_MODE_ENABLE": True, "CONST_PF": 0.95, "CONST_PF_EXCITATION": "ABS"}
    expected = [by_opender(1.0, kw, 10, **mode) for kw in (5, 10)]
    assert expected[1].real == pytest.approx(9.5)
    assert output_kva(1.0, (0.5, 1), rating_kva=10, power_factor=-0.95) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("volts", "p_kw", "q_kvar"),
    [
        (200, 10, 5.5),
        (213.5, 10, 2.75),
        (230, 10, 0),
        (249, 10, -3.75),
        (258, 30 / 7, -7.5),
        (265, 2, -7.5),
    ],
)
def test_as_4777_has_the_settings_of_australia_a(volts, p_kw, q_kvar):
    curves = {"volt_var": "as-4777", "volt_watt": "as-4777"}
    assert output_kva(volts / 230, rating_kva=12.5, **curves) == pytest.approx([p_kw + 1j * q_kvar])


@pytest.mark.parametrize(("rating_kva", "power_factor"), [(4.6, 0.95), (4.7, 0.9)])
def test_vde_4105_reaches_the_power_factor_of_the_units_size(rating_kva, power_factor):
    most_kvar = 4 * np.tan(np.arccos(power_factor))
    unit = {"p_max_kw": 4, "rating_kva": rating_kva}
    for v_pu, share in ((0.92, 1), (0.95, 0.5), (0.97, 0), (1.03, 0), (1.06, -0.75), (1.08, -1)):
        (kva,) = output_kva(v_pu, volt_var="vde-4105", **unit)
        assert kva == pytest.approx(4 + 1j * share * most_kvar, abs=2e-3)
    half, most, full = output_kva(1.0, (0.5, 0.75, 1), cos_phi_p="vde-4105", **unit)
    assert (half, full) == pytest.approx((2, 4 - 1j * most_kvar), abs=1e-5)
    assert np.cos(np.angle(most)) == pytest.approx((1 + np.cos(np.angle(full))) / 2)


def test_the_units_own_limits_hold():
    curve = {"volt_var": "ieee-1547", "rating_kva": 10}
    assert output_kva(1.09, (0.96,), reactive_priority=False, **curve) == pytest.approx(
        [9.6 - 2.8j]
    )
    assert output_kva(1.09, (0.5,), q_min_kvar=-1, **curve) == pytest.approx([5 - 1j])
    assert output_kva(0.9, (0.5,), capability=[[0, 4], [10, 0]], **curve) == pytest.approx([5 + 2j])
    assert output_kva(1.12, p_min_kw=3, volt_watt="ieee-1547") == pytest.approx([3])
    assert output_kva(1.09, (0,), **curve) == [0], "an inverter with no sun is off"


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"volt_var": [[0.95, -0.4], [1.05, 0.4]]}, "not monotonic.*rises from 0.95 to 1.05 pu"),
        ({"volt_var": [[0.9, 0.4], [1, 0], [1.02, 0.1], [1.1, -0.4]]}, "not monotonic"),
        ({"volt_var": [[1.05, -0.4], [0.95, 0.4]]}, "not monotonic.*0.95 follows 1.05"),
        ({"volt_watt": [[1.06, 1], [1.06, 0]]}, "not monotonic"),
        ({"volt_watt": [[1.06, 0.2], [1.1, 1]]}, "not monotonic"),
        ({"cos_phi_p": [[0, 1], [0.5, -0.9], [1, -0.95]]}, "not monotonic"),
        ({"volt_watt": [[253, 1], [260, 0.2]]}, "per unit, such as 1.05, and not 253"),
        ({"volt_var": [[0.92, 44], [1.08, -44]]}, "share from -1 to 1, and not 44"),
        ({"volt_watt": [[1.06, 1], [1.1, -0.5]]}, "share from 0 to 1"),
        ({"volt_watt": "vde-4105"}, '"ieee-1547", "as-4777", or a list'),
        ({"volt_var": [[1.0, 0]]}, "two or more points"),
        ({"volt_var": [0.9, 1.1]}, "two or more points"),
        ({"volt_var": True}, "two or more points"),
        ({"power_factor": 0}, "between 0.1 and 1"),
        ({"power_factor": 0.9, "volt_var": "as-4777"}, "volt_var and power_factor each set"),
    ],
)
def test_a_curve_that_cannot_be_is_refused_with_the_reason(keys, reason):
    for kind, unit in (("source", source("unit", 5, **keys)), ("storage", battery("unit", **keys))):
        with pytest.raises(InputError, match=f"{kind}.unit.*{reason}"):
            load_scenario(tables(**{kind: [unit]}))


@pytest.mark.parametrize(
    ("keys", "others", "warning"),
    [
        ({"power_factor": -0.9, "q_max_kvar": 0}, {"grid": {"buy_price": 1}}, "q_max_kvar is 0"),
        ({"volt_watt": "as-4777"}, {"grid": {"buy_price": 1}}, "always see 1 pu"),
        ({"volt_var": "as-4777", "bus": "1"}, {"feeder": chain(0.1)}, "form the island's voltage"),
    ],
)
def test_a_curve_that_cannot_act_is_warned_of(keys, others, warning, caplog):
    load_scenario(tables(storage=[battery(**keys)], **others))
    (message,) = caplog.messages
    assert warning in message
    assert message.endswith(": 'battery'")
