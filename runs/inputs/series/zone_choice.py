"""Which time zone a table's stamps are in, from the file and from the user's settings."""

import re
from dataclasses import dataclass
from datetime import datetime, timezone, tzinfo

import numpy as np
import pandas as pd

from mgcc.agents.specs.settings import FileOptions
from mgcc.grid.arrays import Indices
from mgcc.runs.inputs.series.layouts.table import Table
from mgcc.runs.inputs.series.layouts.times import Times
from mgcc.runs.inputs.series.providers import zone_by_convention
from mgcc.runs.inputs.series.stamps import NONE
from mgcc.runs.inputs.series.words import ZONE_LABEL
from mgcc.runs.inputs.series.zone_names import NamedZones, zones_named_in, zones_of_column
from mgcc.runs.inputs.series.zones import (
    OFFSET_HOURS,
    fixed_zone,
    given_zone,
    offset_s,
    winter_offset,
)


@dataclass(frozen=True)
class ZoneChoice:
    zones: tuple[tzinfo, ...]  # several if the file leaves it open
    offsets: Indices  # from UTC, of the stamps that give their own; NONE for the others
    key: str  # the setting that would change the zone: `zone` or `force_zone`
    is_assumed: bool = False
    notice: str | None = None


def choose_zone(
    table: Table, times: Times, wall: Indices, options: FileOptions, usual: tzinfo, typical: bool
) -> ZoneChoice:
    """`force_zone` goes first, then what the file says for certain, then `zone`, then `usual`.

    `wall` are the stamps in seconds on their own clock. A `typical` year has no summer time.
    """
    assert times.stamps is not None
    given = given_zone(options.zone) if options.zone else None
    offsets = times.stamps["offset"].astype(np.int64)
    if options.force_zone:
        zones = _all_year((given_zone(options.force_zone),), typical)
        return ZoneChoice(zones, np.full(len(offsets), NONE), "force_zone")
    names = table.header.names
    others = [names[column] for column in times.columns if names[column] not in times.names]
    named = zones_of_column(times.names, others, table.notes)
    if not named and (offsets == NONE).all():
        named, offsets = _zone_column(table, len(times.wide) or 1, offsets)
    overruled = f"so {options.zone} is not used; to overrule the file, set force_zone"
    if (offsets != NONE).all():
        own = int(offsets[0])
        differs = given is not None and offset_s(given, int(wall[0]) - own) != own
        notice = f"its stamps give their offset from UTC, {overruled}" if differs else None
        shown = given or next(iter(named.zones), None) or fixed_zone(own / 3600)
        return ZoneChoice((shown,), offsets, "force_zone", notice=notice)
    if named.is_certain:
        differs = given is not None and not _keep_the_same_time(given, named.zones[0])
        notice = f"it names its own time zone, {named.zones[0]}, {overruled}" if differs else None
        return ZoneChoice(_all_year(named.zones, typical), offsets, "force_zone", notice=notice)
    if given or named:
        return ZoneChoice(_all_year((given,) if given else named.zones, typical), offsets, "zone")
    if convention := zone_by_convention(table):
        zone, name = convention
        return ZoneChoice((zone,), offsets, "zone", notice=f"it is read in {name}, which is {zone}")
    notice = f"it names no time zone and is read as {usual}; set zone to be sure"
    return ZoneChoice(_all_year((usual,), typical), offsets, "zone", True, notice)


def _all_year(zones: tuple[tzinfo, ...], typical: bool) -> tuple[tzinfo, ...]:
    return (timezone(winter_offset(zones[0])),) if typical else zones


def _keep_the_same_time(one: tzinfo, other: tzinfo) -> bool:
    probes = [datetime(2020, month, 1) for month in (1, 7)]
    return all(one.utcoffset(probe) == other.utcoffset(probe) for probe in probes)


def _zone_column(table: Table, per_row: int, offsets: Indices) -> tuple[NamedZones, Indices]:
    """A column that gives each row's zone, such as EST or EDT. It may just be that of the site."""
    for column, name in enumerate(table.header.names):
        if re.fullmatch(ZONE_LABEL, name, re.IGNORECASE):
            codes, texts = pd.factorize(table.cells(column))
            if len(texts) == 1:
                return NamedZones(zones_named_in(texts[0]).zones, is_vague=True), offsets
            if all(text in OFFSET_HOURS for text in texts):
                own = np.array([round(3600 * OFFSET_HOURS[text]) for text in texts])
                return zones_named_in("/".join(texts)), own[codes].repeat(per_row)
    return NamedZones(), offsets
