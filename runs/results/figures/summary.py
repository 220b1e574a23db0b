"""The figures that sum up a run."""

import math
from operator import add
from typing import Any

import numpy as np
import pandas as pd

from mgcc.agents.remote.hub import DROP_REASONS
from mgcc.runs.errors import InputError
from mgcc.runs.inputs.scenario.loading import Scenario
from mgcc.runs.results.figures.bills import bill_figures
from mgcc.runs.results.figures.demand import demand_figures
from mgcc.runs.results.figures.economics import economic_figures
from mgcc.runs.results.figures.emissions import Emitters, emission_figures
from mgcc.runs.results.figures.forecasts import forecast_figures
from mgcc.runs.results.figures.fuel import fuel_figures
from mgcc.runs.results.figures.households import community_figures, household_figures
from mgcc.runs.results.figures.local_control import local_control_figures
from mgcc.runs.results.figures.measures import market_measures
from mgcc.runs.results.figures.monthly import monthly_figures
from mgcc.runs.results.figures.optima import search_figures
from mgcc.runs.results.figures.owners_cost import owners_figures
from mgcc.runs.results.figures.renewables import EnergyTracer, RenewableUse, renewable_share
from mgcc.runs.results.figures.resale import resold_kwh
from mgcc.runs.results.figures.security import security_figures
from mgcc.runs.results.figures.service import FINAL_CHARGE_SHARE, Service, service_of
from mgcc.runs.results.figures.starts import forgone_start_saving
from mgcc.runs.results.figures.tally import derived, finished, highest, latest, lowest, merged
from mgcc.runs.results.history import History

FORMAT = 1
_ROUNDING_KWH = 1e-6


def check_format(stored: dict[str, Any]) -> None:
    version = stored.get("format")
    if isinstance(version, int) and version > FORMAT:
        raise InputError(f"format {version} is newer than {FORMAT}; update mgcc")


class Totals:
    """The summary and the tables of totals, for the chunks that were added in their order."""

    def __init__(self, scenario: Scenario) -> None:
        self._emitters = Emitters(scenario)
        self._tracer = EnergyTracer(scenario)
        self._summary = self._bills = self._monthly = self._households = None
        self._sharing = scenario.spec.community.sharing

    def add(self, chunk: History) -> None:
        renewables = self._tracer.follow(chunk)
        self._summary = merged(self._summary, _figures(chunk, self._emitters, renewables))
        self._monthly = merged(self._monthly, monthly_figures(chunk, renewables))
        self._bills = merged(self._bills, bill_figures(chunk))
        self._households = merged(self._households, household_figures(chunk))

    def summary(self) -> dict[str, Any]:
        """Plain JSON values; a figure that does not exist for this run is None."""
        summary = {key: _plain(value) for key, value in finished(self._summary).items()}
        households = self._households and community_figures(self.households(), self._sharing)
        return summary | {"community": households}

    def bills(self) -> pd.DataFrame:
        bills: pd.DataFrame = finished(self._bills)
        return bills

    def monthly(self) -> pd.DataFrame:
        monthly: pd.DataFrame = finished(self._monthly)
        return monthly

    def households(self) -> pd.DataFrame:
        households: pd.DataFrame = finished(self._households)
        return households

    def tables(self) -> dict[str, pd.DataFrame]:
        """Those that are not by interval."""
        return {"bills": self.bills(), "monthly": self.monthly()} | (
            {"households": self.households()} if self._households else {}
        )


def _figures(history: History, emitters: Emitters, renewables: RenewableUse) -> dict[str, Any]:
    scenario, faults = history.scenario, history.faults
    storage, service = _storage(history), service_of(history)
    final_charge_price = FINAL_CHARGE_SHARE * scenario.spec.market.lost_load_price
    shortfall_cost = service.missed_cost + storage["soc_shortfall_kwh"] * final_charge_price
    return {
        "format": latest(FORMAT),
        "scenario": latest(scenario.name),
        "currency": latest(scenario.spec.currency),
        "start": latest(scenario.clock.local_time(0).isoformat()),
        "zone": latest(scenario.clock.zone.key),
        "step_minutes": latest(scenario.clock.step_seconds / 60),
        "intervals": history.recorded.steps,
        "intervals_left": latest(scenario.clock.steps - history.span.stop),
        "files_read": latest(list(scenario.files_read)),
        **_money(history),
        **_left_undone(history, service, shortfall_cost),
        **economic_figures(history),
        **owners_figures(history, shortfall_cost),
        **_energy(history),
        "renewable_share": derived(renewable_share, *(own.sum() for own in renewables)),
        **fuel_figures(history),
        **storage,
        **demand_figures(history),
        **forecast_figures(history),
        **emission_figures(history, emitters),
        **_feeder(history),
        **local_control_figures(history),
        **security_figures(history),
        **market_measures(history, service),
        "community": None,  # it follows from the finished table of households
        "resold_kwh": resold_kwh(history),
        "salhe": search_figures(history),
        "policy_faults": latest(faults.policy_faults),
        "dropped_messages": latest(dict.fromkeys(DROP_REASONS, 0) | faults.dropped_messages),
        "seconds": latest(history.seconds),
    }


def _plain(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float):
        return None if math.isnan(value) else value + 0.0
    return value


def _money(history: History) -> dict[str, Any]:
    recorded = history.recorded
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
        "starts": int(recorded.column("starts").sum()),
        "start_cost": recorded.awarded("start_cost").sum(),
        "forgone_start_saving": forgone_start_saving(history),
        **{name: recorded.column(name).sum() for name in totals},
        "unproven_intervals": int((recorded.column("gap") > 0).sum()),
        "make_whole": recorded.awarded("make_whole").sum(),
        "operator_balance": recorded.column("operator_balance").sum(),
        "uplift": 0.0 - recorded.awarded("uplift").sum(),
    }


def _left_undone(history: History, service: Service, shortfall_cost: float) -> dict[str, Any]:
    """The price of what `total_cost` leaves out, and the cost with all of that."""
    so_far = history.recorded.column("cost").sum() + shortfall_cost
    at_end = latest(service.pending_cost - history.stored_value)
    return {
        "shortfall_cost": shortfall_cost,
        "pending_cost": latest(service.pending_cost),
        "adjusted_cost": derived(add, so_far, at_end),
    }


def _energy(history: History) -> dict[str, Any]:
    recorded, hours = history.recorded, history.scenario.clock.hours
    grid_kw, served_kw = recorded.column("grid_kw"), history.served_kw()
    generated: dict[str, float] = {}
    for kind, energy_kwh in zip(
        history.scenario.inventory.kinds,
        history.energy_kwh("p_kw")[history.rows.sources],
        strict=False,
    ):
        generated[kind] = generated.get(kind, 0.0) + float(energy_kwh)
    return {
        "load_kwh": served_kw.sum() * hours,
        "peak_kw": highest(served_kw, 0.0),
        "import_kwh": grid_kw.clip(min=0).sum() * hours,
        "export_kwh": -grid_kw.clip(max=0).sum() * hours,
        "loss_kwh": recorded.column("loss_kw").sum() * hours,
        "generation_kwh": generated,
        "shed_kwh": history.energy_kwh("shed_kw").sum(),
        "unserved_kwh": history.energy_kwh("unserved_kw").sum(),
        "curtailed_kwh": history.curtailed_kw().sum() * hours,
        "heat_kwh": -history.energy_kwh("heat_kw").clip(max=0).sum(),
        "recovered_heat_kwh": history.energy_kwh("heat_kw")[history.rows.sources].sum(),
        "unserved_heat_kwh": history.energy_kwh("unserved_heat_kw").sum(),
    }


def _storage(history: History) -> dict[str, Any]:
    scenario, recorded = history.scenario, history.recorded
    stores, auxiliary = scenario.inventory.stores, scenario.inventory.auxiliary
    energy_kwh = recorded.awarded("p_kw")[:, history.rows.stores] * scenario.clock.hours
    at_start = np.array([store.soc * store.capacity_kwh for store in stores])
    at_end = recorded.stored_kwh[-1] if recorded.steps else at_start
    missing_kwh = [(store.soc_final or 0) * store.capacity_kwh for store in stores] - at_end
    ended = history.span.stop == scenario.clock.steps
    return {
        "charge_kwh": -energy_kwh[:, ~auxiliary].clip(max=0).sum(),
        "discharge_kwh": energy_kwh.clip(min=0).sum(),
        "stored_change_kwh": latest((at_end - at_start)[~auxiliary].sum()),
        "stored_value": latest(history.stored_value),
        "soc_shortfall_kwh": missing_kwh[missing_kwh > _ROUNDING_KWH].sum() if ended else 0.0,
        "auxiliary_kwh": -energy_kwh[:, auxiliary].sum(),
    }


def _feeder(history: History) -> dict[str, Any]:
    column, feeder = history.recorded.column, history.scenario.feeder
    supplied = feeder.supplied_buses()
    return {
        "v_min_pu": lowest(column("v_min_pu")),
        "v_max_pu": highest(column("v_max_pu")),
        "max_loading": highest(column("max_loading")),
        "max_unbalance": highest(history.recorded.by_phase[..., 3]),
        "redispatch_intervals": int(column("redispatched").sum()),
        "violation_intervals": int(column("violation").sum()),
        "diverged_intervals": int((column("converged") == 0).sum()),
        "tripped_intervals": int(column("tripped").sum()),
        "unsupplied_buses": latest([bus for bus in feeder.buses if bus not in supplied]),
    }
