"""What an agent expects of its own series."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Forecast:
    """What an agent expects of its source's available power, or of its load.

    Attributes:
        p_kw: A value for each interval, from this one up to a day ahead.
        low_kw, high_kw: The prediction interval of the first value. They are NaN until enough
            errors have been seen.
    """

    p_kw: tuple[float, ...]
    low_kw: float
    high_kw: float
