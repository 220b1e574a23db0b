"""For cases that are worked out on paper, in amounts per hour."""

import pytest

from mgcc.market import StorageBid
from support.bill_audit import ITEMS

PAY_AS_BID = {"pricing": "pay-as-bid"}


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


def store_bidding(charge_price, discharge_price, p_kw=5):
    return lambda view: StorageBid(p_kw, charge_price, p_kw, discharge_price)


def bidding(**changes):
    return lambda view: view.truthful.replace(**changes)


def dictated(folder, sources_kw=(), stores_kw=0, shed=False):
    """The name of a clearing rule that makes these awards, whatever is bid."""
    path = folder / "dictated.py"
    path.write_text(
        "from mgcc.market import schedule_of\n"
        f"def rule(book): return schedule_of(book, {list(sources_kw)}, {stores_kw}, {shed})\n"
    )
    return f"{path}:rule"
