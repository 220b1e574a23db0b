import gc
import os
import pickle
import signal
import sys
from pathlib import Path

import pytest
from filelock import FileLock

pytest.register_assert_rewrite("support")
from support.rules import COMMON_RULES  # noqa: E402

# Without stored bytecode, each process that a test starts would compile all that it imports.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
sys.dont_write_bytecode = False
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # each core has a worker already
# A shell starts background jobs with Ctrl-C ignored, and some tests press it.
signal.signal(signal.SIGINT, signal.default_int_handler)


def skip_unless_in_ci(reason):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


@pytest.fixture(scope="session", autouse=True)
def _private_tree_cache(tmp_path_factory):
    own = tmp_path_factory.getbasetemp()
    shared = own.parent if "PYTEST_XDIST_WORKER" in os.environ else own
    os.environ["MGCC_CACHE_DIR"] = str(shared / "cache")


@pytest.fixture(scope="module")
def browser_context():
    from support.browser import BROWSER, chromium

    if not BROWSER:
        skip_unless_in_ci("no Chromium on PATH")
    with chromium() as browser:
        yield browser.new_context(viewport={"width": 1366, "height": 768})


@pytest.fixture
def simbench(monkeypatch):
    """The package, with each of its grids read only once, as that takes ten seconds."""
    package = pytest.importorskip("simbench")
    read = package.get_simbench_net

    def kept_net(code):
        path = Path(os.environ["MGCC_CACHE_DIR"]).parent / f"{code}.pickle"
        with FileLock(path.with_suffix(".lock")):
            if not path.exists():
                path.write_bytes(pickle.dumps(read(code)))
        return pickle.loads(path.read_bytes())

    monkeypatch.setattr(package, "get_simbench_net", kept_net)
    return package


@pytest.fixture
def forked_workers():
    """A sweep's workers are forks of a process that has imported mgcc, which saves seconds each.

    Tests without this fixture start theirs afresh, as users do.
    """
    dask, utils = pytest.importorskip("dask"), pytest.importorskip("distributed.utils")
    with dask.config.set({"distributed.worker.multiprocessing-method": "forkserver"}):
        modules = ["distributed", "mgcc.runs.studies.sweeps.worker"]
        utils.get_mp_context().set_forkserver_preload(modules)
        yield


@pytest.fixture(params=COMMON_RULES)
def rule(request):
    return request.param


@pytest.fixture(params=["priority-list", "occam", "exact"])
def central_rule(request):
    """A rule under which all trade at one price."""
    return request.param


@pytest.hookimpl(wrapper=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "browser_context" in item.fixturenames:
            item.add_marker("slow")
    yield  # the tests that are not wanted are taken out
    _start_second_half_with_readers(items)
    gc.freeze()  # or every full collection searches all that the libraries have loaded
    gc.set_threshold(20_000)


def _start_second_half_with_readers(items):
    """Two workers take a half each, and would both begin by compiling the same kernels."""
    readers = [item for item in items if "/series/" in item.nodeid and "_runs." not in item.nodeid]
    moved, half = set(readers), len(items) // 2
    others = [item for item in items if item not in moved]
    items[:] = others[:half] + readers + others[half:]
