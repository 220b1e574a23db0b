"""Warnings for a sweep that varies the sizes of devices."""

from collections.abc import Iterator, Sequence

from mgcc.runs.studies.sweeps.best import Ranking
from mgcc.runs.studies.sweeps.variants import Variant

_NAMED = 5


def size_warnings(variants: Sequence[Variant], ranking: Ranking) -> Iterator[str]:
    loaded, best = [variant for variant in variants if not variant.error], ranking.best
    any_resized = False
    for key in variants[0].labels:
        resized, free = _resized_by(key, loaded)
        if free:
            more = f" and {len(free) - _NAMED:,} more" if len(free) > _NAMED else ""
            names = ", ".join(free[:_NAMED]) + more
            yield (
                f"Warning: {key} changes the size of {names}, but no capital cost grows with that "
                "size, so the larger one always looks as good or better. Set capital.per_kw or "
                "capital.per_kwh, and capital.life_years."
            )
        if resized and best is not None:
            any_resized = True
            yield from _edge_warning(key, variants[best], loaded)
    if any_resized and ranking.has_capital and best is not None and ranking.days_of(best) < 364:
        yield "The runs are shorter than a year, so in other seasons another size may be best."


def _resized_by(key: str, variants: Sequence[Variant]) -> tuple[bool, list[str]]:
    """Whether the key alone changes any size, and the devices for which that costs nothing."""
    alike: dict[tuple[object, ...], list[Variant]] = {}
    for variant in variants:
        others = tuple(value for own, value in variant.labels.items() if own != key)
        alike.setdefault(others, []).append(variant)
    resized, free = False, set()
    for group in alike.values():
        for name in {name for variant in group for name in variant.equipment}:
            found = [variant.equipment[name] for variant in group if name in variant.equipment]
            sizes, costs = {own.size for own in found}, {own.yearly_cost for own in found}
            resized |= len(sizes) > 1
            if len(costs) < len(sizes):
                free.add(name)
    return resized, sorted(free)


def _edge_warning(key: str, best: Variant, variants: Sequence[Variant]) -> Iterator[str]:
    values, chosen = [variant.labels[key] for variant in variants], best.labels[key]
    if not all(isinstance(value, int | float) for value in values) or chosen == 0:
        return
    for edge, side, beyond in (
        (max(values), "largest", "larger"),
        (min(values), "smallest", "smaller"),
    ):
        if chosen == edge:
            yield (
                f"Warning: the best variant has the {side} {key} that was tried, so a {beyond} one "
                "may be better still. Widen the range."
            )
