"""The Mesa agents, and the policies that bid for them."""

from mgcc.agents.devices.agents import (
    BoilerAgent,
    FlexibleAgent,
    HeatLoadAgent,
    LoadAgent,
    SourceAgent,
    StorageAgent,
)
from mgcc.agents.forecasts.past import Past
from mgcc.agents.operators.connection import GridAgent
from mgcc.agents.operators.controller import ControllerAgent
from mgcc.agents.operators.security import SecurityAgent
from mgcc.agents.policies.builtin.learners import QLearning, RothErev
from mgcc.agents.policies.builtin.simple import Markup, PriceFollowing, ZeroIntelligence, truthful
from mgcc.agents.policies.builtin.storage import LookAhead, Threshold
from mgcc.agents.policies.view import Device, Forecast, Policy, PolicyError, Room, View
from mgcc.agents.remote.client import run_agent

__all__ = [
    "BoilerAgent",
    "ControllerAgent",
    "Device",
    "FlexibleAgent",
    "Forecast",
    "GridAgent",
    "HeatLoadAgent",
    "LoadAgent",
    "LookAhead",
    "Markup",
    "Past",
    "Policy",
    "PolicyError",
    "PriceFollowing",
    "QLearning",
    "Room",
    "RothErev",
    "SecurityAgent",
    "SourceAgent",
    "StorageAgent",
    "Threshold",
    "View",
    "ZeroIntelligence",
    "run_agent",
    "truthful",
]
