"""The made-up year of the built-in `off-grid`. Run as a module, this writes its file again.

The site is at 37° N, 25° E. Each day has a clearness index that follows the season, with spells of
cloud. Erbs's correlation splits the sunlight, and the panels face south at a tilt of 30°.
"""

import numpy as np
import pandas as pd

from mgcc.runs.inputs.scenario import builtin

PATH = builtin.FOLDER / "off-grid-year.csv"
LATITUDE, LONGITUDE, TILT = np.radians(37), 25, np.radians(30)
DAILY_LOAD_KW = [
    *(13, 12, 11, 11, 11, 12, 15, 19, 21, 20, 20, 21),
    *(22, 22, 20, 19, 20, 23, 28, 32, 32, 28, 22, 16),
]


def pv_share(times, summer, rng):
    cloud = np.zeros(365)
    for day, draw in enumerate(rng.standard_normal(365)):
        cloud[day] = 0.45 * cloud[day - 1] + 0.89 * draw
    day = times.day_of_year.to_numpy()
    clearness = 0.6 + 0.08 * summer - (0.11 - 0.06 * summer) * cloud[day - 1]
    clearness = clearness.clip(0.1, 0.72)

    declination = np.radians(23.45) * np.sin(2 * np.pi * (284 + day) / 365)
    hour_angle = np.radians(15 * (times.tz_convert("UTC").hour.to_numpy() + 0.5 - 12) + LONGITUDE)
    on_ground, on_panel = (
        np.sin(angle) * np.sin(declination)
        + np.cos(angle) * np.cos(declination) * np.cos(hour_angle)
        for angle in (LATITUDE, LATITUDE - TILT)
    )
    # A low sun shines through more air.
    clearness = clearness * (0.8 + 0.27 * on_ground.clip(0, 0.9))
    total = 1.367 * (1 + 0.033 * np.cos(2 * np.pi * day / 365)) * on_ground.clip(min=0) * clearness
    diffuse = np.polyval([12.336, -16.638, 4.388, -0.1604, 0.9511], clearness.clip(0.22, 0.8))
    beam = (1 - diffuse) * on_panel.clip(min=0) / on_ground.clip(min=0.1)
    sun = total * (beam + diffuse * (1 + np.cos(TILT)) / 2 + 0.2 * (1 - np.cos(TILT)) / 2)
    cell_c = 19 + 7 * summer + 28 * sun
    return 0.86 * sun * (1 - 0.004 * (cell_c - 25))


def year():
    rng = np.random.default_rng(2025)
    times = pd.date_range("2025-01-01", periods=8760, freq="h", tz="Europe/Athens")
    summer = np.cos(2 * np.pi * (times.day_of_year.to_numpy() - 196) / 365)
    sun = pv_share(times, summer, rng)
    noise = (1 + 0.06 * rng.standard_normal(len(times))).clip(0.85, 1.15)
    load_kw = np.take(DAILY_LOAD_KW, times.hour) * (1 + 0.15 * summer) * noise
    stamps = [time.isoformat(timespec="minutes") for time in times]
    return pd.DataFrame({"time": stamps, "pv": sun.round(3), "load [kW]": load_kw.round(1)})


if __name__ == "__main__":
    year().to_csv(PATH, index=False, float_format="%g", lineterminator="\n")
