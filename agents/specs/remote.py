"""How remote agents are reached, as a scenario sets it."""

from typing import Annotated

from pydantic import Field

from mgcc.agents.specs.settings import Settings

Seconds = Annotated[float, Field(gt=0, le=86400)]


class RemoteSpec(Settings):
    """See [remote agents](remote.md)."""

    endpoint: str = "tcp://127.0.0.1:5555"
    """A port of `*` takes any free one."""
    keys: str | None = None
    """A folder from `mgcc keys`."""
    join_s: Seconds = 60.0
    """How long the first interval waits for all to join."""
    deadline_s: Seconds = 2.0
    """For all bids of an interval."""
    patience_s: Annotated[float, Field(ge=0, le=86400)] = 5.0
    """How long, over several intervals, a silent agent is waited for."""
