"""Loading a scenario: every check happens here, before anything runs."""

import logging
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from mgcc.agents.devices.roster import Roster
from mgcc.agents.devices.running_costs import charge_per_kwh
from mgcc.agents.operators.outages import Outage, out_in
from mgcc.agents.policies.checks import InvalidBidError
from mgcc.agents.policies.plain_bids import changed_bid
from mgcc.grid.arrays import Flags, Floats, Indices
from mgcc.grid.feeder import Feeder
from mgcc.market.bids import Bid, DemandBid, Offer, StorageBid
from mgcc.market.clearing.rules import RULES
from mgcc.runs.errors import InputError, located, require_extra, suggest
from mgcc.runs.feeders.native import feeder_tables
from mgcc.runs.feeders.opening import feeder_errors, from_object, is_feeder_object, scenario_feeder
from mgcc.runs.scenario import builtin
from mgcc.runs.scenario.outage_times import feeder_without, outage_times
from mgcc.runs.scenario.presets import apply_with_presets
from mgcc.runs.scenario.rostering import make_roster
from mgcc.runs.scenario.schema import BIDDER_TABLES, FORMAT, ScenarioSpec
from mgcc.runs.scenario.validation import validate
from mgcc.runs.series.clock import Clock, find_zone, make_clock
from mgcc.runs.series.resolving import SeriesResolver
from mgcc.runs.text_files import read_tables

_log = logging.getLogger(__name__)
_UNIT_SAMPLES, _FEWEST_SAMPLES = 3_000_000, 1000

ScenarioSource = str | os.PathLike[str] | Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Scenario:
    """A checked scenario with its data read. Runs never change it, so it can be used again."""

    name: str
    spec: ScenarioSpec = field(repr=False)
    folder: Path = field(repr=False)  # that its files are relative to
    clock: Clock = field(repr=False)
    feeder: Feeder = field(repr=False)
    roster: Roster = field(repr=False)
    bus: Indices = field(repr=False)  # of each bidder, in `feeder.buses`
    prices: Floats = field(repr=False)  # by interval: buying, selling, reactive
    weather: Floats = field(repr=False)  # by interval: the inputs of forecasters
    outages: tuple[Outage, ...] = field(repr=False)

    def feeder_at(self, interval: int) -> Feeder:
        """With the branches open that are out then."""
        return feeder_without(self.feeder, out_in(self.outages, interval))

    def in_service(self, out: frozenset[str]) -> Flags:
        """By bidder: whether it has a path to the infeed, and is not itself `out`."""
        buses, supplied = self.feeder.buses, feeder_without(self.feeder, out).supplied_buses()
        pairs = zip(self.roster.bidders, self.bus, strict=True)
        return np.array([d.name not in out and buses[bus] in supplied for d, bus in pairs], bool)

    def with_overrides(self, overrides: Mapping[str, Any]) -> "Scenario":
        """This scenario with some keys changed, as for `load_scenario`."""
        with located(self.name):
            return _resolve(
                self.name, self.spec.model_dump(exclude_unset=True), overrides, self.folder
            )


def load_scenario(
    source: ScenarioSource = builtin.DEFAULT, overrides: Mapping[str, Any] | None = None
) -> Scenario:
    """Load a file, a built-in name or a dict of the same tables.

    `overrides` are dotted keys as for `--set`, such as `{"source.turbine.p_max_kw": 20}`.
    """
    path = None if isinstance(source, Mapping) else _find(source)
    label = "scenario" if isinstance(source, Mapping) else os.fspath(source)
    with located(label):
        tables = read_tables(path) if path else _plain(source)
        folder = path.parent if path else Path.cwd()
        return _resolve(path.stem if path else label, tables, overrides or {}, folder)


def _find(source: str | os.PathLike[str]) -> Path:
    path = Path(source).expanduser()
    if source in builtin.NAMES and not path.is_file():
        return builtin.builtin_path(os.fspath(source))
    if (path / "scenario.toml").is_file():
        path /= "scenario.toml"
    if not path.exists():
        hint = "check the path" if path.suffix else suggest(path.name, builtin.NAMES)
        raise InputError(f"{path}: there is no such file or built-in scenario; {hint}")
    return path.absolute()


def _plain(value: Any) -> Any:
    """A deep copy in the types of TOML, so that tuples, arrays and paths can be passed too."""
    if is_feeder_object(value):
        with located("feeder"), feeder_errors():
            return feeder_tables(from_object(value).feeder)
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.tolist() if hasattr(value, "tolist") else value


def _resolve(
    name: str, tables: dict[str, Any], overrides: Mapping[str, Any], folder: Path
) -> Scenario:
    apply_with_presets(tables, _plain(overrides))
    if isinstance(network := tables.get("feeder"), dict) and isinstance(network.get("file"), dict):
        tables["feeder"] = network.pop("file") | network  # it was an object
    version = tables.get("format", FORMAT)
    if isinstance(version, int) and version > FORMAT:
        raise InputError(f"format {version} is newer than {FORMAT}, the one known; update mgcc")
    spec = validate(ScenarioSpec, tables)
    if (entry := RULES.get(spec.market.clearing)) and entry.needs:
        with located("market.clearing"):
            require_extra("solvers", entry.needs)
    time, grid = spec.time, spec.grid
    with located("time"):
        zone = find_zone(time.zone)
        clock = make_clock(time.start, zone, time.step_minutes, time.days, time.steps, time.end)
    with located("feeder"):
        feeder, unused = scenario_feeder(spec.feeder, folder)
    if unused:
        _log.warning(
            "the %d loads and generators in the feeder's file are not simulated, only agents are; "
            "`mgcc init --from` makes agents of them",
            unused,
        )
    spec = _with_samples(_suited_to(feeder, spec))
    resolver = SeriesResolver(clock, folder, spec.profile, spec.currency)
    prices = np.zeros((clock.steps, 3))
    if grid:
        declared = {
            "grid.buy_price": grid.buy_price,
            "grid.sell_price": grid.sell_price or grid.buy_price,
            "grid.reactive_price": grid.reactive_price,
        }
        signals = resolver.signals(declared, "price")
        prices = np.stack([signals.whole(index) for index in range(3)], axis=1)
        prices[:, 0] += charge_per_kwh(grid.emissions_g_per_kwh, spec.market.emission_price_per_kg)
    roster = make_roster(spec, clock, resolver)
    inputs = {f"forecast.weather.{key}": own for key, own in sorted(spec.forecast.weather.items())}
    weather = resolver.signals(inputs, "number").by_series().T
    with located("hand_bid"):
        _check_hand_bids(spec, roster, clock.steps)
    bus, outages = _buses(spec, roster, feeder), outage_times(spec, clock, feeder)
    return Scenario(name, spec, folder, clock, feeder, roster, bus, prices, weather, outages)


def _suited_to(feeder: Feeder, spec: ScenarioSpec) -> ScenarioSpec:
    if spec.grid is None and spec.feeder and spec.feeder.phases == 3:
        raise InputError("feeder.phases = 3 needs a [grid], which takes the unbalanced currents")
    if spec.market.pricing == "nodal" and spec.feeder and spec.feeder.phases == 3:
        raise InputError("nodal prices are for a balanced feeder; set feeder.phases = 1")
    if spec.demand.objective == "price" and spec.grid is None:
        raise InputError('demand.objective = "price" needs a [grid]; use "renewables" on an island')
    preventing = spec.security.action == "prevent"
    if preventing and not (spec.grid and spec.security.enabled and len(feeder.infeeds) == 1):
        raise InputError(
            'security.action = "prevent" needs a [grid] at one infeed, and security.enabled'
        )
    if len(feeder.infeeds) == 1:
        return spec
    if spec.grid is None:
        raise InputError("an island cannot have several infeeds; name one as feeder.infeed")
    if spec.security.enabled:
        why = "the islanding study needs a feeder with one infeed"
        if spec.security.given("enabled"):
            raise InputError(f"security.enabled: {why}")
        _log.warning("security is not assessed: %s", why)
    return spec.model_copy(update={"security": spec.security.model_copy(update={"enabled": False})})


def _with_samples(spec: ScenarioSpec) -> ScenarioSpec:
    """A simulation's time grows with the units, so thousands of them get fewer by default."""
    samples = max(_UNIT_SAMPLES // max(len(spec.source) + len(spec.storage), 1), _FEWEST_SAMPLES)
    if spec.security.given("samples") or samples >= spec.security.samples:
        return spec
    return spec.model_copy(
        update={"security": spec.security.model_copy(update={"samples": samples})}
    )


def _buses(spec: ScenarioSpec, roster: Roster, feeder: Feeder) -> Indices:
    if spec.feeder is None:
        return np.zeros(len(roster.bidders), np.int64)
    index = {bus: position for position, bus in enumerate(feeder.buses)}
    for table in BIDDER_TABLES:
        for device in getattr(spec, table):
            where = f"{table}.{device.name}.bus"
            if device.bus is None:
                raise InputError(f"{where}: is required, since the scenario has a feeder")
            if device.bus not in index:
                hint = suggest(device.bus, index)
                raise InputError(f"{where}: the feeder has no bus {device.bus!r}; {hint}")
    return np.array([index[str(device.bus)] for device in roster.bidders], np.int64)


def _check_hand_bids(spec: ScenarioSpec, roster: Roster, steps: int) -> None:
    """Whether a device can honour one is known only in its interval."""
    blanks: dict[str, Bid] = {
        **{source.name: Offer(0) for source in spec.source},
        **{store.name: StorageBid(0, 0, 0, 0) for store in (*roster.stores, *roster.flexible)},
        **{load.name: DemandBid(0) for load in roster.loads},
    }
    seen = set()
    for hand_bid in spec.hand_bid:
        name, interval = hand_bid.agent, hand_bid.interval
        if name not in blanks:
            raise InputError(f"no bidder is named {name!r}; {suggest(name, blanks)}")
        if interval >= steps:
            raise InputError(f"interval {interval} is after the run's last one, {steps - 1}")
        if (name, interval) in seen:
            raise InputError(f"{name!r} has two bids for interval {interval}")
        seen.add((name, interval))
        try:
            changed_bid(blanks[name], hand_bid.bid)
        except InvalidBidError as error:
            raise InputError(f"{name!r} in interval {interval}: {error}") from None
