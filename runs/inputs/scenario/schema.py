"""The scenario file's tables."""

from collections.abc import Iterator
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from mgcc.agents.specs.auxiliary import AuxiliaryLoadSpec
from mgcc.agents.specs.base import BidderSpec, DeviceSpec
from mgcc.agents.specs.capital import EconomicsSpec
from mgcc.agents.specs.demand import (
    ApplianceSpec,
    CurtailableSpec,
    DemandSpec,
    HeatPumpSpec,
    VehicleSpec,
)
from mgcc.agents.specs.forecast import ForecastSpec
from mgcc.agents.specs.grid import GridSpec
from mgcc.agents.specs.heat import BoilerSpec, HeatLoadSpec
from mgcc.agents.specs.household import CommunitySpec, HouseholdSpec
from mgcc.agents.specs.load import LoadSpec
from mgcc.agents.specs.market import MarketSpec
from mgcc.agents.specs.remote import RemoteSpec
from mgcc.agents.specs.security import IslandSpec, SecuritySpec
from mgcc.agents.specs.settings import Name, NonNegative, Positive, Seed, Series, Settings, Stamp
from mgcc.agents.specs.source import SourceSpec
from mgcc.agents.specs.storage import StorageSpec
from mgcc.agents.specs.tariff import TariffSpec
from mgcc.grid.flow.limits import VoltageBand
from mgcc.grid.security.system import IslandingRules
from mgcc.runs.inputs.feeders.native import FeederSpec

FORMAT = 1
HOURS_A_YEAR = 8766
RUN_LENGTHS = ("days", "steps", "end")


class PartSpec(Settings):
    """The run is these intervals alone, and its devices start it as they would the whole.

    Series keep their place in the whole time. A [learning environment](learning.md) sets this.
    """

    first: Annotated[int, Field(ge=0)]
    """The interval of the whole time with which the run begins, counted from 0."""
    steps: Annotated[int, Field(ge=1)]
    """How many intervals are run."""


class TimeSpec(Settings):
    """Give exactly one of `days`, `steps` and `end`, for at most 6 million steps."""

    start: Stamp
    """When the first interval begins, on the local clock or with an offset from UTC."""
    zone: str = "UTC"
    """The time zone of the local clock, such as `"Europe/Athens"`."""
    days: Positive | None = None
    """The length of the run in calendar days."""
    steps: Annotated[int, Field(ge=1)] | None = None
    """The length of the run in intervals."""
    end: Stamp | None = None
    """When the last interval ends."""
    step_minutes: Positive = 15.0
    """The length of an interval."""
    part: PartSpec | None = None
    """Runs only some of these intervals."""

    @model_validator(mode="after")
    def _one_length(self) -> Self:
        if len(self.given(*RUN_LENGTHS)) != 1:
            raise ValueError("give exactly one of days, steps and end")
        return self


class HandBidSpec(Settings):
    """The browser UI and `model.bid_by_hand` write these, so that a run can be repeated."""

    agent: Name
    """The name of the agent that bids."""
    interval: Annotated[int, Field(ge=0)]
    """The number of the interval, counted from 0."""
    bid: dict[str, Any]
    """The fields to change in its truthful bid, such as `{ b = 0.2 }`. This bid is used in place of
    the policy's.
    """


class OutageSpec(Settings):
    """It has either `start` or `per_year`; see [outages](outages.md)."""

    of: Name = "grid"
    """What is lost: `"grid"`, or the name of a source, a store or a branch."""
    start: Stamp | None = None
    """When a scheduled outage begins."""
    per_year: Positive | None = None
    """For random outages, how many there are in a year on average."""
    duration_h: Positive
    """How long it lasts; with `per_year`, on average."""

    @model_validator(mode="after")
    def _one_timing(self) -> Self:
        if (self.start is None) == (self.per_year is None):
            raise ValueError("give either start, or per_year to draw outages at random")
        if (self.per_year or 0) * max(self.duration_h, 1 / 60) >= HOURS_A_YEAR:
            raise ValueError("per_year times duration_h is a whole year or more")
        return self


class CurtailSpec(Settings):
    """A scheduled request to the curtailable loads; see [flexible demand](demand.md)."""

    start: Stamp
    """When the request begins."""
    duration_h: Positive
    """How long it lasts."""
    limit_kw: NonNegative
    """The total load that should not be exceeded."""


class ScenarioSpec(Settings):
    format: Annotated[int, Field(ge=1)] = FORMAT
    """The version of the scenario format that the file is written in."""
    description: str = ""
    """A description of the scenario, in your own words."""
    currency: str = "EUR"
    """The currency of all prices and costs. A price file in another currency is refused."""
    seed: Seed = 0
    """The seed of what is drawn at random: by policies, outages, appliances, vehicles and clearing
    rules.
    """
    time: TimeSpec
    """When the run starts, how long it lasts, and the length of its intervals."""
    feeder: FeederSpec | None = None
    """The network. Without it, all devices are on one bus with no losses."""
    grid: GridSpec | None = None
    """The connection to the main grid. Without it, the microgrid is an island."""
    market: MarketSpec = MarketSpec()
    """How the market is cleared and priced."""
    economics: EconomicsSpec = EconomicsSpec()
    """How the devices' [capital](sizing.md#capital) becomes a cost for each year."""
    security: SecuritySpec = SecuritySpec()
    """How the risk of losing the grid is judged."""
    island: IslandSpec = IslandSpec()
    """How the microgrid runs when it has lost its grid."""
    outage: list[OutageSpec] = Field(default=[])
    """Losses of the grid, a unit or a branch."""
    forecast: ForecastSpec = ForecastSpec()
    """What agents know of the future."""
    demand: DemandSpec = DemandSpec()
    """How flexible demand is managed."""
    curtail: list[CurtailSpec] = Field(default=[])
    """Requests to the curtailable loads to hold the total load down."""
    remote: RemoteSpec = RemoteSpec()
    """How agents in other processes connect."""
    profile: dict[str, Series] = Field(default={})
    """Series that several agents share."""
    tariff: dict[str, TariffSpec] = Field(default={})
    """What retailers charge at households' meters, by name."""
    source: list[SourceSpec] = Field(default=[])
    """Generators, including PV and wind."""
    storage: list[StorageSpec] = Field(default=[])
    """Batteries."""
    load: list[LoadSpec] = Field(default=[])
    """Loads, which may have blocks that can be switched off."""
    auxiliary_load: list[AuxiliaryLoadSpec] = Field(default=[])
    """Dump loads, which take a surplus that nothing else can."""
    appliance: list[ApplianceSpec] = Field(default=[])
    """Appliances, such as washing machines, whose start can be put off."""
    curtailable: list[CurtailableSpec] = Field(default=[])
    """Loads under a contract to be curtailed."""
    vehicle: list[VehicleSpec] = Field(default=[])
    """Electric vehicles."""
    heat_pump: list[HeatPumpSpec] = Field(default=[])
    """Buildings with a heat pump."""
    boiler: list[BoilerSpec] = Field(default=[])
    """Sources of heat."""
    heat_load: list[HeatLoadSpec] = Field(default=[])
    """Demand for heat. All heat is on one lossless network."""
    household: list[HouseholdSpec] = Field(default=[])
    """Customers that own devices behind one meter."""
    community: CommunitySpec = CommunitySpec()
    """How households share their energy."""
    hand_bid: list[HandBidSpec] = Field(default=[])
    """Bids that were entered by hand."""
    presets: dict[str, dict[str, Any]] = Field(default={})
    """Named sets of overrides. `preset = "one,other"` applies two of them, before any `--set`."""

    @property
    def islanding_rules(self) -> IslandingRules:
        """Those of `security`, whose limits of voltage are by default the feeder's."""
        if self.feeder is None:
            return self.security.rules
        return self.security.rules_within(VoltageBand(self.feeder.v_min_pu, self.feeder.v_max_pu))

    def devices(self) -> Iterator[tuple[str, DeviceSpec]]:
        """Each with the name of its table."""
        for table, entries in self:
            if isinstance(entries, list):
                yield from ((table, entry) for entry in entries if isinstance(entry, DeviceSpec))

    @property
    def has_capital(self) -> bool:
        return any(device.capital for _, device in self.devices())

    def bidders(self) -> list[tuple[str, BidderSpec]]:
        return [(table, own) for table, own in self.devices() if isinstance(own, BidderSpec)]

    @model_validator(mode="after")
    def _distinct_names(self) -> Self:
        taken = {"grid": "the grid connection", "operator": "the market operator"}
        if self.household:
            taken |= {"retailer": "the retailer", "network-operator": "the network operator"}
        for table, device in (*self.devices(), *(("household", own) for own in self.household)):
            if device.name in taken:
                raise ValueError(
                    f"{table} {device.name!r}: duplicate name, already that of "
                    f"{taken[device.name]}; rename it"
                )
            taken[device.name] = f"a [[{table}]]"
        return self
