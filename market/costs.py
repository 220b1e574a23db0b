"""What an offer asks, and what its heat saves. Costs are per hour and prices per kWh."""

from mgcc.kernels import kernel
from mgcc.market.quantities import Floats, Record, Records


@kernel
def tabulated_price(offer: Record, curve: Floats, p_kw: float) -> float:
    if offer.curve_points == 0:
        return 0.0
    if p_kw <= curve[0, 0]:
        return float(curve[0, 1])
    for k in range(1, offer.curve_points):
        if p_kw <= curve[k, 0]:
            share = (p_kw - curve[k - 1, 0]) / (curve[k, 0] - curve[k - 1, 0])
            return float((1 - share) * curve[k - 1, 1] + share * curve[k, 1])
    return float(curve[offer.curve_points - 1, 1])


@kernel
def quadratic_stretch(offer: Record, curve: Floats, p_kw: float) -> tuple[float, float, float]:
    """From `p_kw` up to the first value, the cost is `a·P² + b·P + c` with the other two."""
    end_kw, bend = offer.p_max_kw, 0.0
    for k in range(offer.curve_points):
        if curve[k, 0] > p_kw:
            end_kw = min(end_kw, curve[k, 0])
            if k > 0:
                bend = (curve[k, 1] - curve[k - 1, 1]) / (curve[k, 0] - curve[k - 1, 0])
            break
    return end_kw, offer.a + bend, offer.b + tabulated_price(offer, curve, p_kw) - bend * p_kw


@kernel
def running_cost(offer: Record, curve: Floats, p_kw: float) -> float:
    return float((offer.a * p_kw + offer.b + tabulated_price(offer, curve, p_kw)) * p_kw + offer.c)


@kernel
def asking_price(offer: Record, curve: Floats, p_kw: float) -> float:
    """The marginal cost of the quadratic, plus the tabulated price at this output."""
    return float(2 * offer.a * p_kw + offer.b + tabulated_price(offer, curve, p_kw))


@kernel
def heat_saving(
    boilers: Records, lost_heat_price: float, wanted_kw: float, recovered_kw: float
) -> float:
    """The least it would cost to make the useful part of `recovered_kw` in the boilers.

    This is OCCAM's Savings function. Heat that the boilers could not have made is worth the
    price of lost heat.
    """
    useful_kw = min(recovered_kw, wanted_kw)
    if useful_kw <= 0.0:
        return 0.0
    beyond_boilers_kw = wanted_kw
    for boiler in boilers:
        beyond_boilers_kw -= boiler.heat_max_kw
    share_kw = min(useful_kw, max(beyond_boilers_kw, 0.0))
    saving = share_kw * lost_heat_price
    for boiler in boilers:
        useful_kw -= share_kw
        share_kw = min(useful_kw, boiler.heat_max_kw)
        saving += share_kw * boiler.price
    return saving


@kernel
def net_cost(
    offer: Record,
    curve: Floats,
    boilers: Records,
    lost_heat_price: float,
    heat_wanted_kw: float,
    p_kw: float,
) -> float:
    """The running cost less what the unit's heat saves."""
    cost = running_cost(offer, curve, p_kw)
    if offer.heat_ratio > 0.0:
        cost -= heat_saving(boilers, lost_heat_price, heat_wanted_kw, offer.heat_ratio * p_kw)
    return cost
