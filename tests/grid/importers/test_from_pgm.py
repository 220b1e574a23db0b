import itertools
import json

import numpy as np
import pytest
from power_grid_model import PowerGridModel
from power_grid_model.utils import json_deserialize, json_serialize

from mgcc.runs import InputError, load_feeder


def random_model(seed):
    rng, ids = np.random.default_rng(seed), itertools.count(6)

    def on():
        return int(rng.random() < 0.9)

    def branch(one, other, **fields):
        ends = {"from_node": one, "to_node": other, "from_status": on(), "to_status": on()}
        return {"id": next(ids), **ends, **fields}

    def at(node, **fields):
        return {"id": next(ids), "node": node, "status": on(), **fields}

    def transformer(low):
        turned = bool(rng.integers(2))
        sides, volts = ((low, 0), (420, 10_500)) if turned else ((0, low), (10_500, 420))
        side, limits = int(rng.integers(2)), [-2, 3][:: rng.choice([1, -1])]
        return branch(
            *sides, u1=volts[0], u2=volts[1], sn=4e5, uk=0.04, pk=4e3, i0=0.01, p0=900,
            winding_from=1 if turned else 2, winding_to=2 if turned else 1,
            clock=7 if turned else 5,
            tap_side=side, tap_pos=int(rng.integers(-2, 4)), tap_min=limits[0], tap_max=limits[1],
            tap_nom=1, tap_size=0.01 * volts[side], uk_min=0.035, uk_max=0.05, pk_max=5e3,
        )  # fmt: skip

    cable = {"r1": 0.05, "x1": 0.02, "c1": 1e-5, "tan1": 0.01, "i_n": 200}
    data = {
        "node": [{"id": i, "u_rated": 400 if i else 10_000} for i in range(6)],
        "transformer": [transformer(1), transformer(2)],
        "line": [branch(a, b, **cable) for a, b in ((1, 3), (2, 3), (3, 4))],
        "generic_branch": [branch(4, 5, r1=0.01, x1=0.03, g1=0, b1=1e-3, k=1.01, theta=0.02)],
        "source": [at(0, u_ref=1.02, u_ref_angle=0.3, sk=2e7, rx_ratio=0.2) | {"status": 1}],
        "shunt": [at(4, g1=1e-3, b1=0.05)],
        "sym_load": [at(n, type=n % 3, p_specified=2e4, q_specified=5e3) for n in range(1, 6)],
        "asym_gen": [at(5, type=0, p_specified=[9e3, 0, 1e3], q_specified=[0, 0, 0])],
        "sym_voltage_sensor": [],
    }
    return {"version": "1.0", "type": "input", "is_batch": False, "attributes": {}, "data": data}


@pytest.mark.parametrize("seed", range(20))
def test_agrees_with_power_grid_model(seed, tmp_path):
    data = json_deserialize(json.dumps(random_model(seed)))
    (tmp_path / "input.json").write_text(json_serialize(data, "input", use_compact_list=seed % 2))
    output = PowerGridModel(data).calculate_power_flow(error_tolerance=1e-11)
    flow = load_feeder(tmp_path / "input.json").solve()
    assert np.nan_to_num(flow.v_pu) == pytest.approx(output["node"]["u_pu"], abs=1e-8)
    assert 1000 * flow.loss_kw == pytest.approx(
        output["source"]["p"].sum() + output["asym_gen"]["p"].sum() - output["sym_load"]["p"].sum(),
        abs=0.1,
    )


def test_what_cannot_be_modelled_is_refused_by_name(tmp_path):
    model = random_model(0)
    model["data"]["three_winding_transformer"] = [{"id": 99, "status_1": 1, "status_2": 0}]
    (tmp_path / "input.json").write_text(json.dumps(model))
    with pytest.raises(InputError, match="three_winding_transformer 99: it cannot be modelled"):
        load_feeder(tmp_path / "input.json")
    (tmp_path / "input.json").write_text(json.dumps(model | {"type": "sym_output"}))
    with pytest.raises(InputError, match="holds sym_output data"):
        load_feeder(tmp_path / "input.json")
