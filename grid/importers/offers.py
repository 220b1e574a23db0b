"""A generator's limits and costs in a feeder file, as the keys of a source."""

import math
from typing import Any

from mgcc.grid.importers.case import Case, limit_kw
from mgcc.grid.importers.costs import HourlyCost

CAPABILITY_CURVE = "a curve of reactive capability is left out"
REACTIVE_COST = "a cost of reactive power is left out"
UNREADABLE_COST = "a cost that is incomplete, or whose points do not rise, is left out"


def offer_settings(
    case: Case,
    name: str,
    p_kw: float,
    range_mw: tuple[float | None, float | None],
    cost: HourlyCost | None,
    reactive_cost: HourlyCost | None,
) -> dict[str, Any]:
    """`p_kw` is its output in the file, and `range_mw` the least and the most that it can give."""
    settings: dict[str, Any] = {}
    least_kw, most_kw = limit_kw(range_mw[0], 0.0), limit_kw(range_mw[1], math.inf)
    if 0 < most_kw < math.inf:
        settings = {"p_max_kw": most_kw, "p_min_kw": min(max(least_kw, 0.0), most_kw)}
    size_kw = settings.get("p_max_kw", max(p_kw, 0.0))
    if least_kw < 0:
        case.note("the range below 0 kW is left out, since a source cannot draw power", name)
    if cost and size_kw:
        settings |= {"p_max_kw": size_kw, "cost": cost.table(size_kw)}
    elif cost:
        case.note("the cost of a generator with no output and no upper limit is left out", name)
    if reactive_cost:
        constant, linear, square, *higher = (*reactive_cost.coefficients, 0.0, 0.0)
        if square > 0:
            settings["reactive_cost"] = {"a": square}
        # A linear term would pay for absorbing, where a source asks the same either way.
        if constant or linear or square < 0 or any(higher) or reactive_cost.corners:
            case.note(f"{REACTIVE_COST}, but for a quadratic term", name)
    return settings
