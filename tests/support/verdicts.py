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
    "drained_kwh": 0.05,
}
LEAST_GAIN = 0.01  # As a share of the money that moves. The oracle cannot resolve 3 % of less.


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
            if getattr(self, name, 0) > negligible
        }


@dataclass
class CommunityVerdict(Verdict):
    """How a run with households compares with the optimum under the same kind of sharing.

    `cost` is the households' bills, all running costs, and what the other devices pay at the grid's
    prices. `gap` is its distance to the optimum's, as a share of the `turnover`: the money that
    moves without sharing. `gain` is what the optimum saves by local trade. `least_saving` is that
    of the household that gains least by sharing, in its bill and running cost together.
    """

    drained_kwh: float
    """What the households' batteries lack of the charge that they should end with."""
    cost: float
    turnover: float
    gain: float
    least_saving: float

    @property
    def gain_found(self):
        """The share of `gain` that the run finds, or None if there is hardly any to find."""
        if self.gain < LEAST_GAIN * self.turnover:
            return None
        return 1 - self.gap * self.turnover / self.gain

    def gain_found_over(self, alone):
        """The same, but measured from the verdict of a run without sharing, and not its optimum."""
        if self.gain_found is None:
            return None
        return self.gain_found + max(alone.gap, 0) * self.turnover / self.gain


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
    return Verdict(**_compared(results, best, summary["total_cost"], reference))


def _compared(results, best, cost, reference):
    summary = results.summary
    missed_kwh = summary["missed_kwh"] - best.missed_kwh
    missed_cost = max(missed_kwh, 0) * best.microgrid.lost_load_price / 2
    return {
        "gap": (cost + missed_cost - best.cost) / reference,
        "unproven": best.unproven / reference,
        "lost_kwh": summary["unserved_kwh"] - best.lost_kwh,
        "missed_kwh": missed_kwh,
        "pending_kwh": summary["pending_kwh"],
        "discomfort_kh": summary["discomfort_kh"] - best.discomfort_kh,
        "violation_intervals": summary["violation_intervals"] - best.violation_intervals,
        "results": results,
        "optimum": best,
    }


def run_community(study, sharing, **tables):
    """Run a study under a sharing rule, with any of its tables replaced."""
    return run(study | {"community": study.get("community", {}) | {"sharing": sharing}} | tables)


def community_verdict(study, sharing, *, thorough=False):
    """Run a study with households, and return its `CommunityVerdict`.

    A rule that shares out afterwards moves no device, so it is judged by the bills alone, against
    the optimum without sharing. The optimum's outsiders end as the run's did, and its households
    as the manual says.
    """
    results, microgrid = run_community(study, sharing), oracle.read(study)
    homes, levels = results.households, ending_of(results)
    ending = {name: level for name, level in levels.items() if name in microgrid.outsiders}
    best = alone = oracle.optimum(study, ending, sharing="none", thorough=thorough)
    if sharing == "market":
        best = oracle.optimum(study, ending, sharing="market", thorough=thorough)
    cost = community_cost(study, results)
    drained_kwh = sum(
        store.capacity_kwh * max(store.closing_soc - levels[store.name], 0)
        for store in microgrid.batteries
        if store.name not in microgrid.outsiders
    )
    return CommunityVerdict(
        **_compared(results, best, cost, alone.turnover),
        drained_kwh=drained_kwh - best.short_of_ending_kwh,
        cost=cost,
        turnover=alone.turnover,
        gain=alone.cost - best.cost,
        least_saving=(homes.saving + homes.running_cost_alone - homes.running_cost).min(),
    )


def community_cost(study, results):
    """Return what the oracle minimises, as a run reports it. See `CommunityVerdict`."""
    microgrid, homes, meters = oracle.read(study), results.households, results.meters
    traded = results.summary["community"]["sharing"] == "market"
    cost = (homes.bill if traded else homes.bill_alone).sum() + homes.running_cost.sum()
    if not microgrid.outsiders:
        return cost
    outside = results.dispatch[results.dispatch.agent.isin(microgrid.outsiders)]
    import_kw = -outside.groupby("time").p_kw.sum().to_numpy()
    if traded:
        # What the households buy locally on balance, the outsiders sell, and are paid for.
        net_kw = meters.local_bought_kw - meters.local_sold_kw
        import_kw = import_kw + net_kw.groupby(meters.time).sum().to_numpy()
        cost -= (net_kw * meters.local_price).sum() * microgrid.step_h
    prices = np.where(import_kw > 0, microgrid.grid.buy_price, microgrid.grid.sell_price)
    return cost + outside.cost.sum() + prices @ import_kw * microgrid.step_h


def firm_kw(microgrid):
    """Return the load, with buildings held at their set point, less all that PV and wind have."""
    net_kw = sum((load.p_kw for load in microgrid.loads), np.zeros(microgrid.steps))
    net_kw -= sum(unit.highest_kw for unit in microgrid.sources if unit.kind in ("pv", "wind"))
    for pump in microgrid.heat_pumps:
        heat_kw = pump.loss_kw_per_k * (pump.setpoint_c - pump.outdoor_c) - pump.gains_kw
        net_kw += pump.count * (heat_kw / pump.cop).clip(0, pump.p_max_kw)
    return net_kw


def charging_by_deadline_misses_kwh(study):
    """Return what cars miss if the one that leaves first always gets the connection's headroom.

    That rule needs no forecast. Under it, batteries and generators stand idle.
    """
    microgrid = oracle.read({key: table for key, table in study.items() if key != "forecast"})
    if microgrid.feeder or any(np.isfinite(h.import_limit_kw).any() for h in microgrid.households):
        raise NotImplementedError("Charging by deadline knows only the connection's limit.")
    headroom_kw = microgrid.grid.limit_kw - firm_kw(microgrid)
    stays = [(car, *stay) for car in microgrid.vehicles for stay in car.stays]
    intervals, missed_kwh = np.arange(microgrid.steps), 0.0
    for car, comes, goes, energy_kwh in sorted(stays, key=lambda stay: stay[2]):
        present = np.clip(goes - intervals, 0, 1) - np.clip(comes - intervals, 0, 1)
        need_kwh = car.count * energy_kwh * present.sum() / (goes - comes)
        kwh_per_kw = microgrid.step_h * car.charge_efficiency
        most_kw = headroom_kw.clip(0, car.count * car.charge_kw * present)
        charged_kwh = np.minimum(np.cumsum(most_kw) * kwh_per_kw, need_kwh)
        headroom_kw -= np.diff(charged_kwh, prepend=0) / kwh_per_kw
        missed_kwh += (need_kwh - charged_kwh[-1]) * (goes <= microgrid.steps)
    return missed_kwh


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
