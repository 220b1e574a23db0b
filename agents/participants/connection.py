"""The connection to the main grid."""

import math

import mesa

from mgcc.agents.fleets.storage import LOOK_AHEAD_HOURS
from mgcc.agents.participants.base import NamedAgent
from mgcc.agents.specs.grid import GridSpec
from mgcc.agents.specs.market import MarketSpec
from mgcc.grid.arrays import Floats
from mgcc.market.book import Terms

_BUY, _SELL, _REACTIVE, _INTERVAL = map(
    Terms._fields.index, ("buy_price", "sell_price", "reactive_price", "interval")
)


def standing_terms(spec: GridSpec | None, market: MarketSpec, hours: float) -> Terms:
    """The terms of every interval, but for the prices."""
    limit_kw = 0.0 if spec is None else math.inf if spec.limit_kw is None else spec.limit_kw
    good_citizen = market.mode == "good-citizen"
    return Terms(
        hours=hours,
        import_kw=limit_kw,
        export_kw=0.0 if good_citizen else limit_kw,
        good_citizen=good_citizen,
        islanded=spec is None,
        reserve=market.reserve,
        lost_load_price=market.lost_load_price,
        lost_heat_price=market.lost_heat_price,
        time_limit_s=market.time_limit_s,
        soc_low=market.pivot.soc_low,
        soc_high=market.pivot.soc_high,
    )


class GridAgent(NamedAgent):
    """The main grid, which quotes its prices and the limits of the connection.

    The model makes it, under the name "grid". On an island both limits are zero. Its `p_kw`,
    `payment` and `soc` are NaN; the exchange is `model.grid_kw`.
    """

    def __init__(
        self,
        model: mesa.Model,
        spec: GridSpec | None,
        prices: Floats,
        market: MarketSpec,
        hours: float,
        seed: int,
        island_reserve: float,
    ) -> None:
        """`prices` has a row for each interval: buying, selling and reactive."""
        super().__init__(model, "grid")
        self.prices, self._island_reserve = prices, island_reserve
        self.standing_terms = self._usual = standing_terms(spec, market, hours)._replace(seed=seed)

    def terms_when(self, lost: bool) -> Terms:
        """The standing terms with the grid, or while it is lost."""
        if not lost:
            return self._usual
        alone = self._usual._replace(import_kw=0.0, export_kw=0.0, islanded=True, outage=True)
        return alone._replace(reserve=max(self._island_reserve, alone.reserve))

    def terms(self, interval: int) -> Terms:
        """The standing terms with this interval's prices."""
        standing = self.standing_terms
        buy, sell, reactive = [0.0] * 3 if standing.outage else self.prices[interval].tolist()
        fields = list(standing)  # `_replace` would be a fiftieth of a plain step
        fields[_BUY], fields[_SELL], fields[_REACTIVE] = buy, sell, reactive
        fields[_INTERVAL] = interval
        return Terms._make(fields)

    def day_ahead(self, interval: int) -> tuple[tuple[float, ...], tuple[float, ...]]:
        """The published buying and selling prices from this interval on."""
        if self.standing_terms.islanded:
            return (), ()
        end = interval + max(round(LOOK_AHEAD_HOURS / self.standing_terms.hours), 1)
        buy, sell = self.prices[interval:end, :2].T.tolist()
        return tuple(buy), tuple(sell)
