"""A pytest plugin for the run with a newer Python, Mesa and pandas.

Those change how things are called, and not what random cases come to. So it keeps the quick tests
with one seed each, and of the slow ones only those that are marked `on_each_python`.
"""


def pytest_collection_modifyitems(config, items):
    first_seeds, kept = {}, []
    for item in items:
        if item.get_closest_marker("slow") and not item.get_closest_marker("on_each_python"):
            continue
        seed = item.callspec.params.get("seed") if hasattr(item, "callspec") else None
        if first_seeds.setdefault(item.nodeid.partition("[")[0], seed) == seed:
            kept.append(item)
    config.hook.pytest_deselected(items=list(set(items) - set(kept)))
    items[:] = kept
