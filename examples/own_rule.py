"""A clearing rule is a function from an order book to a schedule."""

import numpy as np

from mgcc.market import schedule_of
from mgcc.runs import load_scenario, run


def renewables_only(book):
    """Run PV and wind as far as the load can use them, and buy the rest."""
    offers = book.offers
    output_kw = offers["p_max_kw"] * offers["renewable"]
    used = min(book.demands["p_kw"].sum() / max(output_kw.sum(), 1e-9), 1.0)
    return schedule_of(book, np.where(used * output_kw < offers["p_min_kw"], 0, used * output_kw))


if __name__ == "__main__":
    for rule in ("priority-list", f"{__file__}:renewables_only"):
        summary = run(load_scenario("lv-market", {"market.clearing": rule})).summary
        print(f"{rule.rpartition(':')[2]:16}{summary['total_cost']:.2f}")
