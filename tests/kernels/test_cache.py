"""Compiled kernels are kept wherever that is possible, and never outlive their sources."""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from types import CodeType

import pytest
from numba import config
from numba.core import caching, compiler, cpu
from numba.core.dispatcher import Dispatcher

import mgcc.kernels
import mgcc.runs.simulation.runner
from mgcc.kernels.cache import KernelCache
from mgcc.kernels.sources import with_imports
from support.seeds import in_tiers

pytestmark = pytest.mark.skipif(config.DISABLE_JIT, reason="nothing is compiled")
KERNEL = "from mgcc.kernels import kernel\n{}\n@kernel\ndef {}():\n    return {}\n"
ASK = "from mgcc.agents.outer import outer; print(outer(), sum(outer.stats.cache_hits.values()))"
COMPILED, KEPT = ["1", "0"], ["1", "1"]
NO_LOCKS = """
import errno, fcntl
def refuse(*_):
    raise OSError(errno.ENOLCK, "No locks available")
fcntl.flock = refuse
"""
# Root may write anywhere, so this takes the place of permissions.
READ_ONLY_INSTALL = """
import os, sys
def refuse(event, arguments):
    writes = event == "os.mkdir" or (event == "open" and arguments[2] & os.O_CREAT)
    if writes and str(arguments[0]).startswith(os.path.join(os.getcwd(), "mgcc", "")):
        raise PermissionError(13, "Permission denied")
sys.addaudithook(refuse)
"""
# numba goes on with the modules that it has imported, and we get copies that lack the name.
WITHOUT = """
import sys, types, numba
usual = dict(sys.modules)
for name in {names!r}:
    module, _, hook = name.rpartition(".")
    sys.modules[module] = lacking = types.ModuleType(module)
    vars(lacking).update(vars(usual[module]))
    delattr(lacking, hook)
import mgcc.agents.outer
sys.modules.update(usual)
"""


def our_kernels():
    modules = [module for name, module in list(sys.modules.items()) if name.startswith("mgcc.")]
    values = [value for module in modules for value in vars(module).values()]
    return {value for value in values if isinstance(value, Dispatcher)}


def test_every_kernel_uses_it():
    assert {type(kernel._cache) for kernel in our_kernels()} == {KernelCache}


def names_in(code):
    inner = [constant for constant in code.co_consts if isinstance(constant, CodeType)]
    return set(code.co_names).union(*map(names_in, inner))


def test_the_digest_of_each_kernel_covers_all_that_it_refers_to():
    references = 0
    for function in (kernel.py_func for kernel in our_kernels()):
        covered = with_imports(function.__module__)
        for used in map(function.__globals__.get, names_in(function.__code__)):
            home = getattr(used, "__module__", None) or getattr(used, "__name__", "")
            if home.startswith("mgcc."):
                references += home != function.__module__
                assert home in covered, (function, used)
    assert references > 100


def test_an_edit_to_a_rule_leaves_the_solver_and_the_bills_compiled():
    for module in ("formulation.interior.method", "billing.settlement"):
        assert not any(".rules." in name for name in with_imports(f"mgcc.market.{module}"))


@pytest.fixture
def install(tmp_path):
    """A small mgcc, in which a kernel of `agents` calls one of `grid` that reads a constant."""
    package = tmp_path / "mgcc"
    litter = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(mgcc.kernels.__file__).parent, package / "kernels", ignore=litter)
    sources = {
        "__init__.py": "",
        "grid/__init__.py": "",
        "grid/constants.py": "VALUE = 1",
        "grid/unused.py": "",
        "grid/inner.py": KERNEL.format(
            "from mgcc.grid import (\n    constants,\n)", "inner", "constants.VALUE"
        ),
        "agents/__init__.py": "",
        "agents/outer.py": KERNEL.format("from mgcc.grid.inner import inner", "outer", "inner()"),
    }
    for name, source in sources.items():
        (package / name).parent.mkdir(exist_ok=True)
        (package / name).write_text(source)
    (tmp_path / "file").touch()
    (tmp_path / "temporary").mkdir()
    return tmp_path


def asked(install, before="", **places):
    """What the kernel gives and whether it came from the cache, and then any warning."""
    environment = {name: value for name, value in os.environ.items() if "CACHE" not in name}
    places = {"HOME": "file/home", "TMPDIR": "temporary"} | places
    environment |= {name: str(install / place) for name, place in places.items()}
    command = [sys.executable, "-B", "-W", "error", "-c", f"{before}\n{ASK}"]
    done = subprocess.run(command, cwd=install, env=environment, text=True, capture_output=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.split() + done.stderr.splitlines()


def change_the_constant(install):
    path = install / "mgcc/grid/constants.py"
    before = path.stat()
    path.write_text("VALUE = 2")
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def places_of_kernels(install):
    return [path.relative_to(install).parts[0] for path in install.rglob("*.nbi")]


def block_the_package(install):
    (install / "mgcc/kernels/__pycache__").touch()


@pytest.mark.parametrize(
    ("places", "kept_in"),
    in_tiers(
        [
            ({"NUMBA_CACHE_DIR": "chosen"}, "chosen"),
            ({}, "mgcc"),
            ({"HOME": "home"}, "home"),
            ({}, "temporary"),
        ],
        1,
    ),
)
def test_a_kernel_is_kept_with_no_lock_until_what_it_uses_changes(install, places, kept_in):
    if kept_in in ("home", "temporary"):
        block_the_package(install)
    assert asked(install, NO_LOCKS, **places) == COMPILED
    (install / "mgcc/grid/unused.py").write_text("EDITED = True")
    assert asked(install, **places) == KEPT
    change_the_constant(install)
    assert asked(install, **places) == ["2", "0"]
    assert places_of_kernels(install) == [kept_in] * 2


@pytest.mark.slow
def test_one_who_cannot_write_to_the_install_uses_its_kernels_and_keeps_new_ones_at_home(install):
    asked(install)
    assert asked(install, READ_ONLY_INSTALL, HOME="home") == KEPT
    assert asked(install, READ_ONLY_INSTALL, TMPDIR="file") == KEPT
    change_the_constant(install)
    answers = [asked(install, READ_ONLY_INSTALL, HOME="home") for _ in range(2)]
    assert answers == [["2", "0"], ["2", "1"]]
    assert sorted(places_of_kernels(install)) == ["home", "home", "mgcc", "mgcc"]


@pytest.mark.slow
def test_with_nowhere_to_keep_them_kernels_still_run(install):
    block_the_package(install)
    (shared := install / f"temporary/mgcc-kernels-{os.getuid()}").mkdir()
    shared.chmod(0o777)
    assert asked(install) == COMPILED
    assert places_of_kernels(install) == []


@pytest.mark.slow
def test_a_full_disk_gives_one_warning(install):
    limit = "import resource, signal; signal.signal(signal.SIGXFSZ, signal.SIG_IGN); "
    *answer, warning = asked(install, limit + "resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))")
    assert answer == COMPILED
    assert "cannot be kept" in warning
    assert "File too large" in warning


@pytest.mark.parametrize("files", in_tiers(["*.nbi", "*.nbc"], 0, in_ci=1))
def test_a_damaged_cache_is_filled_again(install, files):
    asked(install)
    for path in install.rglob(files):
        path.write_bytes(path.read_bytes()[:40])
    assert [asked(install) for _ in range(2)] == [COMPILED, KEPT]


@pytest.mark.slow
def test_named_tuples_that_differ_only_in_their_fields_get_kernels_of_their_own(install):
    source = "from mgcc.kernels import kernel\n@kernel\ndef first(pair):\n    return pair.a\n"
    (install / "mgcc/grid/first.py").write_text(source)
    call = "from collections import namedtuple; from mgcc.grid.first import first; "
    call += "Pair = namedtuple('Pair', '{}'); print(first(Pair(a=7, b=8)))"
    assert [asked(install, call.format(fields))[0] for fields in ("a b", "b a")] == ["7", "7"]


HOOKS = [
    "numba.core.caching.IndexDataCacheFile",
    "numba.core.caching.NullCache",
    "numba.core.compiler.CompileResult",
    "numba.core.compiler.Compiler",
    "numba.core.cpu.CPUContext",
    "numba.core.cpu.CPUTargetOptions",
]


@pytest.mark.parametrize("hooks", in_tiers([HOOKS[::3], *([hook] for hook in HOOKS)], 0, in_ci=2))
@pytest.mark.on_each_python
def test_without_private_parts_of_numba_kernels_are_kept_and_renewed_all_the_same(install, hooks):
    without = WITHOUT.format(names=hooks)
    assert [asked(install, without) for _ in range(2)] == [COMPILED, KEPT]
    change_the_constant(install)
    assert asked(install, without) == ["2", "0"]


def test_numba_is_left_as_it_was_for_other_packages():
    owners = (Dispatcher, cpu.CPUContext, compiler.Compiler, caching.Cache)
    members = [member for owner in owners for member in vars(owner).values()]
    assert not [member for member in members if "mgcc" in str(getattr(member, "__module__", ""))]
    assert os.environ.get("NUMBA_CACHE_DIR", "") == config.CACHE_DIR
