"""The cost that studies rank runs by, which is the summary's `adjusted_cost`."""

import pandas as pd

from mgcc.runs.studies.study import Column, digits

_LEFT_UNDONE: dict[str, Column] = {
    "shortfall_cost": ("For shortfalls", digits(2)),
    "pending_cost": ("For pending", digits(2)),
    "missed_kwh": ("Missed, kWh", digits(1)),
    "discomfort_kh": ("Cold, Kh", digits(1)),
    "soc_shortfall_kwh": ("Short of final, kWh", digits(1)),
    "pending_kwh": ("Pending, kWh", digits(1)),
}
LEFT_UNDONE = tuple(_LEFT_UNDONE)  # figures of the summary


def undone_columns(table: pd.DataFrame) -> dict[str, Column]:
    """Those that have something to show."""
    return {name: own for name, own in _LEFT_UNDONE.items() if table[name].abs().max() >= 0.005}


def undone_notes(table: pd.DataFrame) -> list[str]:
    note = (
        "Cost has a price in it for charge and heat that were missed, and for energy that is "
        "pending at the end."
    )
    return [note] if undone_columns(table) else []
