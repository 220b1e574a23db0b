"""The contracts of appliances and curtailable loads, on the run's clock."""

from typing import NamedTuple

from mgcc.agents.specs.demand import CurtailableSpec
from mgcc.grid.arrays import Flags, Floats, Indices


class Cycles(NamedTuple):
    """A group whose devices run through a pattern. All but the pattern is by interval."""

    load: int
    pattern_kw: Floats
    expected: Floats  # requests
    requests: Indices  # as they come; each is read only once its interval has begun
    latest: Indices  # the last interval in which a request may start
    receives: Flags  # whether a start may be moved to it


class Curtailable(NamedTuple):
    load: int
    spec: CurtailableSpec
    cycles: Cycles | None  # of type 1


class Curtailment(NamedTuple):
    """A scheduled request to hold the whole load under a limit."""

    first: int
    end: int
    limit_kw: float


class Contracts(NamedTuple):
    cycles: tuple[Cycles, ...]
    curtailable: tuple[Curtailable, ...]
    curtailments: tuple[Curtailment, ...]
    objective_kw: Floats | None  # the user's own
