"""Short names for buses that still tell them apart, and which of them a chart has room for."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from mgcc.grid.arrays import Floats

FONT_PX, LINE_PX = 10, 12
_LETTER_PX = 6.4
_SHORT_ENOUGH = 4  # letters
_MOST_BUSES = 2 / 3
# A name's stem is all before its last word, or else all before the number that it ends in.
_STEM = re.compile(r".*[\s_/:-](?=.)|\D+(?=\d+$)|", re.DOTALL)


class ShortNames(NamedTuple):
    labels: list[str]
    stem: str  # what was taken from the front of the names that have it


def short_names(names: Sequence[str]) -> ShortNames:
    """Drop the stem that most names share, such as "LV1.101 Bus ". Other names stay whole."""
    stems = [found[0] for name in names if (found := _STEM.match(name))]
    stem, count = Counter(stems).most_common(1)[0]
    labels = [
        name.removeprefix(stem) if own == stem else name
        for name, own in zip(names, stems, strict=True)
    ]
    worthwhile = count >= max(_MOST_BUSES * len(names), 2) and max(map(len, names)) > _SHORT_ENOUGH
    if worthwhile and len(set(labels)) == len(labels):
        return ShortNames(labels, stem.strip())
    return ShortNames(list(names), "")


def widths_px(labels: Iterable[str]) -> Floats:
    return np.array([_LETTER_PX * len(label) + 4 for label in labels])


def lines_above(
    x_px: Floats, y_px: Floats, width_px: Floats, order: Iterable[int], may_lift: Sequence[bool]
) -> dict[int, int]:
    """For each label that overlaps no earlier one in `order`, by how many lines it is lifted."""
    lifts: dict[int, int] = {}
    taken = np.empty((len(x_px), 3))
    for index in dict.fromkeys(order):
        x, y, width = taken[: len(lifts)].T
        beside = y[np.abs(x - x_px[index]) < (width + width_px[index]) / 2]
        for lift in range(1 + may_lift[index]):
            height = y_px[index] - lift * LINE_PX
            if (np.abs(beside - height) > LINE_PX - 1).all():
                taken[len(lifts)] = x_px[index], height, width_px[index]
                lifts[index] = lift
                break
    return lifts
