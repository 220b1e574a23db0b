"""Reads the tables and series of a scenario, and refuses a key that the oracle does not know."""

import math
from types import SimpleNamespace

import numpy as np

REQUIRED = object()


def read_table(given, defaults):
    if unknown := sorted(set(given) - set(defaults)):
        raise NotImplementedError(f"The oracle does not model {', '.join(unknown)}.")
    values = defaults | dict(given)
    if missing := [key for key, value in values.items() if value is REQUIRED]:
        raise ValueError(f"The oracle needs {', '.join(missing)}.")
    return SimpleNamespace(**values)


def read_series(given, time):
    """Return each interval's mean of a number, a list or a table of values."""
    if np.isscalar(given):
        return np.full(time.steps, float(given))
    keys = {"values": REQUIRED, "step_minutes": time.step_minutes, "repeat": False}
    table = given if isinstance(given, dict) else {"values": given}
    series = read_table(table, keys | {"scale": 1, "add": 0})
    needed = math.ceil(time.steps * time.step_minutes / series.step_minutes)
    if len(series.values) < needed and not series.repeat:
        raise ValueError("A series is shorter than the run.")
    values = np.resize(np.array(series.values, float), needed)
    integral = np.concatenate([[0], np.cumsum(values)])
    edges = np.arange(time.steps + 1) * time.step_minutes / series.step_minutes
    means = np.diff(np.interp(edges, np.arange(needed + 1), integral)) / np.diff(edges)
    return means.round(10) * series.scale + series.add
