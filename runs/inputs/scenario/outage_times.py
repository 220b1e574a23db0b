"""When each outage of a scenario begins and ends, in intervals."""

import logging
import math
from collections.abc import Collection, Iterator
from dataclasses import replace
from datetime import datetime

from mgcc.agents.control.outages import GRID, Outage
from mgcc.agents.policies.view import own_generator
from mgcc.grid.feeder import Feeder
from mgcc.runs.errors import InputError, located, suggest
from mgcc.runs.inputs.scenario.schema import HOURS_A_YEAR, OutageSpec, ScenarioSpec
from mgcc.runs.inputs.series.clock import Clock, to_utc

_log = logging.getLogger(__name__)


def outage_times(
    spec: ScenarioSpec, clock: Clock, feeder: Feeder, removed: Collection[str]
) -> tuple[Outage, ...]:
    """The outages of the `removed` devices are left out."""
    outages: list[Outage] = []
    for index, outage in enumerate(spec.outage):
        if outage.of in removed:
            continue
        with located(f"outage (entry {index + 1})"):
            _check(outage, spec, feeder)
            if outage.start is None:
                outages += _drawn(outage, clock, spec.seed, index)
                continue
            span = intervals_of(f"outage of {outage.of!r}", outage.start, outage.duration_h, clock)
        outages.append(Outage(outage.of, *span))
    return tuple(outages)


def intervals_of(what: str, start: datetime, duration_h: float, clock: Clock) -> tuple[int, int]:
    """The first interval that an event touches, and the first after it."""
    since_s = (to_utc(start, clock.zone) - clock.start).total_seconds()
    first, end = ((since_s + s) / clock.step_seconds for s in (0, 3600 * duration_h))
    if not (first < clock.steps and end > 0):
        _log.warning("the %s at %s lies outside the run", what, start)
    return math.floor(first), math.ceil(end - 1e-9)


def _check(outage: OutageSpec, spec: ScenarioSpec, feeder: Feeder) -> None:
    units = [unit.name for unit in (*spec.source, *spec.storage)]
    branches = [branch.name for branch in feeder.branches() if branch.closed]
    known = [*[GRID] * bool(spec.grid), *units, *branches]
    if outage.of not in known:
        raise InputError(
            f"there is no grid, unit or closed branch {outage.of!r}; {suggest(outage.of, known)}"
        )
    taken = [GRID, *(device.name for _, device in spec.bidders())]
    if outage.of in branches and outage.of in taken:
        raise InputError(f"{outage.of!r} names both a branch and an agent; rename one")
    if outage.of == GRID and len(feeder.infeeds) > 1:
        raise InputError("a feeder with several infeeds cannot run as an island")
    if outage.of not in units and spec.feeder and spec.feeder.phases == 3:
        raise InputError("only units can be lost with feeder.phases = 3")


def _drawn(outage: OutageSpec, clock: Clock, seed: int, index: int) -> Iterator[Outage]:
    """Times in service and out of it are exponential. A longer run only adds later outages."""
    rng, now_h = own_generator(seed, f"outage {index} of {outage.of}"), 0.0
    between_h = HOURS_A_YEAR / (outage.per_year or 1) - outage.duration_h
    while (now_h := now_h + rng.exponential(between_h)) < clock.steps * clock.hours:
        first = round(now_h / clock.hours)
        now_h += rng.exponential(outage.duration_h)
        yield Outage(outage.of, first, max(round(now_h / clock.hours), first + 1))


def feeder_without(feeder: Feeder, out: frozenset[str]) -> Feeder:
    """With those of its branches open that are `out`."""
    if out.isdisjoint(branch.name for branch in feeder.branches()):
        return feeder
    opened = (branch for branch in feeder.branches() if branch.name in out and branch.closed)
    return feeder.with_branches(replace(branch, closed=False) for branch in opened)
