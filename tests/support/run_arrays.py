"""A run's tables as numpy arrays, which the audits read many times faster than pandas."""

from types import SimpleNamespace

import numpy as np

HOURS = 0.25
SLACK = 1e-6
LOST_LOAD_PRICE = 10


def assert_close(found, expected, what, slack=SLACK):
    """Element by element. NaN is close to nothing."""
    close = np.abs(np.subtract(found, expected)) <= slack
    assert close.all(), f"{what} differs at {np.argwhere(~close).tolist()}:\n{found}\n{expected}"


def between(values, low, high):
    return ((values >= low) & (values <= high)).all()


def columns(table):
    return SimpleNamespace(
        **{name: own.to_numpy() for name, own in table.items() if name != "time"}
    )


class RunArrays:
    """`dispatch` has arrays by interval and agent. `bids` and `trades` gain `step` and columns.

    The agents' columns are in the order of `names`, and the grid and the operator follow them.
    """

    def __init__(self, tables, results):
        self.tables, self.results = tables, results
        retail = results.bills.kind.isin(["household", "retailer", "network-operator"])
        self.intervals, self.bills = columns(results.intervals), columns(results.bills[~retail])
        self.steps, self.times = len(results.intervals), results.intervals.time.array
        self.names = self.bills.agent[:-2].tolist()
        self.column = {name: index for index, name in enumerate([*self.names, "grid", "operator"])}
        assert self.bills.agent.tolist() == list(self.column)

        self.dispatch = self._by_interval(results.dispatch)
        assert (self.dispatch.agent == self.bills.agent[:-2]).all()
        self.bids = self._with_steps(results.bids)
        self.bids.column = self.columns_of(self.bids.agent)

    def _by_interval(self, table):
        shape = (self.steps, len(table) // self.steps)
        return SimpleNamespace(**{k: own.reshape(shape) for k, own in vars(columns(table)).items()})

    def _with_steps(self, table):
        arrays = columns(table)
        arrays.step = self.times.searchsorted(table.time.array)
        return arrays

    def buses(self):
        """Arrays by interval and bus."""
        return self._by_interval(self.results.buses)

    def trades(self):
        return self._with_steps(self.results.trades)

    def columns_of(self, names):
        return np.array([self.column[name] for name in names], int)

    def devices(self, *kinds):
        """Each device in these tables of the scenario, with its column."""
        return [(own, self.column[own["name"]]) for k in kinds for own in self.tables.get(k, [])]

    def among(self, *kinds):
        """By agent, whether it is in one of these tables of the scenario."""
        flags = np.zeros(len(self.names), bool)
        flags[[column for _, column in self.devices(*kinds)]] = True
        return flags

    def rows(self, column):
        """One agent's part of `dispatch`."""
        return SimpleNamespace(**{k: own[:, column] for k, own in vars(self.dispatch).items()})

    def bid(self, item, field, missing=0.0):
        """By interval and agent, a field of one kind of bid, of which each has one at most."""
        values = np.full((self.steps, len(self.names)), missing)
        chosen = self.bids.item == item
        values[self.bids.step[chosen], self.bids.column[chosen]] = getattr(self.bids, field)[chosen]
        return values
