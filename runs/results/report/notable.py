"""The intervals of a run that are worth a look, and the days around the first of them."""

import numpy as np

from mgcc.grid.arrays import Floats
from mgcc.runs.inputs.series.clock import Clock
from mgcc.runs.results.charts.extremes import Peaks
from mgcc.runs.results.charts.time_axis import MOST_POINTS
from mgcc.runs.results.report.whole_run import WholeRun

_HUGE = 1000  # buses or devices
_ROUNDING = 1e-9
_CLOSE_UPS_H = {
    "Three days": 72,
    "Two days": 48,
    "One day": 24,
    "Six hours": 6,
    "One hour": 1,
}


def notable_intervals(run: WholeRun) -> dict[int, str]:
    """Each with what makes it stand out, the most telling first."""
    scenario, column = run.scenario, run.column
    on_feeder = _on_the_feeder(run) if run.has_voltages else {}
    found = {
        "First without the grid": _peak_above_zero(column("off grid") * bool(scenario.spec.grid)),
        "First in a blackout": _peak_above_zero(column("blackout")),
        "Most load lost": _peak_above_zero(column("lost")),
        "First beyond the limits": _peak_above_zero(column("broken")),
        **(on_feeder if run.is_large_grid else {}),
        "Costliest redispatch": _peak_above_zero(column("redispatch_cost")),
        **on_feeder,
        "Peak load": int(np.argmax(column("load_kw"))),
        "Highest price": _peak(np.where(column("blackout"), np.nan, column("price"))),
        "Highest risk": _peak(column("risk")),
        "Lowest risk": _peak(-column("risk")),
    }
    reasons: dict[int, str] = {}
    for reason, interval in found.items():
        if interval is not None:
            known = reasons.get(interval)
            reasons[interval] = f"{known}, {reason.lower()}" if known else reason
    # Every interval repeats the whole feeder and book, which would make the page too large.
    size = max(len(scenario.feeder.buses), len(scenario.inventory.devices))
    return dict(list(reasons.items())[: 3 if size > _HUGE else None])


def _peak(values: Floats) -> int | None:
    """None if the values never change, since then no interval stands out."""
    known = values[np.isfinite(values)]
    return int(np.nanargmax(values)) if len(known) and np.ptp(known) > _ROUNDING else None


def _peak_above_zero(values: Floats) -> int | None:
    return int(np.nanargmax(values)) if (values > 0).any() else None


def _on_the_feeder(run: WholeRun) -> dict[str, int | None]:
    """The side of the band that the voltage comes nearer to is first."""
    (lowest, highest, loading), band = run.extremes, run.scenario.spec.feeder
    assert band is not None
    # An infeed's voltage is held, and may be the extreme in every interval.
    moves = highest.values - lowest.values > _ROUNDING

    def when(peaks: Peaks, scores: Floats) -> int | None:
        return int(peaks.intervals[np.nanargmax(scores)]) if np.isfinite(scores).any() else None

    sides = [
        ("Lowest voltage", when(lowest, np.where(moves, -lowest.values, np.nan))),
        ("Highest voltage", when(highest, np.where(moves, highest.values, np.nan))),
    ]
    if band.v_max_pu - run.summary["v_max_pu"] < run.summary["v_min_pu"] - band.v_min_pu:
        sides.reverse()
    return dict(sides) | {"Highest loading": when(loading, loading.values)}


def close_up(clock: Clock, steps: int, focus: int) -> tuple[str, range]:
    """The longest stretch around an interval that can be drawn step by step, and its length."""
    lengths = ((name, hours / clock.hours) for name, hours in _CLOSE_UPS_H.items())
    name, count = next(
        ((name, round(n)) for name, n in lengths if 3 <= n <= MOST_POINTS and _is_whole(n)),
        (f"{MOST_POINTS // 4} intervals", MOST_POINTS // 4),
    )
    start = focus - count // 2
    if (days := round(count * clock.hours / 24)) and name in _CLOSE_UPS_H:
        moment = clock.local_time(focus)
        since_midnight_h = moment.hour + moment.minute / 60 + moment.second / 3600
        start = max(
            focus - round((since_midnight_h + 24 * (days // 2)) / clock.hours), focus - count + 1
        )
    start = max(min(start, steps - count), 0)
    return name, range(start, min(start + count, steps))


def _is_whole(count: float) -> bool:
    return abs(count - round(count)) < _ROUNDING
