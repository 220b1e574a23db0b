"""Which variant of a sweep is the best, and what a reader must know before trusting that."""

import math
import statistics
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from mgcc.runs.studies.sweeps.tables import CONFIDENCE, Replications, estimate
from mgcc.runs.studies.sweeps.variants import Variant

_Summary = Mapping[str, Any]
_SAME_COST, _SAME_DEMAND, _SAME_WITHOUT_TARIFFS = 1e-9, 1e-6, 1e-4  # relative
_NOTABLE_LOSS_KWH = 0.05


class Ranking:
    """The variants whose runs all finished, by what they cost their owners, from the lowest.

    That cost is taken for each kWh served if the demand differs. So is a cost with capital, unless
    it is that of households, who think in bills and may earn more than they pay.

    Attributes:
        metric: The figure of the summary that they are ranked by.
        best: The number of the best variant. None if there are not two costs to tell apart.
        has_capital: Whether any variant has a capital cost.
        has_households: Whether any variant has households.
    """

    def __init__(self, variants: Sequence[Variant], outcomes: Sequence[Replications]) -> None:
        self._variants = variants
        self._runs: dict[int, list[_Summary]] = {
            index: [outcome["summary"] for outcome in replications]
            for index, replications in enumerate(outcomes)
            if all("summary" in outcome for outcome in replications)
        }
        self.has_capital = any(self._mean(index, "capital_cost") for index in self._runs)
        self.has_households = any(runs[0]["community"] for runs in self._runs.values())
        demands = [self._mean(index, "uncontrolled_kwh") for index in self._runs] or [0.0]
        self._demand_differs = not math.isclose(min(demands), max(demands), rel_tol=_SAME_DEMAND)
        served = [i for i, runs in self._runs.items() if all(run["load_kwh"] > 0 for run in runs)]
        sizes_a_site = self.has_capital and not self.has_households
        self._per_kwh = bool(served) and (sizes_a_site or self._demand_differs)
        self.metric = "owners_cost_per_kwh" if self._per_kwh else "owners_cost"
        self._costs = {
            index: [run[self.metric] for run in self._runs[index]]
            for index in (served if self._per_kwh else self._runs)
        }
        self._means = {index: statistics.fmean(costs) for index, costs in self._costs.items()}
        self._order = sorted(self._means, key=self._means.__getitem__)
        self._equals = [index for index in self._order if self._costs_least(index)]
        self.best = self._order[0] if len(self._equals) < len(self._runs) else None

    def notes(self) -> Iterator[str]:
        if self.best is None:
            if len(self._runs) > 1:
                yield "No variant is best: all that ran cost the same."
                yield from self._at_grid_prices()
            return
        yield f"Best: {self._described(self.best)}."
        if others := len(self._equals) - 1:
            more = f" and {others - 1:,} more" * (others > 1)
            yield f"It ties with {self._variants[self._equals[1]].label}{more}."
        if self._demand_differs and self._per_kwh:
            yield "The variants do not have the same demand, so they are ranked for each kWh."
        yield from self._doubt(self.best)
        yield from self._lost_load(self.best)
        yield from self._at_grid_prices()

    def days_of(self, index: int) -> float:
        """How long the runs of a variant are."""
        return self._mean(index, "intervals") * self._mean(index, "step_minutes") / 1440

    def _mean(self, index: int, figure: str) -> float:
        return statistics.fmean(run[figure] for run in self._runs[index])

    def _cost_without_tariffs(self, run: _Summary) -> float:
        cost: float = run["adjusted_cost"] + run["capital_cost"]
        return cost / run["load_kwh"] if self._per_kwh else cost

    def _costs_least(self, index: int) -> bool:
        least = self._means[self._order[0]]
        return math.isclose(self._means[index], least, rel_tol=_SAME_COST, abs_tol=_SAME_COST)

    def _described(self, index: int) -> str:
        cost, currency = self._means[index], self._runs[index][0]["currency"]
        if self.has_households:
            amount = (
                f"{cost:,.4f} {currency} per kWh" if self._per_kwh else f"{cost:,.2f} {currency}"
            )
            counted = ["the households' bills", *["capital"] * self.has_capital]
        elif self._per_kwh:
            amount = f"{cost:,.4f} {currency} per kWh"
            undone = self._mean(index, "shortfall_cost") or self._mean(index, "pending_cost")
            counted = ["capital"] * self.has_capital + ["what was missed or put off"] * bool(undone)
        else:
            amount, counted = f"an adjusted_cost of {cost:,.2f} {currency}", []
            if self.has_capital:
                amount, counted = f"{cost:,.2f} {currency}", ["capital"]
        including = f", with {' and '.join(counted)}" * bool(counted)
        return f"{self._variants[index].label}, at {amount}{including}"

    def _at_grid_prices(self) -> Iterator[str]:
        """A tariff can reward what only moves a cost to the retailer or the network operator."""
        if not self.has_households:
            return
        costs = {
            index: statistics.fmean(map(self._cost_without_tariffs, self._runs[index]))
            for index in self._order
        }
        cheapest = min(costs, key=costs.__getitem__)
        least, of_best = costs[cheapest], max(costs[index] for index in self._equals)
        if not math.isclose(least, of_best, rel_tol=_SAME_WITHOUT_TARIFFS, abs_tol=_SAME_COST):
            yield (
                "At the grid's prices in place of the households' tariffs, "
                f"{self._variants[cheapest].label} would cost least."
            )

    def _doubt(self, best: int) -> Iterator[str]:
        """All variants have the same seeds, so their runs are compared in pairs."""
        if len(self._order) > len(self._equals):
            second = self._order[len(self._equals)]
            pairs = zip(self._costs[second], self._costs[best], strict=True)
            if estimate([dearer - cheaper for dearer, cheaper in pairs])["ci_low"] < 0:
                yield (
                    f"Warning: at {CONFIDENCE:.0%} confidence these seeds do not tell it from "
                    f"{self._variants[second].label}; use more seeds."
                )

    def _lost_load(self, best: int) -> Iterator[str]:
        lost_kwh = {index: self._mean(index, "unserved_kwh") for index in self._order}
        if lost_kwh[best] < _NOTABLE_LOSS_KWH:
            return
        whole = next((index for index, kwh in lost_kwh.items() if kwh < _NOTABLE_LOSS_KWH), None)
        yield (
            f"Warning: the best variant loses {lost_kwh[best]:,.1f} kWh of load, which counts at "
            "market.lost_load_price. "
        ) + (
            "No variant serves all of it."
            if whole is None
            else f"The best that serves all of it is {self._described(whole)}."
        )
