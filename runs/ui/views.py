"""The views, all of the same interval."""

from collections.abc import Callable
from functools import cached_property

import solara

from mgcc.runs.inputs.scenario.loading import Scenario
from mgcc.runs.results.charts import equipment, fragments, households, timeline, words
from mgcc.runs.results.charts.feeder import feeder_diagram
from mgcc.runs.results.charts.period import Moment, Period
from mgcc.runs.results.charts.plots import MOMENT_CHARTS
from mgcc.runs.results.charts.time_axis import TimeAxis
from mgcc.runs.results.stores import FreshRun
from mgcc.runs.ui.hand_bid import HandBid
from mgcc.runs.ui.tab import TabModel
from mgcc.runs.ui.widgets import chart, markup

# Charts over time span this many intervals at most, which keeps a redraw as quick late as early.
WINDOW = 96


class Scene:
    """The run so far, and the interval that is looked at: the latest, unless one is given."""

    def __init__(self, model: TabModel, looked_at: int | None) -> None:
        self.model, self._history = model, model.history()
        self.count = self._history.recorded.steps
        self.interval = self.count - 1 if looked_at is None else min(looked_at, self.count - 1)
        self.moment = Moment(FreshRun(self._history), self.interval)

    def headline(self) -> str:
        costs = (self._history.recorded.column(name) for name in ("cost", "grid_only_cost"))
        return fragments.headline(self.moment, *(c[: self.interval + 1].sum() for c in costs))

    @property
    def so_far(self) -> FreshRun:
        """The run up to the interval that is looked at."""
        return FreshRun(self._history.between(0, self.interval + 1))

    @cached_property
    def _window(self) -> tuple[Period, TimeAxis]:
        stop = min(max(self.interval + WINDOW // 2, WINDOW), self.count)
        period = Period(self.moment.store, range(max(stop - WINDOW, 0), stop))
        room = min(WINDOW, self.model.setup.clock.steps)
        return period, TimeAxis(period, self.interval, room)

    def draw(self, *names: str) -> None:
        for name in names:
            over_time = timeline.CHARTS.get(name)
            figure = over_time(*self._window) if over_time else MOMENT_CHARTS[name](self.moment)
            chart(figure, self.interval)

    def say(self, *sentences: Callable[[Moment], str]) -> None:
        for sentence in sentences:
            solara.Text(sentence(self.moment), classes=["mgcc-words"])


def _overview(scene: Scene) -> None:
    scene.say(words.why_this_price, words.where_it_is_stressed)
    scene.draw("order_book", "feeder")


def _feeder(scene: Scene) -> None:
    scene.say(words.where_it_is_stressed)
    scene.draw("feeder", "voltage_profile")


def _order_book(scene: Scene) -> None:
    scene.say(words.why_this_price)
    scene.draw("order_book", "redispatch")


def _over_time(scene: Scene) -> None:
    inventory = scene.model.setup.inventory
    left_out = {"demand"}
    if inventory.has_flexible_demand:  # its chart takes the room of those that would be blank
        left_out = {
            n
            for n, own in (("heat", inventory.heat_loads), ("storage", inventory.stores))
            if not own
        }
    scene.draw(*(name for name in timeline.CHARTS if name not in left_out | set(equipment.CHARTS)))


def _security(scene: Scene) -> None:
    scene.say(words.what_if_islanded)
    scene.draw("tree", "frequency")


def _agents(scene: Scene) -> None:
    markup(fragments.awards(scene.moment) if scene.count else "No awards yet.", "mgcc-scroll")
    HandBid(scene.model, scene.count)


def _households(scene: Scene) -> None:
    table, currency = scene.so_far.table("households"), scene.moment.currency
    label = f"From the start of the run up to and including {scene.moment.label}."
    solara.Text(label, classes=["mgcc-words"])
    for draw in (households.savings, households.bills):
        chart(draw(table, currency), scene.interval)


def _welcome(scene: Scene) -> None:
    scenario = scene.model.setup
    about = f"{scenario.spec.description.rstrip('.')}. " * bool(scenario.spec.description)
    invitation = "Press Step to clear the first interval, or ▶ to play."
    solara.Text(about + invitation, classes=["mgcc-words"])
    chart(feeder_diagram(scenario, None), scene.interval)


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
