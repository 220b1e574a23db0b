"""Mesh adaptive direct search, as in Mohamed (2008), chapter 3, by its authors' NOMAD."""

import signal
import threading
from typing import Any

import numpy as np

from mgcc.market.book import OrderBook
from mgcc.market.rules.methods.encoding import Encoding
from mgcc.market.schedule import Schedule

EVALUATIONS_PER_AXIS = 60


def mads(book: OrderBook) -> Schedule:
    import PyNomad

    encoding = Encoding(book)
    size = encoding.size
    best, best_cost = np.zeros(size), np.inf

    def evaluate(point: Any) -> int:
        nonlocal best, best_cost
        _reclaim_ctrl_c()
        x = np.array([point.get_coord(axis) for axis in range(size)])
        cost = float(encoding.costs(x)[0])
        if cost < best_cost:
            best, best_cost = x, cost
        point.setBBO(repr(cost).encode())
        return 1

    settings = [
        "BB_OUTPUT_TYPE OBJ",
        f"MAX_BB_EVAL {EVALUATIONS_PER_AXIS * (size + 1)}",
        f"SEED {encoding.rng.integers(1, 1000)}",
        "DISPLAY_DEGREE 0",
        "INITIAL_FRAME_SIZE * 0.5",
        # Along the axes, a step is one device's decision. Its models cost far more than our points.
        "DIRECTION_TYPE ORTHO 2N",
        "QUAD_MODEL_SEARCH no",
        "NM_SEARCH no",
        "EVAL_QUEUE_SORT DIR_LAST_SUCCESS",
        f"LH_SEARCH {4 * size} 2",
    ]
    if size:
        PyNomad.optimize(evaluate, [0.5] * size, [0.0] * size, [1.0] * size, settings)
        _reclaim_ctrl_c()
    return encoding.schedule(best)


def _reclaim_ctrl_c() -> None:
    """NOMAD takes the signal for itself, to stop short, and never gives it back."""
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGINT, signal.getsignal(signal.SIGINT) or signal.SIG_DFL)
