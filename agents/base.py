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
        return math.nan

    @property
    def payment(self) -> float:
        return math.nan

    @property
    def soc(self) -> float:
        """The state of charge; NaN for anything but storage."""
        return math.nan

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.name!r})"
