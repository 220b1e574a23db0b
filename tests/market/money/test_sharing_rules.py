"""The sharing rules, against their published mean prices."""

import numpy as np
import pytest

from mgcc.market.billing.sharing import (
    SHARING_RULES,
    InvalidTradeError,
    LocalTrade,
    Positions,
    checked_trade,
)
from support.seeds import in_tiers


def community(net_kwh, buy=0.3, sell=0.1, key=None, price=np.nan, compensation=0.0, fee=0.0):
    net_kwh = np.array(net_kwh, float)
    ones = np.ones(len(net_kwh))
    return Positions(
        *(net_kwh.clip(min=0), (-net_kwh).clip(min=0), buy * ones, sell * ones),
        key=ones / len(ones) if key is None else np.array(key),
        names=tuple(f"no-{n}" for n in range(len(ones))),
        interval=0,
        local_price=price,
        compensation=compensation,
        local_fee=fee * ones,
    )


def bills(rule, positions):
    bought, sold, payment = checked_trade(positions, SHARING_RULES[rule](positions))
    retail = (positions.deficit_kwh - bought) * positions.buy_price
    retail -= (positions.surplus_kwh - sold) * positions.sell_price
    return retail + payment + bought * positions.local_fee


def bills_alone(positions):
    return (
        positions.deficit_kwh * positions.buy_price - positions.surplus_kwh * positions.sell_price
    )


def published_prices(rule, buy, sell, r, compensation):
    """What buyers pay and sellers earn on all their energy."""
    if rule == "mid-market":
        m = (buy + sell) / 2
        return (m * r + buy * (1 - r), m) if r < 1 else (m, (m + (r - 1) * sell) / r)
    if rule == "bill-sharing":
        return (buy * (1 - r), 0) if r < 1 else (0, sell * (1 - 1 / r))
    if r >= 1:
        return sell + compensation, sell + compensation / r
    p = buy * (sell + compensation) / ((buy - sell - compensation) * r + sell + compensation)
    return p * r + buy * (1 - r), p


@pytest.mark.parametrize(
    ("rule", "buyers", "sellers"),
    [
        ("mid-market", 0.26, 0.2),
        ("supply-demand-ratio", 0.24667, 0.16667),
        ("bill-sharing", 0.18, 0),
    ],
)
def test_the_worked_prices(rule, buyers, sellers):
    net_kwh = [7, 3, -1, -3]
    prices = bills(rule, community(net_kwh)) / net_kwh
    assert prices == pytest.approx([buyers, buyers, sellers, sellers], abs=5e-6)


@pytest.mark.parametrize("rule", ["mid-market", "supply-demand-ratio", "bill-sharing"])
def test_one_tariff_gives_the_published_prices(rule):
    rng = np.random.default_rng(0)
    for _ in range(200):
        net_kwh = np.append(rng.normal(0, 2, 4), [0.1, -0.1])
        sign, compensation = rng.choice([1, -1]), rng.choice([0, 0.02])
        buy, sell = sign * rng.uniform(0.03, 0.4, 2)
        sell *= sign < 0 or rng.random() < 0.8
        if (
            rule != "bill-sharing"
        ):  # their formulas are for a retailer that sells dearer than it buys
            buy, sell = max(buy, sell), min(buy, sell)
            compensation = min(compensation, buy - sell)
        positions = community(net_kwh, buy, sell, compensation=compensation)
        ratio = positions.surplus_kwh.sum() / positions.deficit_kwh.sum()
        expected = np.where(net_kwh > 0, *published_prices(rule, buy, sell, ratio, compensation))
        assert bills(rule, positions) / net_kwh == pytest.approx(expected)


def test_a_static_key_leaves_what_a_member_cannot_use_to_the_retailer():
    positions = community([5, 0.5, -1, -3], key=[0.5, 0.25, 0.25, 0], price=0.15)
    bought, sold, payment = SHARING_RULES["static-key"](positions)
    assert bought.tolist() == [2, 0.5, 0, 0]
    assert sold.tolist() == [0, 0, 0.625, 1.875]
    assert payment == pytest.approx([0.3, 0.075, -0.09375, -0.28125])


@pytest.mark.parametrize(("price", "paid"), [(0.15, 0.15), (0.0, 0.0), (np.nan, 0.2)])
def test_a_dynamic_key_follows_the_deficits(price, paid):
    bought, _, payment = SHARING_RULES["dynamic-key"](community([7, 3, -4], price=price))
    assert bought == pytest.approx([2.8, 1.2, 0])
    assert payment == pytest.approx(np.array([2.8, 1.2, -4]) * paid)


def random_positions(rng, one_tariff):
    members = int(rng.integers(1, 9))
    net_kwh = rng.normal(rng.choice([-9, 0, 0, 9]), 2, members) * (rng.random(members) < 0.8)
    size = 1 if one_tariff else members
    sell = rng.uniform(-0.2, 0.2, size) * (rng.random() < 0.8)
    buy = sell + rng.uniform(0, 0.3, size) * (rng.random() < 0.9)
    return community(net_kwh, buy, sell, rng.dirichlet(np.ones(members)), rng.choice([np.nan, 0.1]))


@pytest.mark.parametrize("rule", in_tiers(SHARING_RULES, 1))
def test_money_adds_up_to_the_grids_bill(rule):
    rng = np.random.default_rng(1)
    for _ in range(300):
        positions = random_positions(rng, one_tariff=True)._replace(compensation=0.01)
        deficit, surplus = positions.deficit_kwh.sum(), positions.surplus_kwh.sum()
        shared = min(deficit, surplus)
        if rule == "static-key":
            shared = np.minimum(positions.key * surplus, positions.deficit_kwh).sum()
        binds = rule == "bill-sharing" or (rule.endswith("key") and positions.local_price > 0)
        shared *= binds or positions.buy_price[0] > positions.sell_price[0]
        grid = (deficit - shared) * positions.buy_price - (surplus - shared) * positions.sell_price
        assert bills(rule, positions).sum() == pytest.approx(grid[0])


@pytest.mark.parametrize("rule", in_tiers(SHARING_RULES, 1))
def test_payments_cancel_with_several_tariffs_and_fees(rule):
    rng = np.random.default_rng(2)
    for _ in range(300):
        positions = random_positions(rng, one_tariff=False)
        positions = positions._replace(local_fee=rng.choice([0, 0.05, 0.2], len(positions.names)))
        bought, sold, payment = checked_trade(positions, SHARING_RULES[rule](positions))
        assert [payment.sum(), bought.sum() - sold.sum()] == pytest.approx([0, 0])


FOR_GAIN = [rule for rule in SHARING_RULES if rule != "bill-sharing"]


def on_mixed_tariffs(rng):
    """Prices in steps of 0.05, so that they often tie. Some are negative, and so are some fees."""
    positions = random_positions(rng, one_tariff=False)
    size = rng.choice([1, len(positions.names)], p=[0.2, 0.8])
    ones = np.ones(len(positions.names))
    return positions._replace(
        buy_price=rng.integers(-2, 10, size) * 0.05 * ones,
        sell_price=rng.integers(-3, 7, size) * 0.05 * ones,
        local_fee=rng.choice([0, 0.05, 0.2, -0.05], size) * (rng.random() < 0.6) * ones,
        compensation=rng.choice([0, 0.02, 0.5]),
        local_price=np.nan,
    )


@pytest.mark.parametrize("rule", in_tiers(FOR_GAIN, 1))
def test_no_local_kwh_is_dearer_to_a_buyer_or_earns_a_seller_less_than_its_retailers(rule):
    rng, trades = np.random.default_rng(3), 0
    for _ in range(600):
        positions = on_mixed_tariffs(rng)
        bought, sold, payment = checked_trade(positions, SHARING_RULES[rule](positions))
        limit = positions.buy_price - positions.local_fee
        assert (payment <= bought * limit - sold * positions.sell_price + 1e-12).all()
        # Nor is a rule safe merely by not trading.
        gaps = (
            limit[positions.deficit_kwh > 0, None] - positions.sell_price[positions.surplus_kwh > 0]
        )
        assert bought.any() == (gaps > 1e-6).any()
        trades += bought.any()
    assert trades > 100


@pytest.mark.parametrize("rule", in_tiers(SHARING_RULES, 1))
def test_a_fee_of_0_is_the_limit_of_small_fees(rule):
    rng = np.random.default_rng(4)
    for _ in range(300):
        positions = on_mixed_tariffs(rng)
        free, small = (
            np.array(SHARING_RULES[rule](positions._replace(local_fee=fee + 0 * positions.key)))
            for fee in (0, 1e-9)
        )
        np.testing.assert_allclose(free, small, rtol=0, atol=1e-6)


@pytest.mark.parametrize("rule", ["bill-sharing", "static-key", "dynamic-key"])
def test_an_agreed_price_binds_whatever_the_tariffs(rule):
    rng, price = np.random.default_rng(5), 0.0 if rule == "bill-sharing" else 0.15
    for _ in range(100):
        positions = on_mixed_tariffs(rng)._replace(local_price=price)
        bought, sold, payment = SHARING_RULES[rule](positions)
        assert bought.any() == (positions.deficit_kwh.any() and positions.surplus_kwh.any())
        assert payment == pytest.approx((bought - sold) * price)


@pytest.mark.parametrize("rule", FOR_GAIN)
def test_nobody_trades_where_export_pays_more_than_import_costs(rule):
    assert not np.any(SHARING_RULES[rule](community([3, -3], buy=0.2, sell=0.4)))


@pytest.mark.parametrize("surplus", [1, 3])
def test_compensation_lifts_the_price_no_higher_than_the_retailers(surplus):
    positions = community([2, -surplus], buy=0.3, sell=0.08, compensation=0.5)
    bought, _, payment = SHARING_RULES["supply-demand-ratio"](positions)
    assert (bought[0], payment[0] / bought[0]) == pytest.approx((min(surplus, 2), 0.3))


def test_a_seller_with_a_high_feed_in_tariff_leaves_the_trade_to_the_others():
    positions = community([1, 1, -2, -9], np.array([0.1, 0.3, 9, 9]), np.array([0, 0, 0.06, 0.5]))
    assert SHARING_RULES["mid-market"](positions).payment == pytest.approx([0.08, 0.18, -0.26, 0])


@pytest.mark.parametrize(("fee", "payment"), [(0.05, 0.2), (0.15, 0.15), (0.25, 0.0)])
def test_a_fee_moves_the_price_only_where_the_buyer_would_lose(fee, payment):
    trade = SHARING_RULES["mid-market"](community([1, -1], fee=fee))
    assert trade.payment == pytest.approx([payment, -payment])
    assert trade.bought_kwh[0] == (payment > 0)


def test_with_several_tariffs_each_member_meets_the_other_side_halfway():
    positions = community([1, 1, -1, -1], np.array([0.2, 0.6, 9, 9]), np.array([0, 0, 0, 0.2]))
    assert SHARING_RULES["mid-market"](positions).payment == pytest.approx([0.15, 0.35, -0.2, -0.3])


GOOD = LocalTrade([1, 0], [0, 1], [0.2, -0.2])


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (None, "returned NoneType, not a LocalTrade"),
        (GOOD[:2], "not a LocalTrade"),
        (GOOD._replace(payment=0.0), "payment must be one number for each of the 2 members"),
        (GOOD._replace(sold_kwh=["0", "1"]), "sold_kwh must be one number"),
        (GOOD._replace(sold_kwh=[0, [1]]), "sold_kwh must be one number"),
        (GOOD._replace(payment=[0, np.nan]), "payment of 'no-1' is nan"),
        (GOOD._replace(bought_kwh=[3, 0]), "bought_kwh of 'no-0' is 3, .* its deficit of 2 kWh"),
        (GOOD._replace(sold_kwh=[0, -1]), "sold_kwh of 'no-1' is -1, but must lie between 0"),
        (GOOD._replace(sold_kwh=[0, 0.5]), "buy 1 kWh from each other but sell 0.5"),
        (GOOD._replace(payment=[0.2, 0.2]), "add up to 0.4 and not to 0"),
    ],
)
def test_a_users_wrong_answer_is_refused(answer, message):
    with pytest.raises(InvalidTradeError, match=message):
        checked_trade(community([2, -1]), answer)


def test_a_users_lists_and_rounding_are_accepted():
    trade = checked_trade(community([2, -1]), GOOD._replace(sold_kwh=[-1e-15, 1 + 1e-15]))
    assert np.array(trade).tolist() == [[1, 0], [0, 1], [0.2, -0.2]]
