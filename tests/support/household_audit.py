"""Random households for any scenario, and the audit of their meters and bills.

The run has to lie within the first 75 minutes of a June day.
"""

import numpy as np

from support.run_arrays import HOURS, SLACK, assert_close, columns

TABLES = ("source", "storage", "load", "vehicle", "heat_pump", "appliance", "curtailable")
PRICES = {"buy_price": 0.3, "sell_price": 0.05}
TARIFFS = {
    "flat": PRICES | {"local_fee": 0.03, "fixed_per_month": 72},
    "bands": {
        "sell_price": 0.05,
        "peak_price": 30,
        "band": [
            {"name": "early", "hours": "00:00-00:30", "buy_price": 0.15},
            {"name": "late", "otherwise": True, "buy_price": 0.35},
        ],
    },
    "tiers": PRICES | {"tier": [{"above_kwh": 2880, "buy_price": 0.4}]},
    "net-metering": PRICES | {"net_metering": True},
}
_HOURS_IN_JUNE = 720


def with_households(settings, seed, sharing, tariff):
    """The same scenario, with most of its devices behind three meters."""
    rng = np.random.default_rng(seed)
    names = rng.permutation([own["name"] for table in TABLES for own in settings.get(table, [])])
    owned = names[: max(3, len(names) - int(rng.integers(3)))].tolist()
    households = [
        {"name": f"home{i}", "devices": owned[i::3], "tariff": "retail"}
        for i in range(min(3, len(owned)))
    ]
    tables = {"tariff": {"retail": TARIFFS[tariff]}, "community": {"sharing": sharing}}
    tables["market"] = settings["market"] | {"recover_deficit": bool(rng.random() < 0.3)}
    return settings | tables | {"household": households}


def audit_households(run):
    results, on_grid = run.results, run.intervals.supply == "grid"
    bills, households = results.bills, results.households.set_index("household")
    assert_close(bills.payment.sum(), 0, "the sum of all payments")
    paid = -bills.groupby("household").payment.sum()[households.index]
    assert_close(paid, households.bill, "what a household's devices paid")
    by_name, at_retail = dict(iter(results.meters.groupby("household"))), 0.0
    for household in run.tables["household"]:
        meter = columns(by_name[household["name"]])
        net_kw = run.dispatch.p_kw[:, run.columns_of(household["devices"])].sum(axis=1)
        assert_close(meter.import_kw, (-net_kw).clip(min=0), "import")
        assert_close(meter.export_kw, net_kw.clip(min=0), "export")
        assert (meter.local_bought_kw <= meter.import_kw + SLACK).all()
        assert (meter.local_sold_kw <= meter.export_kw + SLACK).all()
        assert_close(meter.bill.sum(), households.bill[household["name"]], "the meter's bills")
        at_retail += _retail_bill(run.tables["tariff"]["retail"], meter)
    sharing = run.tables["community"]["sharing"]
    if sharing != "market" and on_grid.all():
        # Only the households trade, so what they pay each other cancels.
        assert_close(households.local_bought_kwh.sum(), households.local_sold_kwh.sum(), "trade")
        other_items = bills[bills.household != ""].filter(["heat", "shedding", "uplift"])
        expected = at_retail - other_items.to_numpy().sum()
        assert_close(households.bill.sum(), expected, "the community's bill")
    if sharing == "none" and "grid" in run.tables:
        assert_close(households.saving, 0, "the saving with no sharing")


def _retail_bill(tariff, meter):
    """What goes to the retailer and the network operator."""
    share_of_month = len(meter.bill) * HOURS / _HOURS_IN_JUNE
    bought_kwh = (meter.import_kw - meter.local_bought_kw) * HOURS
    sold_kwh = (meter.export_kw - meter.local_sold_kw).sum() * HOURS
    early, late = (band["buy_price"] for band in tariff.get("band", [tariff] * 2))
    bill = early * bought_kwh[:2].sum() + late * bought_kwh[2:].sum()
    bill -= tariff["sell_price"] * sold_kwh
    for tier in tariff.get("tier", []):
        beyond_kwh = max(bought_kwh.sum() - tier["above_kwh"] * share_of_month, 0)
        bill += (tier["buy_price"] - late) * beyond_kwh
    if tariff.get("net_metering"):
        bill -= (late - tariff["sell_price"]) * min(bought_kwh.sum(), sold_kwh)
    monthly = tariff.get("fixed_per_month", 0) + tariff.get("peak_price", 0) * meter.import_kw.max()
    fee = tariff.get("local_fee", 0) * meter.local_bought_kw.sum() * HOURS
    return bill + monthly * share_of_month + fee
