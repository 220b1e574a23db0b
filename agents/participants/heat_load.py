"""The agent of a heat load."""

from mgcc.agents.participants.device import DeviceAgent


class HeatLoadAgent(DeviceAgent):
    """A heat consumer. What it got is `award.heat_kw`, which is negative.

    The model makes it; `model.devices[name]` finds it. It has a `name`, and for the latest interval
    its `p_kw` into the feeder, the `payment` that it received, and the whole `award`.
    """
