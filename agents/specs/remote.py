"""How remote agents are reached, as a scenario sets it."""

from typing import Annotated

from pydantic import Field

from mgcc.agents.specs.settings import Settings

Seconds = Annotated[float, Field(gt=0, le=86400)]


class RemoteSpec(Settings):
    """See [remote agents](remote.md)."""

    endpoint: str = "tcp://127.0.0.1:5555"
    """The address at which the run listens. A port of `*` takes any free one."""
    keys: str | None = None
    """A folder of keys from `mgcc keys`. Agents on other machines need them."""
    join_s: Seconds = 60.0
    """How long the run waits for all agents to join before its first interval."""
    deadline_s: Seconds = 2.0
    """How long the run waits for the bids of an interval."""
    patience_s: Annotated[float, Field(ge=0, le=86400)] = 5.0
    """After an agent has been silent for this long, the run no longer waits for its bids."""
