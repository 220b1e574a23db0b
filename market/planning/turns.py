"""Making sure that no household loses by what the local market has it do.

A plan may ask a household to turn from what it would do alone: to run its meter the other way, or
to start its generator. Marginal prices do not ensure that such a turn pays it. So it is first
planned alone. If it would lose, it asks a markup on what it sells to its neighbours. If that does
not make up for the loss, it is held to the directions and the starts of its plan alone. That plan
then stays open to it, and so it can no longer lose.
"""

import numpy as np

from mgcc.market.planning.books import Books
from mgcc.market.planning.model import Guess, WindowPlan
from mgcc.market.planning.sources import has_lumps
from mgcc.market.planning.window import Window
from mgcc.market.quantities import Flags, Floats
from mgcc.market.rows import source_rows, unit_rows

_TO_SPARE = 1.25  # a markup is this much higher than needed, as less will be sold at it


class Turns:
    """A plan is judged with the guess that it was solved with. Results are by household."""

    def __init__(self, window: Window, books: Books, followed: int) -> None:
        self._sites, self._books, self._followed = window.sites, books, followed
        self._sources = source_rows(books.first)
        self.starters: Flags = has_lumps(window, books) & window.in_households()[self._sources]

    def running(self, guess: Guess, running: Flags) -> Flags:
        """This commitment, but for the units of held households, which run as they do alone."""
        if not (self._sites and guess.alone):
            return running
        held = np.append(guess.held, False)[self._sites.owner[self._sources]]
        return np.where(held, guess.alone.running[: len(running)], running)

    def turned(self, guess: Guess, plan: WindowPlan) -> Flags:
        """Whether its meter or one of its units runs against its plan alone."""
        if not (self._sites and guess.alone):
            return np.zeros(len(plan.household_costs), bool)
        started = (plan.running != guess.alone.running)[: self._followed] & self.starters
        turns = self._sites.by_party(1.0 * started, self._sources).sum(axis=0)
        if guess.meters_export is not None:
            turns += (_sides_alone(guess) == np.where(guess.meters_export, -1, 1)).sum(axis=0)
        turned: Flags = turns[:-1] > 0
        return turned

    def savings(self, guess: Guess, plan: WindowPlan) -> Floats:
        """What the plan saves it against being alone. Shared limits count at their price."""
        if not (self._sites and guess.alone):
            return np.zeros(len(plan.household_costs))
        limit_price = plan.congestion + plan.connection_price[:, None]
        relief = limit_price * (plan.p_kw - guess.alone.p_kw) * self._books.hours
        savings: Floats = guess.alone.household_costs - plan.household_costs
        savings += self._sites.by_party(relief, unit_rows(self._books.first))[:, :-1].sum(axis=0)
        savings += guess.markup * self._sold_kwh(plan)  # which the plan took for a cost
        return savings

    def losers(self, guess: Guess, plan: WindowPlan) -> Flags:
        """Whether it loses by its turns, and by more than the plan's prices can tell apart."""
        if not plan.meters:
            return np.zeros(0, bool)
        error = plan.precision * np.abs(plan.meters.net_kw).sum(axis=0) * self._books.hours
        losers: Flags = plan.meters.turned & (self.savings(guess, plan) < -error)
        return losers

    def marked_up(self, guess: Guess, plan: WindowPlan) -> Guess | None:
        """The guess in which losers ask enough more. None if no loser sells enough for that."""
        if not (losers := self.losers(guess, plan)).any():
            return None
        sold_kwh, lost = self._sold_kwh(plan), -_TO_SPARE * self.savings(guess, plan)
        sellers = losers & (lost < sold_kwh * self._books.usual_price)
        more = np.divide(lost, sold_kwh, np.zeros(len(lost)), where=sellers)
        return guess._replace(markup=guess.markup + more) if sellers.any() else None

    def _sold_kwh(self, plan: WindowPlan) -> Floats:
        assert plan.meters
        sold_kwh: Floats = (-plan.meters.local_kw).clip(min=0).sum(axis=0) * self._books.hours
        return sold_kwh


def holding(guess: Guess, households: Flags | bool) -> Guess:
    """The guess with these households held too, and all held meters turned back."""
    held = guess.held | households
    guess = guess._replace(held=held, markup=guess.markup * ~held)
    if guess.meters_export is None or not held.any():
        return guess
    exports = np.where(held_meters(guess), _sides_alone(guess) > 0, guess.meters_export)
    return guess._replace(meters_export=exports)


def held_meters(guess: Guess) -> Flags:
    """By interval and party, where a meter has to keep the direction of its plan alone."""
    held: Flags = (_sides_alone(guess) != 0) & np.append(guess.held, False)
    return held


def _sides_alone(guess: Guess) -> Floats:
    """By interval and party, where it matters: 1 if it exports alone, -1 if it imports, else 0."""
    sides = np.zeros(guess.at_stake.shape)
    if guess.alone and guess.alone.meters:
        sides[:, :-1] = -np.sign(guess.alone.meters.net_kw)
    return sides * guess.at_stake
