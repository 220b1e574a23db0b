"""Writing small files of series, and reading them as a user would."""

import json
import re
import shlex

import pandas as pd

from mgcc.runs import load_scenario
from support.scenarios import load, tables
from support.terminal import mgcc


def written(folder, *lines, name="series.csv", encoding="utf-8"):
    (folder / name).write_text("\n".join(lines), encoding)
    return folder / name


def stamped(values, start="2025-06-02 00:00", minutes=60, line="{t},{v}"):
    times = pd.date_range(start, periods=len(values), freq=f"{minutes}min")
    return [line.format(t=f"{t:%Y-%m-%d %H:%M}", v=v) for t, v in zip(times, values, strict=True)]


def facts(path, *options):
    """What `mgcc series` finds, with its `warnings`."""
    result = mgcc("series", path, "--json", *options)
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout) | {"warnings": result.stderr}


def first_in_utc(path, *options):
    return f"{pd.Timestamp(facts(path, *options)['first']).tz_convert('UTC'):%Y-%m-%d %H:%M}"


def advised(message):
    """The options that a message ends by advising, taking the first of several choices."""
    advice = message.strip().rpartition("set --")[2]
    advice = re.sub(r" to one of ('[^']*'|\d+).*| or the like.*| to leave.*", r" \1", advice)
    return shlex.split(f"--{advice}")


def hourly(steps, start="2025-06-02 00:00", zone="UTC", **others):
    time = {"start": start, "steps": steps, "step_minutes": 60, "zone": zone}
    return tables(**others) | {"time": time}


def demand_kw(path, steps, **series):
    scenario = load_scenario(hourly(steps, load=[load({"file": path, **series})]))
    return scenario.inventory.demand_kw.whole(0).tolist()
