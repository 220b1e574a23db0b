"""Each vehicle's stays on the run's clock: one that is repeated daily, or its sessions."""

import logging
import math
from functools import cache, partial

import numpy as np

from mgcc.agents.devices.deferrable import Stays, Vehicles
from mgcc.agents.specs.demand import VehicleSpec
from mgcc.grid.arrays import Floats, Records
from mgcc.runs.errors import InputError, located
from mgcc.runs.inputs.scenario.demand_times import daily_spans
from mgcc.runs.inputs.series.clock import Clock
from mgcc.runs.inputs.series.resolving import SeriesResolver
from mgcc.runs.inputs.sessions.choosing import SessionSources
from mgcc.runs.inputs.sessions.drawing import drawn_sessions
from mgcc.runs.inputs.sessions.records import counted, shown

_log = logging.getLogger(__name__)

_ROUNDING_KWH = 1e-5
_NOTABLE_SHARE = 0.02  # of a vehicle's energy


def vehicles_of(
    specs: tuple[VehicleSpec, ...], seed: int, clock: Clock, resolver: SeriesResolver
) -> Vehicles:
    sources, stays = SessionSources(resolver.whole_clock, resolver.folder, resolver.readings), []
    daily_times = cache(partial(_daily_times, clock))
    for spec in specs:
        with located(f"vehicle.{spec.name}{'.sessions' * bool(spec.sessions)}"):
            if spec.sessions:
                read = partial(sources.sessions, spec.name, spec.sessions, spec.charge_efficiency)
                sessions = _during(resolver.once(("sessions", spec.name), read), clock)
                stays.append(_recorded_stays(sessions, spec, clock))
            elif spec.random:
                stays.append(_drawn_stays(drawn_sessions(spec, seed, clock), spec, clock))
            else:
                arrival, departure, energy_kwh = spec.usual_stay
                firsts, ends = daily_times(arrival, departure)
                ones = np.ones(len(firsts))
                stays.append(Stays(firsts, ends, energy_kwh * ones, spec.charge_kw * ones))
    return Vehicles.of(specs, stays, clock.hours, clock.steps)


def _during(sessions: Records, clock: Clock) -> Records:
    """A copy of those that reach into the run, which may be a part of the scenario's time."""
    start_s = clock.start.timestamp()
    end_s = start_s + clock.steps * clock.step_seconds
    within: Records = sessions[
        (sessions["arrival_s"] < end_s) & (sessions["departure_s"] > start_s)
    ]
    return within


def _daily_times(clock: Clock, arrival: str, departure: str) -> tuple[Floats, Floats]:
    """The vehicle is there for the intervals that lie wholly within its stay."""
    arrivals, departures = daily_spans(clock, arrival, departure)
    firsts, ends = np.ceil(arrivals - 1e-9), np.floor(departures + 1e-9)
    if np.median(ends - firsts) < 1:
        raise InputError("its stay holds no whole interval")
    return firsts[ends > firsts], ends[ends > firsts]


def _recorded_stays(sessions: Records, spec: VehicleSpec, clock: Clock) -> Stays:
    hours = (sessions["departure_s"] - sessions["arrival_s"]) / 3600
    mean_kw = sessions["energy_kwh"] / spec.charge_efficiency / hours
    # A logged highest power can lie a little below the mean that the session shows.
    own_kw = sessions["charge_kw"]
    if spec.sessions and spec.sessions.file:
        own_kw = np.maximum(own_kw, mean_kw)
    sessions["charge_kw"] = np.fmin(own_kw, spec.charge_kw)
    stays = _in_intervals_of_their_own(sessions, spec, clock)
    if (largest_kwh := stays.energy_kwh.max(initial=0)) > spec.capacity_kwh + _ROUNDING_KWH:
        arrival = stays.arrival[stays.energy_kwh.argmax()]
        when = shown(clock.start.timestamp() + arrival * clock.step_seconds, clock)
        raise InputError(
            f"the session from {when} needs {largest_kwh:,.1f} kWh, but capacity_kwh is "
            f"{spec.capacity_kwh:g}; raise it to {math.ceil(largest_kwh)}, or check the unit"
        )
    short_kwh = (mean_kw - sessions["charge_kw"]) * hours * spec.charge_efficiency
    if (short := short_kwh > _ROUNDING_KWH).any():
        worst = int(np.argmax(mean_kw * short))
        _log.warning(
            "vehicle.%s: charge_kw is too low for %s, which will lack %.1f kWh in all; the one "
            "from %s needs %.1f kW",
            *(spec.name, counted(int(short.sum())), short_kwh[short].sum()),
            *(shown(sessions["arrival_s"][worst], clock), mean_kw[worst]),
        )
    return stays


def _drawn_stays(sessions: Records, spec: VehicleSpec, clock: Clock) -> Stays:
    """No draw asks for more than the battery holds, or than the charger can give in its time."""
    if spec.count > 1:
        _log.warning(
            "vehicle.%s: its %d vehicles share one draw, and so come and go together; for "
            "vehicles that differ, give each a table of its own",
            *(spec.name, spec.count),
        )
    hours = (sessions["departure_s"] - sessions["arrival_s"]) / 3600
    most_kwh = np.minimum(spec.charge_kw * spec.charge_efficiency * hours, spec.capacity_kwh)
    cut_kwh = (sessions["energy_kwh"] - most_kwh).clip(min=0).sum()
    if cut_kwh > _NOTABLE_SHARE * (drawn_kwh := sessions["energy_kwh"].sum()):
        _log.warning(
            "vehicle.%s: %.0f %% of the energy that was drawn is left out, as it does not fit "
            "capacity_kwh, or charge_kw in the time of its stay",
            *(spec.name, 100 * cut_kwh / drawn_kwh),
        )
    sessions["energy_kwh"] = np.minimum(sessions["energy_kwh"], most_kwh)
    sessions["charge_kw"] = spec.charge_kw
    return _in_intervals_of_their_own(sessions, spec, clock)


def _in_intervals_of_their_own(sessions: Records, spec: VehicleSpec, clock: Clock) -> Stays:
    """An interval has one level of charge, so one that two sessions share goes to the earlier.

    What the later session cannot get without that interval is taken by the earlier one, which
    stays that much longer. So no energy is lost, and no departure is missed for this reason.
    """
    start_s, kwh_per_kw = clock.start.timestamp(), clock.hours * spec.charge_efficiency
    stays: list[list[float]] = []
    handed_kwh = 0.0
    for arrival_s, departure_s, energy_kwh, charge_kw, _ in sessions.tolist():
        arrival, departure = ((t - start_s) / clock.step_seconds for t in (arrival_s, departure_s))
        if stays and arrival < (edge := math.ceil(stays[-1][1])):
            rate_kwh = charge_kw * kwh_per_kw
            moved_kwh = max(energy_kwh - rate_kwh * max(departure - edge, 0), 0.0)
            if departure > edge:
                moved_kwh = min(moved_kwh, rate_kwh * (edge - arrival))
            first, last, needed_kwh, own_kw = stays[-1]
            last = min(last + moved_kwh / (own_kw * kwh_per_kw), edge)
            enough_kw = (needed_kwh + moved_kwh) / ((last - first) * kwh_per_kw)
            own_kw = max(own_kw, min(enough_kw, charge_kw)) if moved_kwh else own_kw
            stays[-1] = [first, last, needed_kwh + moved_kwh, own_kw]
            arrival, energy_kwh, handed_kwh = edge, energy_kwh - moved_kwh, handed_kwh + moved_kwh
        if departure > arrival:
            stays.append([arrival, departure, energy_kwh, charge_kw])
    if handed_kwh > _NOTABLE_SHARE * sessions["energy_kwh"].sum():
        _log.warning(
            "vehicle.%s: some sessions share an interval, so %.1f kWh are charged with the "
            "session before their own; a shorter time.step_minutes keeps them apart",
            *(spec.name, handed_kwh),
        )
    return Stays(*np.reshape(stays, (-1, len(Stays._fields))).T)
