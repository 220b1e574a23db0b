"""The policies that a scenario can name."""

from mgcc.agents.policies.builtin.learners import QLearning, RothErev
from mgcc.agents.policies.builtin.simple import Markup, PriceFollowing, ZeroIntelligence, truthful
from mgcc.agents.policies.builtin.storage import LookAhead, Threshold

POLICIES: dict[str, object] = {
    "truthful": truthful,
    "markup": Markup,
    "price-following": PriceFollowing,
    "zero-intelligence": ZeroIntelligence,
    "roth-erev": RothErev,
    "q-learning": QLearning,
    "threshold": Threshold,
    "look-ahead": LookAhead,
}
