"""A step of the studies that people run, in which limits bind, beside release 1.0."""

import json
import os
import subprocess
import sys
import tempfile
import time
import venv
from pathlib import Path

import numpy as np
import tomli_w

from support.feeders import town
from support.processes import mgcc

HERE = Path(__file__).absolute().parent
RELEASE, ROUNDS = "eae3b1f", 3
NO_SECURITY = {"security.enabled": False}


def python_of_release():
    folder = HERE.parent / ".venv-peers" / RELEASE
    python = folder / ("Scripts" if os.name == "nt" else "bin") / "python"
    if not (folder / "installed").exists():
        print("Installing release 1.0", flush=True)
        venv.create(folder, with_pip=True, clear=True)
        source, pins = folder / "mgcc.tar", HERE.parent / "constraints.txt"
        subprocess.run(["git", "archive", "-o", source, RELEASE], cwd=HERE.parent, check=True)
        install = [python, "-m", "pip", "install", "-qq", "-c", pins, f"{source}[data]"]
        subprocess.run(install, check=True)
        (folder / "installed").touch()
    return python


def spot_prices():
    """By the hour for a week, with two dear spells a day."""
    hour = np.arange(24 * 7)
    shape = (1 + np.sin((hour - 2) * np.pi / 6)) / 2
    prices = 0.005 + 0.195 * shape * np.random.default_rng(0).uniform(0.6, 1, len(hour))
    series = {"values": prices.tolist(), "step_minutes": 60}
    return {"grid.buy_price": series, "grid.sell_price": None}


def step_s(python, case):
    command = [python, HERE / "peers" / "studies.py"]
    done = subprocess.run(command, input=json.dumps(case), capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(done.stderr[-2000:])
    return [float(number) for number in done.stdout.split()]


def first_run_s(python):
    """With nothing compiled, and no tree trained."""
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache, "MGCC_CACHE_DIR": cache}
        command, began = [python, "-m", "mgcc.runs.cli", "run"], time.perf_counter()
        subprocess.run(command, env=environment, cwd=cache, capture_output=True, check=True)
        return time.perf_counter() - began


def show(work, ours, theirs, unit):
    print(f"{work:36}{ours:9.3f} {unit}, 1.0 {theirs:9.3f}{theirs / ours:7.2f} times", flush=True)


def compare(work, case, rounds=ROUNDS):
    """Returns the two releases' times for an interval that was redispatched."""
    times = [[step_s(python, case) for python in pythons] for _ in range(rounds)]
    steps_ms, redispatched_ms = 1e3 * np.min(times, axis=0).T
    show(work, *steps_ms, "ms")
    if np.isfinite(redispatched_ms).all():
        show("  an interval that is redispatched", *redispatched_ms, "ms")
    return redispatched_ms


pythons = (sys.executable, python_of_release())
with tempfile.TemporaryDirectory() as folder:
    rural, flexible, large = (str(Path(folder) / name) for name in ("rural", "flexible", "a.toml"))
    mgcc("init", "--from", "1-LV-rural1--2-sw", rural)
    mgcc("init", "--from", "1-LV-rural1--2-sw", "--flexible", flexible)
    Path(large).write_text(tomli_w.dumps(town(10_000, 3000)))
    compare("lv-residential, 90 days", ("lv-residential", {"time.days": 90}), 2 * ROUNDS)
    compare("lv-market, a week", ("lv-market", {"time.days": 7}))
    compare("flexible-homes, three days", ("flexible-homes", {"time.days": 3} | NO_SECURITY))
    ours_ms, _ = compare("SimBench rural1 at spot prices", (rural, spot_prices() | NO_SECURITY))
    command = [pythons[1], HERE / "peers" / "optimal_flow.py"]
    theirs_ms = 1e3 * float(subprocess.check_output(command, stderr=subprocess.DEVNULL))
    print(f"  pandapower's runopp takes {theirs_ms:.0f} ms, {theirs_ms / ours_ms:.0f} times ours")
    step_ms = 1e3 * step_s(sys.executable, (flexible, spot_prices() | NO_SECURITY))[0]
    print(f"  with flexible chargers and heat pumps, a step takes {step_ms:.1f} ms", flush=True)
    tight = {"time.steps": 8, "feeder.v_min_pu": 0.992} | NO_SECURITY
    compare("10,000 agents, all redispatched", (large, tight), rounds=1)
show("The first run", *map(first_run_s, pythons), " s")
