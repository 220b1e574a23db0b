"""The `[grid]` of a scenario made from a feeder: its prices and its limit."""

import math

from mgcc.grid.importers.case import Case

ASSUMED_PRICES = {"buy_price": 0.3, "sell_price": 0.08}


def grid_prices(case: Case, import_kw: float) -> dict[str, float]:
    """The slack's marginal costs, or nothing if the file has none that can serve as prices."""
    priced = [supply for supply in case.supplies if supply.cost]
    cost = priced[0].cost if priced else None
    if cost is None:
        return {}
    each_kw = import_kw / len(case.supplies)
    buy, sell = cost.price(max(each_kw, 0.0)), cost.price(min(each_kw, 0.0), upward=False)
    if buy <= 0 or any(supply.cost != cost for supply in case.supplies):
        for supply in priced:
            case.note("the grid has one price above 0, so this cost is left out", supply.name)
        return {}
    for supply in priced:
        if not cost.is_two_prices or sell > buy:
            sentence = "the grid's prices are constant, so they are the marginal cost of this one"
            case.note(sentence, supply.name)
        if sell <= 0 and import_kw < 0:
            case.note(
                "export earns nothing, so generators may give less than in the file", supply.name
            )
    return {"buy_price": buy, "sell_price": min(sell, buy)}


def grid_limit(case: Case, import_kw: float) -> dict[str, float]:
    """The wider of the limits on import and export, unless the file's own flow breaks it."""
    supplies = [supply for supply in case.supplies if supply.import_kw > 0]  # 0 stands for none
    if not supplies:
        return {}
    most_in, most_out = (
        sum(getattr(supply, key) for supply in supplies) for key in ("import_kw", "export_kw")
    )
    can_export = any(
        element.sign * element.p_kw > 0 or element.settings for element in case.elements
    )
    limit_kw = max(most_in, most_out) if can_export else most_in
    if limit_kw < abs(import_kw) or len(case.feeder.infeeds) > 1:
        sentence, limit_kw = "the limits on the grid's power are left out", math.inf
    else:
        sentence = "the grid has one limit for both directions, so the narrower is left out"
    for supply in supplies:
        if supply.import_kw < limit_kw or (can_export and supply.export_kw < limit_kw):
            case.note(sentence, supply.name)
    return {"limit_kw": limit_kw} if limit_kw < math.inf else {}
