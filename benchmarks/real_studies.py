"""The studies that people run, in which limits bind, beside release 1.1.

Each is timed as a whole `run`, in a process of its own that has loaded its kernels. The releases
take turns, and the best round counts. Give words to time only the studies whose names have one.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
import venv
from pathlib import Path
from typing import NamedTuple

from support.feeders import town
from support.processes import mgcc
from support.studies import cars, cheap_middays, community, heat_pumps, spot_prices

HERE = Path(__file__).absolute().parent
RELEASE, GRID = "70551b4", "1-LV-rural1--2-sw"
NO_SECURITY, TOGETHER = {"security.enabled": False}, {"market.look_ahead": "plan"}
MARKET = {"community.sharing": "market"}


class Study(NamedTuple):
    name: str
    scenario: tuple  # the source and its overrides
    warm_up: tuple | None = None  # a smaller one that needs the same kernels
    rounds: int = 3
    in_release: bool = True


def studies(rural, flexible):
    yield Study("lv-residential, 90 days", ("lv-residential", {"time.days": 90}), rounds=5)
    yield Study("lv-market, a week", ("lv-market", {"time.days": 7}))
    yield Study("SimBench at spot prices", (rural, spot_prices() | NO_SECURITY))
    yield Study("SimBench with cheap middays", (rural, cheap_middays() | NO_SECURITY))
    yield Study("SimBench with flexible devices", (flexible, spot_prices() | NO_SECURITY), rounds=1)
    yield Study("flexible-homes, three days", ("flexible-homes", {"time.days": 3} | NO_SECURITY))
    yield Study("village, a week", ("village", {"time.days": 7} | NO_SECURITY))
    enough = (heat_pumps(145), {})
    yield Study("Heat pumps that can keep warm", enough, rounds=1)
    yield Study("Heat pumps that cannot", (heat_pumps(125), {}), enough, rounds=1)
    few = (cars(100), TOGETHER)
    yield Study("1,000 cars", (cars(1000), TOGETHER), few, rounds=1)
    yield Study("10,000 cars", (cars(10_000), {}), few, rounds=1, in_release=False)
    few = (community(100, 1, limit_kva=1.5), MARKET)
    many = (community(1000, 1, limit_kva=1.5), MARKET)
    yield Study("1,000 households behind limits", many, few, rounds=1, in_release=False)
    few = (community(100, 1), MARKET)
    yield Study("A year of 100 households", (community(100, 365), MARKET), few, rounds=1)
    tight = {"feeder.v_min_pu": 0.992, "market.look_ahead": "prices"} | NO_SECURITY
    large, short = ((town(10_000, 3000), tight | {"time.steps": steps}) for steps in (8, 1))
    yield Study("10,000 agents, all redispatched", large, short, rounds=1)


def python_of_release():
    folder = HERE.parent / ".venv-peers" / RELEASE
    python = folder / ("Scripts" if os.name == "nt" else "bin") / "python"
    if not (folder / "installed").exists():
        print("Installing release 1.1", flush=True)
        venv.create(folder, with_pip=True, clear=True)
        source, pins = folder / "mgcc.tar", HERE.parent / "constraints.txt"
        subprocess.run(["git", "archive", "-o", source, RELEASE], cwd=HERE.parent, check=True)
        install = [python, "-m", "pip", "install", "-qq", "-c", pins, f"{source}[data]"]
        subprocess.run(install, check=True)
        (folder / "installed").touch()
    return python


def measure(python, study):
    command = [python, HERE / "peers" / "studies.py"]
    case = json.dumps([study.scenario, study.warm_up or study.scenario])
    done = subprocess.run(command, input=case, capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(done.stderr[-2000:])
    return json.loads(done.stdout)


def compare(study, pythons):
    pythons = pythons if study.in_release else pythons[:1]
    rounds = [[measure(python, study) for python in pythons] for _ in range(study.rounds)]
    best = [min(runs, key=lambda run: run["wall_s"]) for runs in zip(*rounds, strict=True)]
    ratio = f": {best[1]['wall_s'] / best[0]['wall_s']:.2f} times as fast" if best[1:] else ""
    print(study.name + ratio)
    for release, run in zip(("now", "1.1"), best, strict=False):
        print(
            f"  {release} {run['wall_s']:8.2f} s (CPU {run['cpu_s']:.2f}), "
            f"{1e3 * run['wall_s'] / run['steps']:.3f} ms a step, {run['peak_mb']:.0f} MB; "
            f"{run['redispatched']} redispatched, cost {run['total_cost']:.2f}, "
            f"{run['missed_kwh']:.2f} kWh missed",
            flush=True,
        )


def first_run(python):
    """With nothing compiled, and no tree trained."""
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache, "MGCC_CACHE_DIR": cache}
        command, began = [python, "-m", "mgcc.runs.cli", "run"], time.perf_counter()
        subprocess.run(command, env=environment, cwd=cache, capture_output=True, check=True)
        return time.perf_counter() - began


def is_wanted(name):
    return not sys.argv[1:] or any(word in name for word in sys.argv[1:])


pythons = (sys.executable, python_of_release())
with tempfile.TemporaryDirectory() as folder:
    rural, flexible = (str(Path(folder) / name) for name in ("rural", "flexible"))
    mgcc("init", "--from", GRID, rural)
    mgcc("init", "--from", GRID, "--flexible", flexible)
    for study in studies(rural, flexible):
        if is_wanted(study.name):
            compare(study, pythons)
if is_wanted("pandapower"):
    command = [pythons[1], HERE / "peers" / "optimal_flow.py"]
    seconds = float(subprocess.check_output(command, stderr=subprocess.DEVNULL))
    print(f"pandapower's runopp takes {1e3 * seconds:.0f} ms on that SimBench grid")
if is_wanted("The first run"):
    print("The first run: {:.1f} s now, {:.1f} s in 1.1".format(*map(first_run, pythons)))
