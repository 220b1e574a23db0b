"""The model of a run that need not fit in memory."""

from collections.abc import Mapping

from mgcc.agents.policies.view import Policy
from mgcc.runs.model import MicrogridModel
from mgcc.runs.results.history import History
from mgcc.runs.results.recorder import Recorded
from mgcc.runs.scenario.loading import Scenario


class ChunkedModel(MicrogridModel):
    """It holds one chunk of intervals at a time, which `drain` hands over."""

    def __init__(
        self, scenario: Scenario, policies: Mapping[str, Policy | str] | None = None
    ) -> None:
        super().__init__(scenario, policies, collect=False)

    def _intervals_held(self) -> int:
        return min(self._recorder.so_far().chunk_steps, self.setup.clock.steps)

    def replay(self, recorded: Recorded, seconds: float) -> bool:
        """Pass through the next intervals as an earlier run recorded them, without clearing.

        Policies bid and learn again, which is how they regain their state. False if they now bid
        other prices.
        """
        same, first = True, self.interval
        if first == 0:
            self._bidding.gather()
        for row, price in enumerate(recorded.column("price").tolist()):
            now, truth = first + row, self._truth_in(first + row)
            book = self._bidding.collect(now, truth)
            same = same and (book is truth or recorded.has_prices_of(row, book))
            actual = truth if self._perfect else self._fleets.book_in_hindsight(now, truth.terms)
            state = recorded.state(row)
            self.controller.publish(recorded.bus_prices[row])
            self._deliver(now, actual, state, self._point(actual, state), price)
            self._bidding.inform(now)
        self._recorder.adopt(recorded)
        self.total_cost += float(recorded.column("cost").sum())
        self._seconds = seconds
        return same

    @property
    def full(self) -> bool:
        """Whether the next step needs a `drain` first."""
        return self._recorder.full

    def drain(self) -> History:
        """The intervals that are held, which the model then forgets."""
        chunk = self.history()
        self._recorder.start_over(chunk.recorded.chunk_steps)
        self._plant.demand.appliances.grants.clear()
        return chunk
