"""Whatever moves at the margin, a bus's price is what a little more load there adds to the cost."""

import math

import pytest
from scipy.optimize import brentq

from mgcc.market import ReactiveOffer
from support.feeders import two_bus_voltage_pu
from support.scenarios import battery, chain, load, of, simulate, source
from support.seeds import in_tiers
from support.worked_bills import bidding, blocks, dictated

NODAL = {"pricing": "nodal"}
GRID = {"buy_price": 0.1}
SPREAD = {"buy_price": 0.3, "sell_price": 0.02}
LINE = chain(0.4, x_per_r=0)
STEP_KW = 0.2
MARGIN = 5e-5  # per kWh: prices are those at a limit, which the dispatch stays just inside


def unit(name, bus, b, a=0.002, p_max_kw=60, **others):
    return source(name, p_max_kw, b, a, bus=bus, **({"q_max_kvar": 0} | others))


def compensator(b, a=0.002, p_max_kw=60, **others):
    """A unit at the far end that gives reactive power, at a cost."""
    reactive = {"q_max_kvar": 40, "reactive_cost": {"a": 0.001, "b": 0.01}}
    return unit("far", 1, b, a, p_max_kw, **({"rating_kva": 60} | reactive | others))


def heat(heat_kw):
    return {
        "boiler": [{"name": "boiler", "heat_max_kw": 100, "cost_per_kwh": 0.04}],
        "heat_load": [{"name": "pool", "heat_kw": heat_kw}],
    }


PAIR = [unit("near", 0, 0.1, 0.001), unit("far", 1, 0.11, 0.004)]
CHP = unit("chp", 1, 0.17, heat_ratio=1.5)
FULL_CHP = unit("full", 0, 0.0, 0, p_max_kw=4, heat_ratio=2)
CASES = {
    "two units share it by their curvature": (15, {"source": PAIR, "grid": SPREAD}),
    "they cover an island's losses too": (15, {"source": PAIR}),
    "or those beyond a full import": (20, {"source": PAIR, "grid": GRID | {"limit_kw": 5}}),
    "a good citizen imports": (15, {"grid": GRID, "mode": "good-citizen"}),
    "it may not export": (15, {"source": PAIR, "grid": {"buy_price": 0.3}, "mode": "good-citizen"}),
    "the grid takes the rest": (2, {"source": PAIR, "grid": SPREAD | {"sell_price": 0.15}}),
    "units at their limits stay there": (
        15,
        {"source": [*PAIR, unit("at most", 1, 0.128, 0, 3)], "grid": SPREAD},
    ),
    "recovered heat is credited": (15, {"source": [PAIR[0], CHP], "grid": SPREAD, **heat(50)}),
    "while there is room for it": (
        15,
        {"source": [PAIR[0], unit("chp", 1, 0.14, heat_ratio=1.5)], "grid": SPREAD, **heat(15)},
    ),
    "but not once it is too much": (
        15,
        {"source": [unit("near", 0, 0.17), CHP, FULL_CHP], "grid": SPREAD, **heat(12)},
    ),
    "heat that boilers cannot make is worth more": (
        15,
        {"source": [PAIR[0], unit("chp", 1, 0.2, heat_ratio=0.1)], "grid": SPREAD, **heat(150)},
    ),
}


def clear(name, near_kw=0.0, far_kw=0.0):
    load_kw, agents = CASES[name][0], dict(CASES[name][1])
    market = NODAL | {"mode": agents.pop("mode", "ideal-citizen")}
    loads = [load(0.5 + near_kw, "probe", bus=0), load(load_kw + far_kw, bus=1)]
    return simulate("exact", market=market, feeder=LINE, load=loads, **agents)


@pytest.mark.parametrize("name", in_tiers(CASES, 1))
def test_prices_match_finite_differences(name):
    def slope(side):
        more, less = (clear(name, **{side: kw}).summary["total_cost"] for kw in (STEP_KW, -STEP_KW))
        return (more - less) / (2 * STEP_KW / 4)

    expected = [slope("near_kw"), slope("far_kw")]
    assert clear(name).buses.price.tolist() == pytest.approx(expected, abs=5e-4)


def by_effect_over_curvature(p_kw, q_kvar):
    now, with_kw, with_kvar = (
        two_bus_voltage_pu(0.4, 0.2, 40 - p_kw - more_kw, -q_kvar - more_kvar)
        for more_kw, more_kvar in ((0, 0), (1e-5, 0), (0, 1e-5))
    )
    return 1, ((with_kvar - now) / 0.001) / ((with_kw - now) / 0.002)


NEAR = unit("near", 0, 0, 0, 25)
# The load, the units, the grid, and the kW and kvar by which the far unit moves, given its output.
HELD = {
    "by active power": (30, [unit("far", 1, 0.4)], GRID, lambda p, q: (1, 0)),
    "by less of it": (0.5, [unit("far", 1, 0.01, 0.0002)], GRID, lambda p, q: (1, 0)),
    "as import becomes export": (30, [unit("far", 1, 0.4), NEAR], SPREAD, lambda p, q: (1, 0)),
    "by reactive power": (24, [compensator(0.05, p_max_kw=2)], GRID, lambda p, q: (0, 1)),
    "that costs the same for each kvar": (
        24,
        [compensator(0.05, p_max_kw=2, reactive_cost={"b": 0.01})],
        GRID,
        lambda p, q: (0, 1),
    ),
    "that the grid pays for": (
        30,
        [compensator(0.05, p_max_kw=2)],
        GRID | {"reactive_price": 0.015},
        lambda p, q: (0, 1),
    ),
    "by absorbing it": (0.5, [compensator(0.01, 0, 24)], GRID, lambda p, q: (0, 1)),
    "by both": (40, [compensator(0.12)], GRID, by_effect_over_curvature),
    "at its most kvar": (40, [compensator(0.12, q_max_kvar=3)], GRID, lambda p, q: (1, 0)),
    "at its least": (0.5, [compensator(0.01, 0.0005, q_min_kvar=-3)], GRID, lambda p, q: (1, 0)),
    "with its kvar taken back to none": (
        0.5,
        [compensator(0.01, 0.0002, reactive_cost={"a": 0.001, "b": 0.04})],
        GRID | {"reactive_price": 0.06},
        lambda p, q: (1, 0),
    ),
    "on its capability curve": (
        40,
        [compensator(0.2, capability=[[0, 12], [60, 0]])],
        GRID,
        lambda p, q: (1, -0.2),
    ),
    "within it": (
        32,
        [compensator(0.05, p_max_kw=10, capability=[[0, 12], [10, 11]])],
        GRID,
        lambda p, q: (0, 1),
    ),
    "on its rating": (
        38,
        [compensator(0.5, p_max_kw=18.5, rating_kva=18.5)],
        GRID,
        lambda p, q: (1, -p / q),
    ),
}


@pytest.mark.parametrize("name", in_tiers(HELD, 1))
def test_at_a_voltage_limit_a_kwh_costs_what_holds_the_voltage(name):
    """The closed form of two buses says how far the unit has to move for a little more load."""
    load_kw, units, grid, direction = HELD[name]
    agents = {"source": units, "load": [load(load_kw, bus=1)], "grid": grid}
    results = simulate("exact", market=NODAL, feeder=chain(0.4, x_per_r=0.5), **agents)
    assert results.intervals.status[0] == "redispatched"
    (p_kw,), (q_kvar,) = of(results, "far"), of(results, "far", "q_kvar")
    per_kw, per_kvar = direction(p_kw, q_kvar)
    price = results.intervals["buy_price" if results.intervals.grid_kw[0] > 0 else "sell_price"][0]
    active, reactive = units[0]["cost"], {"a": 0, "b": 0} | units[0].get("reactive_cost", {})

    def voltage_and_cost(extra_kw, move):
        p, q = p_kw + move * per_kw, q_kvar + move * per_kvar
        drawn_kw = load_kw + extra_kw - p
        v_pu = two_bus_voltage_pu(0.4, 0.2, drawn_kw, -q)
        lost_kw = (drawn_kw**2 + q**2) / (400 * v_pu**2)
        cost = active["a"] * p**2 + active["b"] * p + reactive["a"] * q**2 + reactive["b"] * abs(q)
        cost += price * (drawn_kw + lost_kw) + grid.get("reactive_price", 0) * (lost_kw / 2 - q)
        return v_pu, cost

    v_pu, cost = voltage_and_cost(0, 0)
    move = brentq(lambda move: voltage_and_cost(1e-4, move)[0] - v_pu, -0.01, 0.01)
    expected = (voltage_and_cost(1e-4, move)[1] - cost) / 1e-4
    # The prices are those at the limit itself, and the dispatch keeps 0.00002 pu inside it.
    assert results.buses.price.tolist() == pytest.approx([price, expected], rel=2e-3)


def delivery_factor(drawn_kw):
    """What has to enter `LINE` for one more kW at its end."""
    return 1 / math.sqrt(1 - drawn_kw / 100)


def dictate(folder, load_kw, sources=(), stores=(), policies=None, **others):
    """The prices at both ends of `LINE`. Sources and stores each come with their power."""
    rule = dictated(folder, [kw for _, kw in sources], [kw for _, kw in stores])
    agents = {"source": [own for own, _ in sources], "storage": [own for own, _ in stores]}
    loads = [load(load_kw, bus=1)]
    results = simulate(
        rule, 1, NODAL, policies=policies, feeder=LINE, load=loads, **agents, **others
    )
    return pytest.approx(results.buses.price.tolist(), rel=1e-4)


def drawn_from(entering_kw):
    """What is left at the end of `LINE` of the power that enters it."""
    return entering_kw - entering_kw**2 / 400


FULL = unit("full", 0, 0.05, 0, 10)


@pytest.mark.parametrize(("store_kw", "price"), [(2, 0.25), (0.5, 0.25), (-2, 0.15)])
def test_a_store_between_its_limits_sets_the_price_of_its_bus(store_kw, price, tmp_path):
    """A kWh at the infeed is worth what arrives of it."""
    stores = [(battery("another", bus=0, soc=0, charge_kw=0), 0), (battery(bus=1), store_kw)]
    policies = {"battery": bidding(charge_price=0.15, discharge_price=0.25)}
    prices = dictate(tmp_path, 10 + store_kw, [(FULL, 10)], stores, policies, grid=SPREAD)
    assert prices == [price / delivery_factor(drawn_from(10)), price]


@pytest.mark.parametrize(
    "other",
    [
        unit("other", 1, 0.05, 0, 4),
        unit("other", 1, 0.2, 0, 4),
        unit("other", 1, 0.25, 0, p_min_kw=4),
        unit("other", 1, 0, cost={"curve": [[4, 0.2], [8, 0.24]]}),
    ],
)
def test_a_unit_at_a_limit_or_on_a_corner_leaves_the_price_to_another(other, tmp_path):
    prices = dictate(tmp_path, 14, [(unit("near", 0, 0.16), 10), (other, 4)], grid=SPREAD)
    near = 0.16 + 0.004 * 200 * (1 - 1 / delivery_factor(10))
    assert prices == [near, near * delivery_factor(10)]


@pytest.mark.parametrize("a", [0.01, 0, -0.01])
def test_a_cost_that_bends_sets_the_price_by_its_slope(a, tmp_path):
    sources = [(unit("far", 1, 0.2 - 8.5 * a, a, 8, c=0.7), 4), (FULL, 10)]
    prices = dictate(tmp_path, 14, sources, grid=SPREAD | {"limit_kw": 0})
    assert prices == [0.2 / delivery_factor(drawn_from(10)), 0.2]


def test_a_full_export_does_not_set_the_price(tmp_path):
    grid = {"buy_price": 0.3, "sell_price": 0.25, "limit_kw": 5}
    far, near = (unit("far", 1, 0.2, 0), 7), (NEAR | {"p_max_kw": 1}, 1)
    prices = dictate(tmp_path, 3, [far, near], grid=grid)
    assert prices == [0.2 / delivery_factor(drawn_from(-4)), 0.2]


def test_a_grid_with_one_price_sets_it_even_when_idle(tmp_path):
    sources = [(unit("far", 1, 0.05, p_max_kw=10), 10), (unit("near", 0, 0.05, 0, 4), 4)]
    assert dictate(tmp_path, 14, sources, grid=GRID) == [0.1, 0.1 * delivery_factor(4)]


def test_a_rule_that_shares_the_load_badly_leaves_the_prices_of_the_optimum(tmp_path):
    best = simulate(
        "exact", 1, NODAL, feeder=LINE, load=[load(15, bus=1)], source=PAIR, grid=SPREAD
    )
    prices = dictate(tmp_path, 15, [(PAIR[0], 3), (PAIR[1], 12)], grid=SPREAD)
    assert prices == best.buses.price.tolist()


def test_the_grid_does_not_set_the_price_of_an_import_that_a_unit_should_replace(tmp_path):
    prices = dictate(tmp_path, 14, [(unit("far", 1, 0.2, 0), 4)], grid=SPREAD)
    assert prices == [0.2, 0.2]


def test_a_shortfall_has_the_price_of_lost_load_at_every_bus(tmp_path):
    assert dictate(tmp_path, 10.2, [(unit("near", 0, 0.1, 0, 10), 10)]) == [10, 10]


def test_a_shed_block_that_leaves_the_limit_slack_leaves_no_congestion():
    loads = [load(30, bus=1, shed=blocks((0.5, 0.4)))]
    results = simulate(market=NODAL, feeder=LINE, load=loads, grid=GRID)
    assert results.buses.price.tolist() == pytest.approx([0.1, 0.1 * delivery_factor(15)])


def test_two_buses_at_the_same_limit_have_the_price_of_one():
    def prices(*r_ohm):
        agents = {"source": [unit("far", 1, 0.4)], "load": [load(30, bus=1)], "grid": GRID}
        return simulate(market=NODAL, feeder=chain(*r_ohm), **agents).buses.price.tolist()

    near, far = prices(0.4)
    *same, beyond = prices(0.4, 0.1)
    assert same == pytest.approx([near, far], rel=1e-4)
    # Less load at the end saves as much as at the unit, and more has a quarter further to go.
    assert far <= beyond <= near + 1.25 * (far - near)


def test_the_prices_are_those_of_the_bids_and_not_of_the_costs():
    agents = {"source": [unit("far", 1, 0.2, 0)], "load": [load(30, bus=1)], "grid": GRID}
    results = simulate(market=NODAL, feeder=LINE, policies={"far": bidding(b=0.5)}, **agents)
    assert results.buses.price.tolist() == pytest.approx([0.1, 0.5])


def test_a_free_grid_outweighs_a_level_offer_at_its_price(tmp_path):
    prices = dictate(tmp_path, 14, [(unit("far", 1, 0.1, 0), 4)], grid=GRID)
    assert prices == [0.1, 0.1 * delivery_factor(10)]


def test_on_an_island_a_store_outweighs_a_unit_whose_cost_rises():
    results = simulate(
        "exact",
        market=NODAL,
        feeder=LINE,
        source=[unit("near", 0, 0.16)],
        storage=[battery(bus=1)],
        load=[load(11, bus=1)],
        policies={"battery": bidding(charge_price=0.1, discharge_price=0.2)},
    )
    assert 0 < of(results, "battery")[0] < 5
    assert results.buses.price[1] == pytest.approx(0.2, abs=1e-6)


def test_reactive_power_that_no_limit_has_moved_does_not_enter_the_prices():
    """On this island, the far unit is the only one that is free to give more active power."""
    sources = [compensator(0.1), compensator(0.01, 0, 10) | {"name": "near", "bus": 0}]
    agents = {"source": sources, "load": [load(20, bus=1, power_factor=0.8)]}
    results = simulate("exact", market=NODAL, feeder=chain(0.2), **agents)
    assert results.intervals.status[0] == "ok"
    assert results.buses.price[1] == pytest.approx(0.1 + 0.004 * of(results, "far")[0], rel=2e-4)


def test_units_that_cannot_move_leave_the_price_to_the_one_that_can():
    """One is at both its limits, and the other asks too much for its reactive power."""
    full = compensator(0.01, 0, 2, q_max_kvar=1) | {"name": "full"}
    dear = compensator(0.01, 0, 2, reactive_cost={"b": 5}) | {"name": "dear"}
    agents = {"source": [unit("far", 1, 0.4), full, dear], "load": [load(30, bus=1)], "grid": GRID}
    results = simulate("exact", market=NODAL, feeder=chain(0.4, x_per_r=0.5), **agents)
    assert results.buses.price[1] == pytest.approx(0.4 + 0.004 * of(results, "far")[0], abs=MARGIN)


def test_a_limit_on_kvar_that_is_bid_holds_for_absorbing_too():
    policies = {"far": bidding(reactive=ReactiveOffer(3, 0.001, 0.01))}
    agents = {"source": [compensator(0.01, 0.0005)], "grid": GRID, "policies": policies}
    results = simulate("exact", market=NODAL, feeder=chain(0.4, x_per_r=0.5), **agents)
    assert of(results, "far", "q_kvar") == pytest.approx([-3])
    assert results.buses.price[1] == pytest.approx(0.01 + 0.001 * of(results, "far")[0], abs=MARGIN)


def test_the_losses_of_absorbing_reactive_power_cut_no_firm_load():
    """Only they or curtailing would lower the voltage, and the connection has room for neither."""
    agents = {"source": [source("pv", 24, 0.01, bus=1, rating_kva=40)], "load": [load(27.7, bus=0)]}
    feeder, grid = chain(0.4, x_per_r=0.5), GRID | {"limit_kw": 5}
    for rule in ("priority-list", "exact"):
        results = simulate(rule, market=NODAL, feeder=feeder, grid=grid, **agents)
        assert results.summary["unserved_kwh"] == 0
        assert results.intervals.status[0] == "violation"
        assert results.intervals.grid_kw[0] == pytest.approx(5, abs=0.01)
