"""Running SCIP without stopping the process's other threads."""

from pyscipopt import Model


def optimize(model: Model) -> None:
    """Solve the model. Use this, and not `model.optimize()`.

    That one holds Python's global lock to the end, so a Dask worker misses its heartbeats and is
    dropped. Either way Ctrl-C takes effect when SCIP returns, which its time limit bounds.
    """
    model.optimizeNogil()
