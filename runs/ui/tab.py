"""What one browser tab owns: its settings and its model."""

import threading

import solara

from mgcc.agents.policies.view import PolicyError
from mgcc.runs.errors import InputError
from mgcc.runs.model import MicrogridModel
from mgcc.runs.results.history import History
from mgcc.runs.scenario import builtin
from mgcc.runs.scenario.loading import Scenario, load_scenario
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


class TabModel(MicrogridModel):
    """Mesa's Reset calls this class with `model_params` alone, so the tab is its one parameter.

    Mesa plays in a thread of its own, and has no place for an error but a traceback.
    """

    def __init__(self, tab: Tab) -> None:
        self.tab, self.started_from, self.fault = tab, tab.next, ""
        self.lock = threading.RLock()
        super().__init__(tab.next, collect=False)

    def step(self) -> None:
        with self.lock:
            try:
                if not self.fault:
                    MicrogridModel.step(self)
            except PolicyError as error:
                self.fault, self.running = str(error), False

    def history(self) -> History:
        with self.lock:
            return super().history()
