"""What tiers and net metering make a kWh worth, given what a meter is expected to show later.

Both depend on a whole month or more, and a plan sees a day or two. So the energy that is expected
beyond the plan is taken as given. What it leaves of a tier, or of the banked kWh, is an allowance.
"""

import numpy as np

from mgcc.market.billing.tariff import NetMetering, Tariff
from mgcc.market.planning.sites import Allowance
from mgcc.market.quantities import Floats


def has_rising_tiers(tariff: Tariff) -> bool:
    """Only those can be planned for. Falling ones count as the month stands."""
    return tariff.tiers is not None and bool((tariff.tiers.buy_step >= 0).all())


def allowances_of(
    household: int, tariff: Tariff, span: slice, counted_kwh: Floats, expected_kwh: Floats
) -> tuple[Floats, list[Allowance]]:
    """The buying price within the allowances, by interval of the `span`, and the allowances.

    Args:
        counted_kwh: What the meter has counted this month, by band if it nets.
        expected_kwh: Its net import in each interval from the span's first, as far as is known.
    """
    terms, steps, first = tariff.net_metering, span.stop - span.start, tariff.month[span.start]
    known = slice(span.start, span.start + len(expected_kwh))
    month, band = tariff.month[known] - first, tariff.band[known] * (terms is not None)
    if terms is None:
        expected_kwh = expected_kwh.clip(min=0)
    shape = (month[-1] + 1, len(counted_kwh))
    cell = month * shape[1] + band
    inside_kwh, net_kwh = (
        np.bincount(cell[:end], expected_kwh[:end], shape[0] * shape[1]).reshape(shape)
        for end in (steps, None)
    )
    net_kwh[0] += counted_kwh
    month, band = month[:steps], band[:steps]
    price, found = tariff.buy_price[span], []
    if terms is not None:
        needed_kwh, low, high = _bank(terms, first, net_kwh)
        price, free_kwh = low[month, band], inside_kwh - net_kwh - needed_kwh
        cells = sorted(set(zip(month.tolist(), band.tolist(), strict=True)))
        for place, at in enumerate(cells):
            # Where the plan has both months, it decides itself how much is carried over.
            following, onward = (at[0] + 1, int(terms.carried_to[first + at[0], at[1]])), 0
            if (
                following in cells
                and not terms.true_up[first + at[0]]
                and high[following] <= high[at]
            ):
                onward = cells.index(following) - place
                free_kwh[at] += needed_kwh[at]
                free_kwh[following] += min(net_kwh[at], 0.0)
            within, terms_of = (
                (month == at[0]) & (band == at[1]),
                (free_kwh[at], high[at] - low[at]),
            )
            found.append(Allowance(household, within, *terms_of, True, True, onward))
    for later in range(month[-1] + 1) if has_rising_tiers(tariff) else ():
        assert tariff.tiers is not None
        billed = (net_kwh[later] > 0) | (terms is None)
        within, outside_kwh = (
            (month == later) & billed[band],
            (net_kwh - inside_kwh)[later] @ billed,
        )
        usual = np.bincount(tariff.band[span][month == later]).argmax()
        tiers = zip(
            tariff.tiers.start_kwh[first + later, usual], tariff.tiers.buy_step[usual], strict=True
        )
        found += [
            Allowance(household, within, start_kwh - outside_kwh, step, terms is not None)
            for start_kwh, step in tiers
            if step and np.isfinite(start_kwh) and within.any()
        ]
    return price, found


def _bank(terms: NetMetering, first: int, net_kwh: Floats) -> tuple[Floats, Floats, Floats]:
    """By month and band: the banked kWh that later months need, and a kWh's worth if not or so.

    `net_kwh` is each month's own, and gets what is carried into it added.
    """
    months = range(first, first + len(net_kwh))
    needed_kwh, low = np.zeros(net_kwh.shape), terms.surplus_price[months].copy()
    later_price = np.tile(terms.buy_price, (len(months), 1))
    carrying = [k for k, month in enumerate(months[:-1]) if not terms.true_up[month]]
    for k in reversed(carrying):
        to = terms.carried_to[months[k]]
        needed_kwh[k], low[k] = (net_kwh + needed_kwh)[k + 1, to].clip(min=0), low[k + 1, to]
        later_price[k] = np.where(net_kwh[k + 1] > 0, terms.buy_price, later_price[k + 1])[to]
    for k in carrying:
        np.add.at(net_kwh[k + 1], terms.carried_to[months[k]], net_kwh[k].clip(max=0))
    high = np.where((net_kwh > 0) | (needed_kwh == 0), terms.buy_price, later_price)
    return needed_kwh, np.minimum(low, high), high
