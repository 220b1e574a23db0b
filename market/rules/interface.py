"""What every clearing rule offers to the central controller, and what it may ask for in return."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

from mgcc.market.book import OrderBook, Terms
from mgcc.market.planning.books import Books
from mgcc.market.planning.feeder import PlannedFeeder
from mgcc.market.planning.model import Commitment, WindowPlan
from mgcc.market.planning.window import Foresight, Window
from mgcc.market.quantities import Flags, Floats
from mgcc.market.rules.methods.objectives import Exhaust
from mgcc.market.rules.methods.search_space import SearchSpace
from mgcc.market.schedule import Schedule


class Finding(NamedTuple):
    """One of the optima that a search found for an interval."""

    rank: int  # 0 for droop control alone
    fitness: float
    niche_radius: float
    cost: float
    emissions_kg: float
    storage_kw: float
    set_points: Floats  # by unit


class ClearingRule(ABC):
    """A rule as one run uses it. Most need only `clear`."""

    findings: Sequence[Finding] = ()  # of the latest interval

    @abstractmethod
    def clear(self, book: OrderBook) -> Schedule:
        """Return a new schedule. An interval is cleared again if it has losses to cover."""

    def forget(self) -> None:  # noqa: B027
        """Drop any plan, because a unit, a branch or the grid has gone or come back."""

    def started_afresh(self, interval: int) -> bool:
        """Whether it cleared this interval with nothing kept from earlier ones.

        A run can be resumed only from such an interval.
        """
        return True


class FeederSearch(Protocol):
    feeder: PlannedFeeder | None  # as its latest plan saw it

    def search(
        self, decide: Callable[[PlannedFeeder], Commitment], start: WindowPlan | None = None
    ) -> WindowPlan | None:
        """The cheapest powers whose load flows keep the limits, for what `decide` commits."""


class PlannedDevices(Protocol):
    """The state of the devices, and what is expected of them, for a rule that plans ahead."""

    steps: int  # in the whole run
    certain: bool  # whether the forecasts of series are perfect
    foresight: bool  # whether all that is expected comes true, the starts of appliances too

    def cost_book(self, terms: Terms) -> OrderBook:
        """The book that would be cleared now if everyone bid at cost."""

    def running(self) -> Flags:
        """Which sources ran in the interval before."""

    def levels_kwh(self) -> Floats:
        """The energy of each of the book's stores, above its lowest level."""

    def sizes_kwh(self) -> Floats:
        """The most that each of those levels can be."""

    def window_end(self, now: int, followed: int, steps: int) -> int:
        """Where a window of so many steps ends, if it is to hold the stays that it follows."""

    def window(self, book: OrderBook, end: int, planned: Flags) -> Window:
        """The intervals from that of this book up to `end`, to plan those stores in."""

    def feeder_plan(
        self, window: Window, books: Books, foresight: Foresight, sets_reactive: bool
    ) -> FeederSearch | None:
        """A search for the window's plan on the feeder, or None if there is no feeder."""


class SearchedFeeder(Protocol):
    """The AC load flow and the units' controls, for a rule that searches on the feeder itself."""

    @property
    def exhaust(self) -> Exhaust: ...

    def dispatch(self, space: SearchSpace, schedule: Schedule, point: Floats) -> float:
        """Fill in the schedule and move the point onto it. Return by how much it breaks limits."""

    def scores(self, space: SearchSpace, points: Floats) -> Floats:
        """The fitness of each row, after `dispatch`, less a penalty for broken limits."""

    def droop_alone(self, book: OrderBook, best: Schedule) -> Schedule | None:
        """How an island's units would share the load with no market. None if they cannot."""


class Context(NamedTuple):
    """All that a rule may need beyond the book."""

    devices: PlannedDevices
    feeder: SearchedFeeder
    window_steps: int  # how far `horizon` plans
    replan_steps: int  # and how often
    weights: Floats  # of the objectives of `salhe`
    evaluations: int  # that it makes in an interval
