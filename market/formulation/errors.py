"""What can go wrong with a solver, apart from there being no solution."""


class SolverFailedError(RuntimeError):
    """The solver gave up, usually on numerical grounds."""
