"""Who pays what in a community: worked values, and what must hold on random ones."""

import numpy as np
import pytest

from mgcc.agents import PolicyError
from mgcc.agents.specs.household import SHARING
from mgcc.runs import compare, load_scenario, run
from support.communities import KINDS, random_community
from support.scenarios import battery, chain, load, of, source, tables
from support.seeds import in_tiers, seeds

ITEMS = ["energy", "reactive", "heat", "shedding", "make_whole", "losses", "imbalance"]
ITEMS += ["fee", "peak", "fixed"]


def street(sharing, sun=0.4, tariff=None, steps=4, **others):
    """For an hour, two buyers lack 6 and 4 kW, and a seller has `sun` times 10 kW."""
    owners = {"big": "load-a", "small": "load-b", "solar": "pv"}
    settings = tables(
        steps=steps,
        grid={"buy_price": 0.12, "sell_price": 0.06},
        tariff={"retail": {"buy_price": 0.3, "sell_price": 0.1, **(tariff or {})}},
        community={"sharing": sharing},
        load=[load(6, "load-a"), load(4, "load-b")],
        source=[source("pv", 20, kind="pv", available=np.multiply(sun, 0.5))],
        household=[{"name": h, "devices": [own], "tariff": "retail"} for h, own in owners.items()],
    )
    return load_scenario(settings, others)


@pytest.mark.parametrize(
    ("sharing", "buyers", "sellers"),
    [
        ("none", 0.3, 0.1),
        ("mid-market", 0.26, 0.2),
        ("supply-demand-ratio", 0.246667, 0.166667),
        ("bill-sharing", 0.18, 0),
        ("dynamic-key", 0.26, 0.2),
        ("market", 0.3, 0.3),  # the retailer sells the last kWh
    ],
)
def test_the_worked_prices(sharing, buyers, sellers):
    results = run(street(sharing))
    households = results.households
    assert households.bill.tolist() == pytest.approx([6 * buyers, 4 * buyers, -4 * sellers], 1e-5)
    assert households.bill_alone.tolist() == pytest.approx([1.8, 1.2, -0.4])
    traded = sharing != "none"
    assert households.local_bought_kwh.tolist() == pytest.approx([2.4 * traded, 1.6 * traded, 0])
    assert results.summary["community"]["saving"] == pytest.approx(0.8 * traded)


def test_in_a_market_with_a_surplus_buyers_pay_the_selling_price_and_the_fee():
    results = run(street("market", sun=1.5, tariff={"local_fee": 0.05, "fixed_per_month": 720}))
    assert results.households.bill.tolist() == pytest.approx([1.9, 1.6, -0.5])
    payment = results.bills.set_index("agent").payment
    assert payment["network-operator"] == pytest.approx(0.5)
    # It pays 0.10 for the 5 kWh that the grid pays 0.06 for, and has three fixed charges.
    assert payment["retailer"] == pytest.approx(3 - 5 * 0.04)
    assert payment["operator"] == 0


def test_a_static_key_passes_on_nothing_that_its_member_cannot_use():
    keys = {"household.big.key": 0.2, "household.small.key": 0.8, "community.local_price": 0.15}
    households = run(street("static-key", sun=1, **keys)).households
    assert households.local_bought_kwh.tolist() == pytest.approx([2, 4, 0])
    assert households.saving.tolist() == pytest.approx([0.3, 0.6, 0.3])


@pytest.mark.parametrize(
    ("settings", "price"),
    [
        *(({"market.clearing": rule}, 0.3) for rule in ("occam", "exact", "sqp", "pivot", "salhe")),
        ({"market.pricing": "pay-as-bid"}, 0.1),
        ({"market.pricing": "nodal"}, 0.3),
        ({"market.clearing": "bilateral"}, 0.1),
    ],
    ids=str,
)
def test_the_net_bids_are_cleared_and_priced_as_the_scenario_says(settings, price):
    results = run(street("market", **settings))
    assert results.meters.local_price.dropna().tolist()[-1] == pytest.approx(price)
    assert results.households.local_sold_kwh[2] == pytest.approx(4)
    if "bilateral" in settings.values():
        assert results.trades.groupby("seller").energy_kwh.sum().to_dict() == {"solar": 4}


def test_a_trade_counts_only_as_far_as_the_seller_delivers():
    """It was agreed for the 8 kW that the sun gave before."""
    meters = run(street("market", [0.8, 0.2], steps=2, **{"forecast.method": "persistence"})).meters
    assert meters.local_bought_kw[3:].tolist() == pytest.approx([1.2, 0.8, 0])


def test_nobody_buys_from_the_grid_past_the_retailer():
    households = run(street("market", sun=0)).households
    assert households.saving.tolist() == [0, 0, 0]


def test_a_market_fills_a_neighbours_battery_and_the_other_rules_do_not():
    store = battery(soc=0, charge_efficiency=1, discharge_efficiency=1)
    changes = {"storage": [store], "household.small.devices": ["load-b", "battery"]}
    by_market, shared = (
        run(street(rule, [2, 0], steps=2, **changes)) for rule in ("market", "mid-market")
    )
    # It stores 4 kW for its own load, and its last kW for the other buyer.
    assert of(by_market, "battery") == pytest.approx([-5, 5])
    assert of(shared, "battery") == [0, 0]
    assert by_market.households.saving[1] == pytest.approx(2.25 * 0.2)


def test_devices_of_no_household_trade_with_the_households():
    """The plant would get the grid's 0.12, which is below the buyers' tariff."""
    two = [{"name": h, "devices": [f"load-{d}"], "tariff": "retail"} for h, d in ("xa", "yb")]
    results = run(street("market", household=two))
    assert results.households.local_bought_kwh.sum() == pytest.approx(4)
    assert results.bills.set_index("agent").payment["pv"] == pytest.approx(4 * 0.3)
    assert results.bills.payment.sum() == pytest.approx(0)


@pytest.mark.parametrize("seed", seeds(1, 40, in_ci=4))
def test_no_truthful_household_is_worse_off_than_alone(seed):
    settings = random_community(seed, size=2 + seed % 5, peak=seed % 2 == 1)
    alone, shared, market = (
        run(load_scenario(settings, {"community.sharing": rule}))
        for rule in ("none", "mid-market", "market")
    )
    for results in (shared, market):
        households = results.households
        assert households.bill_alone.tolist() == pytest.approx(alone.households.bill.tolist())
        assert (households.saving >= -0.01 * households.bill_alone.abs() - 1e-6).all()
        assert results.summary["missed_kwh"] == results.summary["discomfort_kh"] == 0
    assert shared.dispatch.p_kw.equals(alone.dispatch.p_kw)


@pytest.mark.parametrize(
    "sharing", in_tiers([rule for rule in SHARING if rule != "bill-sharing"], 1)
)
def test_on_mixed_tariffs_no_household_loses_in_any_interval(sharing):
    rng, steps, names = np.random.default_rng(0), 48, "abcde"

    def tariff():
        buy, sell = rng.uniform(0.1, 0.4, steps), rng.uniform(-0.05, 0.3, steps)
        return {"buy_price": buy, "sell_price": sell, "local_fee": rng.choice([0, 0.04])}

    settings = tables(
        steps=steps,
        grid={"buy_price": 0.12},
        community={"sharing": sharing, "compensation": 0.2 * (sharing == "supply-demand-ratio")},
        tariff={name: tariff() for name in names},
        load=[load(rng.uniform(0, 4, steps), f"load-{name}") for name in names],
        source=[source(f"pv-{n}", 4, kind="pv", available=rng.random(steps)) for n in names],
        household=[{"name": n, "devices": [f"load-{n}", f"pv-{n}"], "tariff": n} for n in names],
    )
    results = run(settings)
    assert (results.meters.bill <= results.meters.bill_alone + 1e-9).all()
    assert (results.summary["community"]["local_kwh"] > 3) == (sharing != "none")


def eventful(seed):
    """A community with some of everything else that a scenario can have."""
    rng = np.random.default_rng(seed)
    settings = random_community(seed, size=4, days=1, peak=rng.random() < 0.3)
    rule = str(rng.choice(["priority-list", "occam", "pivot", "exact", "bilateral"]))
    pricing = "uniform" if rule == "bilateral" else rng.choice(["uniform", "pay-as-bid", "nodal"])
    settings["market"] = {"clearing": rule, "pricing": pricing, "recover_deficit": seed % 3 == 0}
    settings["community"] = {"sharing": "market" if seed % 2 else SHARING[seed // 2 % len(SHARING)]}
    chosen = iter(rng.random(7) < 0.35)
    if next(chosen):
        settings["forecast"] = {"method": "persistence"}
    if next(chosen):
        settings["grid"]["limit_kw"] = rng.uniform(8, 14)
    if next(chosen):
        settings["outage"] = [{"start": "2025-04-07 11:00", "duration_h": 2}]
    if next(chosen):
        settings["storage"].append(battery("shared"))
        settings["load"].append(load(2, "lights", bids=[{"share": 0.3, "price": 0.1}]))
    if next(chosen):
        settings["source"].append(source("own", 4, b=0.2, a=0.005, c=0.05, p_min_kw=1))
        settings["household"][0]["devices"].append("own")
    if next(chosen):
        settings["household"][1]["policy"] = "roth-erev"
    if next(chosen):
        settings["feeder"] = {
            "v_max_pu": 1.03,
            "bus": [{"name": name} for name in "ab"],
            "line": [{"from_bus": "a", "to_bus": "b", "r_ohm": 0.3, "x_ohm": 0.1}],
        }
        for device in (own for kind in KINDS for own in settings[kind]):
            device["bus"] = "b"
    return settings


@pytest.mark.parametrize("seed", seeds(1, 60, in_ci=10))
def test_money_and_energy_add_up(seed):
    settings = eventful(seed)
    results = run(settings)
    bills, households, summary = results.bills, results.households, results.summary
    items = bills[[*ITEMS, *["uplift"] * settings["market"]["recover_deficit"]]]
    assert items.drop(columns="uplift", errors="ignore").sum().abs().max() < 1e-8
    assert items.sum(axis=1).tolist() == pytest.approx(bills.payment.tolist(), abs=1e-8)
    assert bills.payment.sum() == pytest.approx(0, abs=1e-8)
    paid = -bills.groupby("household").payment.sum()[households.household]
    assert paid.tolist() == pytest.approx(households.bill.tolist())
    middlemen = bills.payment[bills.kind.isin(["retailer", "network-operator", "operator"])].sum()
    surplus = summary["consumer_surplus"] + summary["producer_surplus"]
    assert surplus + middlemen == pytest.approx(summary["welfare"])

    by_agent = results.dispatch.pivot(index="time", columns="agent", values="p_kw")
    meters = results.meters
    for own in settings["household"]:
        meter = meters[meters.household == own["name"]]
        net_kw = by_agent[own["devices"]].sum(axis=1)
        assert (meter.export_kw - meter.import_kw).tolist() == pytest.approx(list(net_kw), abs=1e-7)
    assert (meters.local_bought_kw <= meters.import_kw + 1e-9).all()
    assert (meters.local_sold_kw <= meters.export_kw + 1e-9).all()
    intervals = results.intervals
    assert np.abs(by_agent.sum(axis=1).array + intervals.grid_kw - intervals.loss_kw).max() < 1e-5


@pytest.mark.parametrize("seed", seeds(1, 3))
def test_a_bill_alone_is_the_tariff_on_what_the_meter_shows(seed):
    settings = random_community(seed, size=3, peak=True)
    results = run(load_scenario(settings, {"community.sharing": "none"}))
    tariff, share = settings["tariff"]["retail"], 2 / 30
    for name, meter in results.meters.groupby("household"):
        peak_kw = meter.import_kw.to_numpy().reshape(-1, tariff["peak_minutes"] // 15).mean(1).max()
        bill = meter.import_kw @ tariff["buy_price"] - meter.export_kw.sum() * tariff["sell_price"]
        bill = bill / 4 + share * (tariff["fixed_per_month"] + tariff["peak_price"] * peak_kw)
        row = results.households.set_index("household").loc[name]
        assert (row.bill, row.peak_kw) == pytest.approx((bill, peak_kw))


OWN_RULES = """
import numpy as np
from mgcc.market import LocalTrade

def first_only(positions):
    bought = np.zeros(3)
    bought[0] = min(positions.deficit_kwh[0], positions.surplus_kwh.sum())
    sold = positions.surplus_kwh * bought[0] / positions.surplus_kwh.sum()
    return LocalTrade(bought, sold, (bought - sold) * 0.25)

def prints_money(positions):
    return first_only(positions)._replace(payment=-np.ones(3))
"""


def test_a_users_own_rule_is_billed_kept_with_the_results_and_checked(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(OWN_RULES)
    results = run(street("mine.py:first_only"), out="out")
    assert results.households.saving.tolist() == pytest.approx([0.2, 0, 0.6])
    with pytest.raises(PolicyError, match="sharing rule failed in interval 0: the payments add up"):
        run(street("mine.py:prints_money"))
    (tmp_path / "mine.py").unlink()
    assert run("out/resolved.toml").households.equals(results.households)


def test_sharing_rules_side_by_side():
    table = compare(street("none"), sharing=["none", "mid-market", "bill-sharing"]).table
    assert table.saving.tolist() == pytest.approx([0, 0.8, 0.8])
    assert table.least_saving.tolist() == pytest.approx([0, 0.16, -0.4])
    assert table.worse_off.tolist() == [0, 0, 1]
    assert table.self_sufficiency.tolist() == pytest.approx([0, 0.4, 0.4])
    assert table.peak_kw.tolist() == pytest.approx([6, 6, 6])


def test_consumers_cover_the_operators_deficit_by_their_energy():
    """The diesel's 2 an hour for running at all is a make-whole payment."""
    settings = tables(
        steps=4, source=[source("diesel", 20, b=0.3, c=2)], load=[load(6, "a"), load(2, "b")]
    )
    assert run(settings).summary["operator_balance"] == pytest.approx(-2)
    results = run(load_scenario(settings, {"market.recover_deficit": True}))
    bills = results.bills.set_index("agent")
    assert bills.uplift.tolist() == pytest.approx([0, -1.5, -0.5, 0, 2])
    assert bills.payment[["a", "b", "operator"]].tolist() == pytest.approx([-3.3, -1.1, 0])
    assert results.summary["uplift"] == pytest.approx(2)


def test_a_deficit_waits_until_somebody_takes_energy():
    """The losses of the first interval's export fall to the operator."""
    settings = tables(
        steps=2,
        market={"recover_deficit": True},
        grid={"buy_price": 0.2},
        feeder=chain(0.2),
        source=[source("pv", 20, kind="pv", available=[1, 0], bus="1")],
        load=[load([0, 5], bus="1")],
    )
    first, second = run(settings).intervals.operator_balance
    assert first < -0.01
    assert first + second == pytest.approx(0)


def test_on_an_island_households_pay_the_markets_price_for_what_crosses_their_meter():
    settings = tables(
        steps=4,
        source=[source("diesel", 20, b=0.3), source("pv", 2, kind="pv")],
        load=[load(6)],
        household=[{"name": "home", "devices": ["load", "pv"]}],
    )
    row = run(settings).households.iloc[0]
    assert (row.bill, row.local_bought_kwh) == pytest.approx((1.2, 4))
    assert np.isnan(row.saving)
