"""Scenarios, the Mesa model and its results."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mgcc.runs.errors import InputError
    from mgcc.runs.inputs.feeders.opening import load_feeder
    from mgcc.runs.inputs.scenario.loading import Scenario, load_scenario
    from mgcc.runs.results.results import Results, load_results
    from mgcc.runs.simulation.model import MicrogridModel
    from mgcc.runs.simulation.runner import resume, run
    from mgcc.runs.studies.comparison import compare
    from mgcc.runs.studies.pareto import tradeoff
    from mgcc.runs.studies.study import Study
    from mgcc.runs.studies.sweeps.sweep import sweep

__all__ = [
    "InputError",
    "MicrogridModel",
    "Results",
    "Scenario",
    "Study",
    "compare",
    "load_feeder",
    "load_results",
    "load_scenario",
    "resume",
    "run",
    "sweep",
    "tradeoff",
]

# Imported on first use, so that `mgcc --help` does not wait for Mesa and numba.
_MODULES = {
    "InputError": "errors",
    "MicrogridModel": "simulation.model",
    "Results": "results.results",
    "Scenario": "inputs.scenario.loading",
    "Study": "studies.study",
    "compare": "studies.comparison",
    "load_feeder": "inputs.feeders.opening",
    "load_results": "results.results",
    "load_scenario": "inputs.scenario.loading",
    "resume": "simulation.runner",
    "run": "simulation.runner",
    "sweep": "studies.sweeps.sweep",
    "tradeoff": "studies.pareto",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
