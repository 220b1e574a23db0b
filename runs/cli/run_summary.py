"""The closing summary of a run, for a person to read at a glance."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mgcc.runs.results.figures.emission_factors import no_factor_for, without_factor
from mgcc.runs.results.figures.security import security_sentences
from mgcc.runs.results.figures.warnings import count_of_intervals, run_warnings

if TYPE_CHECKING:
    from mgcc.runs.inputs.scenario.loading import Scenario

_Summary = dict[str, Any]
_BAR_WIDTH = 24
_MOST_FILES = 12
# `--resume` also sums up a finished run of release 1.0, which lacks these.
_ADDED_SINCE_1_0: _Summary = {
    "files_read": [],
    **dict.fromkeys(("community", "mean_price", "cost_per_kwh", "renewable_share")),
    **dict.fromkeys(("uplift", "shortfall_cost", "pending_cost", "running_hours"), 0.0),
    **dict.fromkeys(("volt_watt_kwh", "reactive_priority_kwh", "tap_operations"), 0),
}


def describe_run(scenario: "Scenario", summary: _Summary, folder: Path | None) -> str:
    market, start = scenario.spec.market, scenario.clock.local_time(0)
    summary = _ADDED_SINCE_1_0 | summary
    sizing = {
        "Per kWh": _cost_per_kwh(scenario, summary),
        "Renewable": _renewable(scenario, summary),
        "Fuel": _fuel(scenario, summary),
    }
    households = {"Households": _households(summary)}
    sections = {
        **(households | sizing if scenario.spec.grid else sizing | households),
        "Cost": _cost(summary),
        "Capital": _capital(scenario, summary),
        "Price": _price(summary),
        "Load": _load(summary),
        "Demand": _demand(summary) if scenario.inventory.has_flexible_demand else iter(()),
        "Forecasts": _forecasts(summary),
        "Supply": _supply(summary),
        "Heat": _heat(summary),
        "CO2": _carbon(scenario, summary),
        "Feeder": _feeder(summary) if scenario.spec.feeder else iter(()),
        "Islanding": _islanding(summary) if scenario.spec.grid else iter(()),
        "Outages": _outages(summary),
        "Search": _search(summary),
        "Files read": _files_read(summary),
        "Warning": run_warnings(summary),
        "Results": iter([str(folder) if folder else "not saved; add --out DIR to keep them"]),
    }
    lines = [
        f"{summary['scenario']}: {count_of_intervals(summary['intervals'])} of "
        f"{summary['step_minutes']:g} minutes from {start:%Y-%m-%d %H:%M %Z}",
        f"cleared by {market.clearing}, {market.mode} mode, {market.pricing} pricing",
        "",
    ]
    for title, texts in sections.items():
        lines += [f"{'' if row else title:<11}{text}" for row, text in enumerate(texts)]
    return "\n".join(lines)


def _is_for_sizing(scenario: "Scenario") -> bool:
    return scenario.spec.grid is None or scenario.spec.has_capital


def _cost_per_kwh(scenario: "Scenario", summary: _Summary) -> Iterator[str]:
    if not _is_for_sizing(scenario) or summary["cost_per_kwh"] is None:
        return
    text = f"{summary['cost_per_kwh']:,.3f} {summary['currency']}"
    if scenario.spec.has_capital:
        text += f", of which {summary['capital_cost'] / summary['load_kwh']:,.3f} is capital"
    else:
        text += " to run; no device has a capital cost"
    yield text
    if lost_kwh := summary["unserved_kwh"]:
        price = scenario.spec.market.lost_load_price
        yield f"with {lost_kwh:,.1f} kWh of lost load, priced at {price:,g} each"
    if summary["heat_kwh"]:
        yield "with the cost of heat, though the kWh are those of electricity"


def _renewable(scenario: "Scenario", summary: _Summary) -> Iterator[str]:
    share = summary["renewable_share"]
    if _is_for_sizing(scenario) and share is not None and scenario.inventory.renewable.any():
        yield f"{share:.1%} of the demand"


def _fuel(scenario: "Scenario", summary: _Summary) -> Iterator[str]:
    if not (_is_for_sizing(scenario) and summary["running_hours"]):
        return
    cost = f"{summary['fuel_cost']:,.2f} {summary['currency']}"
    if summary["fuel"] is not None:
        yield f"{summary['fuel']:,.1f} {summary['fuel_unit'] or 'units'}, for {cost}"
    elif any(source.fuel for source in scenario.spec.source):
        yield f"{cost} for several fuels; the table of bills has the amounts"
    else:
        yield "not known, as no source has a fuel curve"
    starts = f"{summary['starts']:,} start{'s' * (summary['starts'] != 1)}"
    yield f"generators ran for {summary['running_hours']:,.1f} hours, with {starts}"


def _capital(scenario: "Scenario", summary: _Summary) -> Iterator[str]:
    if scenario.spec.has_capital:
        rate = f"{100 * scenario.spec.economics.discount_rate:g}%"
        cost = f"{summary['capital_cost']:,.2f} {summary['currency']}"
        yield f"{cost} more in annuities and upkeep, at a discount rate of {rate}"


def _files_read(summary: _Summary) -> Iterator[str]:
    lines = summary["files_read"]
    yield from lines[:_MOST_FILES]
    if len(lines) > _MOST_FILES:
        yield f"and {len(lines) - _MOST_FILES:,} more, which the report and --json give"


def _households(summary: _Summary) -> Iterator[str]:
    if not (own := summary["community"]):
        return
    paid = f"{own['households']:,} paid {own['bill']:,.2f} {summary['currency']} in all"
    if own["saving"] is None or own["sharing"] == "none":
        yield paid + ", each to its retailer alone" * (own["saving"] is not None)
        return
    yield f"{paid}, against {own['bill_alone']:,.2f} with no local trade"
    rule = "the market" if own["sharing"] == "market" else own["sharing"]
    share = (
        f" ({own['saving'] / own['bill_alone']:.1%})"
        if own["bill_alone"] > 0 <= own["bill"]
        else ""
    )
    yield f"{rule} saved them {own['saving']:,.2f}{share}, on {own['local_kwh']:,.1f} kWh"
    yield (
        f"{own['better_off']:,} gained and {own['worse_off']:,} lost; savings range from "
        f"{round(own['least_saving'], 2) + 0.0:,.2f} to {own['most_saving']:,.2f}"
    )
    if own["sharing"] == "market" and (own.get("outage_paid") or own.get("outage_earned")):
        yield (
            f"in outages they paid {own['outage_paid']:,.2f} and earned "
            f"{own['outage_earned']:,.2f}, at the market's price"
        )
    if abs(added := own["added_running_cost"]) >= 0.005:
        side = "more" if added > 0 else "less"
        yield f"not counting {abs(added):,.2f} {side} for their own fuel, wear and lost load"


def _cost(summary: _Summary) -> Iterator[str]:
    cost, grid_only, currency = (
        summary["total_cost"],
        summary["grid_only_cost"],
        summary["currency"],
    )
    text = f"{cost:,.2f} {currency}"
    if summary["community"]:
        # Against the grid alone, the market would be credited with everyone's PV.
        text += " for the whole microgrid" + ", at the grid's prices" * (grid_only is not None)
    elif grid_only is not None:
        text += f", against {grid_only:,.2f} grid-only"
        if grid_only > 0 and cost >= 0:
            text += f" ({abs(cost / grid_only - 1):.1%} {'more' if cost > grid_only else 'less'})"
    yield text
    parts = {"losses": "loss_cost", "starts": "start_cost", "emissions": "emission_cost"}
    if named := _amounts(summary, parts | {"imbalance": "imbalance_cost"}):
        yield f"of which {named}"
    if named := _amounts(summary, {"redispatch": "redispatch_cost", "security": "security_cost"}):
        yield f"added by {named}, counting the worth of any charging that was put off"
    if summary["uplift"]:
        yield f"consumers paid {summary['uplift']:,.2f} to cover the operator's deficit"
    undone = {"missed charge and heat": "shortfall_cost", "what is pending": "pending_cost"}
    undone = {f"{name} at": key for name, key in undone.items() if abs(summary[key]) >= 0.005}
    if undone:
        yield f"not counting {_amounts(summary, undone)}"
    change_kwh = summary["stored_change_kwh"]
    if abs(change_kwh) >= 0.05:
        side, worth = "more" if change_kwh > 0 else "less", f"{abs(summary['stored_value']):,.2f}"
        yield f"not counting {abs(change_kwh):,.1f} kWh {side} in storage at the end, worth {worth}"


def _price(summary: _Summary) -> Iterator[str]:
    # Beside a cost per kWh with capital, the market's price would be mistaken for that.
    if (price := summary["mean_price"]) is not None and not summary["capital_cost"]:
        yield f"consumers paid {price:,.4f} {summary['currency']}/kWh for energy, on average"
    if abs(markup := summary["markup"] or 0.0) >= 0.0005:
        side = "more" if markup > 0 else "less"
        yield f"sources asked {abs(markup):.1%} {side} than their output cost them"


def _amounts(summary: _Summary, parts: dict[str, str]) -> str:
    return ", ".join(f"{name} {summary[key]:,.2f}" for name, key in parts.items() if summary[key])


def _energies(summary: _Summary, parts: dict[str, str]) -> list[str]:
    return [f"{summary[key]:,.1f} kWh {name}" for name, key in parts.items() if summary[key]]


def _load(summary: _Summary) -> Iterator[str]:
    text = f"{summary['load_kwh']:,.1f} kWh served, peak {summary['peak_kw']:,.1f} kW"
    yield "; ".join([text, *_energies(summary, {"shed": "shed_kwh"})])


def _demand(summary: _Summary) -> Iterator[str]:
    before = (
        f"{summary['uncontrolled_kwh']:,.1f} kWh, peak {summary['uncontrolled_peak_kw']:,.1f} kW"
    )
    yield f"without control: {before}"
    if summary["cycles"]:
        yield f"{summary['delayed_cycles']:,} of {summary['cycles']:,} cycles were delayed"
    if summary["pending_kwh"] >= 0.05:
        yield f"{summary['pending_kwh']:,.1f} kWh is still to be taken after the end"


def _forecasts(summary: _Summary) -> Iterator[str]:
    for kind, own in summary["forecasts"].items():
        unit = f"{summary['currency']}/kWh" if kind == "price" else "kW"
        text = f"{kind} by {own['method']}: mean error {own['mae']:,.3g} {unit}"
        text += f" (persistence {own['persistence_mae']:,.3g})" * (own["method"] != "persistence")
        yield text + (
            "" if own["coverage"] is None else f", {own['coverage']:.0%} within its interval"
        )


def _supply(summary: _Summary) -> Iterator[str]:
    supply = {"grid": summary["import_kwh"], "storage": summary["discharge_kwh"]}
    supply = {name: kwh for name, kwh in supply.items() if kwh} | summary["generation_kwh"]
    total = sum(supply.values())
    for name, kwh in sorted(supply.items(), key=lambda item: -item[1]):
        share = kwh / total if total else 0.0
        bar = "#" * round(share * _BAR_WIDTH)
        yield f"{name:<13}{kwh:>11,.1f} kWh {share:>4.0%} {bar}".rstrip()
    parts = {"exported": "export_kwh", "charged": "charge_kwh", "of losses": "loss_kwh"}
    parts |= {"to auxiliary loads": "auxiliary_kwh", "of renewables curtailed": "curtailed_kwh"}
    uses = _energies(summary, parts)
    if uses:
        yield ", ".join(uses)


def _heat(summary: _Summary) -> Iterator[str]:
    if summary["heat_kwh"]:
        recovered = summary["recovered_heat_kwh"] / summary["heat_kwh"]
        yield f"{summary['heat_kwh']:,.1f} kWh, {recovered:.0%} of it recovered from generation"


def _carbon(scenario: "Scenario", summary: _Summary) -> Iterator[str]:
    avoided = summary["co2_avoided_kg"]
    if summary["co2_kg"] or avoided:
        yield f"{summary['co2_kg']:,.1f} kg" + (f", {avoided:,.1f} kg avoided" if avoided else "")
        if left_out := without_factor(scenario, "co2", summary):
            yield f"this is only a part of the whole: there is {no_factor_for(left_out)}"


def _feeder(summary: _Summary) -> Iterator[str]:
    if summary["v_min_pu"] is not None:
        text = f"voltage {summary['v_min_pu']:.4f} to {summary['v_max_pu']:.4f} pu"
        yield text + (
            f", loading up to {summary['max_loading']:.0%}" if summary["max_loading"] else ""
        )
    if summary["max_unbalance"] is not None:
        yield f"checked by phase; voltage unbalance up to {summary['max_unbalance']:.2%}"
    cuts = {"cut by Volt-Watt": "volt_watt_kwh", "given up for kvar": "reactive_priority_kwh"}
    local = _energies(summary, cuts)
    if operations := summary["tap_operations"]:
        local.append(f"{operations:,} tap operation{'s' * (operations != 1)}")
    if local:
        yield ", ".join(local)
    if summary["redispatch_intervals"]:
        held = "" if summary["violation_intervals"] else "; every limit held"
        yield f"redispatched in {count_of_intervals(summary['redispatch_intervals'])}{held}"


def _islanding(summary: _Summary) -> Iterator[str]:
    if summary["insecure_intervals"] is None:
        yield "not assessed"
    else:
        islanded = summary["islanded_intervals"]
        whole = count_of_intervals(summary["intervals"] - islanded) + " on the grid" * bool(
            islanded
        )
        yield f"at risk in {summary['insecure_intervals']:,} of {whole}"
        if summary["secured_intervals"]:
            left = f"{summary['unsecured_intervals']:,} could not be"
            yield f"{summary['secured_intervals']:,} were made secure; {left}"
        yield from security_sentences(summary)


def _outages(summary: _Summary) -> Iterator[str]:
    if summary["outages"]:
        islanded = count_of_intervals(summary["islanded_intervals"])
        yield f"{summary['outages']:,}; {islanded} without a grid"


def _search(summary: _Summary) -> Iterator[str]:
    if found := summary["salhe"]:
        yield f"fitness {found['fitness']:.5f}"
        aims = {"costs": found["cost_gain"], "emits": found["emission_gain"]}
        if gains := [f"{verb} {gain:+.1%}" for verb, gain in aims.items() if gain is not None]:
            yield f"droop control alone has {found['droop_fitness']:.5f}, and {' and '.join(gains)}"
