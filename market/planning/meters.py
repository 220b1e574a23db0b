"""The households' meters in a plan, and the local market between them.

What a household's devices lack or have over crosses its meter, from or to its retailer or its
neighbours. One row for each interval says that neighbours buy what neighbours sell, and its dual
is the expected local price. At those prices each household's part of the plan is its own best one.

The parties are the households, and lastly all other devices together. Those deal with the
microgrid's market in place of a retailer, so their meter only says what they can trade locally.
"""

import numpy as np

from mgcc.market.formulation.sparse_programme import Solution, SparseProgramme, Term
from mgcc.market.planning.books import Books
from mgcc.market.planning.directions import Directions
from mgcc.market.planning.peaks import add_peaks, import_caps
from mgcc.market.planning.sites import MeterPlan, Sites
from mgcc.market.quantities import TOLERANCE_KW, Counts, Flags, Floats
from mgcc.market.rows import load_rows, source_rows, store_rows, unit_rows

RETAIL, LOCAL = 0, 1
_NEAR = 1e-5  # of a meter's reach


class MeterColumns:
    """`bought` and `sold` are by interval and party, and then with the retailer and locally."""

    def __init__(
        self,
        programme: SparseProgramme,
        sites: Sites,
        books: Books,
        powers: tuple[Counts, Counts],
        exports: Flags | None,
    ) -> None:
        """`powers` are the columns of the units and of the blocks that are shed."""
        self._programme, self._sites, self._books = programme, sites, books
        book, stores, homes = books.first, books.stores, slice(sites.households)
        blocks = load_rows(book).start + book.blocks["load"]
        self.load_kw = sites.by_party(books.demands["p_kw"], load_rows(book))
        taking_kw = self.load_kw + sites.by_party(stores["charge_kw"], store_rows(book))
        giving_kw = sites.by_party(stores["discharge_kw"], store_rows(book)) - self.load_kw
        giving_kw += sites.by_party(books.offers["p_max_kw"], source_rows(book))
        self._shedding_kw = sites.by_party(books.blocks["p_kw"], blocks)
        giving_kw += self._shedding_kw
        limits_kw = np.full((2, *self.load_kw.shape), np.inf)
        limits_kw[:, :, homes] = sites.import_kw, sites.export_kw
        able_kw = np.array([taking_kw, giving_kw.clip(min=0)])
        self._reach_kw = reach_kw = np.minimum(able_kw, limits_kw)
        self.bought, self.sold = self._add_ways(able_kw, limits_kw)

        # Load is cut where a household cannot keep within its own limit in any other way.
        least_kw = sites.by_party(books.offers["p_min_kw"], source_rows(book))
        stuck_kw = np.array([self.load_kw, least_kw - self.load_kw]) - limits_kw
        self.lost, spilled = programme.variables(0.0, 2 * stuck_kw.clip(min=0), books.lost_price)
        crossing: list[Term] = [(self.bought, 1), (self.sold, -1), (self.lost, 1), (spilled, -1)]
        self._rows = programme.constrain(crossing, self.load_kw, self.load_kw)
        for columns, rows in zip(powers, (unit_rows(book), blocks), strict=True):
            programme.add_term(self._rows[:, sites.owner[rows]], columns, 1)

        self._peaks = {
            household: add_peaks(programme, peaks, self.bought[:, household], books.hours)
            for household, peaks in sites.peaks.items()
        }
        self._allowances, self._beyond, self._carried = self._add_allowances()
        ways = (self.bought, self.sold)
        self.directions = Directions(programme, ways, reach_kw, self._gain(), exports)
        self.may_resell = bool((self.directions.at_stake & self._trades.any(axis=0))[:, :-1].any())

    def export_only_what_is(self, given: Counts) -> None:
        """While it exports, a meter that splits an interval has its own load to cover too.

        `given` is by interval and unit. Without this, a resale would seem to need no store.
        """
        if self.directions.splits_intervals:
            at_stake, owner = self.directions.at_stake, self._sites.owner[: given.shape[1]]
            share = self.load_kw / np.where(at_stake, self._reach_kw[1], 1.0)
            factors = (at_stake * (1 + share))[..., None]
            rows = self._programme.constrain([(self.sold, factors)], -np.inf, self._shedding_kw)
            self._programme.add_term(rows[:, owner], given, -1.0 * at_stake[:, owner])

    def total(self, by_column: Floats) -> Floats:
        """By household, the sum over all its columns that have a cost."""
        total: Floats = by_column[np.array([self.bought, self.sold])].sum(axis=(0, 1, 3))
        total += by_column[self.lost].sum(axis=0)
        for household, peaks in self._peaks.items():
            total[household] += by_column[peaks].sum()
        for allowance, beyond in zip(self._sites.allowances, self._beyond, strict=True):
            total[allowance.household] += by_column[beyond]
        return total[:-1]

    def _add_ways(self, able_kw: Floats, limits_kw: Floats) -> tuple[Counts, Counts]:
        programme, sites = self._programme, self._sites
        self._fee = fee = np.append(sites.fee, 0.0 if np.isfinite(sites.fee).any() else np.inf)
        buyers, sellers = (self._reach_kw > TOLERANCE_KW) & np.isfinite(fee)
        trades = [buyers & (sellers.sum(axis=1, keepdims=True) > sellers)]
        trades += [sellers & (buyers.sum(axis=1, keepdims=True) > buyers)]
        self._trades = np.array(trades)
        # A bound that is just reached would take a part of the price, so these are wider.
        most_kw = np.minimum(2 * able_kw, limits_kw)
        most_kw = np.stack([most_kw, most_kw * self._trades], axis=-1)
        prices = np.zeros(most_kw.shape)
        prices[:, :, :-1, RETAIL] = sites.buy_price, -sites.sell_price
        # Nobody trades with a neighbour for no gain.
        prices[0, :, :, LOCAL] = np.where(np.isfinite(fee), fee + sites.keen / 2, 0.0)
        ways = programme.variables(0.0, most_kw, prices)
        limited = self._trades & (limits_kw < 2 * able_kw)
        programme.constrain([(ways[limited], 1)], -np.inf, limits_kw[limited])
        zeros = np.zeros(self._books.steps)
        local = [(ways[1, :, :, LOCAL], 1), (ways[0, :, :, LOCAL], -1)]
        self._local_rows = programme.constrain(local, zeros, zeros)
        return ways[0], ways[1]

    def _add_allowances(self) -> tuple[Counts, Counts, Counts]:
        """Returns their rows, and the columns of what is bought beyond them and carried on."""
        programme, allowances = self._programme, self._sites.allowances
        beyond = programme.variables(0.0, np.inf, [each.surcharge for each in allowances])
        free_kw = [each.free_kwh / self._books.hours for each in allowances]
        rows = programme.constrain([(beyond, -1)], -np.inf, free_kw)
        onward = np.array([each.carried_to for each in allowances], np.int64)
        carried = programme.variables(0.0, np.where(onward, np.inf, 0.0), self._sites.keen / 8)
        programme.add_term(rows, carried, 1)
        programme.add_term(rows[np.arange(len(rows)) + onward], carried, -1)
        for place, allowance in enumerate(allowances):
            row, at = rows[place : place + 1], (allowance.intervals, allowance.household, RETAIL)
            programme.add_term(row, self.bought[at], 1)
            programme.add_term(row, self.sold[at], -1 * allowance.nets)
        return rows, beyond, carried

    def _gain(self) -> Floats:
        """The most that each party could earn on a kWh that it takes in and gives out again."""
        sites, books, (buys, sells) = self._sites, self._books, self._trades
        # The other devices pay and earn a price between the grid's two.
        low, high = np.sort([books.buy_price, books.sell_price], axis=0)[:, :, None]
        dearest_buy, dearest_sell = sites.dearest()
        most_paid = np.hstack([dearest_buy, high]) - self._fee
        least_asked = np.hstack([sites.sell_price, low])
        best_bid = most_paid.max(axis=1, where=buys, initial=-np.inf, keepdims=True)
        best_ask = least_asked.min(axis=1, where=sells, initial=np.inf, keepdims=True)
        buy = np.hstack([sites.buy_price, low])
        sell = np.hstack([dearest_sell, high])
        gain = np.maximum(
            np.where(sells, best_bid - buy, 0.0), np.where(buys, sell - best_ask - self._fee, 0.0)
        )
        gain[:, :-1] = np.maximum(gain[:, :-1], sites.sell_price - sites.buy_price)
        return np.where(gain > sites.keen / 2, gain + sites.keen, 0.0)

    def net_kw(self, values: Floats, way: int) -> Floats:
        """By interval and party, what is bought from the retailer, or locally."""
        net_kw: Floats = values[self.bought[..., way]] - values[self.sold[..., way]]
        return np.where(np.abs(net_kw) > _NEAR * self._reach_kw.sum(axis=0), net_kw, 0.0)

    def hourly_costs(self, plan: MeterPlan) -> Floats:
        """What all households pay for energy, at their marginal prices."""
        retail_kw = plan.net_kw - plan.local_kw
        paid = retail_kw * np.where(retail_kw > 0, plan.buy_price, plan.sell_price)
        paid += plan.local_kw * np.where(plan.local_kw > 0, self._sites.fee, 0.0)
        hourly: Floats = paid.sum(axis=1)
        return hourly

    def read(self, solution: Solution) -> MeterPlan:
        sites, hours, values = self._sites, self._books.hours, solution.values
        retail_kw, local_kw = (self.net_kw(values, way) for way in (RETAIL, LOCAL))
        net_kw, homes = retail_kw + local_kw, slice(sites.households)
        buy, sell = sites.buy_price.copy(), sites.sell_price.copy()
        cap_kw, bank_kwh = np.full(buy.shape, np.inf), np.full(buy.shape, np.nan)
        duals, free_kwh = solution.duals[self._allowances], -hours * values[self._carried]
        onward = np.array([each.carried_to for each in sites.allowances], np.int64)
        np.add.at(free_kwh, np.arange(len(onward)) + onward, hours * values[self._carried])
        for allowance, dual, more_kwh in zip(sites.allowances, duals, free_kwh, strict=True):
            at = (allowance.intervals, allowance.household)
            buy[at] -= dual
            sell[at] -= dual * allowance.nets
            if allowance.banked:
                bank_kwh[at] = allowance.free_kwh + more_kwh - retail_kw[at].sum() * hours
        for household, peak in self._peaks.items():
            import_kw = net_kw[:, household].clip(min=0)
            cap_kw[:, household] = import_caps(
                sites.peaks[household], values[peak], import_kw, hours
            )
        # One more kWh sold than bought is one that somebody takes for nothing.
        local_price = np.where(
            self._trades.any(axis=(0, 2)), solution.duals[self._local_rows], np.nan
        )
        peak_kw = {household: values[peak[:, 0]] for household, peak in self._peaks.items()}
        worth, net_kw, local_kw = solution.duals[self._rows], net_kw[:, homes], local_kw[:, homes]
        traded = self._last_prices(net_kw, (buy, sell), local_price[:, None], worth[:, homes])
        last_price, turned = (
            np.column_stack([traded, worth[:, -1]]),
            np.zeros(sites.households, bool),
        )
        return MeterPlan(
            net_kw,
            local_kw,
            buy,
            sell,
            cap_kw,
            bank_kwh,
            peak_kw,
            local_price,
            worth,
            last_price,
            turned,
        )

    def _last_prices(
        self, net_kw: Floats, retail: tuple[Floats, Floats], local_price: Floats, worth: Floats
    ) -> Floats:
        """What the last kWh that crosses each meter costs or earns; if none does, its worth."""
        (buys, sells), (buy, sell) = self._trades[:, :, :-1], retail
        local_cost = local_price + self._fee[:-1] + self._sites.keen / 2
        paid = np.where(buys, np.minimum(buy, local_cost), buy)
        earned = np.where(sells, np.maximum(sell, local_price), sell)
        still = worth.clip(np.minimum(paid, earned), np.maximum(paid, earned))
        return np.select([net_kw > 0, net_kw < 0], [paid, earned], still)
