"""The figures that sum up a run."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np

from mgcc.agents.remote.hub import DROP_REASONS
from mgcc.grid.security.training import Errors
from mgcc.grid.security.tree import ALARM_RISK
from mgcc.runs.results.demand import demand_figures
from mgcc.runs.results.emissions import emission_figures
from mgcc.runs.results.forecasts import forecast_figures
from mgcc.runs.results.history import History
from mgcc.runs.results.measures import market_measures
from mgcc.runs.results.search_table import search_figures

FORMAT = 1
_ROUNDING_KWH = 1e-6


def summarise(history: History) -> dict[str, Any]:
    """Plain JSON values; a figure that does not exist for this run is None."""
    scenario, recorded = history.scenario, history.recorded
    summary = {
        "format": FORMAT,
        "scenario": scenario.name,
        "currency": scenario.spec.currency,
        "start": scenario.clock.local_time(0).isoformat(),
        "zone": scenario.clock.zone.key,
        "step_minutes": scenario.clock.step_seconds / 60,
        "intervals": recorded.steps,
        **_money(history),
        **_energy(history),
        **_storage(history),
        **demand_figures(history),
        **forecast_figures(history),
        **emission_figures(history),
        **_feeder(history),
        **_security(history),
        **market_measures(history),
        "salhe": search_figures(history),
        "policy_faults": history.mishaps.policy_faults,
        "dropped_messages": dict.fromkeys(DROP_REASONS, 0) | history.mishaps.dropped_messages,
        "seconds": history.seconds,
    }
    return {key: _plain(value) for key, value in summary.items()}


def _plain(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float):
        return None if math.isnan(value) else value + 0.0
    return value


def _money(history: History) -> dict[str, Any]:
    recorded = history.recorded
    at_first = [source.initially_on for source in history.scenario.roster.sources]
    running = np.vstack([at_first, recorded.awarded("on")[:, history.sources]]).astype(np.int8)
    totals = (
        "loss_cost",
        "redispatch_cost",
        "security_cost",
        "imbalance_cost",
        "grid_only_cost",
        "grid_only_loss_cost",
    )
    return {
        "total_cost": recorded.column("cost").sum(),
        "starts": int((np.diff(running[:, ~history.renewable], axis=0) > 0).sum()),
        "start_cost": recorded.awarded("start_cost").sum(),
        **{name: recorded.column(name).sum() for name in totals},
        "unproven_intervals": int((recorded.column("gap") > 0).sum()),
        "make_whole": recorded.awarded("make_whole").sum(),
        "operator_balance": recorded.column("operator_balance").sum(),
    }


def _energy(history: History) -> dict[str, Any]:
    recorded, hours = history.recorded, history.scenario.clock.hours
    grid_kw, served_kw = recorded.column("grid_kw"), history.served_kw()
    generated: dict[str, float] = {}
    for kind, energy_kwh in zip(
        history.scenario.roster.kinds, history.energy_kwh("p_kw")[history.sources], strict=False
    ):
        generated[kind] = generated.get(kind, 0.0) + float(energy_kwh)
    return {
        "load_kwh": served_kw.sum() * hours,
        "peak_kw": served_kw.max(initial=0.0),
        "import_kwh": grid_kw.clip(min=0).sum() * hours,
        "export_kwh": -grid_kw.clip(max=0).sum() * hours,
        "loss_kwh": recorded.column("loss_kw").sum() * hours,
        "generation_kwh": generated,
        "shed_kwh": history.energy_kwh("shed_kw").sum(),
        "unserved_kwh": history.energy_kwh("unserved_kw").sum(),
        "curtailed_kwh": history.curtailed_kw().sum() * hours,
        "heat_kwh": -history.energy_kwh("heat_kw").clip(max=0).sum(),
        "recovered_heat_kwh": history.energy_kwh("heat_kw")[history.sources].sum(),
        "unserved_heat_kwh": history.energy_kwh("unserved_heat_kw").sum(),
    }


def _storage(history: History) -> dict[str, Any]:
    scenario, recorded = history.scenario, history.recorded
    stores, auxiliary = scenario.roster.stores, scenario.roster.auxiliary
    energy_kwh = recorded.awarded("p_kw")[:, history.stores] * scenario.clock.hours
    at_start = np.array([store.soc * store.capacity_kwh for store in stores])
    at_end = recorded.stored_kwh[-1] if recorded.steps else at_start
    missing_kwh = [(store.soc_final or 0) * store.capacity_kwh for store in stores] - at_end
    ended = recorded.steps == scenario.clock.steps
    return {
        "charge_kwh": -energy_kwh[:, ~auxiliary].clip(max=0).sum(),
        "discharge_kwh": energy_kwh.clip(min=0).sum(),
        "stored_change_kwh": (at_end - at_start)[~auxiliary].sum(),
        "stored_value": history.stored_value,
        "soc_shortfall_kwh": missing_kwh[missing_kwh > _ROUNDING_KWH].sum() if ended else 0.0,
        "auxiliary_kwh": -energy_kwh[:, auxiliary].sum(),
    }


def _feeder(history: History) -> dict[str, Any]:
    column, feeder = history.recorded.column, history.scenario.feeder
    supplied = feeder.supplied_buses()
    return {
        "v_min_pu": np.fmin.reduce(column("v_min_pu"), initial=np.nan),
        "v_max_pu": np.fmax.reduce(column("v_max_pu"), initial=np.nan),
        "max_loading": np.fmax.reduce(column("max_loading"), initial=np.nan),
        "max_unbalance": np.fmax.reduce(history.recorded.by_phase[..., 3], None, initial=np.nan),
        "redispatch_intervals": int(column("redispatched").sum()),
        "violation_intervals": int(column("violation").sum()),
        "diverged_intervals": int((column("converged") == 0).sum()),
        "tripped_intervals": int(column("tripped").sum()),
        "unsupplied_buses": [bus for bus in feeder.buses if bus not in supplied],
    }


def _security(history: History) -> dict[str, Any]:
    column = history.recorded.column
    risk, simulated = column("risk"), column("simulated_insecure")
    checked = ~np.isnan(simulated)
    network_test = history.trained.network_test if history.trained else None
    run_errors = Errors.of(risk[checked], simulated[checked] == 1)
    return {
        "insecure_intervals": None if np.isnan(risk).any() else int((risk >= ALARM_RISK).sum()),
        "secured_intervals": int(column("secured").sum()),
        "unsecured_intervals": int(np.nansum(simulated)) if checked.any() else None,
        "islanded_intervals": int(column("islanded").sum()),
        "blackout_intervals": int(history.dark().sum()),
        "outages": sum(event.event == "lost" for event in history.events),
        "inadequate_intervals": int((column("islanding_shed_kw") > 0).sum()),
        "tree_test": asdict(history.trained.test) if history.trained else None,
        "network_test": asdict(network_test) if network_test else None,
        "tree_run": asdict(run_errors) if checked.any() else None,
    }
