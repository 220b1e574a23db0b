"""For cases that are worked out on paper, in amounts per hour."""

import pytest

from mgcc.market import StorageBid
from support.bill_audit import ITEMS

PAY_AS_BID = {"pricing": "pay-as-bid"}
PREVENT = {"action": "prevent", "samples": 100, "duration_s": 1}


def bill(results, agent):
    """The items that are not zero. A step is a quarter of an hour, so they are multiplied by 4."""
    row = results.bills.set_index("agent").loc[agent]
    assert row["payment"] == pytest.approx(sum(row[item] for item in ITEMS))
    return pytest.approx({item: 4 * row[item] for item in ITEMS if abs(row[item]) > 1e-9}, abs=1e-6)


def hourly(results, *keys):
    """Figures of the summary, likewise."""
    return pytest.approx([4 * results.summary[key] for key in keys], abs=1e-6)


def blocks(*shares_and_prices):
    return [{"share": share, "price": price} for share, price in shares_and_prices]


def vehicle(name="car", **others):
    """Unless it stays longer, it must take 2 kW in the first interval."""
    stay = {"arrival": "00:00", "departure": "00:15", "energy_kwh": 0.45, "charge_kw": 11}
    return {"name": name, **stay, **others}


def store_bidding(charge_price, discharge_price, p_kw=5):
    return lambda view: StorageBid(p_kw, charge_price, p_kw, discharge_price)


def bidding(**changes):
    return lambda view: view.truthful.replace(**changes)


_RULE = """
import numpy as np
from mgcc.market import schedule_of

def rule(book):
    stores_kw = np.clip({stores_kw}, -book.stores["charge_kw"], book.stores["discharge_kw"])
    return schedule_of(book, np.minimum({sources_kw}, book.offers["p_max_kw"]), stores_kw, {shed})
"""


def dictated(folder, sources_kw=(), stores_kw=0, shed=False):
    """The name of a clearing rule that makes these awards, whatever prices are bid."""
    path = folder / "dictated.py"
    path.write_text(_RULE.format(sources_kw=list(sources_kw), stores_kw=stores_kw, shed=shed))
    return f"{path}:rule"
