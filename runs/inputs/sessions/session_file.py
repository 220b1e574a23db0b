"""A file of charging sessions, read once for all the vehicles that take rows from it."""

import re
from collections.abc import Mapping
from dataclasses import replace
from datetime import tzinfo
from pathlib import Path

import numpy as np
import pandas as pd

from mgcc.agents.specs.sessions import SessionsSpec
from mgcc.grid.arrays import Floats, Records
from mgcc.runs.errors import InputError
from mgcc.runs.inputs.series.column_units import unit_in_name_or_legend
from mgcc.runs.inputs.series.dates import day_first_by, days_of
from mgcc.runs.inputs.series.layouts.time_columns import stamps_of_numbers
from mgcc.runs.inputs.series.layouts.times import Times
from mgcc.runs.inputs.series.stamps import DAY_S, NONE, parse_stamps
from mgcc.runs.inputs.series.units import conversion, is_energy
from mgcc.runs.inputs.series.values import is_value, read_values
from mgcc.runs.inputs.series.words import ZONE_LABEL, Words
from mgcc.runs.inputs.series.zone_choice import choose_zone
from mgcc.runs.inputs.series.zone_names import zones_named_in
from mgcc.runs.inputs.sessions.clock_changes import both_readings_s, settle_repeated_hour
from mgcc.runs.inputs.sessions.finding import columns_for, columns_named_as, open_sessions
from mgcc.runs.inputs.sessions.records import SESSION, period_of
from mgcc.runs.inputs.sheets.numbers import is_number

_DATE = ["year", "month", "day", "either_order"]
_LEAST_LIKELY_KWH = 0.1  # for the largest session of a file
_CHARGER = Words(
    *("station", "charge ?point", "cpid", "connector", "charger", "evse", "port", "socket"),
    *("vehicle", "car", "ev", "name", "ladepunkt", "laadpaal"),
)


class SessionFile:
    """`notices` are what the user should be warned of, and `reading` says how it was read."""

    def __init__(self, path: Path, options: SessionsSpec, usual_zone: tzinfo) -> None:
        """`usual_zone` is for times of which neither the file nor the options name the zone."""
        self.notices: list[str] = []
        self._options = options
        self._table = table = open_sessions(path, options, self.notices)
        self._columns: dict[str, int] = {}
        self.sessions = np.zeros(len(table.rows), SESSION)
        self.sessions["row"] = self._lines = table.lines
        self._picker = table.picker
        readings_s, zone = self._times_s(usual_zone)
        first_s, self._last_s = readings_s[..., 0], readings_s[..., 1]
        self.sessions["arrival_s"], self.sessions["departure_s"] = first_s.T
        self.rows_in_repeated_hour = set(self._lines[(self._last_s > first_s).any(1)].tolist())
        self.period = period_of(self.sessions)
        self.sessions["energy_kwh"], unit = self._energy_kwh()
        self.sessions["charge_kw"] = self._charge_kw()

        label = {role: repr(table.header.label(c)) for role, c in self._columns.items()}
        if label["energy"] == "'energy_kwh'" and not options.given("energy_at"):
            self.notices.append(
                "its energy_kwh is read as what the charger meters, where a scenario's is what the "
                'battery needs; set energy_at to "charger" or "battery" to be sure'
            )
        if 0 < (most_kwh := np.fmax.reduce(self.sessions["energy_kwh"])) < _LEAST_LIKELY_KWH:
            self.notices.append(
                f"its largest session has only {most_kwh:.3g} kWh; check unit, and set decimal if "
                "its numbers mark thousands"
            )
        self.reading = (
            f"{label['arrival']} to {label['departure']} in {zone}, "
            f"{label['energy']} in {unit} at the {options.energy_at}"
        ) + (f", at up to {label['power']}" if "power" in label else "")

    def picked(self, where: Mapping[str, list[str]]) -> Records:
        """A copy of one charger's sessions."""
        places = self._picker.places(where)
        sessions: Records = self.sessions[places]
        settle_repeated_hour(sessions, self._last_s[places])
        return sessions

    def cell(self, role: str, row: int) -> str:
        """What the file says of a session's arrival, departure or energy."""
        return self._cells(row)[self._columns[role]][:80]

    def charger_apart(self, row: int, other: int) -> str | None:
        """A `where` that picks one of two sessions, if they are at different chargers."""
        header = self._table.header
        for column, (own, others) in enumerate(
            zip(self._cells(row), self._cells(other), strict=True)
        ):
            name = header.label(column)
            if own != others and _CHARGER.occur_in(name) and column not in self._columns.values():
                key = name if re.fullmatch(r"[\w-]+", name, re.ASCII) else f'"{name}"'
                return f'{key} = "{own}"'
        return None

    def site_zone(self) -> tzinfo | None:
        """That of the chargers, if a column gives it, as ACN-Data's does."""
        for column, name in enumerate(self._table.header.names):
            if re.fullmatch(ZONE_LABEL, name, re.IGNORECASE):
                named = zones_named_in(self._table.sample[0, column])
                return named.zones[0] if named and named.follows_summer_time else None
        return None

    def _cells(self, row: int) -> list[str]:
        table = self._table
        return table.sheet.row(int(table.rows[np.searchsorted(self._lines, row)]))

    def _times_s(self, usual_zone: tzinfo) -> tuple[Floats, tzinfo]:
        """By row, both readings of the arrival and of the departure; and their zone."""
        table, options = self._table, self._options
        arrivals, departures = self._stamps("arrival"), self._stamps("departure")
        # A departure with no date of its own is on the day of the arrival, or on the next.
        undated = (departures["year"] == 0) & (departures["second"] != NONE)
        departures[_DATE][undated] = arrivals[_DATE][undated]
        stamps = np.column_stack((arrivals, departures)).ravel()
        known = (stamps["year"] > 0) & (stamps["second"] != NONE)
        if not known[::2].any():
            first = self.cell("arrival", table.lines[0])
            raise InputError(f"row {table.lines[0]}: {first!r} is not a date with a time of day")
        columns = list(self._columns.values())
        names = [table.header.names[column] for column in columns]
        day_first = options.day_first
        if day_first is None:
            day_first = day_first_by(" ".join(table.header.names))
        wall = np.zeros(len(stamps), np.int64)
        wall[known] = days_of(stamps[known], table.lines.repeat(2)[known], day_first)
        wall += stamps["second"] * known
        wall[1::2] += DAY_S * (undated & (wall[1::2] < wall[::2]))

        by_stamp = replace(table, rows=table.rows.repeat(2)[known])
        times = Times(stamps[known], columns, names)
        choice = choose_zone(by_stamp, times, wall[known], options, usual_zone, typical=False)
        self.notices += [choice.notice] if choice.notice else []
        if len(choice.zones) > 1:
            self.notices.append(f"its times are read as {choice.zones[0]}; set zone to be sure")
        times_s = np.full((len(stamps), 2), np.nan)
        times_s[known] = both_readings_s(wall[known], choice.offsets, choice.zones[0])
        return times_s.reshape(-1, 2, 2), choice.zones[0]

    def _stamps(self, role: str) -> Records:
        """The time of day comes from one column, and the date from that or from another."""
        table, header = self._table, self._table.header
        found = {c: self._stamps_in(c) for c in columns_for(role, header, self._options)}
        ranks = {column: _how_timed(stamps) for column, stamps in found.items()}
        best = [column for column, rank in ranks.items() if rank == max(ranks.values())]
        if len(best) > 1:
            raise InputError(f"set {role}_column to one of {header.listed(best)}")
        self._columns[role], stamps = best[0], found[best[0]]
        if not stamps["year"].any():
            general = columns_named_as("date", header) if role == "arrival" else []
            for column in (*columns_named_as(role, header), *general):
                if (dates := self._stamps_in(column))["year"].any():
                    stamps[_DATE] = dates[_DATE]
                    break
        elif ranks[best[0]] or not table.sheet.delimiter:
            # Spreadsheets write midnight as a bare date.
            stamps["second"][(stamps["year"] > 0) & (stamps["second"] == NONE)] = 0
        return stamps

    def _stamps_in(self, column: int) -> Records:
        cells = self._table.cells(column)
        stamps = parse_stamps(cells)
        if not (stamps["year"].any() or (stamps["second"] != NONE).any()):
            numeric = np.array([is_number(cell) for cell in cells])
            numbers = replace(self._table, rows=self._table.rows[numeric])
            if numeric.any() and (read := stamps_of_numbers(numbers, column, True)) is not None:
                stamps[numeric] = read
        return stamps

    def _energy_kwh(self) -> tuple[Floats, str]:
        header = self._table.header
        found = columns_for("energy", header, self._options)
        if len(found) > 1:
            raise InputError(f"set energy_column to one of {header.listed(found)}")
        self._columns["energy"] = found[0]
        values, stated = self._values(found[0])
        unit = self._options.unit or stated or "kWh"
        if not is_energy(unit):
            raise InputError(f'{unit!r} is not a unit of energy; set unit, such as unit = "kWh"')
        return values * conversion(unit, "power", 3600, ""), unit

    def _charge_kw(self) -> Floats | float:
        for column in columns_named_as("power", self._table.header)[:1]:
            self._columns["power"] = column
            values, unit = self._values(column)
            return np.where(values > 0, values * conversion(unit, "power", 3600, ""), np.nan)
        return np.nan

    def _values(self, column: int) -> tuple[Floats, str | None]:
        """NaN where a cell is no number, as that matters only in the sessions that are used."""
        table, options = self._table, self._options
        codes, texts = pd.factorize(table.cells(column))
        cells = np.array([text if is_value(text) else "" for text in texts], object)[codes]
        values, unit = read_values(
            cells, table.lines, table.sheet, options.decimal, options.missing
        )
        return values, unit or unit_in_name_or_legend(table, column).text


def _how_timed(stamps: Records) -> int:
    """2 if there are times of day, 1 if they are all midnight, and 0 if there are none."""
    timed = stamps["second"] != NONE
    return int(timed.any()) + int((timed & ((stamps["second"] > 0) | (stamps["year"] == 0))).any())
