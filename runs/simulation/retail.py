"""What is billed after the market has settled: the households' tariffs, and the uplift."""

import numpy as np

from mgcc.agents.households.accounts import NO_BILL, Billed, HouseholdAccounts
from mgcc.agents.households.device_parts import DeviceParts
from mgcc.agents.households.metered import add_up
from mgcc.agents.participants.household import HouseholdDesk
from mgcc.agents.specs.household import MARKET
from mgcc.grid.arrays import Floats, Records
from mgcc.market.billing.deficit import bill_uplift
from mgcc.market.billing.settlement import Accounts
from mgcc.market.households.local_market import LocalAwards, at_prices
from mgcc.market.schedule import Bill
from mgcc.runs.inputs.scenario.loading import Scenario
from mgcc.runs.simulation.interval import Interval


class Retail:
    def __init__(
        self, scenario: Scenario, accounts: HouseholdAccounts | None, desk: HouseholdDesk | None
    ) -> None:
        """The last two are None without households."""
        self.accounts, self._desk, self._ownership = accounts, desk, scenario.ownership
        self._recovers, self._balance = scenario.spec.market.recover_deficit, 0.0
        rows, count = scenario.inventory.rows, len(scenario.inventory.devices)
        self._consumers = np.isin(np.arange(count), range(rows.flexible.start, rows.loads.stop))
        self._has_market, self._parts = scenario.spec.community.sharing == MARKET, None
        if self._ownership and scenario.spec.grid:
            self._parts = DeviceParts(self._ownership, scenario.inventory, scenario.clock.hours)
        if self._ownership:
            # A household is at the bus of its first device. The other party is at none.
            owner, households = self._ownership.owner[: len(scenario.bus)], len(self._ownership)
            self._bus = np.zeros(households + 1, np.int64)
            self._bus[owner[::-1]] = scenario.bus[::-1]

    def bill(
        self, interval: Interval, accounts: Accounts, operator: Bill
    ) -> tuple[Billed | None, Accounts, Bill]:
        """Complete the interval's awards. The operator's money is returned with what that adds."""
        awards, billed, balance = interval.awards, self._bill_households(interval), 0.0
        if billed:
            if self._parts:
                islanded = interval.cost_book.terms.islanded
                self._parts.apportion(interval.number, awards, billed.households, islanded)
            balance = billed.operator_margin
            operator = operator._replace(energy=operator.energy + balance)
        balance += accounts.operator_balance
        if self._recovers:
            taken_kw = self._taken_kw(awards, billed)
            balance += bill_uplift(awards, taken_kw, self._balance + balance)
        if self._ownership and billed:
            add_up(self._ownership.owner, awards, billed.households)
        return billed, accounts._replace(operator_balance=balance), operator

    def recall(self, interval: Interval, metered: Records) -> Billed | None:
        """Move all meters on, through an interval that an earlier run has billed."""
        if self.accounts is None:
            return None
        islanded = interval.cost_book.terms.islanded
        self.accounts.read(interval.number, metered, islanded)
        if self._parts:
            self._parts.read(interval.number, interval.awards, metered, islanded)
        return Billed(metered, NO_BILL, 0.0)

    def advance(self, interval: Interval) -> None:
        """Keep what later intervals and the households' agents need of this one."""
        self._balance += interval.accounts.operator_balance
        if self._desk and interval.billed:
            self._desk.metered = interval.billed.households
            self._desk.open()

    def _bill_households(self, interval: Interval) -> Billed | None:
        accounts, traded, price = self.accounts, interval.traded, interval.prices.energy
        if accounts is None:
            return None
        if interval.cost_book.terms.outage and not self._has_market:
            return accounts.bill_outage_at_tariffs(interval.number, interval.awards)
        if traded is None:
            return accounts.bill_on_island(interval.number, interval.awards, price)
        local = self._at_own_buses(traded.local, interval.bus_prices)
        return accounts.bill(interval.number, interval.awards, traded.decision.meters, local, price)

    def _at_own_buses(self, local: LocalAwards, bus_prices: Floats | None) -> LocalAwards:
        """Under nodal pricing, a local price has the losses and congestion of its bus added."""
        if bus_prices is None:
            return local
        added = np.nan_to_num(bus_prices[self._bus, 1:].sum(axis=1))
        added[-1] = 0.0
        return at_prices(local, local.price + added)

    def _taken_kw(self, awards: Records, billed: Billed | None) -> Floats:
        """By agent. In a household, only what comes through the meter counts."""
        taken_kw: Floats = (-awards["p_kw"]).clip(min=0) * self._consumers
        if self._ownership and billed:
            used_kw = self._ownership.by_household(taken_kw)
            shares = billed.households["import_kw"] / np.where(used_kw > 0, used_kw, 1.0)
            taken_kw *= np.append(shares.clip(max=1), 1.0)[self._ownership.owner]
        return taken_kw
