import gc
import os

import pytest

pytest.register_assert_rewrite("support")
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # the processes that tests start would all compile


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


@pytest.fixture(params=["priority-list", "occam", "pivot", "exact", "bilateral"])
def rule(request):
    return request.param


@pytest.fixture(params=["priority-list", "occam", "exact"])
def central_rule(request):
    """A rule under which all trade at one price."""
    return request.param


def pytest_collection_modifyitems(items):
    for item in items:
        if "browser_context" in item.fixturenames:
            item.add_marker("slow")
    gc.freeze()  # or every full collection searches all that the libraries have loaded
