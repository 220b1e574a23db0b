"""What a retailer charges at a household's meter, as a scenario sets it."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from mgcc.agents.specs.settings import Cell, Name, NonNegative, Number, Positive, Series, Settings
from mgcc.agents.specs.timetable import describe_first, minutes_of, months_of, weekdays_of
from mgcc.grid.arrays import Flags, Indices


def _read_by(reader: Callable[[Sequence[str]], Flags]) -> AfterValidator:
    def check(spans: list[str]) -> list[str]:
        reader(spans)
        return spans

    return AfterValidator(check)


def _listed(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


_Spans = Annotated[list[Cell], BeforeValidator(_listed), Field(min_length=1)]


class BandSpec(Settings):
    """A time-of-use band, on the local clock. Every moment must lie in exactly one band."""

    name: Name
    """A name that no other band of the tariff has."""
    hours: Annotated[_Spans, _read_by(minutes_of)] | None = None
    """The hours in which it holds, such as `"07:00-22:00"` or `["22-6", "13-15"]`; by default the
    whole day.
    """
    days: Annotated[_Spans, _read_by(weekdays_of)] | None = None
    """The days on which it holds, such as `"mon-fri"` or `["sat", "sun"]`; by default every day."""
    months: Annotated[_Spans, _read_by(months_of)] | None = None
    """The months in which it holds, such as `"nov-mar"` or `[6, 7, 8]`; by default every month."""
    otherwise: bool = False
    """With true, the band holds whenever no other does."""
    buy_price: Series | None = None
    """The price of each kWh imported in this band; by default the tariff's."""
    sell_price: Series | None = None
    """The price of each kWh exported in this band; by default the tariff's."""
    peak_price: NonNegative = 0.0
    """The charge per kW of each month's highest import within this band, on top of the tariff's."""

    def moments(self) -> Flags:
        """By month, weekday and minute of the day: whether its own times hold it."""
        months = months_of(self.months or ["jan-dec"])
        days = weekdays_of(self.days or ["mon-sun"])
        minutes = minutes_of(self.hours or ["0-24"])
        held: Flags = months[:, None, None] & days[:, None] & minutes
        return held

    @model_validator(mode="after")
    def _times_or_otherwise(self) -> Self:
        if self.otherwise and (self.hours or self.days or self.months):
            raise ValueError("a band with otherwise = true takes no hours, days or months")
        return self


class TierSpec(Settings):
    """A price for what is bought beyond some energy a month. Give `buy_price` or `add`."""

    above_kwh: Positive
    """The tier begins once this much has been bought from the retailer in a calendar month."""
    buy_price: Number | None = None
    """The price of each kWh in this tier."""
    add: Number | None = None
    """A surcharge on each kWh in this tier, on top of the first tier's price, which may then be any
    series.
    """

    @model_validator(mode="after")
    def _one_price(self) -> Self:
        if (self.buy_price is None) == (self.add is None):
            raise ValueError("give either buy_price or add")
        return self


class TariffSpec(Settings):
    """What a retailer charges at a meter; see [tariffs](tariffs.md)."""

    buy_price: Series | None = None
    """What the household pays for each kWh that it imports; by default the grid's price."""
    sell_price: Series | None = None
    """What the household earns for each kWh that it exports; by default the grid's price."""
    local_fee: Number = 0.0
    """The network fee on each kWh that is bought from neighbours."""
    peak_price: NonNegative | None = None
    """The charge per kW of each calendar month's highest import. A part of a month pays its
    share.
    """
    peak_minutes: Positive | None = None
    """The time over which import is averaged for peaks; by default one interval."""
    fixed_per_month: Number | None = None
    """The standing charge. A part of a month pays its share, by time."""
    minimum_per_month: NonNegative | None = None
    """A month's bill from the retailer is topped up to this."""
    band: list[BandSpec] = Field(default=[])
    """Prices by time of use."""
    tier: list[TierSpec] = Field(default=[])
    """Prices by how much has been bought in the month, in rising order of `above_kwh`."""
    net_metering: bool | None = None
    """Whether a kWh exported cancels a kWh imported in the same band, in that month or a later
    one.
    """
    true_up_months: Annotated[_Spans, _read_by(months_of)] | None = None
    """The months after which net metering pays for unused kWh at `sell_price`; by default
    `"dec"`.
    """
    file: str | None = None
    """A rate of the [US Utility Rate Database](tariffs.md#us-utility-rate-database), as JSON."""
    rate: Name | None = None
    """The name or label of the rate, if the file has several."""
    leave_out: Annotated[list[str], BeforeValidator(_listed)] = Field(default=[])
    """Fields of the rate that are not to be billed, such as `"demandreactivepowercharge"`."""

    def timetable(self) -> Indices:
        """The place of the band that holds, by month, weekday and minute of the day."""
        places = np.full((12, 7, 1440), -1 if self.band else 0)
        for place, band in sorted(enumerate(self.band), key=lambda pair: not pair[1].otherwise):
            places[band.moments()] = place
        return places

    @model_validator(mode="after")
    def _prices_or_a_file(self) -> Self:
        for key in ("buy_price", "band", "tier") if self.file is not None else ():
            if getattr(self, key):
                raise ValueError(f"{key} cannot be combined with file, which has the prices")
        for key in ("rate", "leave_out") if self.file is None else ():
            if getattr(self, key):
                raise ValueError(f"{key} has no effect without file; remove it")
        return self

    @model_validator(mode="after")
    def _one_band_at_a_time(self) -> Self:
        names: set[str] = set()
        taken = np.zeros((12, 7, 1440), bool)
        for band in self.band:
            if band.name in names:
                raise ValueError(f"two bands are named {band.name!r}; rename one")
            names.add(band.name)
        if len(rest := [band.name for band in self.band if band.otherwise]) > 1:
            raise ValueError(
                f"the bands {rest[0]!r} and {rest[1]!r} overlap, as both have otherwise = true"
            )
        timed = [band for band in self.band if not band.otherwise]
        for band in timed:
            moments = band.moments()
            for earlier in timed if (taken & moments).any() else ():
                if (shared := earlier.moments() & moments).any():
                    raise ValueError(
                        f"the bands {earlier.name!r} and {band.name!r} overlap "
                        f"{describe_first(shared)}"
                    )
            taken |= moments
        if timed and not rest and not taken.all():
            listed = ", ".join(repr(band.name) for band in self.band)
            raise ValueError(
                f"its bands ({listed}) leave a gap {describe_first(~taken)}; widen one, or add a "
                "band with otherwise = true"
            )
        return self

    @model_validator(mode="after")
    def _rising_tiers(self) -> Self:
        for lower, upper in pairwise(self.tier):
            if upper.above_kwh <= lower.above_kwh:
                raise ValueError(
                    f"the tier above {upper.above_kwh:g} kWh follows that above "
                    f"{lower.above_kwh:g} kWh; list tiers in rising order"
                )
        return self
