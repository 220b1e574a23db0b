"""The figures at the top of a report, with those first that matter most for its scenario."""

from collections.abc import Iterator

import numpy as np

from mgcc.grid.security.tree import ALARM_RISK
from mgcc.runs.results.charts import fragments
from mgcc.runs.results.charts.fragments import Tile, amount
from mgcc.runs.results.charts.style import listed
from mgcc.runs.results.figures.emission_factors import no_factor_for, without_factor
from mgcc.runs.results.report.whole_run import WholeRun


def headline(run: WholeRun) -> list[list[Tile]]:
    """A row of tiles for each question that the scenario asks, and then one for all the rest."""
    lost_the_grid = bool(run.scenario.spec.grid and run.summary["islanded_intervals"])
    supply = [*_interruptions(run), *_risk(run)]
    rows = [
        _households(run),
        _sizing(run) if run.is_for_sizing else (),
        _large_grid(run) if run.is_large_grid else (),
        supply if lost_the_grid else (),
        (
            *_money(run),
            *_energy(run),
            *_carbon(run),
            *_small_grid(run),
            *([] if lost_the_grid else supply),
        ),
    ]
    return [tiles for row in rows if (tiles := list(row))]


def notes_on_the_cost(run: WholeRun) -> Iterator[str]:
    summary, currency = run.summary, run.currency
    if lost_kwh := summary["unserved_kwh"]:
        price = run.scenario.spec.market.lost_load_price
        yield (
            f"The cost includes {amount(lost_kwh * price, 2, currency)} for lost load, which is "
            f"valued at {price:,g} {currency}/kWh."
        )
    if abs(worth := summary["stored_value"]) >= max(0.005, 0.005 * abs(summary["total_cost"])):
        change_kwh = summary["stored_change_kwh"]
        yield (
            f"The cost leaves out that storage ends with {_measured(abs(change_kwh), 'kWh')} "
            f"{'more' if change_kwh > 0 else 'less'} than it began with, which is worth "
            f"{amount(abs(worth), 2, currency)}."
        )
    if abs(added := (summary.get("community") or {}).get("added_running_cost") or 0) >= 0.005:
        yield (
            f"The saving leaves out that the households spend {amount(abs(added), 2, currency)} "
            f"{'more' if added > 0 else 'less'} on their own fuel, wear and lost load."
        )


def _measured(value: float, unit: str) -> str:
    """With decimals if it is small, so that something is not shown as nothing."""
    digits = 0 if value >= 100 or not value else 1 if value >= 1 else 2
    return amount(value, digits, unit)


def _hours(run: WholeRun, intervals: float) -> str:
    return f"{round(intervals * run.scenario.clock.hours, 2):,g} h"


def _households(run: WholeRun) -> Iterator[Tile]:
    if not (community := run.summary.get("community")):
        return
    *saved, bills = fragments.community_tiles(community, run.currency)
    if saved:
        savings = run.store.table("households")["saving"]
        span = f"{amount(savings.min(), 2)} to {amount(savings.max(), 2, run.currency)}"
        note = f"median {amount(savings.median(), 2)}"
        saved.append(Tile("Each household saves", span, note, community["worse_off"] > 0))
    yield from (*saved, bills)


def _sizing(run: WholeRun) -> Iterator[Tile]:
    """The results of release 1.0 have only the last of these."""
    summary, spec = run.summary, run.scenario.spec
    if summary.get("cost_per_kwh") is not None:
        yield _cost_per_kwh(run)
    if (share := summary.get("renewable_share")) is not None:
        note = f"{_measured(summary['curtailed_kwh'], 'kWh')} curtailed"
        yield Tile("Renewable share", amount(100 * share, 1, "%"), note)
    if "running_hours" in summary and not run.scenario.inventory.renewable.all():
        yield _fuel(run)
        starts = f"{summary['starts']:,} start{'s' * (summary['starts'] != 1)}"
        yield Tile("Running hours", _measured(summary["running_hours"], "h"), starts)
    if spec.grid is None:
        yield _lost_load(run)


def _cost_per_kwh(run: WholeRun) -> Tile:
    summary, spec = run.summary, run.scenario.spec
    totals = {
        "capital": summary["capital_cost"],
        "lost load": summary["unserved_kwh"] * spec.market.lost_load_price,
    }
    parts = {name: round(total / summary["load_kwh"], 3) for name, total in totals.items()}
    named = listed([f"{amount(part, 3)} is {name}" for name, part in parts.items() if part])
    notes = [f"of which {named}"] * bool(named) + ["without capital"] * (not spec.has_capital)
    cost = amount(summary["cost_per_kwh"], 3, run.currency)
    return Tile("Cost per kWh", cost, "; ".join(notes))


def _fuel(run: WholeRun) -> Tile:
    summary, inventory = run.summary, run.scenario.inventory
    generators = [own for own in inventory.sources if not own.technology.renewable]
    unknown = [own.name for own in generators if not own.fuel]
    if len(unknown) == len(generators):
        return Tile("Fuel", "not known", "no generator has a fuel curve", muted=True)
    cost = amount(summary["fuel_cost"], 2, run.currency)
    rest = f", without {', '.join(unknown)}" * bool(unknown)
    if summary["fuel"] is None:
        return Tile("Fuel", cost, f"for several fuels{rest}")
    burnt = _measured(summary["fuel"], summary["fuel_unit"] or "units")
    return Tile("Fuel", burnt, f"for {cost}{rest}")


def _lost_load(run: WholeRun) -> Tile:
    lost_kwh = run.summary["unserved_kwh"]
    note = "all firm load was served"
    if lost_kwh:
        share = lost_kwh / (lost_kwh + run.summary["load_kwh"] + run.summary["shed_kwh"])
        note = f"{100 * share:.3g} % of demand, in {_hours(run, (run.column('lost') > 0).sum())}"
    return Tile("Lost load", _measured(lost_kwh, "kWh"), note, lost_kwh > 0)


def _large_grid(run: WholeRun) -> Iterator[Tile]:
    scenario, (lowest, highest, loading) = run.scenario, run.extremes
    feeder, band = scenario.feeder, scenario.spec.feeder
    assert band is not None
    for label, v_pu, sign, limit in (
        ("Lowest voltage", lowest.values, -1, band.v_min_pu),
        ("Highest voltage", highest.values, 1, band.v_max_pu),
    ):
        bus = int(np.nanargmax(sign * v_pu))
        note = f"at {feeder.buses[bus]}; the limit is {limit:g}"
        is_outside = bool(sign * (v_pu[bus] - limit) > 1e-6)
        if diverged := run.summary["diverged_intervals"]:
            note = f"without {_hours(run, diverged)} that the feeder cannot carry"
        yield Tile(label, amount(v_pu[bus], 4, "pu"), note, is_outside or diverged > 0)
    if np.isfinite(loading.values).any():
        index = int(np.nanargmax(loading.values))
        branch, share = list(feeder.branches())[index], float(loading.values[index])
        yield Tile("Highest loading", amount(100 * share, 0, "%"), branch.name, share > 1 + 1e-6)
    broken, redispatched = (run.summary[f"{n}_intervals"] for n in ("violation", "redispatch"))
    note = f"redispatched for {_hours(run, redispatched)}" if redispatched else "no redispatch"
    yield Tile("Limits broken", _hours(run, broken) if broken else "never", note, broken > 0)


def _money(run: WholeRun) -> Iterator[Tile]:
    summary = run.summary
    yield fragments.cost_tile(
        "Cost", summary["total_cost"], summary["grid_only_cost"], run.scenario
    )
    # The results of release 1.0 lack both of these.
    if capital_cost := summary.get("capital_cost"):
        yield Tile("Capital", amount(capital_cost, 2, run.currency), "not in the cost")
    if shortfall_cost := summary.get("shortfall_cost"):
        cost = amount(shortfall_cost, 2, run.currency)
        yield Tile("Missed charge and heat", cost, "not in the cost", alarm=True)


def _energy(run: WholeRun) -> Iterator[Tile]:
    summary = run.summary
    note = f"peak {amount(summary['peak_kw'], 1, 'kW')}"
    yield Tile("Load served", _measured(summary["load_kwh"], "kWh"), note)
    if run.scenario.spec.grid:
        note = f"export {_measured(summary['export_kwh'], 'kWh')}"
        yield Tile("Import", _measured(summary["import_kwh"], "kWh"), note)
    if run.is_large_grid and summary["load_kwh"] > 0:
        note = f"{100 * summary['loss_kwh'] / summary['load_kwh']:.1f} % of the load"
        yield Tile("Losses", _measured(summary["loss_kwh"], "kWh"), note)


def _carbon(run: WholeRun) -> Iterator[Tile]:
    kg, left_out = run.summary["co2_kg"], without_factor(run.scenario, "co2", run.summary)
    if kg and left_out:
        yield Tile("CO₂", f"at least {_measured(kg, 'kg')}", no_factor_for(left_out))
    elif left_out:
        yield Tile("CO₂", "not known", no_factor_for(left_out), muted=True)
    elif kg:
        yield Tile("CO₂", _measured(kg, "kg"), "of all supply")


def _small_grid(run: WholeRun) -> Iterator[Tile]:
    if run.has_voltages and not run.is_large_grid:
        summary = run.summary
        broken, redispatched = summary["violation_intervals"], summary["redispatch_intervals"]
        note = f"limits broken for {_hours(run, broken)}" if broken else "limits held"
        note += f", redispatch for {_hours(run, redispatched)}" * bool(redispatched)
        volts = fragments.voltage_range(summary["v_min_pu"], summary["v_max_pu"])
        yield Tile("Voltage, pu", volts, note, broken > 0)


def _interruptions(run: WholeRun) -> Iterator[Tile]:
    summary = run.summary
    dark, islanded = summary["blackout_intervals"], summary["islanded_intervals"]
    if run.scenario.spec.grid and islanded:
        note = f"blackout for {_hours(run, dark)}" if dark else "no blackout"
        yield Tile("Without the grid", _hours(run, islanded), note, alarm=True)
    elif dark:
        yield Tile("Blackout", _hours(run, dark), "nothing ran", alarm=True)
    if run.scenario.spec.grid and (islanded or summary["unserved_kwh"]):
        yield _lost_load(run)


def _risk(run: WholeRun) -> Iterator[Tile]:
    risk, dark = run.column("risk"), run.summary["blackout_intervals"]
    if assessed := int(np.isfinite(risk).sum()):
        insecure = int((risk >= ALARM_RISK).sum())
        note = f"intervals{' on the grid' * bool(run.summary['islanded_intervals'])} are insecure"
        yield Tile("Islanding risk", f"{insecure:,} of {assessed:,}", note, bool(insecure or dark))
