"""Running SCIP without stopping the process's other threads."""

from pyscipopt import Model

from mgcc.market.formulation.errors import SolverFailedError


def optimize(model: Model) -> None:
    """Solve the model. Use this, and not `model.optimize()`.

    That one holds Python's global lock to the end, so a Dask worker misses its heartbeats and is
    dropped. Either way Ctrl-C takes effect when SCIP returns, which its time limit bounds.
    """
    try:
        model.optimizeNogil()
    except Exception as error:
        if not str(error).startswith("SCIP"):  # The library has no class for its errors.
            raise
        raise SolverFailedError(
            f"the solver failed ({error}); powers or prices of very different sizes can cause this"
        ) from error
