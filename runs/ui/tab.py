"""What one browser tab owns: its settings, its model and what it is looking at.

A tab outlives its page, so that a reload finds the run again. It therefore holds plain values:
Solara keeps the value of a reactive variable for one page only.
"""

import threading
import weakref
from collections import deque

import solara
from solara.util import CancelledError

from mgcc.agents.errors import PolicyError
from mgcc.runs.errors import InputError
from mgcc.runs.inputs.scenario import builtin
from mgcc.runs.inputs.scenario.loading import Scenario, load_scenario
from mgcc.runs.results.history import History
from mgcc.runs.simulation.model import MicrogridModel
from mgcc.runs.ui import server
from mgcc.runs.ui.logged_warnings import logged_warnings
from mgcc.runs.ui.served import Served
from mgcc.runs.ui.settings import Settings

CLOSED_TABS_KEPT = 4  # each holds a whole run in memory
changes = solara.reactive(0)  # a component that shows a tab's own values reads this


def _redraw() -> None:
    changes.value += 1


def _calling_page() -> str:
    """The page whose click, or whose Play, this thread is working for."""
    try:
        return str(solara.get_kernel_id(ipython_fallback=False))
    except RuntimeError:
        return ""


class Tab:
    def __init__(self, served: Served) -> None:
        self.served, self._first = served, served.scenario
        self.choices = list(dict.fromkeys([self._first.name, *builtin.NAMES]))
        self.settings = Settings.of(self._first)
        self.next = self._first  # the last scenario that the settings described, which Reset runs
        self.warnings = self._first_warnings = served.warnings  # about `next`, and about the file
        self.problem = ""  # with the settings
        self.file_reads, self.file_problem = 0, ""
        self.view, self.agent, self.whole_run = "", "", False
        self.page: str | None = _calling_page()  # the one that shows the tab now, if any does
        self.model = TabModel(self)

    def look_at(self, view: str = "", agent: str = "", whole_run: bool | None = None) -> None:
        self.view, self.agent = view or self.view, agent or self.agent
        self.whole_run = self.whole_run if whole_run is None else whole_run
        _redraw()

    def choose(self, name: str) -> None:
        """Take another scenario. The name comes from the page, so it is never taken for a path."""
        if name == self._first.name:
            self.change(Settings.of(self._first))
        elif name in builtin.NAMES:
            self.change(Settings.of(load_scenario(builtin.builtin_path(name))))

    def change(self, settings: Settings) -> None:
        self._adopt(settings)
        _redraw()

    def _adopt(self, settings: Settings) -> None:
        self.settings = settings
        try:
            with logged_warnings() as logged:
                self.next, self.problem = settings.scenario(), ""
        except InputError as error:
            self.problem = str(error)
            return
        # Those about money are logged only once, though they may still hold.
        changed = list(dict.fromkeys([*logged, *self.next.money_warnings]))
        self.warnings = self._first_warnings if self.next is self._first else changed

    def read_file_again(self) -> None:
        """Start a run of the file as it is now. If it is broken, the present run stays."""
        try:
            self.served.read()
        except (InputError, PolicyError) as error:
            self.file_problem = str(error)
        else:
            on_file = self.settings if self.settings.base is self._first else None
            self._first = self.next = scenario = self.served.scenario
            self.warnings = self._first_warnings = self.served.warnings
            self._adopt(on_file.carried_over(scenario) if on_file else Settings.of(scenario))
            self.file_reads, self.file_problem = self.file_reads + 1, ""
            self.model = TabModel(self, from_edited_file=True)
        _redraw()


class Tabs:
    """The tabs that are open, and the last few that were closed, by the key that each page has."""

    def __init__(self) -> None:
        self._by_key = weakref.WeakValueDictionary[str, Tab]()
        self._closed = deque[Tab](maxlen=CLOSED_TABS_KEPT)

    def open(self, key: str, served: Served) -> Tab:
        tab = self._by_key.get(key) or self._by_key.setdefault(key, Tab(served))
        tab.page, tab.model.heading_for = _calling_page(), None
        return tab

    def close(self, tab: Tab) -> None:
        if tab.page == _calling_page():  # after a reload, the new page may have come first
            tab.page = None
        if tab in self._closed:
            self._closed.remove(tab)
        if tab.model.interval or tab.settings != Settings.of(tab.served.scenario):
            self._closed.append(tab)


def _without_scripts(scenario: Scenario) -> Scenario:
    spec = scenario.spec
    tables = {table for table, _ in spec.bidders()} | ({"household"} if spec.household else set())
    overrides = {
        f"{table}.*.{key}": None for table in tables for key in ("policy", "policy_params")
    }
    return scenario.with_overrides(
        overrides | dict.fromkeys(("market.clearing", "community", "forecast"))
    )


class TabModel(MicrogridModel):
    """Mesa's Reset calls this class with `model_params` alone, so it finds all else in the tab.

    Mesa plays in a thread of its own, and has no place for an error but a traceback.
    """

    def __init__(self, tab: Tab, from_edited_file: bool = False) -> None:
        self.tab, self.started_from, self.fault = tab, tab.next, ""
        self.from_edited_file = from_edited_file
        self.heading_for: int | None = None  # the last interval to run, while `Run to` is at work
        self.lock = threading.RLock()
        try:
            with logged_warnings() as logged:
                super().__init__(tab.next, collect=False)
        except PolicyError as error:  # a script was edited since the page opened
            super().__init__(_without_scripts(tab.next), collect=False)
            self.fault = str(error)
            self.close()
        self.warnings = [*tab.warnings, *logged]
        # Mesa has put a `step` of its own on the instance, which also keeps its clock.
        self._mesa_step = self.step
        self.step = self._step_in_turn  # type: ignore[method-assign]
        tab.model = self

    def _step_in_turn(self) -> None:
        """Step, Play and `Run to` each have a thread of their own."""
        with self.lock:
            if self.tab.page != _calling_page():
                raise CancelledError  # Play would outlast its page, and go on with the run unseen
            self._mesa_step()

    def step(self) -> None:
        if server.stopped.is_set():
            self.close()  # or a tab that is playing would keep the process alive
        try:
            MicrogridModel.step(self)
        except PolicyError as error:
            self.fault = str(error)
        except Exception as error:  # in the thread of `Run to`, only the terminal would tell of it
            self.fault = f"{type(error).__name__}: {error}"
            raise

    def history(self) -> History:
        with self.lock:
            return super().history()
