"""The second process of a first run compiles what the run will ask for, and nothing else."""

import gc
import subprocess
import sys

import pytest
from numba import config, njit

from mgcc.kernels.borrowing import borrowing_options

pytestmark = pytest.mark.skipif(config.DISABLE_JIT, reason="nothing is compiled")
VERSIONS = """
from mgcc.agents import compile_ahead
from mgcc.market.formulation.interior.factors import factorise
from mgcc.runs import load_scenario, run

kernels = [factorise, *(own for own in vars(compile_ahead).values() if hasattr(own, "signatures"))]
run(load_scenario("lv-market", {"security.enabled": False}))
print(*(len(own.signatures) for own in kernels))
compile_ahead.compile_market()
print(*(len(own.signatures) for own in kernels))
"""


@pytest.mark.slow
def test_it_uses_the_types_of_a_run():
    lines = subprocess.check_output([sys.executable, "-c", VERSIONS], text=True).splitlines()
    assert lines[0] == lines[1] == " ".join("1" * 10)


@pytest.mark.parametrize("enabled", [True, False])
def test_the_garbage_collector_is_left_as_it_was_even_if_compiling_fails(enabled):
    gc.enable() if enabled else gc.disable()
    try:
        with pytest.raises(Exception, match="nopython"):
            njit(**borrowing_options())(lambda: object())()
        assert gc.isenabled() is enabled
    finally:
        gc.enable()
