"""A pytest plugin for the run with a newer Python, Mesa and pandas.

Those change how things are called, and not what further cases come to. So it keeps the first case
of each quick test, and of the slow ones only those that are marked `on_each_python`. The quick
tests of series keep all their cases, as each takes another way through pandas' dates and text.
"""

# These test arithmetic, and most of their time goes on compiling it. Whole runs still call it.
_NUMERICAL = (
    "tests/agents/control/",
    "tests/grid/dynamics/",
    "tests/grid/flow/",
    "tests/market/",
    "tests/runs/local_control/",
    "tests/runs/planning/",
)


def pytest_collection_modifyitems(config, items):
    begun, kept = set(), []
    for item in items:
        test = item.nodeid.partition("[")[0]
        if item.get_closest_marker("thorough") or test.startswith(_NUMERICAL):
            continue
        if item.get_closest_marker("on_each_python"):
            kept.append(item)
        elif not item.get_closest_marker("slow") and (test not in begun or "/series/" in test):
            begun.add(test)
            kept.append(item)
    config.hook.pytest_deselected(items=list(set(items) - set(kept)))
    items[:] = kept
