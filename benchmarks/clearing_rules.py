"""Each rule on the built-in days: how far above the optimum it ends, and how long it takes."""

import timeit

import numpy as np
import pandas as pd

from mgcc.market import DemandBid, Offer, exact, order_book
from mgcc.runs import compare, load_scenario

CASES = {
    "lv-market": load_scenario("lv-market"),
    "lv-residential, good": load_scenario("lv-residential", {"market.mode": "good-citizen"}),
    **{name: load_scenario(name) for name in ("lv-three-feeders", "occam-houses", "pivot-island")},
    "small-microgrid": load_scenario("small-microgrid"),
}

tables = {name: compare(case).table.set_index("clearing") for name, case in CASES.items()}
for column, factor in (("book_gap", 100), ("run_gap", 100), ("dispatch_us", 1)):
    by_case = pd.DataFrame({name: table[column] * factor for name, table in tables.items()})
    print(column, by_case.round(2).to_string(), sep="\n")

rng, times = np.random.default_rng(0), []
for _ in range(200):
    sizes, (low, a, b, c) = rng.uniform(5, 50, 10), rng.random((4, 10))
    offers = list(map(Offer, sizes, 0.4 * low * sizes, a / 500, b / 5, c))
    book = order_book(offers, demands=[DemandBid(rng.uniform(0.2, 0.8) * sizes.sum())])
    times.append(1e6 * min(timeit.repeat(lambda: exact(book), number=1, repeat=5)))  # noqa: B023
print(f"exact on random books of 10 units: median {np.median(times):.0f} µs, most {max(times):.0f}")
