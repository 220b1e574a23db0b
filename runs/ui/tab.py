"""What one browser tab owns: its settings and its model."""

import threading

import solara

from mgcc.agents.errors import PolicyError
from mgcc.runs.errors import InputError
from mgcc.runs.inputs.scenario import builtin
from mgcc.runs.inputs.scenario.loading import Scenario, load_scenario
from mgcc.runs.results.history import History
from mgcc.runs.simulation.model import MicrogridModel
from mgcc.runs.ui import server
from mgcc.runs.ui.settings import Settings


class Tab:
    def __init__(self, first: Scenario) -> None:
        self._first = first
        self.choices = list(dict.fromkeys([first.name, *builtin.NAMES]))
        self.settings = solara.Reactive(Settings.of(first))
        self.problem = solara.Reactive("")  # with the settings
        self.next = first  # the last scenario that they described, which Reset runs

    def choose(self, name: str) -> None:
        self.change(Settings.of(self._first if name == self._first.name else load_scenario(name)))

    def change(self, settings: Settings) -> None:
        self.settings.set(settings)
        try:
            self.next = settings.scenario()
            self.problem.set("")
        except InputError as error:
            self.problem.set(str(error))


def _without_scripts(scenario: Scenario) -> Scenario:
    overrides: dict[str, str | None] = {"market.clearing": None}
    for table, device in scenario.spec.bidders():
        overrides |= {f"{table}.{device.name}.{k}": None for k in ("policy", "policy_params")}
    return scenario.with_overrides(overrides)


class TabModel(MicrogridModel):
    """Mesa's Reset calls this class with `model_params` alone, so the tab is its one parameter.

    Mesa plays in a thread of its own, and has no place for an error but a traceback.
    """

    def __init__(self, tab: Tab) -> None:
        self.tab, self.started_from, self.fault = tab, tab.next, ""
        self.lock = threading.RLock()
        try:
            super().__init__(tab.next, collect=False)
        except PolicyError as error:  # a script was edited since the page opened
            super().__init__(_without_scripts(tab.next), collect=False)
            self.fault = str(error)
            self.close()

    def step(self) -> None:
        if server.stopped.is_set():
            self.close()  # or a tab that is playing would keep the process alive
        with self.lock:
            try:
                MicrogridModel.step(self)
            except PolicyError as error:
                self.fault = str(error)

    def history(self) -> History:
        with self.lock:
            return super().history()
