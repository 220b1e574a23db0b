"""The model of a run that need not fit in memory."""

from collections.abc import Mapping

from mgcc.agents.policies.view import Policy
from mgcc.runs.inputs.scenario.loading import Scenario
from mgcc.runs.results.history import History
from mgcc.runs.results.recorded import Recorded
from mgcc.runs.simulation.model import MicrogridModel
from mgcc.runs.simulation.replay import replay


class ChunkedModel(MicrogridModel):
    """It holds one chunk of intervals at a time, which `drain` hands over."""

    def __init__(
        self, scenario: Scenario, policies: Mapping[str, Policy | str] | None = None
    ) -> None:
        super().__init__(scenario, policies, collect=False)

    def _intervals_held(self) -> int:
        return min(self.simulation.recorder.so_far().chunk_steps, self.setup.clock.steps)

    def replay(self, recorded: Recorded, seconds: float) -> bool:
        """Pass through the next intervals as they were recorded. False if bids now differ."""
        if self.interval == 0:
            self.simulation.bidding.gather()
        same = replay(self.simulation, recorded)
        self.total_cost += float(recorded.column("cost").sum())
        self.simulation.seconds = seconds
        return same

    @property
    def full(self) -> bool:
        """Whether the next step needs a `drain` first."""
        return self.simulation.recorder.full

    def drain(self) -> History:
        """The intervals that are held, which the model then forgets."""
        chunk = self.history()
        self.simulation.recorder.start_over(chunk.recorded.chunk_steps)
        self.simulation.plant.demand.appliances.grants.clear()
        return chunk
