"""What all of our Mesa agents share."""

import math

import mesa


class NamedAgent(mesa.Agent):  # type: ignore[misc]
    def __init__(self, model: mesa.Model, name: str) -> None:
        super().__init__(model)
        self.name = name

    # A `DataCollector` asks every agent, so those that own no device answer too.
    @property
    def p_kw(self) -> float:
        """The power into the feeder; NaN for an agent that owns no device."""
        return math.nan

    @property
    def payment(self) -> float:
        """What it received for the latest interval; NaN for an agent that owns no device."""
        return math.nan

    @property
    def soc(self) -> float:
        """The state of charge, from 0 to 1; NaN for anything that stores no energy."""
        return math.nan

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.name!r})"
