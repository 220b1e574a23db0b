"""A mixed-integer linear programme, built row by row and solved by HiGHS."""

import copy
from collections.abc import Mapping

import highspy
import numpy as np

from mgcc.market.quantities import Floats

# A count and not a time, so that results do not depend on the machine.
_MOST_NODES = 2000


class Programme:
    def __init__(self) -> None:
        self.costs: list[float] = []
        self._lower: list[float] = []
        self._upper: list[float] = []
        self._binary: list[int] = []
        self._row_lower: list[float] = []
        self._row_upper: list[float] = []
        self._starts: list[int] = []
        self._columns: list[int] = []
        self._values: list[float] = []

    def copy(self) -> "Programme":
        twin = Programme()
        vars(twin).update({name: copy.copy(value) for name, value in vars(self).items()})
        return twin

    def variable(self, lower: float, upper: float, cost: float = 0.0) -> int:
        self.costs.append(cost)
        self._lower.append(lower)
        self._upper.append(upper)
        return len(self.costs) - 1

    def switch(self, cost: float = 0.0, fixed: bool | None = None) -> int:
        """A variable that is 0 or 1."""
        if fixed is not None:
            return self.variable(float(fixed), float(fixed))
        self._binary.append(self.variable(0.0, 1.0, cost))
        return self._binary[-1]

    def constrain(self, terms: Mapping[int, float], lower: float, upper: float) -> None:
        self._row_lower.append(lower)
        self._row_upper.append(upper)
        self._starts.append(len(self._columns))
        self._columns += terms.keys()
        self._values += terms.values()

    def solve(self) -> Floats | None:
        """The best solution found, or None if there is none."""
        highs = highspy.Highs()  # type: ignore[no-untyped-call]
        for option, value in _OPTIONS.items():
            highs.setOptionValue(option, value)
        count = len(self.costs)
        highs.addVars(count, np.array(self._lower), np.array(self._upper))
        highs.changeColsCost(count, np.arange(count, dtype=np.int32), np.array(self.costs))
        highs.addRows(
            len(self._starts),
            np.array(self._row_lower),
            np.array(self._row_upper),
            len(self._columns),
            np.array(self._starts, np.int32),
            np.array(self._columns, np.int32),
            np.array(self._values),
        )
        # The relaxation is often whole already, and is solved ten times faster.
        solution = _run(highs)
        binary = np.array(self._binary, np.int32)
        if solution is None or np.allclose(solution[binary], np.round(solution[binary]), 0, 1e-9):
            return solution
        kinds = np.full(len(binary), highspy.HighsVarType.kInteger.value, np.uint8)
        highs.changeColsIntegrality(len(binary), binary, kinds)
        return _run(highs)


_OPTIONS: dict[str, bool | int | float | str] = {
    "output_flag": False,
    "mip_max_nodes": _MOST_NODES,
    "mip_rel_gap": 1e-6,
    "mip_feasibility_tolerance": 1e-8,
    # These two take most of the time on programmes as small as ours.
    "mip_heuristic_run_feasibility_jump": False,
    "presolve": "off",
}


def _run(highs: highspy.Highs) -> Floats | None:
    highs.run()
    if highs.getInfo().primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
        return None
    return np.array(highs.getSolution().col_value)
