"""Libraries load some 400,000 objects that all stay, which need not be searched for garbage."""

import atexit
import gc
import sys

_LOADED_OBJECTS = 500_000


def spare_the_collector() -> None:
    """Put off the first collection, and skip the last. That saves a fifth of a short run."""
    usual = gc.get_threshold()

    def settle(*_: object) -> None:
        gc.set_threshold(*usual)
        gc.callbacks.remove(settle)

    gc.set_threshold(_LOADED_OBJECTS)
    gc.callbacks.append(settle)
    atexit.register(_skip_last_collection)


def _skip_last_collection() -> None:
    # A user's script may have left a file for the collector to flush.
    scripts = sys.modules.get("mgcc.agents.scripts")
    if not (scripts and scripts.Scripts.used):
        gc.freeze()
