"""A dump load, as a scenario describes it and as the market sees it."""

from mgcc.agents.specs.base import DerivedSpec
from mgcc.agents.specs.capital import Size
from mgcc.agents.specs.settings import (
    LARGEST,
    NonNegative,
)
from mgcc.agents.specs.storage import StorageSpec


class AuxiliaryStore(StorageSpec):
    """How the market sees an auxiliary load: a store that never fills and never gives back."""


class AuxiliaryLoadSpec(DerivedSpec):
    """It takes any surplus and values it at nothing, so it bids like a store that only charges."""

    p_max_kw: NonNegative
    """The most that it takes."""

    @property
    def is_removed(self) -> bool:
        return False

    @property
    def size(self) -> Size:
        return Size(kw=self.p_max_kw)

    @property
    def presented(self) -> AuxiliaryStore:
        return AuxiliaryStore(
            **self.shared,
            capacity_kwh=LARGEST,
            charge_kw=self.p_max_kw,
            discharge_kw=0.0,
            charge_efficiency=1.0,
            soc=0.0,
            energy_value=0.0,
            q_max_kvar=0.0,
        )
