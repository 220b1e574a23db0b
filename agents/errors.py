"""The error for a fault in a user's own code."""


class PolicyError(ValueError):
    """A user's policy, forecaster or clearing rule failed, or could not be loaded or reached.

    The message names the agent, the interval and the line of the script.
    """
