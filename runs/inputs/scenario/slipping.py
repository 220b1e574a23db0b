"""Daily profiles that a change of the clocks moves against the rest of a scenario.

A series with `repeat` counts elapsed time, so after the change it is an hour off the local clock.
That matters only where something else keeps to that clock, such as the bands of a tariff.
"""

from mgcc.runs.inputs.scenario.schema import ScenarioSpec
from mgcc.runs.inputs.series.resolving import SeriesResolver

_MOST_NAMED = 3


def slip_warnings(spec: ScenarioSpec, resolver: SeriesResolver) -> list[str]:
    """To be asked once all series are resolved."""
    slipping = resolver.slipping
    on_the_clock = [
        f"tariff.{name}"
        for name, tariff in spec.tariff.items()
        if tariff.file or any(band.hours or band.days for band in tariff.band)
    ]
    on_the_clock += resolver.on_local_clock
    if "price" in slipping.values():
        on_the_clock += [f"the stays of {vehicle.name}" for vehicle in spec.vehicle]
    if not (slipping and on_the_clock):
        return []
    others = len(slipping) - _MOST_NAMED
    names = ", ".join(list(slipping)[:_MOST_NAMED]) + f" and {others:,} more" * (others > 0)
    return [
        f"{names}: repeat counts elapsed time, so where the clocks of {spec.time.zone} change, the "
        f"values slip against {on_the_clock[0]}; set local_clock = true to keep them to the local "
        "clock, or local_clock = false if that is meant"
    ]
