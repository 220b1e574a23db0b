"""The figures that sum up a run."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np

from mgcc.agents.remote.hub import DROP_REASONS
from mgcc.grid.security.training import Errors
from mgcc.grid.security.tree import ALARM_RISK
from mgcc.runs.results.history import POLLUTANTS, History
from mgcc.runs.results.measures import market_measures

FORMAT = 1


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
        **_emissions(history),
        **_feeder(history),
        **_security(history),
        **market_measures(history),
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
    totals = ("loss_cost", "redispatch_cost", "grid_only_cost", "grid_only_loss_cost")
    return {
        "total_cost": recorded.column("cost").sum(),
        "start_cost": recorded.awarded("start_cost").sum(),
        **{name: recorded.column(name).sum() for name in totals},
        "make_whole": recorded.awarded("make_whole").sum(),
        "operator_balance": recorded.column("operator_balance").sum(),
    }


def _energy(history: History) -> dict[str, Any]:
    recorded, hours = history.recorded, history.scenario.clock.hours
    grid_kw, p_kw = recorded.column("grid_kw"), recorded.awarded("p_kw")
    served_kw, storage_kw = -p_kw[:, history.loads].sum(axis=1), p_kw[:, history.stores]
    generated: dict[str, float] = {}
    for kind, energy_kwh in zip(
        history.scenario.roster.kinds, history.energy_kwh("p_kw")[history.sources], strict=False
    ):
        generated[kind] = generated.get(kind, 0.0) + float(energy_kwh)
    at_start_kwh = sum(store.soc * store.capacity_kwh for store in history.scenario.roster.stores)
    at_end_kwh = recorded.stored_kwh[-1].sum() if recorded.steps else at_start_kwh
    return {
        "load_kwh": served_kw.sum() * hours,
        "peak_kw": served_kw.max(initial=0.0),
        "import_kwh": grid_kw.clip(min=0).sum() * hours,
        "export_kwh": -grid_kw.clip(max=0).sum() * hours,
        "loss_kwh": recorded.column("loss_kw").sum() * hours,
        "generation_kwh": generated,
        "charge_kwh": -storage_kw.clip(max=0).sum() * hours,
        "discharge_kwh": storage_kw.clip(min=0).sum() * hours,
        "stored_change_kwh": float(at_end_kwh - at_start_kwh),
        "shed_kwh": history.energy_kwh("shed_kw").sum(),
        "unserved_kwh": history.energy_kwh("unserved_kw").sum(),
        "curtailed_kwh": history.curtailed_kw().sum() * hours,
        "heat_kwh": -history.energy_kwh("heat_kw").clip(max=0).sum(),
        "recovered_heat_kwh": history.energy_kwh("heat_kw")[history.sources].sum(),
        "unserved_heat_kwh": history.energy_kwh("unserved_heat_kw").sum(),
    }


def _emissions(history: History) -> dict[str, Any]:
    """Avoided emissions follow section 3.6 of the report: each kWh made here displaces one."""
    own_kg, grid = history.emissions_kg(), history.grid_factors()
    import_kwh = history.recorded.column("grid_kw").clip(min=0).sum() * history.scenario.clock.hours
    emitted = own_kg.sum(axis=0) + grid * import_kwh
    avoided = grid * history.energy_kwh("p_kw")[history.sources].sum()
    avoided -= own_kg[history.sources].sum(axis=0)
    if not grid.any():
        avoided[:] = np.nan  # there is nothing to compare with
    return {
        **{f"{name}_kg": kg for name, kg in zip(POLLUTANTS, emitted, strict=True)},
        **{f"{name}_avoided_kg": kg for name, kg in zip(POLLUTANTS, avoided, strict=True)},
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
    run_errors = Errors.of(risk[checked], simulated[checked] == 1)
    return {
        "insecure_intervals": None if np.isnan(risk).any() else int((risk >= ALARM_RISK).sum()),
        "inadequate_intervals": int((column("islanding_shed_kw") > 0).sum()),
        "tree_test": asdict(history.trained.test) if history.trained else None,
        "tree_run": asdict(run_errors) if checked.any() else None,
    }
