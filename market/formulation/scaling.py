"""An order book in other units, because a solver's tolerances are absolute."""

import numpy as np

from mgcc.market.book import OrderBook
from mgcc.market.quantities import Floats

_USUAL_KW, _USUAL_PRICE = 30.0, 0.2
_STEP = 16.0  # Scaling by a power of two leaves no rounding.


def usual_units(book: OrderBook) -> tuple[float, float]:
    """The kW and the price that should count as 1. Both are 1 for a small microgrid in euros."""
    offers, stores, terms = book.offers, book.stores, book.terms
    sizes = (offers["p_max_kw"], stores["charge_kw"], stores["discharge_kw"], book.demands["p_kw"])
    grid = [terms.buy_price, terms.sell_price]
    prices = (offers["b"], book.curves[..., 1].ravel(), stores["discharge_price"], grid)
    largest_kw = np.concatenate(sizes).max(initial=0, keepdims=True)
    return _unit(largest_kw, _USUAL_KW), _unit(np.abs(np.concatenate(prices)), _USUAL_PRICE)


def _unit(values: Floats, usual: float) -> float:
    values = values[np.isfinite(values) & (values > 0)]
    steps = np.log(np.median(values) / usual) / np.log(_STEP) if len(values) else 0.0
    return float(_STEP ** np.trunc(steps))


def in_units(book: OrderBook, unit_kw: float, unit_price: float) -> OrderBook:
    """A copy in which active power, heat and their prices are divided by these."""
    scaled = book.copy()
    for records in (scaled.offers, scaled.stores, scaled.demands, scaled.blocks, scaled.boilers):
        for name in records.dtype.names or ():
            if name.endswith("_kw") and name != "kvar_per_kw":
                records[name] /= unit_kw
            elif name.endswith("price") or name == "b":
                records[name] /= unit_price
    scaled.offers["a"] *= unit_kw / unit_price
    for name in ("c", "start_cost"):
        scaled.offers[name] /= unit_kw * unit_price
    scaled.curves[:] /= (unit_kw, unit_price)
    scaled.heat_demands[:] /= unit_kw
    terms = book.terms._asdict()
    terms |= {name: terms[name] / unit_kw for name in terms if name.endswith("_kw")}
    terms |= {name: terms[name] / unit_price for name in terms if name.endswith("_price")}
    return scaled.with_terms(book.terms._replace(**terms))
