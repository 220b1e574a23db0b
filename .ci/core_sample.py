"""A pytest plugin for an install without extras, which runs a quick sample of all the tests.

It keeps the first case of each test, and skips a test as soon as it asks for a missing package.
So there is no list of tests to keep up.
"""

import importlib.util
import re
import sys

import pytest

# If the core itself lacks a package, that has to be an error and not a reason to skip everything.
import mgcc.runs.cli
import mgcc.runs.simulation.runner  # noqa: F401
from mgcc.runs import InputError

# What a command in another process says, and what pandas does, when an extra is not installed.
_ASKS_FOR_AN_EXTRA = re.compile(r"error: this needs \w+|Missing optional dependency '\w+'")


def pytest_collection_modifyitems(config, items):
    first = {}
    for item in items:
        if not item.get_closest_marker("slow"):
            first.setdefault(item.nodeid.partition("[")[0], item)
    config.hook.pytest_deselected(items=list(set(items) - set(first.values())))
    items[:] = first.values()


def _skip_if_missing(error):
    if isinstance(error, ModuleNotFoundError) and not error.name.startswith(("mgcc", "support")):
        pytest.skip(f"{error.name} is not installed", allow_module_level=True)


class _Module(pytest.Module):
    def collect(self):
        try:
            return super().collect()
        except self.CollectError as error:
            _skip_if_missing(error.__cause__)
            raise
        except InputError as error:
            if asked := _ASKS_FOR_AN_EXTRA.search(f"error: {error}"):
                pytest.skip(asked[0], allow_module_level=True)
            raise


def pytest_pycollect_makemodule(module_path, parent):
    return _Module.from_parent(parent, path=module_path)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    try:
        return (yield)
    except ModuleNotFoundError as error:
        _skip_if_missing(error)
        raise


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    report = yield
    said = f"{call.excinfo.value} {report.capstderr}" if report.failed and call.excinfo else ""
    if asked := _ASKS_FOR_AN_EXTRA.search(said):
        report.outcome, report.longrepr = "skipped", (str(item.path), 0, asked[0])
    return report


@pytest.fixture(scope="session", autouse=True)
def _skip_on_asking_for_an_extra():
    find_spec = importlib.util.find_spec

    def find_or_skip(name, package=None):
        found = find_spec(name, package)
        if found is None and sys._getframe(1).f_globals["__name__"].startswith("mgcc."):
            pytest.skip(f"{name} is not installed")
        return found

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(importlib.util, "find_spec", find_or_skip)
        yield
