"""Random feeders with every feature of the tools that `init --from` reads."""

import itertools
import json

import numpy as np

WINDINGS = ("Y", "YN", "D", "Z", "ZN")


def phase_powers(rng, size):
    """P and Q on three phases: mixed in sign and power factor, in proportion, or reactive alone."""
    p, q = rng.uniform(-size, size, (2, 3))
    kind = rng.integers(5)
    if kind == 0:
        p = np.abs(p)
        q = 0.3 * p
    elif kind == 1:
        p, q = (powers * np.eye(3)[rng.integers(3)] for powers in (p, q))
    elif kind == 2:
        p = np.array([p[0], -p[0], 0.0])
    return p.tolist(), q.tolist()


def pgm_model(seed):
    """Two substations with any windings on a weak grid, and a third behind an open switch."""
    rng, ids = np.random.default_rng(seed), itertools.count(10)

    def branch(one, other, **fields):
        ends = {"from_node": one, "to_node": other, "from_status": 1, "to_status": 1}
        return {"id": next(ids), **ends, **fields}

    def at(node, **fields):
        return {"id": next(ids), "node": node, "status": 1, **fields}

    def transformer(node, low):
        high = int(rng.integers(5))
        clock = 2 * int(rng.integers(6)) + ((high < 2) != (low < 2))
        sides = [(1, 10_500, high, 2.0), (node, 420, low, 0.005)][:: rng.choice([1, -1])]
        fields = {"sn": 4e5, "uk": 0.04, "pk": 4e3, "i0": 0.01, "p0": 900, "clock": clock}
        for number, side, (_, volts, winding, ohm) in zip("12", ("from", "to"), sides, strict=True):
            fields |= {f"u{number}": volts, f"winding_{side}": winding}
            if rng.random() < 0.5:
                fields |= {f"r_grounding_{side}": ohm, f"x_grounding_{side}": ohm * rng.random()}
        if (low == 1 and high not in (1, 2)) or rng.random() < 0.3:
            fields["i0_zero_sequence"] = rng.uniform(3, 6)
            fields |= {"p0_zero_sequence": 3e5} if rng.random() < 0.5 else {}
        side = int(rng.integers(2))
        taps = {"tap_side": side, "tap_pos": int(rng.integers(-1, 2)), "tap_nom": 0}
        taps |= {"tap_min": -2, "tap_max": 2, "tap_size": 0.01 * sides[side][1], "uk_max": 0.045}
        return branch(sides[0][0], sides[1][0], **fields, **taps)

    def line(one, other, ohm):
        positive = {"r1": ohm, "x1": 0.4 * ohm, "c1": 1e-6, "tan1": 0.01}
        return branch(one, other, **positive, r0=4 * ohm, x0=ohm, c0=7e-7, tan0=0.5, i_n=900)

    def balanced(node):
        p, q = rng.uniform(-1e4, 1e4, 2) * rng.choice([0, 1, 1, 1], 2)
        return at(node, type=int(rng.choice([0, 0, 1, 2])), p_specified=p, q_specified=q)

    def unbalanced(node):
        p, q = phase_powers(rng, 4e3)
        return at(node, type=int(rng.choice([0, 0, 1, 2])), p_specified=p, q_specified=q)

    spare = transformer(7, 1)
    spare["to_status" if spare["to_node"] == 7 else "from_status"] = 0
    grid = {"sk": rng.uniform(5e6, 5e7), "rx_ratio": 0.3, "z01_ratio": rng.uniform(0.5, 5)}
    data = {
        "node": [{"id": i, "u_rated": 400 if i > 1 else 10_000} for i in range(8)],
        "transformer": [*(transformer(node, int(rng.choice([1, 1, 4]))) for node in (2, 4)), spare],
        "line": [line(0, 1, 2.0), line(2, 3, 0.03), line(4, 5, 0.04)],
        "link": [branch(5, 6)],
        "source": [at(0, u_ref=1.01, u_ref_angle=0.2, **grid)],
        "shunt": [at(3, g1=1e-3, b1=0.03, g0=0.01, b0=-0.2)],
        "sym_load": [balanced(node) for node in (2, 3, 6, 7)],
        "sym_gen": [balanced(node) for node in (3, 5)],
        "asym_load": [unbalanced(node) for node in (1, 3, 5)],
        "asym_gen": [unbalanced(node) for node in (3, 6)],
    }
    model = {"version": "1.0", "type": "input", "is_batch": False, "attributes": {}, "data": data}
    return json.dumps(model)


def _two_substations(pp, rng, **transformer):
    net = pp.create_empty_network(f_hz=rng.choice([50, 60]), sn_mva=rng.choice([1, 1, 2]))
    pp.create_buses(net, 10, [20.0] * 2 + [0.4] * 8)
    zero = {"r0_ohm_per_km": 0.8, "x0_ohm_per_km": 0.3, "c0_nf_per_km": 150}
    for one, other, km in ((0, 1, 9), (2, 3, 0.2), (3, 4, 0.1), (5, 6, 0.2), (6, 7, 0.1)):
        parallel = rng.integers(1, 3)
        pp.create_line_from_parameters(
            net, one, other, km, 0.2, 0.08, 260, 0.9, parallel=parallel, **zero
        )
    for index, low in enumerate((2, 5)):
        pp.create_transformer_from_parameters(
            net, 1, low, 0.4, 20.5, 0.41, 1.2, 4, 0.8, 0.9, name=f"transformer {low}",
            tap_side=rng.choice(["hv", "lv"]), tap_neutral=0, tap_pos=rng.integers(-1, 2),
            tap_step_percent=1.5, tap_changer_type="Ratio", parallel=rng.integers(1, 3),
            **{key: values[index] for key, values in transformer.items()},
        )  # fmt: skip
    pp.create_switch(net, 7, 8, "b", z_ohm=0)
    pp.create_impedance(net, 4, 9, 0.01, 0.02, 0.1, rft0_pu=0.03, xft0_pu=0.05, gf0_pu=0, bf0_pu=0)
    pp.create_shunt(net, 3, -0.004, 0.0001, vn_kv=0.42, step=2, max_step=2)
    return net


def _mw(rng, count=2):
    """Powers of either sign, some of them 0."""
    return rng.uniform(-0.012, 0.012, count) * rng.choice([0, 1, 1, 1], count)


def pandapower_unbalanced(pp, seed):
    """All that `runpp_3ph` solves."""
    rng = np.random.default_rng(seed)
    groups = rng.choice(["Dyn", "Yzn", "YNyn"], 2).tolist()
    net = _two_substations(
        pp,
        rng,
        vector_group=groups,
        shift_degree=[0 if group == "YNyn" else rng.choice([150, 330]) for group in groups],
        vk0_percent=rng.uniform(2, 5, 2),
        vkr0_percent=rng.uniform(0.5, 1.5, 2) * rng.integers(2),
        mag0_percent=rng.uniform(50, 400, 2),
        mag0_rx=rng.uniform(0, 0.3, 2),
        si0_hv_partial=rng.uniform(0.3, 0.9, 2),
    )
    grid = {"rx_max": 0.3, "r0x0_max": rng.uniform(0, 1), "x0x_max": rng.uniform(0.5, 4)}
    pp.create_ext_grid(net, 0, 1.01, 10, s_sc_max_mva=rng.uniform(2, 20), **grid)
    for bus in (1, 3, 4, 6, 8, 9):
        for create in (pp.create_load, pp.create_sgen):
            kind = rng.choice(["wye", "wye", "delta"])
            create(net, bus, *_mw(rng), scaling=rng.random(), type=kind, in_service=bus != 4)
        create = rng.choice([pp.create_asymmetric_load, pp.create_asymmetric_sgen])
        p, q = phase_powers(rng, 0.003)
        create(net, bus, *p, *q, scaling=1.2, type=rng.choice(["wye", "wye", "delta"]))
    return net


def pandapower_balanced(pp, seed):
    """All that `runpp` solves, with the limits and costs of an optimal power flow."""
    rng = np.random.default_rng(seed)
    net = _two_substations(pp, rng, shift_degree=[150, 150])
    pp.create_line(net, 4, 7, 0.3, "NAYY 4x150 SE", in_service=rng.random() < 0.5)
    pp.create_ext_grid(net, 0, 1.01, 10)
    pp.create_gen(net, 0, 0.02, 1.01, name="beside the grid")
    pp.create_gen(net, 5, 0.02, 1.005, scaling=0.5, name="holder", max_p_mw=0.05, min_p_mw=0.002)
    # pandapower applies the mean of these shares to all power at a bus, so this one stands alone.
    shares = {f"const_{kind}_{part}_percent": rng.uniform(0, 50) for kind in "zi" for part in "pq"}
    pp.create_load(net, 9, 0.02, 0.008, name="follower", **shares)
    pp.create_motor(net, 7, 0.01, 0.85, 90, 70)
    pp.create_ward(net, 6, *_mw(rng, 4))
    p, q = phase_powers(rng, 0.003)
    pp.create_asymmetric_load(net, 8, *[sum(p) / 3] * 3, *[sum(q) / 3] * 3, in_service=False)
    for bus in (1, 3, 4, 6, 8):
        pp.create_load(net, bus, *_mw(rng), scaling=rng.random(), in_service=rng.random() < 0.9)
        limits = {"controllable": True, "max_p_mw": 0.02, "min_p_mw": 0.0}
        limits |= dict(zip(("min_q_mvar", "max_q_mvar"), np.sort(_mw(rng)), strict=True))
        extra = [{}, {"sn_mva": 0.015}, limits][rng.integers(3)]
        pp.create_sgen(net, bus, *_mw(rng), scaling=rng.random(), **extra)
    p_mw, q_mvar = _mw(rng)
    pp.create_storage(net, 4, p_mw, 0.04, q_mvar, min_p_mw=-0.013, max_p_mw=0.02, name="store")
    for name in ("polynomial", "piecewise"):
        limits = {"controllable": True, "min_p_mw": 0.0, "max_p_mw": 0.03}
        unit = pp.create_sgen(net, 3, 0.01, rng.uniform(-0.01, 0.01), name=name, **limits)
        if name == "piecewise":
            pp.create_pwl_cost(net, unit, "sgen", [[0, 0.015, 50], [0.015, 0.03, 500]])
        else:
            pp.create_poly_cost(net, unit, "sgen", rng.uniform(10, 500), cp2_eur_per_mw2=90)
    return net


def matpower_case(seed):
    """Bus 1 is the slack and has three generators; two generators hold the voltage of bus 3."""
    rng = np.random.default_rng(seed)
    bus = np.array([[n, 1, 0, 0, 0, 0, 1, 1, 0, 20, 1, 1.15, 0.85] for n in range(1, 7)], float)
    bus[0, 1], bus[2, 1] = 3, 2
    bus[:, 2:4] = rng.uniform(-1, 2, (6, 2)) * rng.choice([0, 1, 1, 1], (6, 2))
    bus[4, 4:6] = 0.1, 0.5
    places = [(1, 0), (1, 1), (1, 1), (3, 1), (3, 1), (4, 1), (5, 1), (6, 1), (2, 0)]
    gen = np.array([[at, 0, 0, 2, -3, 1.01, 10, on, 30, 0] for at, on in places], float)
    gen[:, 1:3] = rng.uniform([0, -1], [2, 1], (len(gen), 2))
    gen[1, 8:10], gen[6, 1], gen[7, 8] = (9999, -9999), -0.4, 3
    ends = [
        (1, 2, 0.98, 3),
        (2, 3, 0, 0),
        (3, 4, 0, 0),
        (2, 5, 0, 0),
        (5, 6, 1.02, 0),
        (4, 6, 0, 0),
    ]
    branch = [[a, b, 0.01, 0.04, 0.002, 0, 0, 0, tap, turn, 1] for a, b, tap, turn in ends]
    gencost = np.zeros((len(gen), 10))
    gencost[:, 0] = 2
    gencost[1, 3:6] = 2, 40, 0
    gencost[7] = [[2, 0, 0, 4, 1, 2, 30, 0, 0, 0], [1, 0, 0, 3, 0, 0, 1, 20, 3, 150]][seed % 2]
    return {"baseMVA": 10.0, "bus": bus, "gen": gen, "branch": np.array(branch), "gencost": gencost}
