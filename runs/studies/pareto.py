"""Cost against emissions, as in Mohamed (2008), chapters 4 to 6."""

import logging
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import count
from typing import Any

import numpy as np
import pandas as pd

from mgcc.agents.devices.running_costs import (
    emission_curves,
    emission_rates,
    emission_tables,
    outputs_to_tabulate,
)
from mgcc.agents.specs.costs import POLLUTANTS
from mgcc.agents.specs.settings import LARGEST
from mgcc.agents.specs.source import SourceSpec
from mgcc.grid.arrays import Flags, Floats
from mgcc.market.planning.window import EmissionCap
from mgcc.market.rules.exact import has_scip
from mgcc.market.rules.horizon import Horizon
from mgcc.runs.errors import InputError, suggest
from mgcc.runs.inputs.scenario import builtin
from mgcc.runs.inputs.scenario.loading import Scenario, ScenarioSource
from mgcc.runs.results.charts.style import ACCENT, ALARM, INK, Figure, axis, figure, markers, text
from mgcc.runs.results.figures.emission_factors import no_factor_for, without_factor
from mgcc.runs.results.figures.service import service_of
from mgcc.runs.results.figures.warnings import run_warnings
from mgcc.runs.results.history import History
from mgcc.runs.simulation.model import MicrogridModel
from mgcc.runs.simulation.progress import Progress, part_of
from mgcc.runs.simulation.runner import finish
from mgcc.runs.studies.ranking import LEFT_UNDONE, undone_columns, undone_notes
from mgcc.runs.studies.study import Column, Study, digits
from mgcc.runs.studies.variants import repeatable

_log = logging.getLogger(__name__)
METHODS = ("weighted-sum", "epsilon")
_SAME, _SAME_KWH = 1e-7, 1e-3  # the first is relative
# Lost load and heat cost at least this many times the charge on the dirtiest kWh, so that neither
# they nor a store's final charge are given up to emit less.
_PENALTY_MARGIN = 4
_OVERRIDING = 1e4  # times the highest price that the scenario's own penalties leave room for
_NOTABLE_MISS = 1e-3  # of an end of the front, as a share of its cost or its emissions
_Row = dict[str, Any]
_Run = Callable[[MicrogridModel], _Row]


def tradeoff(
    scenario: Scenario | ScenarioSource = builtin.DEFAULT,
    *,
    method: str | None = None,
    clearing: str | None = None,
    pollutant: str = "co2",
    points: int = 7,
    progress: Progress | None = None,
) -> Study:
    """Trace the Pareto front of cost against the kg of one pollutant.

    Args:
        scenario: A loaded scenario, or anything that `load_scenario` takes.
        method: "weighted-sum" or "epsilon". By default, both.
        clearing: The rule for the weighted sum, by default "sqp".
        pollutant: "co2", "nox", "so2" or "particulates".
        points: How many points each method finds.
        progress: A function that is told now and then how many intervals are done, and of how many.
    """
    for word, known in ((method or METHODS[0], METHODS), (pollutant, POLLUTANTS)):
        if word not in known:
            raise InputError(f"there is no {word!r}; {suggest(word, known)}")
    if points < 2:
        raise InputError("a front needs at least 2 points")
    if method == "epsilon" and clearing:
        raise InputError("the epsilon method always plans by horizon; leave clearing out")
    methods = [method] if method else list(METHODS)
    if not (method or has_scip()):
        _log.warning('%s is left out: it needs pip install ".[solvers]"', methods.pop())
    base, rows, finished = _unpriced(repeatable(scenario)), list[_Row](), count()
    runs = points * len(methods) + methods.count("weighted-sum")

    def run(model: MicrogridModel) -> _Row:
        summary = finish(model, part_of(progress, next(finished), runs)).summary
        return {
            **{name: summary[name] for name in LEFT_UNDONE},
            **_costs(base, model.history(), summary),
            "emissions_kg": summary[f"{pollutant}_kg"],
            "unserved_kwh": summary["unserved_kwh"],
            "warnings": list(run_warnings(summary)),
            "without_factor": without_factor(base, pollutant, summary),
        }

    fronts = {
        "weighted-sum": _weighted_sums(base, clearing or "sqp", pollutant, points, run),
        "epsilon": _capped(base, pollutant, points, run),
    }
    for name in methods:
        rows.extend({"method": name, **row} for row in fronts[name])
    return _study(base, pollutant, rows)


def _unpriced(base: Scenario) -> Scenario:
    """Storage has to end as it began, or emptying it would look both cheap and clean."""
    overrides: dict[str, Any] = {"market.emission_price_per_kg": None}
    for store in base.spec.storage:
        usual = min(max(store.soc, store.soc_min), store.soc_max)
        overrides[f"storage.{store.name}.energy_value"] = None
        overrides[f"storage.{store.name}.soc_final"] = (
            usual if store.soc_final is None else store.soc_final
        )
    unpriced = base.with_overrides(overrides)
    return unpriced.with_overrides(_fixed_money(unpriced))


def _fixed_money(scenario: Scenario) -> dict[str, float]:
    """Defaults follow the prices, and must not follow those that the study puts on emissions."""
    spec = scenario.spec
    fixed = {"market.lost_load_price": spec.market.lost_load_price}
    if spec.heat_load:
        fixed["market.lost_heat_price"] = spec.market.lost_heat_price
    if not spec.forecast.perfect:
        fixed["forecast.imbalance_premium"] = spec.forecast.imbalance_premium
    return fixed | {f"curtailable.{own.name}.price": own.price for own in spec.curtailable}


def _model(scenario: Scenario) -> MicrogridModel:
    """The front gives no credit for energy that is left over, so stores must not buy any."""
    model = MicrogridModel(scenario, collect=False)
    model.simulation.plant.fleets.storage.state["surplus_worthless"] = True
    return model


def _costs(base: Scenario, history: History, summary: dict[str, Any]) -> _Row:
    """What a run cost at the prices of `base`, whatever it was told to charge for emissions."""
    usual, told = base.spec.market, history.scenario.spec.market
    surcharges = (
        summary["emission_cost"]
        + summary["unserved_kwh"] * (told.lost_load_price - usual.lost_load_price)
        + summary["unserved_heat_kwh"] * (told.lost_heat_price - usual.lost_heat_price)
    )
    shortfall_cost = summary["shortfall_cost"] * usual.lost_load_price / told.lost_load_price
    pending_cost = service_of(replace(history, scenario=base)).pending_cost
    return {
        "cost": summary["total_cost"] - surcharges + shortfall_cost + pending_cost,
        "shortfall_cost": shortfall_cost,
        "pending_cost": pending_cost,
    }


def _factors(scenario: Scenario, pollutant: str) -> EmissionCap:
    """A cap that caps nothing."""
    inventory, grid, row = scenario.inventory, scenario.spec.grid, POLLUTANTS.index(pollutant)

    def table(source: SourceSpec) -> Floats:
        p_kw = np.unique([0.0, *outputs_to_tabulate(source, 2)])
        rates = emission_tables(source, p_kw)[:, row]
        return np.column_stack([p_kw, rates])[: len(p_kw) * rates.any()]

    cap = EmissionCap(
        tables=list(map(table, inventory.sources)),
        curves=np.array([emission_curves(source)[row] for source in inventory.sources]).reshape(
            -1, 5
        ),
        boilers=np.array(
            [boiler.emissions_g_per_kwh.array[row] / 1000 for boiler in inventory.boilers]
        ),
        grid=float(grid.emissions_g_per_kwh.array[row]) / 1000 if grid else 0.0,
    )
    if not (cap.curves[:, :4].any() or any(map(len, cap.tables)) or cap.boilers.any() or cap.grid):
        raise InputError(f"nothing in {scenario.name} emits {pollutant}; set emissions_g_per_kwh")
    return cap


def _weighted_sums(
    base: Scenario, clearing: str, pollutant: str, points: int, run: _Run
) -> Iterator[_Row]:
    """A weight on emissions is a price on them, scaled by the two ends of the front.

    The weight 1 stands for an infinite price. One so high that costs only break ties comes close,
    but can drown them in a solver's tolerances. So a moderate price is tried too, and kept if its
    run emits as little.
    """
    market, dirtiest_kg = base.spec.market, _dirtiest_kg_per_kwh(base, pollutant)
    penalties = {"market.lost_load_price": market.lost_load_price}
    if base.spec.heat_load:
        penalties["market.lost_heat_price"] = market.lost_heat_price
    rule: dict[str, Any] = {"market.clearing": clearing}
    if clearing == "salhe":  # Its own weights on emissions and storage would come on top of ours.
        rule["market.salhe.weights"] = [1, 0, 0]

    def priced(weight: float, price: float) -> _Row:
        least = min(_PENALTY_MARGIN * price * dirtiest_kg, LARGEST)
        overrides = {key: max(penalty, least) for key, penalty in penalties.items()}
        overrides[f"market.emission_price_per_kg.{pollutant}"] = price
        model = _model(base.with_overrides(rule | overrides))
        return {"weight": weight, "price_per_kg": price, **run(model)}

    yield (cheap := priced(0.0, 0.0))
    moderate = market.lost_load_price / (_PENALTY_MARGIN * dirtiest_kg)
    highest = min(_OVERRIDING * moderate, LARGEST / max(_PENALTY_MARGIN * dirtiest_kg, 1))
    clean, cleaner = priced(1.0, min(moderate, highest)), priced(1.0, highest)
    if (
        cleaner["emissions_kg"] < clean["emissions_kg"] * (1 - 10 * _SAME)
        and _lost_kwh(base, cleaner) <= _lost_kwh(base, clean) + _SAME_KWH
    ):
        clean = cleaner
    yield clean
    saved_kg = cheap["emissions_kg"] - clean["emissions_kg"]
    scale = (clean["cost"] - cheap["cost"]) / saved_kg if saved_kg > 0 else 0.0
    for weight in np.linspace(0, 1, points)[1:-1].tolist() if scale > 0 else ():
        yield priced(weight, min(scale * weight / (1 - weight), clean["price_per_kg"]))


def _dirtiest_kg_per_kwh(base: Scenario, pollutant: str) -> float:
    """Of the grid, a boiler, or a source at full output."""
    factors, row = _factors(base, pollutant), POLLUTANTS.index(pollutant)
    per_kwh = [*factors.boilers, factors.grid]
    for source in base.inventory.sources:
        full_kw = np.array([source.p_max_kw or 1.0])
        per_kwh.append(emission_rates(source, full_kw)[0, row] / full_kw[0])
    return float(max(per_kwh) or 1.0)


def _lost_kwh(base: Scenario, row: "_Row | pd.Series[Any]") -> float:
    """Cutting load is no way to emit less, and nor is leaving cars uncharged or buildings cold."""
    return float(row["unserved_kwh"] + row["shortfall_cost"] / base.spec.market.lost_load_price)


def _capped(base: Scenario, pollutant: str, points: int, run: _Run) -> Iterator[_Row]:
    """The cheapest plan for the whole run under each of some caps, evenly spaced."""
    whole_h = base.clock.steps * base.clock.hours
    planned = base.with_overrides(
        {"market.clearing": "horizon", "market.horizon": {"window_h": whole_h}}
    )

    def under(cap: EmissionCap) -> MicrogridModel:
        model = _model(planned)
        _planner(model).cap = cap
        return model

    def first_plan(model: MicrogridModel) -> tuple[float, float]:
        if not (steps := _planner(model).first_plan.steps):
            raise InputError("no plan was found in time; raise market.time_limit_s")
        return sum(step.emitted_kg for step in steps), sum(step.unmet_kwh for step in steps)

    # A plan's tolerance and its penalty for passing the cap suit CO2, of which a kWh emits about a
    # kg. So every pollutant is put to it in units of what the dirtiest kWh emits.
    unit_kg = _dirtiest_kg_per_kwh(base, pollutant)
    cap = _in_units(_factors(base, pollutant), unit_kg)
    cheap = run(model := under(cap))
    highest, unmet_kwh = first_plan(model)
    yield {"cap_kg": highest * unit_kg, **cheap}
    cap = cap._replace(most_unmet_kwh=unmet_kwh + 1e-7)
    (model := under(cap._replace(most_kg=None))).step()
    lowest = first_plan(model)[0] * (1 + 100 * _SAME)
    for most in np.linspace(highest, lowest, points)[1:].tolist() if lowest < highest else ():
        yield {"cap_kg": most * unit_kg, **run(under(cap._replace(most_kg=most)))}


def _in_units(cap: EmissionCap, unit_kg: float) -> EmissionCap:
    """The tables' outputs and the curves' exponents are no masses, and stay as they are."""
    return cap._replace(
        tables=[table / [1, unit_kg] for table in cap.tables],
        curves=cap.curves / [*[unit_kg] * 4, 1],
        boilers=cap.boilers / unit_kg,
        grid=cap.grid / unit_kg,
    )


def _planner(model: MicrogridModel) -> Horizon:
    rule = model.simulation.controller.rule
    assert isinstance(rule, Horizon)
    return rule


def non_dominated(points: Floats) -> Flags:
    """Rows that no other beats in one column while matching them in the rest."""
    margin = _SAME * np.abs(points).max(axis=0)
    ahead = points[:, None] - points[None]  # positive where the second is better
    beaten: Flags = ((ahead >= -margin).all(axis=2) & (ahead > margin).any(axis=2)).any(axis=1)
    return ~beaten


def compromise(front: Floats) -> int:
    """The row that minimises equation 6.8, with equal weights and a supercriterion over both."""
    spread = np.ptp(front, axis=0)
    scaled = (front - front.min(axis=0)) / np.where(spread > 0, spread, 1)
    return int(np.argmin(scaled.mean(axis=1) - (1 - scaled).prod(axis=1)))


def _study(base: Scenario, pollutant: str, rows: list[_Row]) -> Study:
    warnings = [f"Warning: at some {r['method']} points, {w}." for r in rows for w in r["warnings"]]
    names = ["method", "weight", "price_per_kg", "cap_kg", "cost", "emissions_kg", "unserved_kwh"]
    table = pd.DataFrame(rows).reindex(columns=[*names, *LEFT_UNDONE])
    table = table.sort_values(["method", "weight", "cap_kg"], ascending=[False, True, False])
    table = table.reset_index(drop=True)
    objectives = table[["cost", "emissions_kg"]].to_numpy()
    lost_kwh = np.array([_lost_kwh(base, row) for _, row in table.iterrows()])
    serving = lost_kwh <= lost_kwh.min() + _SAME_KWH
    front = np.flatnonzero(serving)[non_dominated(objectives[serving])]
    table["pareto"] = table.index.isin(front)
    table["compromise"] = table.index == front[compromise(objectives[front])]
    currency = base.spec.currency
    columns: dict[str, Column] = {
        "method": ("Method", str),
        "weight": ("Weight", digits(2)),
        "price_per_kg": (f"{currency}/kg", digits(4)),
        "cap_kg": ("Cap, kg", digits(3)),
        "cost": (f"Cost, {currency}", digits(3)),
        "emissions_kg": (f"{pollutant}, kg", digits(3)),
        **undone_columns(table),
        "pareto": ("On the front", lambda on: "yes" * on),
        "compromise": ("Compromise", lambda chosen: "<--" * chosen),
    }
    notes = [
        "Cost has no charge for emissions in it. Storage is asked to end as it began.",
        *undone_notes(table),
        "The compromise is the point of the front that the bargain between both aims settles on.",
        *dict.fromkeys(warnings),
        *_missed_ends(table[serving]),
    ]
    if set(table["method"]) == {"weighted-sum"}:
        notes.append("Both ends are only as good as the clearing rule; epsilon finds the optimum.")
    if left_out := list(dict.fromkeys(name for row in rows for name in row["without_factor"])):
        notes.append(
            f"Warning: there is {no_factor_for(left_out)}, which the front takes as clean."
        )
    title = f"{base.name}: cost against {pollutant}"
    return Study("tradeoff", title, table, notes, columns, [_chart(table, columns)])


def _missed_ends(table: pd.DataFrame) -> Iterator[str]:
    """A rule that is not optimal can leave the weights 0 and 1 short of the ends of the front."""
    for weight, column, aim in ((0, "cost", "cheapest"), (1, "emissions_kg", "cleanest")):
        least = table[column].min()
        for found in table.loc[table["weight"] == weight, column]:
            if found - least > _NOTABLE_MISS * table[column].abs().max():
                yield (
                    f"Warning: the weight {weight} is not the {aim} point, with {found:,.3f} "
                    f"against {least:,.3f}, as its clearing rule does not find the optimum of the "
                    "whole run; the epsilon method does."
                )


def _chart(table: pd.DataFrame, columns: dict[str, Column]) -> Figure:
    def trace(name: str, rows: pd.DataFrame, **look: Any) -> dict[str, Any]:
        kg, cost = rows["emissions_kg"], rows["cost"]
        hover = [f"{one:,.3f} kg for {other:,.3f}" for one, other in zip(kg, cost, strict=True)]
        return markers(name, kg, cost, hover, **look)

    front = trace("Pareto front", table[table["pareto"]].sort_values("emissions_kg"))
    looks = {"weighted-sum": (INK, "x-thin-open"), "epsilon": (ACCENT, "circle")}
    traces = [front | {"mode": "lines", "line": {"color": "#BBBBBB"}}]
    for method, (colour, symbol) in reversed(looks.items()):
        if len(rows := table[table["method"] == method]):
            traces.append(trace(method, rows, color=colour, symbol=symbol, size=9))
    star = {"color": ALARM, "symbol": "star-open", "size": 22}
    traces.append(trace("compromise", table[table["compromise"]], **star))
    xaxis, yaxis = (axis(text(columns[name][0])) for name in ("emissions_kg", "cost"))
    return figure("Cost against emissions", traces, xaxis=xaxis, yaxis=yaxis)
