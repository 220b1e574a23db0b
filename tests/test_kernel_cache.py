"""Compiled kernels are kept wherever that is possible, and never outlive their sources."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from numba.core.dispatcher import Dispatcher

import mgcc.grid.kernel_cache
import mgcc.market.kernel_cache
import mgcc.runs.simulation.runner

KERNEL = "from numba import njit\n{}\n@njit(cache=True)\ndef {}():\n    return {}\n"
ASK = "from mgcc.agents.outer import outer; print(outer(), sum(outer.stats.cache_hits.values()))"


def test_both_packages_have_the_same_cache():
    ours, theirs = (Path(own.kernel_cache.__file__).read_text() for own in (mgcc.grid, mgcc.market))
    assert ours == theirs


def test_every_kernel_uses_it():
    modules = [own for name, own in list(sys.modules.items()) if name.startswith("mgcc.")]
    kernels = [own for m in modules for own in vars(m).values() if isinstance(own, Dispatcher)]
    assert {type(kernel._cache).__name__ for kernel in kernels} == {"_KernelCache"}


@pytest.fixture
def install(tmp_path):
    """A small mgcc, in which a kernel of `agents` calls one of `grid`."""
    for package in ("grid", "agents"):
        (tmp_path / "mgcc" / package).mkdir(parents=True)
        (tmp_path / "mgcc" / package / "__init__.py").write_text("import mgcc.grid.kernel_cache")
    (tmp_path / "mgcc/__init__.py").touch()
    shutil.copy(mgcc.grid.kernel_cache.__file__, tmp_path / "mgcc/grid")
    (tmp_path / "mgcc/grid/inner.py").write_text(KERNEL.format("", "inner", 1))
    (tmp_path / "mgcc/agents/outer.py").write_text(
        KERNEL.format("from mgcc.grid.inner import inner", "outer", "inner()")
    )
    (tmp_path / "file").touch()
    (tmp_path / "temporary").mkdir()
    return tmp_path


def asked(install, **places):
    """What the kernel gives, and whether it came from the cache."""
    environment = {k: v for k, v in os.environ.items() if "CACHE" not in k}
    places = {"HOME": "file/home", "TMPDIR": "temporary"} | places
    environment |= {name: str(install / place) for name, place in places.items()}
    command = [sys.executable, "-B", "-W", "error", "-c", ASK]
    return subprocess.check_output(command, cwd=install, env=environment, text=True).split()


def make_read_only(install):
    """A file in place of each folder stops root too, whom permissions do not."""
    for package in ("grid", "agents"):
        (install / "mgcc" / package / "__pycache__").touch()


@pytest.mark.parametrize(
    ("places", "kept_in"),
    [
        ({"NUMBA_CACHE_DIR": "chosen"}, "chosen"),
        pytest.param({}, "mgcc", marks=pytest.mark.slow),
        pytest.param({"HOME": "home"}, "home", marks=pytest.mark.slow),
        pytest.param({}, "temporary", marks=pytest.mark.slow),
    ],
)
def test_a_kernel_is_kept_until_one_that_it_calls_changes(install, places, kept_in):
    if kept_in in ("home", "temporary"):
        make_read_only(install)
    assert [asked(install, **places) for _ in range(2)] == [["1", "0"], ["1", "1"]]
    inner = install / "mgcc/grid/inner.py"
    before = inner.stat()
    inner.write_text(KERNEL.format("", "inner", 2))
    os.utime(inner, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert asked(install, **places) == ["2", "0"]
    assert [path.relative_to(install).parts[0] for path in install.rglob("*.nbi")] == [kept_in] * 2


def test_with_nowhere_to_keep_them_kernels_still_run(install):
    make_read_only(install)
    (shared := install / f"temporary/mgcc-kernels-{os.getuid()}").mkdir()
    shared.chmod(0o777)
    assert asked(install) == ["1", "0"]
    assert not list(install.rglob("*.nbi"))


@pytest.mark.slow
def test_a_damaged_cache_is_filled_again(install):
    asked(install)
    for path in install.rglob("*.nbi"):
        path.write_bytes(b"")
    assert [asked(install) for _ in range(2)] == [["1", "0"], ["1", "1"]]
