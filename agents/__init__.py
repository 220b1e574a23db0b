"""The Mesa agents, and the policies that bid for them."""

from mgcc.agents.devices.agents import (
    BoilerAgent,
    HeatLoadAgent,
    LoadAgent,
    SourceAgent,
    StorageAgent,
)
from mgcc.agents.operators.connection import GridAgent
from mgcc.agents.operators.controller import ControllerAgent
from mgcc.agents.operators.security import SecurityAgent
from mgcc.agents.policies.view import Policy, PolicyError, View

__all__ = [
    "BoilerAgent",
    "ControllerAgent",
    "GridAgent",
    "HeatLoadAgent",
    "LoadAgent",
    "Policy",
    "PolicyError",
    "SecurityAgent",
    "SourceAgent",
    "StorageAgent",
    "View",
]
