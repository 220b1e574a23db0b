"""An agent for each device of a scenario."""

import mesa

from mgcc.agents.fleets.fleets import Fleets
from mgcc.agents.participants.boiler import BoilerAgent
from mgcc.agents.participants.device import DeviceAgent
from mgcc.agents.participants.flexible import FlexibleAgent
from mgcc.agents.participants.heat_load import HeatLoadAgent
from mgcc.agents.participants.load import LoadAgent
from mgcc.agents.participants.source import SourceAgent
from mgcc.agents.participants.storage import StorageAgent


def create_device_agents(model: mesa.Model, fleets: Fleets) -> list[DeviceAgent]:
    """One agent for each row of the order book."""
    inventory = fleets.inventory
    kinds: list[type[DeviceAgent]] = [
        *[SourceAgent] * len(inventory.sources),
        *[StorageAgent] * len(inventory.stores),
        *[FlexibleAgent] * len(inventory.flexible),
        *[LoadAgent] * len(inventory.loads),
        *[BoilerAgent] * len(inventory.boilers),
        *[HeatLoadAgent] * len(inventory.heat_loads),
    ]
    return [kinds[row](model, spec, fleets, row) for row, spec in enumerate(inventory.devices)]
