"""The agent of a boiler."""

from mgcc.agents.participants.device import DeviceAgent


class BoilerAgent(DeviceAgent):
    """A heat generator, which offers at cost. Its heat is `award.heat_kw`.

    The model makes it; `model.devices[name]` finds it. It has a `name`, and for the latest interval
    its `p_kw` into the feeder, the `payment` that it received, and the whole `award`.
    """
