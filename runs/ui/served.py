"""The scenario that `mgcc ui` was started with."""

from collections.abc import Callable

from mgcc.runs.errors import InputError
from mgcc.runs.inputs.scenario import builtin
from mgcc.runs.inputs.scenario.loading import Scenario
from mgcc.runs.simulation.model import MicrogridModel
from mgcc.runs.ui.logged_warnings import logged_warnings


class Served:
    """Only the command line says which file it is, so that no page can name another."""

    def __init__(self, load: Callable[[], Scenario]) -> None:
        self._load = load
        self.read()

    def read(self) -> None:
        """Read the file afresh. If that raises an error, `scenario` stays as it was."""
        with logged_warnings() as warnings:
            scenario = self._load()
        if any(device.policy == "remote" for device in scenario.bidders):
            raise InputError(
                "remote agents cannot follow the resets and tabs of the UI; use mgcc run"
            )
        # Compile, train and load policies now, so that a fault is told before any run is given up.
        MicrogridModel(scenario)
        self.scenario, self.warnings = scenario, warnings

    @property
    def is_users_file(self) -> bool:
        return self.scenario.folder != builtin.FOLDER
