"""The line that says how a file was read, for the summary and the report of a run."""

from collections.abc import Iterable
from pathlib import Path

from mgcc.agents.specs.settings import FileOptions
from mgcc.runs.inputs.series.stamps import NONE
from mgcc.runs.inputs.series.table_reader import Column, TableReader
from mgcc.runs.inputs.series.units import is_energy, is_irradiation


def columns_in_words(columns: Iterable[tuple[Column, str]]) -> str:
    """Each comes with the unit that is taken if neither the file nor the user names one."""
    by_unit: dict[str, list[str]] = {}
    for column, assumed in columns:
        name = repr(column.name) if column.name else "by time of day"
        by_unit.setdefault(_unit_in_words(column.unit, assumed), []).append(name)
    text = " and ".join(f"{', '.join(names)} {unit}" for unit, names in by_unit.items())
    is_single = sum(map(len, by_unit.values())) == 1 and text.startswith(("'", '"'))
    return f"column {text}" if is_single else f"columns {text}"


def _unit_in_words(unit: str | None, assumed: str) -> str:
    if unit is None:
        return "with no unit" + f" (taken as {assumed})" * bool(assumed)
    is_price = assumed.endswith("/kWh")
    adds_up = (is_energy(unit) or is_irradiation(unit)) and not is_price
    return f"in {unit}" + " per interval" * (adds_up and "interval" not in unit)


def reading_in_words(
    path: Path, options: FileOptions, reader: TableReader, column: Column, what: str, total: str
) -> str:
    """`what` names the columns and their units. The line is the same for a copy of the file."""
    picks = [f"sheet {options.sheet!r}"] * (options.sheet is not None)
    picks += [f"table {options.table}"] * (options.table is not None)
    picks += [f"{name} = {' or '.join(values)}" for name, values in options.where.items()]
    parts = [
        what + " (from a running total)" * options.cumulative,
        _time_in_words(reader, column, options),
        f"step {column.placed.step_s / 60:g} min"
        + " (some rows longer)" * _has_longer_rows(column)
        + " (from uneven stamps)" * (column.placed.logged is not None),
        total,
    ]
    return f"{path.resolve().name}{''.join(f', {pick}' for pick in picks)}: {', '.join(parts)}"


def _has_longer_rows(column: Column) -> bool:
    return bool(column.placed.parts.max() > 1)


def _time_in_words(reader: TableReader, column: Column, options: FileOptions) -> str:
    if reader.timing is None:
        return "no dates, so no zone"
    choice = reader.timing.zone
    if (choice.offsets != NONE).all():
        first = f"{choice.offsets[0] / 3600:+g}" if choice.offsets[0] else ""
        varies = bool((choice.offsets != choice.offsets[0]).any())
        text = "zone by the offset in each stamp" if varies else f"zone UTC{first}"
    else:
        text = f"zone {column.placed.zone}" + " (assumed)" * choice.is_assumed
        text += " (forced)" * (options.force_zone is not None)
    if column.edge != "start" and not options.cumulative:
        text += f", stamps at the {column.edge}"
    return text + ", as a typical year" * column.is_typical_year


def amount(value: float) -> str:
    """With four digits or more, and never an exponent for a large number."""
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value + 0.0:.4g}"
