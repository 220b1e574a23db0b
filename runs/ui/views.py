"""The views, all of the same interval."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
import solara

from mgcc.runs.inputs.scenario.loading import Scenario
from mgcc.runs.results.charts import households, timeline, words
from mgcc.runs.results.charts.feeder import feeder_diagram
from mgcc.runs.results.charts.period import Moment, Period, has_network
from mgcc.runs.results.charts.plots import MOMENT_CHARTS
from mgcc.runs.results.charts.style import Figure
from mgcc.runs.results.charts.time_axis import TimeAxis
from mgcc.runs.results.history import History
from mgcc.runs.results.stores import FreshRun
from mgcc.runs.ui.agent_panel import AgentPanel, chosen_agent
from mgcc.runs.ui.agent_table import agent_table
from mgcc.runs.ui.tab import TabModel
from mgcc.runs.ui.widgets import AgentRows, chart

# Charts over time span this many intervals at most, which keeps a redraw as quick late as early.
WINDOW = 96
_OVER_TIME = (
    *("dispatch", "demand", "prices", "storage", "indoor_temperature"),
    *("voltage", "loading", "taps", "heat", "risk"),
)


class Scene:
    """The run so far, and the interval that is looked at: the latest, unless one is given."""

    def __init__(self, model: TabModel, looked_at: int | None) -> None:
        self.model, self._history = model, model.history()
        self.count = self._history.recorded.steps
        self.interval = self.count - 1 if looked_at is None else min(looked_at, self.count - 1)
        self.moment = Moment(FreshRun(self._history), self.interval)

    @property
    def so_far(self) -> History:
        """The run up to and including the interval that is looked at."""
        return self._history.between(0, self.interval + 1)

    def over_time(self, name: str, whole_run: bool = False) -> Figure:
        """Room is short, and the clock shows the zone, so the axis of time has no title."""
        figure = timeline.CHARTS[name](*(self._whole_run if whole_run else self._window))
        figure["layout"]["xaxis"].pop("title", None)
        figure["layout"]["margin"]["b"] = 44
        return figure

    @cached_property
    def _window(self) -> tuple[Period, TimeAxis]:
        stop = min(max(self.interval + WINDOW // 2, WINDOW), self.count)
        return self._period(range(max(stop - WINDOW, 0), stop))

    @cached_property
    def _whole_run(self) -> tuple[Period, TimeAxis]:
        return self._period(range(self.count))

    def _period(self, span: range) -> tuple[Period, TimeAxis]:
        period = Period(self.moment.store, span)
        return period, TimeAxis(period, self.interval, min(WINDOW, self.model.setup.clock.steps))

    def draw(self, *names: str) -> None:
        for name in names:
            figure = (
                self.over_time(name) if name in _OVER_TIME else MOMENT_CHARTS[name](self.moment)
            )
            chart(figure, self.interval)

    def say(self, *sentences: Callable[[Moment], str]) -> None:
        for sentence in sentences:
            solara.Text(sentence(self.moment), classes=["mgcc-words"])


def _overview(scene: Scene) -> None:
    if has_network(scene.model.setup):
        scene.say(words.why_this_price, words.where_it_is_stressed)
        scene.draw("order_book", "feeder")
    else:
        scene.say(words.why_this_price, _what_is_stored)
        scene.draw("order_book", "dispatch")


def _what_is_stored(moment: Moment) -> str:
    if "storage" not in moment.kinds:
        return "There is no storage, so supply has to follow the load."
    return f"Storage ends this interval at {moment.column('soc')[0]:.0f} % of its capacity."


def _feeder(scene: Scene) -> None:
    scene.say(words.where_it_is_stressed)
    scene.draw("feeder", "voltage_profile")


def _order_book(scene: Scene) -> None:
    scene.say(words.why_this_price)
    scene.draw("order_book", "redispatch")


def _over_time(scene: Scene) -> None:
    drawn = {name: scene.over_time(name, scene.model.tab.whole_run) for name in _OVER_TIME}
    for row in _in_rows([name for name, figure in drawn.items() if figure["data"]]):
        with solara.Div(classes=["mgcc-chart-row"]):
            for name in row:
                chart(drawn[name], scene.interval).key(name)


def _in_rows(names: list[str]) -> list[list[str]]:
    """Two rows fill the view, and more scroll. Dispatch and demand need room for their legends."""
    first = 1 if len(names) <= 3 else 3 if len(names) == 7 and "demand" not in names else 2
    rest = names[first:]
    count = 1 if len(rest) <= 4 else math.ceil(len(rest) / 3)
    return [names[:first], *(row.tolist() for row in np.array_split(rest, count))]


def span_switch(view: str, scene: Scene) -> None:
    """Offers the whole run in the charts over time, once it is longer than they are."""
    if view == "Over time" and scene.count > WINDOW:
        tab = scene.model.tab
        solara.Switch(
            label="Whole run",
            value=tab.whole_run,
            on_value=lambda on: tab.look_at(whole_run=bool(on)),
        )


def _security(scene: Scene) -> None:
    scene.say(words.what_if_islanded)
    scene.draw("tree", "frequency")


def _agents(scene: Scene) -> None:
    tab = scene.model.tab
    chosen = chosen_agent(tab)
    AgentRows(
        **agent_table(scene.moment, scene.so_far, chosen)._asdict(),
        chosen=chosen,
        event_pick=lambda name: tab.look_at(agent=str(name)),
    )
    AgentPanel(scene.model, scene.count)


def _households(scene: Scene) -> None:
    table, currency = FreshRun(scene.so_far).table("households"), scene.moment.currency
    label = f"From the start of the run up to and including {scene.moment.label}."
    solara.Text(label, classes=["mgcc-words"])
    for draw in (households.savings, households.bills):
        chart(draw(table, currency), scene.interval)


def _welcome(scene: Scene) -> None:
    scenario = scene.model.setup
    about = f"{scenario.spec.description.rstrip('.')}." * bool(scenario.spec.description)
    solara.Text(about, classes=["mgcc-words"])
    if has_network(scenario):
        chart(feeder_diagram(scenario, None), scene.interval)
    else:
        AgentRows(
            **agent_table(scene.moment, scene.so_far, "")._replace(note="")._asdict(),
            chosen="",
            event_pick=lambda name: scene.model.tab.look_at(view="Agents", agent=str(name)),
        )


VIEWS: dict[str, Callable[[Scene], None]] = {
    "Overview": _overview,
    "Feeder": _feeder,
    "Order book": _order_book,
    "Over time": _over_time,
    "Security": _security,
    "Agents": _agents,
    "Households": _households,
}


def view_names(scenario: Scenario) -> list[str]:
    return [name for name in VIEWS if name != "Households" or scenario.ownership]


def show(name: str, scene: Scene) -> None:
    view = VIEWS[name] if scene.count or name == "Agents" else _welcome
    with solara.Div(classes=["mgcc-view", f"mgcc{view.__name__}"]).key(view.__name__):
        view(scene)
