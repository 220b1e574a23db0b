"""Another run of a loaded scenario, with a new seed or over a part of its time, from memory."""

import dataclasses
import logging
from collections.abc import Iterator
from contextlib import contextmanager

from mgcc.runs.inputs.scenario.loading import Scenario, laid_out
from mgcc.runs.inputs.scenario.schema import PartSpec


def part_of(scenario: Scenario, span: range, seed: int) -> Scenario:
    """The run over these of the scenario's intervals. No file is read, and nothing is logged.

    Whatever the seed decides is drawn again. The defaults that were fitted to prices stay.
    """
    spec, time = scenario.spec, scenario.spec.time
    if len(span) < scenario.clock.steps:
        first = span.start + (time.part.first if time.part else 0)
        time = time.model_copy(update={"part": PartSpec(first=first, steps=len(span))})
    hand_bids = [
        own.model_copy(update={"interval": own.interval - span.start})
        for own in spec.hand_bid
        if own.interval in span
    ]
    spec = spec.model_copy(update={"seed": seed, "time": time, "hand_bid": hand_bids})
    with _without_warnings():  # they were given when the scenario was loaded
        part = laid_out(
            scenario.name, spec, scenario.folder, scenario.feeder, scenario.removal, scenario.inputs
        )
    return dataclasses.replace(
        part, files_read=scenario.files_read, money_warnings=scenario.money_warnings
    )


@contextmanager
def _without_warnings() -> Iterator[None]:
    log = logging.getLogger("mgcc.runs.inputs")
    level = log.level
    log.setLevel(logging.ERROR)
    try:
        yield
    finally:
        log.setLevel(level)
