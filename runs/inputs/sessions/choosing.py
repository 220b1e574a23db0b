"""Which of a vehicle's sessions a run takes: those in its time that one charger can have had."""

import logging
from datetime import tzinfo
from pathlib import Path

import numpy as np

from mgcc.agents.specs.sessions import SessionsSpec
from mgcc.grid.arrays import Flags, Floats, Records
from mgcc.runs.errors import InputError, located
from mgcc.runs.inputs.series.clock import Clock
from mgcc.runs.inputs.series.stamps import DAY_S
from mgcc.runs.inputs.series.zones import from_wall_clock, given_zone, offset_s
from mgcc.runs.inputs.sessions.records import (
    CLOCK_ERROR_S,
    Period,
    counted,
    listed_sessions,
    period_of,
    shown,
)
from mgcc.runs.inputs.sessions.session_file import SessionFile

_log = logging.getLogger(__name__)

_WEEK_S = 7 * DAY_S
_OF_ONE_VEHICLE = {"where", "skip_faulty", "shift_days", "site_zone"}
_OR_SKIP = "; mend it, or set skip_faulty = true to leave such sessions out"


class SessionSources:
    """Gives each vehicle its sessions. It adds a line to `readings` for each that uses a file."""

    def __init__(self, clock: Clock, folder: Path, readings: list[str]) -> None:
        self._clock, self._folder, self._readings = clock, folder, readings
        self._start_s = clock.start.timestamp()
        self._end_s = self._start_s + clock.steps * clock.step_seconds
        self._files: dict[str, SessionFile] = {}
        self._told: set[str] = set()

    def sessions(self, vehicle: str, spec: SessionsSpec, charge_efficiency: float) -> Records:
        """Those that reach into the run, in order, with the energy that the battery needs."""
        if spec.file is None:
            listed = listed_sessions(spec.listed or [], self._clock)
            self._warn(f"vehicle.{vehicle}", self._check_period(period_of(listed), spec))
            return self._chosen(listed, spec, None, f"vehicle.{vehicle}")
        with located(spec.file):
            file, name = self._open(spec.file, spec), Path(spec.file).name
            picked = file.picked(spec.where)
            sessions = self._chosen(picked, spec, file, f"vehicle.{vehicle}: {name}")
        self._readings.append(
            f"{name}: {file.reading}; {counted(len(sessions))} of {vehicle} in the run, with "
            f"{sessions['energy_kwh'].sum():,.1f} kWh"
        )
        if spec.energy_at == "charger":
            sessions["energy_kwh"] *= charge_efficiency
        return sessions

    def _open(self, name: str, spec: SessionsSpec) -> SessionFile:
        key = spec.model_dump_json(exclude=_OF_ONE_VEHICLE)
        if key not in self._files:
            self._files[key] = SessionFile(self._folder / name, spec, self._clock.zone)
        file = self._files[key]
        notices = [*file.notices, *self._check_period(file.period, spec)]
        site, here = file.site_zone(), self._clock.zone
        if site and not spec.site_zone and _hours_ahead(here, site, self._start_s):
            notices.append(
                f"its chargers are in {site}, so on the run's clock ({here}) the times of day "
                f"differ by {abs(_hours_ahead(here, site, self._start_s)):g} hours; set time.zone "
                f'to theirs, or set site_zone = "{site}" to keep their times of day'
            )
        self._warn(Path(name).name, notices)
        return file

    def _warn(self, label: str, notices: list[str]) -> None:
        """Once, however many vehicles a notice concerns."""
        for notice in notices:
            if (warning := f"{label}: {notice}") not in self._told:
                self._told.add(warning)
                _log.warning("%s", warning)

    def _check_period(self, recorded: Period | None, spec: SessionsSpec) -> list[str]:
        """Refuse sessions of another time, and give notice if they leave much of the run empty."""
        if recorded is None:
            return []
        first_s, last_s = _moved_s(np.array([recorded.first_s, recorded.last_s]), spec, self._clock)
        period = (
            f"the sessions last from {shown(first_s, self._clock)} to {shown(last_s, self._clock)}"
            f"{' once moved' * bool(spec.shift_days)}, but the run from "
            f"{shown(self._start_s, self._clock)} to {shown(self._end_s, self._clock)}"
        )
        apart_s = max(self._start_s - last_s, first_s - self._end_s)
        if apart_s > _WEEK_S:
            days = spec.shift_days + 7 * int((self._start_s + DAY_S - first_s) // _WEEK_S)
            raise InputError(f"{period}; change time.start, or set shift_days, such as to {days}")
        empty_s = max(first_s - self._start_s, self._end_s - last_s)
        # One car may well stay away for some days, but a busy site does not.
        usual_s = (last_s - first_s) / recorded.sessions
        if apart_s >= 0:
            return [f"{period}, so no vehicle comes"]
        is_long = empty_s > max(DAY_S, min(10 * usual_s, _WEEK_S))
        return [f"{period}, so no vehicle comes in the rest of it"] if is_long else []

    def _chosen(
        self, sessions: Records, spec: SessionsSpec, file: SessionFile | None, label: str
    ) -> Records:
        if file and file.period is None:
            # With no arrival at all, nothing shows that the faults lie outside the run.
            return _without_faulty(sessions, spec, file, label)
        lasts_s = sessions["departure_s"] - sessions["arrival_s"]
        arrivals_s = _moved_s(sessions["arrival_s"], spec, self._clock)
        # Where one of its times is missing or wrong, a session may reach a day from the other.
        firsts_s, unknown = arrivals_s, np.isnan(arrivals_s)
        firsts_s[unknown] = _moved_s(sessions["departure_s"][unknown], spec, self._clock) - DAY_S
        lasts_s = np.where(lasts_s >= 0, lasts_s, DAY_S)
        outside = (firsts_s >= self._end_s) | (firsts_s + lasts_s <= self._start_s)
        sessions = sessions[~outside & ~((lasts_s == 0) & (sessions["energy_kwh"] == 0))]
        if file:
            sessions = _without_faulty(sessions, spec, file, label)
            if rows := file.rows_in_repeated_hour.intersection(sessions["row"].tolist()):
                _log.warning(
                    "%s: the hour that the clock repeats holds a time of %s, from row %d; each is "
                    "read as the earlier moment where it can be; add offsets from UTC to be sure",
                    *(label, counted(len(rows)), min(rows)),
                )
        sessions = np.sort(sessions, order=["arrival_s", "departure_s", "row"])
        sessions = self._one_at_a_time(sessions, spec, file, label)

        lasts_s = sessions["departure_s"] - sessions["arrival_s"]
        sessions["arrival_s"] = _moved_s(sessions["arrival_s"], spec, self._clock)
        sessions["departure_s"] = sessions["arrival_s"] + lasts_s
        return np.sort(sessions, order="arrival_s")

    def _one_at_a_time(
        self, sessions: Records, spec: SessionsSpec, file: SessionFile | None, label: str
    ) -> Records:
        kept: list[int] = []
        repeated, overlapping = [], []
        same = ["arrival_s", "departure_s", "energy_kwh"]
        for index, session in enumerate(sessions):
            before = sessions[kept[-1]] if kept else None
            if before is None or before["departure_s"] <= session["arrival_s"]:
                kept.append(index)
                continue
            rows = int(before["row"]), int(session["row"])
            problem = (
                f"{'rows' if file else 'entries'} {min(rows)} and {max(rows)} overlap from "
                f"{shown(session['arrival_s'], self._clock)}, but a [[vehicle]] is one charger"
            )
            if file is None:
                raise InputError(problem)
            if charger := file.charger_apart(*rows):
                raise InputError(f"{problem}; pick its rows, as with {charger} in where")
            if before[same].item() == session[same].item():
                repeated.append(rows[1])
            elif (
                before["departure_s"] - CLOCK_ERROR_S <= session["arrival_s"]
                and before["arrival_s"] < session["arrival_s"]
            ):
                before["departure_s"] = session["arrival_s"]
                kept.append(index)
            elif spec.skip_faulty:
                overlapping.append(rows[1])
            else:
                raise InputError(f"{problem}; pick its rows with where{_OR_SKIP}")
        _warn_of_left_out(label, repeated, "repeating another")
        _warn_of_left_out(label, overlapping, "overlapping an earlier one")
        return sessions[kept]


def _without_faulty(
    sessions: Records, spec: SessionsSpec, file: SessionFile, label: str
) -> Records:
    arrival_s, departure_s = sessions["arrival_s"], sessions["departure_s"]
    no_time = "is not a date and time, or is one that the clock skips"
    faults: list[tuple[Flags, str, str]] = [
        (np.isnan(arrival_s), "arrival", no_time),
        (np.isnan(departure_s), "departure", no_time),
        (departure_s <= arrival_s, "departure", "is not after its arrival"),
        (np.isnan(sessions["energy_kwh"]), "energy", "is not a number"),
        (sessions["energy_kwh"] < 0, "energy", "is negative"),
    ]
    for found, role, problem in () if spec.skip_faulty else faults:
        for row in sessions["row"][found][:1]:
            cell = file.cell(role, row)
            what = f"its {role}, {cell!r}, {problem}" if cell else f"it has no {role}"
            raise InputError(f"row {row}: {what}{_OR_SKIP}")
    faulty = np.any([found for found, _, _ in faults], axis=0)
    _warn_of_left_out(label, sessions["row"][faulty].tolist(), "incomplete or impossible")
    sound: Records = sessions[~faulty]
    return sound


def _warn_of_left_out(label: str, rows: list[int], reason: str) -> None:
    if rows:
        _log.warning(
            "%s: left out %s as %s, from row %d", label, counted(len(rows)), reason, min(rows)
        )


def _hours_ahead(zone: tzinfo, other: tzinfo, time_s: float) -> float:
    return (offset_s(zone, int(time_s)) - offset_s(other, int(time_s))) / 3600


def _moved_s(times_s: Floats, spec: SessionsSpec, clock: Clock) -> Floats:
    """At the same time of day, on the run's clock and `shift_days` later."""
    if not (spec.shift_days or spec.site_zone):
        return times_s.copy()
    with located("site_zone"):
        site = given_zone(spec.site_zone) if spec.site_zone else clock.zone
    moved_s, known = times_s.copy(), ~np.isnan(times_s)
    wall = np.array([t + offset_s(site, t) for t in times_s[known].astype(int).tolist()], np.int64)
    moved_s[known] = from_wall_clock(wall + spec.shift_days * DAY_S, clock.zone)[0]
    return moved_s
