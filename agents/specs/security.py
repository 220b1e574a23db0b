"""The islanding study and running as an island, as a scenario sets them."""

from dataclasses import fields
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from mgcc.agents.specs.settings import NonNegative, Positive, PositiveShare, Seed, Settings, Share
from mgcc.grid.flow.limits import VoltageBand
from mgcc.grid.security.system import IslandingRules
from mgcc.grid.security.training import Training


class IslandSpec(Settings):
    spinning_reserve: Annotated[float, Field(ge=0, le=2)] = 0.1
    """The least spinning reserve during an outage, as a share of the load. The market's own applies
    if that is more.
    """
    restart_minutes: Positive = 15.0
    """The time from a blackout until units can start."""
    restore_minutes: Positive = 15.0
    """The time until load that relays have shed is switched on again."""


class SheddingStage(Settings):
    below_hz: Positive
    """The frequency below which the stage trips."""
    share: PositiveShare
    """The share of the load that it sheds."""


class SecuritySpec(Settings):
    """See [islanding security](security.md)."""

    enabled: bool = True
    """Whether to assess each interval. An island has no grid to lose, and is not assessed."""
    action: Literal["flag", "prevent"] = "flag"
    """Whether an insecure interval is only flagged, or is changed by [preventive
    security](security.md#preventive-security).
    """
    verify: bool = False
    """Whether to simulate the loss of the grid in every interval, and not only in those that are
    audited.
    """
    audit_share: PositiveShare = 0.01
    """The share of the intervals that [the audit](security.md#the-audit) samples; it takes 24 of
    them at the least.
    """
    network: bool = False
    """Whether to train and use the [neural network](security.md#the-neural-network) as well."""
    nominal_hz: Annotated[float, Field(ge=10, le=1000)] = IslandingRules.nominal_hz
    """The nominal frequency."""
    f_min_hz: Positive | None = None
    """The lowest frequency that is allowed; by default 1 Hz below nominal."""
    f_max_hz: Positive | None = None
    """The highest frequency that is allowed; by default 1 Hz above nominal."""
    f_settled_min_hz: Positive | None = None
    """The lowest frequency at which the island may settle; by default `f_min_hz`."""
    f_settled_max_hz: Positive | None = None
    """The highest frequency at which the island may settle; by default `f_max_hz`."""
    rocof_max_hz_per_s: Positive | None = None
    """The fastest rate of change of frequency that is allowed, either way; by default any."""
    rocof_window_s: Annotated[float, Field(ge=0.01, le=5)] = IslandingRules.rocof_window_s
    """The time over which the rate of change of frequency is averaged."""
    v_min_pu: Annotated[float, Field(ge=0, le=1.2)] = IslandingRules.v_min_pu
    """The lowest settled voltage at a grid-forming unit. The default is 390 V of 400 V."""
    bus_v_min_pu: Annotated[float, Field(ge=0, le=1.2)] | None = None
    """The lowest settled voltage at any supplied bus; by default `feeder.v_min_pu`, or
    `security.v_min_pu` if that is lower.
    """
    bus_v_max_pu: Annotated[float, Field(gt=0, le=2)] | None = None
    """The highest settled voltage at any supplied bus; by default `feeder.v_max_pu`."""
    max_loading: Positive = IslandingRules.max_loading
    """The highest settled current in any branch, as a multiple of its rating."""
    max_step_loading: Positive = IslandingRules.max_step_loading
    """The most that the grid-forming units may carry in the first instant, as a multiple of their
    short-time rating.
    """
    min_forming_share: Share = IslandingRules.min_forming_share
    """The least rating of the running grid-forming units, as a share of the load."""
    hold_s: Annotated[float, Field(ge=0.1, le=604_800)] = IslandingRules.hold_s
    """A battery counts with the power that its charge can keep up for this long."""
    inverter_overload: Annotated[float, Field(ge=1, le=10)] = IslandingRules.inverter_overload
    """The short-time overload of a battery's inverter, as a multiple of its limits."""
    inverter_overload_s: Annotated[float, Field(gt=0, le=600)] = IslandingRules.inverter_overload_s
    """For how long after the loss of the grid that overload is allowed."""
    renewable_deadband_hz: NonNegative = IslandingRules.renewable_deadband_hz
    """PV and wind back off only once the frequency is this far above nominal."""
    shedding: list[SheddingStage] | None = None
    """The stages of the relays that shed load. By default, 10 % of the load is shed at 0.6 Hz below
    nominal, and another 10 % at 0.8 Hz.
    """
    relay_delay_s: NonNegative = IslandingRules.relay_delay_s
    """The delay before a stage trips."""
    load_damping: Annotated[float, Field(ge=0, le=10)] = IslandingRules.load_damping
    """By how many per cent the load falls when the frequency falls by one per cent."""
    load_inertia_s: Annotated[float, Field(ge=0.01, le=20)] = IslandingRules.load_inertia_s
    """The inertia constant of the load, which comes from its motors."""
    voltage_droop: Annotated[float, Field(ge=0, le=0.5)] = IslandingRules.voltage_droop
    """The fall in voltage, in per unit, at which a grid-forming unit gives its whole rating as
    reactive power. A value below 0.001 counts as 0.001.
    """
    duration_s: Annotated[float, Field(gt=0, le=600)] = IslandingRules.duration_s
    """For how long the swing of frequency is simulated."""
    samples: Annotated[int, Field(ge=30, le=1_000_000)] = Training.samples
    """How many operating points are simulated for the tree. A third are held out to test it. With
    more than 200 sources and stores the default falls in proportion, to no fewer than 1,000.
    """
    min_entropy: Share = Training.min_entropy
    """A node of the tree whose entropy is below this is not split any further."""
    significance: Annotated[float, Field(ge=1e-12, lt=1)] = Training.significance
    """The significance level of the χ² test that a split of the tree has to pass."""
    seed: Seed = Training.seed
    """The seed of the operating points, and of the audit's sample."""

    @property
    def rules(self) -> IslandingRules:
        """The rules for a microgrid without a feeder."""
        return self.rules_within(VoltageBand())

    def rules_within(self, band: VoltageBand) -> IslandingRules:
        """The rules for a feeder that has this band of voltage."""
        # Frequencies that are not given keep their distance from the nominal one.
        usual = IslandingRules()
        shift_hz = self.nominal_hz - usual.nominal_hz
        stages = tuple((hz + shift_hz, share) for hz, share in usual.shedding)
        if self.shedding is not None:
            stages = tuple((stage.below_hz, stage.share) for stage in self.shedding)
        values = {field.name: getattr(self, field.name) for field in fields(usual)}
        defaults = {
            "f_min_hz": usual.f_min_hz + shift_hz,
            "f_max_hz": usual.f_max_hz + shift_hz,
            "bus_v_min_pu": min(band.v_min_pu, self.v_min_pu),
            "bus_v_max_pu": band.v_max_pu,
        }
        given = {name: value for name, value in values.items() if value is not None}
        return IslandingRules(**(defaults | given | {"shedding": stages}))

    @property
    def training(self) -> Training:
        return Training(self.samples, self.min_entropy, self.significance, self.seed, self.network)

    @property
    def simulates(self) -> bool:
        """Whether every interval is put through the transient simulation."""
        return self.verify or self.action == "prevent"

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        rules = self.rules
        if not rules.f_min_hz < rules.nominal_hz < rules.f_max_hz:
            raise ValueError(
                f"f_min_hz and f_max_hz must lie either side of {self.nominal_hz:g} Hz"
            )
        if not rules.f_settled_min_hz < rules.nominal_hz < rules.f_settled_max_hz:
            raise ValueError(
                "f_settled_min_hz and f_settled_max_hz must lie either side of "
                f"{self.nominal_hz:g} Hz"
            )
        if self.bus_v_max_pu and max(rules.bus_v_min_pu, rules.v_min_pu) >= self.bus_v_max_pu:
            raise ValueError("bus_v_max_pu must be above bus_v_min_pu and v_min_pu")
        if rules.inverter_overload > 1 and rules.inverter_overload_s >= rules.duration_s:
            raise ValueError(
                f"inverter_overload_s must be below duration_s ({rules.duration_s:g}), so that "
                "the end of the overload is simulated"
            )
        if any(hz >= rules.nominal_hz for hz, _ in rules.shedding):
            raise ValueError(f"every below_hz of shedding must be under {self.nominal_hz:g} Hz")
        if sum(share for _, share in rules.shedding) > 1 + 1e-12:
            raise ValueError("the shares of shedding add up to more than 1")
        return self
