"""The time and memory of a whole process, for the benchmarks."""

import os
import subprocess
import sys
import time
from typing import NamedTuple

os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # as for an installed package


class Measured(NamedTuple):
    output: str
    seconds: float
    peak_mb: float


def python(*arguments):
    began = time.perf_counter()
    with subprocess.Popen([sys.executable, *arguments], stdout=subprocess.PIPE, text=True) as child:
        output = child.stdout.read()
        _, child.returncode, usage = os.wait4(child.pid, 0)
    assert child.returncode == 0, arguments
    return Measured(output, time.perf_counter() - began, usage.ru_maxrss / 1000)


def mgcc(*arguments):
    return python("-m", "mgcc.runs.cli", *arguments)
