"""Holds a run of a study against the oracle: its cost, what it failed to serve, and its prices."""

from dataclasses import dataclass, field

import numpy as np

from mgcc.runs import run
from support import oracle

NEGLIGIBLE = {
    "lost_kwh": 0.01,
    "missed_kwh": 0.01,
    "pending_kwh": 0.05,
    "discomfort_kh": 0.05,
    "violation_intervals": 0,
}


@dataclass
class Verdict:
    """How a run compares with the optimum that ends with at least the same stored energy.

    `gap` is a share of the grid-only cost, or off-grid of the optimum, and the true gap may be
    `unproven` more. It prices missed energy as vehicles bid for it, or leaving them uncharged
    would count as a saving. The failures are those beyond the optimum's.
    """

    gap: float
    unproven: float
    lost_kwh: float
    missed_kwh: float
    pending_kwh: float
    discomfort_kh: float
    violation_intervals: int
    results: object = field(repr=False)
    optimum: oracle.Optimum = field(repr=False)

    @property
    def failures(self):
        """What the run lost, missed or broke, by name. A good run has none."""
        return {
            name: getattr(self, name)
            for name, negligible in NEGLIGIBLE.items()
            if getattr(self, name) > negligible
        }


@dataclass
class WrongPrice:
    interval: int
    bus: str | None
    price: float
    less: float
    more: float


@dataclass
class PriceCheck:
    checked: int
    wrong: list[WrongPrice]

    @property
    def share_within(self):
        return 1 - len(self.wrong) / self.checked


def run_study(study, rule=None, **market):
    """Run a study under a rule, by default its own, with any other keys of `market`."""
    clearing = {"clearing": rule} if rule else {}
    return run(study | {"market": study.get("market", {}) | clearing | market})


def verdict(study, rule=None, *, thorough=False, **market):
    """Run a study as `run_study` does, and return its `Verdict`. See `optimum` for `thorough`."""
    results = run_study(study, rule, **market)
    summary, best = results.summary, oracle.optimum(study, ending_of(results), thorough=thorough)
    reference = summary["grid_only_cost"] if "grid" in study else best.cost
    if reference <= 0:
        raise ValueError("The study has no positive cost that a gap could be a share of.")
    missed_kwh = summary["missed_kwh"] - best.missed_kwh
    missed_cost = max(missed_kwh, 0) * best.microgrid.lost_load_price / 2
    return Verdict(
        gap=(summary["total_cost"] + missed_cost - best.cost) / reference,
        unproven=best.unproven / reference,
        lost_kwh=summary["unserved_kwh"] - best.lost_kwh,
        missed_kwh=missed_kwh,
        pending_kwh=summary["pending_kwh"],
        discomfort_kh=summary["discomfort_kh"] - best.discomfort_kh,
        violation_intervals=summary["violation_intervals"] - best.violation_intervals,
        results=results,
        optimum=best,
    )


def ending_of(results):
    """Return each battery's and vehicle's last `soc`, and each building's last `indoor_c`."""
    last = results.dispatch.drop_duplicates("agent", keep="last").set_index("agent")
    return last["soc"].dropna().to_dict() | last["indoor_c"].dropna().to_dict()


def _by_agent(results, column):
    return {name: rows[column].to_numpy() for name, rows in results.dispatch.groupby("agent")}


def interval_gap(study, results):
    """Return how far a run lies above the AC optima of its single intervals, as `gap` does.

    Stores keep the active power that the run gave them, so this judges the clearing of each book
    and not the bids in it.
    """
    p_kw, on = _by_agent(results, "p_kw"), _by_agent(results, "on")
    best = 0.0
    for now in range(len(results.intervals)):
        held_kw = {name: power[now] for name, power in p_kw.items()}
        running = {name for name in on if on[name][now - 1] == 1} if now else None
        best += oracle.interval_optimum(study, now, held_kw, running).cost
    reference = results.summary["grid_only_cost"] if "grid" in study else best
    return (results.summary["total_cost"] - best) / reference


def check_prices(study, results, tolerance=0.05, sample=None, step_kw=None):
    """Check that prices lie between the costs of a little less and a little more load.

    Nodal prices are checked at every bus, and a uniform price at the infeed. On a feeder whose
    limits bind, only nodal prices can be expected to pass, since a uniform price is set before
    redispatch. A wrong price takes two solutions, so `sample` may limit the check to that many.

    The optimum keeps the run's commitment, as prices are defined given that. It is also held to
    the run's ending and does not put a value on it: if that ending is the best at some value of
    stored energy, the marginal costs at that value lie within these bounds, whichever value it
    is. Where the ending could not be kept with more load, that would excuse any price. So a
    battery may also end lower, at the most that a stored kWh can cost without scarcity.
    """
    microgrid = oracle.read(study)
    efficiency = min((store.charge_efficiency for store in microgrid.batteries), default=1)
    best = oracle.optimum(
        study,
        ending_of(results),
        commitment={name: on == 1 for name, on in _by_agent(results, "on").items()},
        stored_price=microgrid.dearest_price / efficiency,
    )
    if microgrid.feeder and "price" in results.buses:
        by_bus = {bus: rows["price"] for bus, rows in results.buses.groupby("bus")}
    else:
        by_bus = {microgrid.buses[0]: results.intervals["price"]}
    # An interval in which nothing is traded has no price.
    prices = [
        (interval, bus, price)
        for bus, series in by_bus.items()
        for interval, price in enumerate(series)
        if not np.isnan(price)
    ]
    if sample and sample < len(prices):
        prices = [prices[i] for i in np.random.default_rng(0).permutation(len(prices))[:sample]]

    def within(price, low, high):
        # A share of a price near zero would ask for more than the solvers' precision.
        least = 0.02 * microgrid.dearest_price
        below, above = (tolerance * max(abs(bound), least) for bound in (low, high))
        return low - below <= price <= high + above

    wrong = []
    for interval, bus, price in prices:
        shadow = best.shadow_price[bus][interval]
        if within(price, shadow, shadow):  # A shadow price always lies between the two costs.
            continue
        less, more = best.marginal_costs(interval, bus, step_kw)
        if not within(price, less, more):
            wrong.append(WrongPrice(interval, bus, price, float(less), float(more)))
    return PriceCheck(len(prices), wrong)
