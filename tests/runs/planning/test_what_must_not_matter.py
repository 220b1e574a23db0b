"""Changes to a study that leave its physics, prices and bids alone must leave its result alone."""

import json

import pytest

from mgcc.runs import run
from support import oracle
from support.mixed_limits import FEEDER_LIMITS, TABLES, devices_of
from support.mixed_studies import without_households
from support.scenarios import battery, source
from support.seeds import in_tiers, seeds
from support.studies import mixed
from support.verdicts import NEGLIGIBLE, community_cost, ending_of, run_community
from support.worked_studies import car

SMALL = {"homes": 4, "days": 1, "step_minutes": 60}
SHARING = ["none", "market"]
NO_CHARGES = dict.fromkeys(["peaks", "tiers", "net_metering", "fees"], False)


def assert_all_is_served(results):
    for figure in ("missed_kwh", "pending_kwh", "discomfort_kh", "violation_intervals"):
        assert results.summary[figure] <= NEGLIGIBLE[figure], figure
    assert results.summary["unserved_kwh"] <= NEGLIGIBLE["lost_kwh"]


def costs_of(results):
    homes = results.households.set_index("household")
    return (homes.bill + homes.running_cost).to_dict()


def assert_same_costs(found, expected):
    """Compare households' costs, to half a per cent of their sum each and a quarter in all."""
    turnover = sum(map(abs, expected.values()))
    assert found == pytest.approx(expected, abs=turnover / 200)
    assert sum(found.values()) == pytest.approx(sum(expected.values()), abs=turnover / 400)


@pytest.mark.parametrize("seed", seeds(1, 12, in_ci=3))
@pytest.mark.parametrize("meters", in_tiers(["one", "trading", "one price"], 1))
def test_putting_devices_into_households_on_the_grids_own_prices(meters, seed):
    """Meters change no price if there is one, if they trade freely, or if export pays as much."""
    limit = ["connection", "none", *FEEDER_LIMITS][seed % 6]
    study = mixed(seed, limit=limit, tariffs="grid", generators=False, **SMALL, **NO_CHARGES)
    if meters == "one":
        study["household"] = [{"name": "all", "devices": [d["name"] for d in devices_of(study)]}]
        del study["tariff"]
    if meters == "one price":
        del study["grid"]["sell_price"]
    for store in study["storage"]:
        store["soc_final"] = store["soc"]
    bare = run(without_households(study))
    for store in study["storage"]:  # Outside a household, a battery may end fuller than it must.
        store["soc_final"] = min(ending_of(bare)[store["name"]], 1)
    housed = run_community(study, "market" if meters == "trading" else "none")

    assert_all_is_served(bare)
    assert_all_is_served(housed)
    # Households do not pay for losses, and so do not plan to lower them.
    allowed = (0.02 if "feeder" in study else 0.005) * bare.summary["grid_only_cost"]
    costs = [each.summary["total_cost"] + each.summary["pending_cost"] for each in (housed, bare)]
    assert costs[0] == pytest.approx(costs[1], abs=allowed)


def with_branch(study, from_bus):
    line = {"from_bus": from_bus, "to_bus": "new", "r_ohm": 0.02, "x_ohm": 0.008}
    feeder = study["feeder"]
    added = {"bus": [*feeder["bus"], {"name": "new"}], "line": [*feeder["line"], line]}
    return study | {"feeder": feeder | added}


@pytest.mark.parametrize("seed", seeds(1, 16, in_ci=2))
def test_an_unloaded_branch(seed):
    study, sharing = mixed(seed, limit=FEEDER_LIMITS[seed % 4], **SMALL), SHARING[seed % 3 % 2]
    before, after = (run_community(each, sharing) for each in (study, with_branch(study, "far")))
    assert_all_is_served(after)
    assert_same_costs(costs_of(after), costs_of(before))


@pytest.mark.parametrize("seed", seeds(1, 12, in_ci=3))
def test_a_household_on_another_cable(seed):
    study = mixed(seed, limit="cable", **SMALL)
    newcomer = {"name": "newcomer", "devices": ["van", "store"]}
    newcomer["tariff"] = study["household"][0]["tariff"]
    devices = {
        "vehicle": [car("van", 1, 11, 22, bus="new")],
        "storage": [battery("store", bus="new")],
    }
    larger = with_branch(study, "busbar") | {"household": [*study["household"], newcomer]}
    larger |= {table: study[table] + added for table, added in devices.items()}
    by_itself = larger | {table: [] for table in TABLES} | devices | {"household": [newcomer]}

    before, after = (run_community(each, "none") for each in (study, larger))
    assert_all_is_served(after)
    costs, least = costs_of(after), oracle.optimum(by_itself, sharing="none").cost
    assert costs.pop("newcomer") == pytest.approx(least, rel=0.005, abs=0.005)
    assert_same_costs(costs, costs_of(before))


def two_days_behind_a_connection(seed, setting):
    study = mixed(seed, limit="connection", homes=3, days=2, step_minutes=60, batteries=True)
    if setting == "no households":
        return without_households(study)
    return study | {"community": {"sharing": setting}}


def assert_same_dispatch(one, other):
    assert one.dispatch.p_kw.tolist() == pytest.approx(other.dispatch.p_kw.tolist(), abs=1e-6)
    prices = (each.intervals.price.tolist() for each in (one, other))
    assert next(prices) == pytest.approx(next(prices), abs=1e-6, nan_ok=True)


@pytest.mark.parametrize("seed", seeds(1, 6, in_ci=1))
@pytest.mark.parametrize("setting", in_tiers(["no households", *SHARING], 1))
def test_the_true_cost_of_a_source_behind_the_same_bid(setting, seed):
    study = two_days_behind_a_connection(seed, setting)

    def asking_half(cost):
        unit = source("seller", 6, b=cost, policy="markup")
        unit["policy_params"] = {"margin": 0, "add": 0.5 - cost}
        return run(study | {"source": [*study["source"], unit]})

    assert_same_dispatch(asking_half(1 / 16), asking_half(7 / 16))


@pytest.mark.parametrize("seed", seeds(1, 6, in_ci=1))
@pytest.mark.parametrize("setting", in_tiers(["no households", *SHARING], 1, in_ci=2))
def test_the_true_wear_of_a_battery_behind_the_same_bid(setting, seed):
    study = two_days_behind_a_connection(seed, setting)

    def fixed_prices(view):
        return view.truthful.replace(charge_price=0.18, discharge_price=0.22)

    def wearing(cost):
        stores = [*study["storage"], battery("trader", wear_cost=cost)]
        return run(study | {"storage": stores}, {"trader": fixed_prices})

    assert_same_dispatch(wearing(0), wearing(0.4))


@pytest.mark.parametrize("seed", seeds(1, 28, in_ci=3))
def test_the_order_of_names(seed):
    """Every list is reversed, and so is the alphabetical order of the homes and their devices."""
    study, sharing = mixed(seed, **SMALL), SHARING[seed % 2]
    text = json.dumps(study | {table: study[table][::-1] for table in (*TABLES, "household")})
    renamed = {f"home-{number}": f"home-{9 - number}" for number in range(1, 5)}
    for home in study["household"]:
        for name in (home["name"], *home["devices"]):
            text = text.replace(f'"{name}"', f'"{name[:-1]}{9 - int(name[-1])}"')
    turned = json.loads(text)
    for home in turned["household"]:
        home["devices"].reverse()

    before, after = (run_community(each, sharing) for each in (study, turned))
    assert_all_is_served(after)
    expected = {renamed[name]: cost for name, cost in costs_of(before).items()}
    assert_same_costs(costs_of(after), expected)
    assert community_cost(turned, after) == pytest.approx(
        community_cost(study, before), abs=sum(map(abs, expected.values())) / 400
    )
