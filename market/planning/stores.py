"""Batteries, vehicles and heat pumps in a plan. Each has a level that links the intervals."""

import numpy as np

from mgcc.market.formulation.sparse_programme import SparseProgramme, Term
from mgcc.market.planning.books import Books
from mgcc.market.planning.window import Window
from mgcc.market.quantities import Counts, Flags, Floats


class StoreColumns:
    """Every array is by interval and store. Levels are those at the end of an interval."""

    def __init__(
        self, programme: SparseProgramme, window: Window, books: Books, ties: Floats | float
    ) -> None:
        """`ties` is a small price on each kWh that is moved, so that none is moved for nothing."""
        self._programme, self._books, self._envelopes = programme, books, window.envelopes
        bids, stores, steps = books.stores, window.stores, window.envelopes
        self.taken = programme.variables(0.0, bids["charge_kw"], ties - bids["charge_price"])
        self.given = programme.variables(0.0, bids["discharge_kw"], ties + bids["discharge_price"])
        zeros = np.zeros(bids.shape)
        self.able = bids["charge_kw"] + bids["discharge_kw"] > 0
        reach_kw = np.where(self.able, np.inf, 0.0)  # what is fixed is left out of the solve
        self.p_kw = programme.variables(-reach_kw, reach_kw)
        net = [(self.p_kw, 1), (self.given, -1), (self.taken, 1)]
        self.power_rows = programme.constrain(net, zeros, zeros)

        self.first_kwh = stores["level_kwh"]
        may_lack, self._waiting = self._lacking_and_waiting(stores["has_needs"])
        highest_kwh = np.where(self._waiting, steps["lowest_kwh"], steps["highest_kwh"])
        self.levels = programme.variables(steps["lowest_kwh"], highest_kwh)
        inflow_kwh = steps["drift_kwh"].copy()
        inflow_kwh[0] += steps["decay"][0] * self.first_kwh
        # What a vehicle or a building needs and does not get. Going without is put off to the last.
        lead = books.lead[:, None]
        self.missed = programme.variables(
            0.0,
            np.where(may_lack, np.inf, 0.0),
            books.lost_price / 2 * (1 - 1e-3 * lead / max(books.lead[-1], 1.0)),
        )
        moves: list[Term] = [(self.taken, -steps["stored_h"]), (self.given, steps["drawn_h"])]
        moves += [(self.missed, -steps["stored_h"]), (self.levels, 1)]
        self.level_rows = programme.constrain(moves, inflow_kwh, inflow_kwh)
        programme.add_term(self.level_rows[1:], self.levels[:-1], -steps["decay"][1:])

        self._batteries = batteries = stores["planned"] & ~stores["has_needs"]
        closing, size_kwh = stores[batteries], (steps["highest_kwh"] - steps["lowest_kwh"])[-1]
        # It ends below or above the level to keep. A free surplus has to be worth more than a tie.
        above = np.maximum(closing["value_above"], 30 * np.min(ties, initial=np.inf))
        worth = np.column_stack([np.maximum(closing["value_below"], above), -above]) / books.hours
        self.off_kwh = programme.variables(0.0, 2 * size_kwh[batteries, None], worth)
        ending: list[Term] = [(self.levels[-1, batteries], 1), (self.off_kwh, [1, -1])]
        programme.constrain(ending, closing["keep_kwh"], closing["keep_kwh"])
        self._share_the_interval()

    def total(self, by_column: Floats) -> Floats:
        """By store, the sum over all its columns that have a cost."""
        total: Floats = by_column[np.array([self.taken, self.given, self.missed])].sum(axis=(0, 1))
        total[self._batteries] += by_column[self.off_kwh].sum(axis=1)
        return total

    def keep_values(self, values: Floats, shares: Floats) -> None:
        """Let each store part with a little energy, at what an earlier plan found a kWh worth.

        A store that was charged just enough has no use for one more kWh, and would pay anything
        for one less. What its energy cost is then the one price that is consistent over time.
        """
        known = np.isfinite(values) & np.isfinite(self._envelopes["highest_kwh"][0])
        known &= ~self._waiting[0]
        most_kwh = shares[known] * self._envelopes["highest_kwh"][0, known].clip(min=0)
        spared = self._programme.variables(0.0, most_kwh, -values[known] / self._books.hours)
        self._programme.add_term(self.level_rows[0, known], spared, 1)

    def choose_sides(self, values: Floats, steps: int, all_at_once: bool) -> bool:
        """Where a store charges and discharges at once in the first `steps`, forbid one side.

        That wastes energy, which pays at a negative price. Unless `all_at_once`, only each
        store's earliest such interval is settled. False if there is none.
        """
        taken, given, own = values[self.taken], values[self.given], self._envelopes
        sizes_kw = self._books.stores["charge_kw"] + self._books.stores["discharge_kw"]
        both = np.minimum(taken, given) > 2e-3 * sizes_kw
        both[steps:] = False
        if not all_at_once:
            both &= both.cumsum(axis=0) == 1
        in_kwh, out_kwh = taken * own["stored_h"], given * own["drawn_h"]
        # With no clear direction, a store that is full makes room and one that is empty fills.
        clear = abs(in_kwh - out_kwh) > np.maximum(in_kwh, out_kwh) / 2
        levels_kwh = np.vstack([self.first_kwh, values[self.levels][:-1]])
        charges = np.where(clear, in_kwh > out_kwh, levels_kwh < own["highest_kwh"] / 2)
        self._programme.fix(np.where(charges, self.given, self.taken)[both], 0.0)
        return bool(both.any())

    def standby(self, steps: Counts) -> Counts:
        """What each battery could give throughout these intervals, as spinning reserve."""
        stores, drawn_h = self._books.stores[steps], self._envelopes["drawn_h"][steps]
        standby = self._programme.variables(0.0, stores["discharge_kw"] * ~stores["flexible"])
        later = steps > 0  # The first book's limits count the level already.
        held: list[Term] = [(standby[later], drawn_h[later]), (self.levels[steps[later] - 1], -1)]
        floor_kwh = self._envelopes["lowest_kwh"][steps[later]]
        self._programme.constrain(held, -np.inf, -floor_kwh.clip(max=0))
        return standby

    def _lacking_and_waiting(self, has_needs: Flags) -> tuple[Flags, Flags]:
        """Where a need can go unmet, and where a car has yet to arrive, so that its level is known.

        A need can go unmet only where doing nothing would not keep a store at its lowest level.
        """
        steps, idle = self._envelopes, ~self.able & has_needs
        lowest_kwh = np.where(has_needs, steps["lowest_kwh"], 0.0)
        idle_kwh = (
            steps["decay"] * np.vstack([self.first_kwh, lowest_kwh[:-1]]) + steps["drift_kwh"]
        )
        rising = has_needs & (lowest_kwh > idle_kwh)
        waiting = np.logical_and.accumulate(idle & (lowest_kwh == idle_kwh))
        return rising | (idle & (steps["decay"] == 0) & ~waiting), waiting

    def _share_the_interval(self) -> None:
        """At a negative price, it can at most charge for a part and discharge for the rest."""
        books, stores = self._books, self._books.stores
        paid = (books.sell_price < 0)[:, None] & (stores["charge_kw"] * stores["discharge_kw"] > 0)
        ratio = stores["charge_kw"][paid] / stores["discharge_kw"][paid]
        shares = [(self.taken[paid], 1), (self.given[paid], ratio)]
        self._programme.constrain(shares, -np.inf, stores["charge_kw"][paid])
