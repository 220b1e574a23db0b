"""How long work tells its caller how many of how many are done."""

from collections.abc import Callable

Progress = Callable[[int, int], None]


def part_of(progress: Progress | None, index: int, count: int) -> Progress | None:
    """One run's progress as a part of that of all."""
    return progress and (lambda done, steps: progress(index * steps + done, count * steps))
