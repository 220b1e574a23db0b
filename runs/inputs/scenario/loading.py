"""Loading a scenario: every check happens here, before anything runs."""

import logging
import os
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from mgcc.agents.control.outages import Outage, out_in
from mgcc.agents.devices.inventory import Inventory
from mgcc.agents.devices.ownership import Ownership
from mgcc.agents.devices.running_costs import charge_per_kwh
from mgcc.agents.specs.base import BidderSpec
from mgcc.agents.specs.household import HouseholdSpec
from mgcc.grid.arrays import Flags, Floats, Indices
from mgcc.grid.feeder import Feeder
from mgcc.market.billing.tariff import Tariff
from mgcc.market.rules.table import RULES
from mgcc.runs.errors import InputError, located, require_extra, suggest
from mgcc.runs.inputs.feeders.native import feeder_tables
from mgcc.runs.inputs.feeders.opening import (
    feeder_errors,
    from_object,
    is_feeder_object,
    scenario_feeder,
)
from mgcc.runs.inputs.scenario import builtin
from mgcc.runs.inputs.scenario.checks import buses_of, check_hand_bids, suited_to, with_samples
from mgcc.runs.inputs.scenario.device_inventory import make_inventory
from mgcc.runs.inputs.scenario.extremes import check_extremes, shortened
from mgcc.runs.inputs.scenario.households import make_ownership
from mgcc.runs.inputs.scenario.idle_settings import idle_settings
from mgcc.runs.inputs.scenario.local_control import local_control_warnings
from mgcc.runs.inputs.scenario.money import with_money_defaults
from mgcc.runs.inputs.scenario.outage_times import feeder_without, outage_times
from mgcc.runs.inputs.scenario.overrides import matches
from mgcc.runs.inputs.scenario.presets import apply_with_presets
from mgcc.runs.inputs.scenario.removal import Removal, without_removed_devices
from mgcc.runs.inputs.scenario.schema import FORMAT, ScenarioSpec
from mgcc.runs.inputs.scenario.slipping import slip_warnings
from mgcc.runs.inputs.scenario.tariffs import make_tariffs
from mgcc.runs.inputs.series.clock import Clock, find_zone, make_clock
from mgcc.runs.inputs.series.resolving import SeriesResolver
from mgcc.runs.inputs.text_files import read_tables
from mgcc.runs.inputs.validation import validate

_log = logging.getLogger(__name__)
_IN_A_FOLDER = "scenario.toml"

ScenarioSource = str | os.PathLike[str] | Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Scenario:
    """A checked scenario with its data read, from `load_scenario`. Runs never change it.

    Attributes:
        name: The name of its file, its folder or the built-in scenario.
    """

    name: str
    spec: ScenarioSpec = field(repr=False)
    folder: Path = field(repr=False)  # that its files are relative to
    clock: Clock = field(repr=False)
    feeder: Feeder = field(repr=False)
    inventory: Inventory = field(repr=False)
    bus: Indices = field(repr=False)  # of each bidder, in `feeder.buses`
    prices: Floats = field(repr=False)  # by interval: buying, selling, reactive
    weather: Floats = field(repr=False)  # by interval: the inputs of forecasters
    outages: tuple[Outage, ...] = field(repr=False)
    files_read: tuple[str, ...] = field(repr=False)  # a line on how each file of series was read
    money_warnings: tuple[str, ...] = field(default=(), repr=False)
    tariffs: dict[str, Tariff] = field(default_factory=dict, repr=False)
    inputs: dict[Hashable, Any] = field(default_factory=dict, repr=False)  # all that was read
    ownership: Ownership | None = field(default=None, repr=False)  # None without households
    removal: Removal = field(default=Removal(), repr=False)  # the devices of size 0

    @property
    def whole_spec(self) -> ScenarioSpec:
        """As it was given, with the devices of size 0 that `spec` lacks."""
        return self.removal.undone(self.spec)

    @property
    def bidders(self) -> tuple[BidderSpec | HouseholdSpec, ...]:
        """All that a policy can bid for."""
        return (*self.inventory.bidders, *self.spec.household)

    def feeder_at(self, interval: int) -> Feeder:
        """With the branches open that are out then."""
        return feeder_without(self.feeder, out_in(self.outages, interval))

    def in_service(self, out: frozenset[str]) -> Flags:
        """By bidder: whether it has a path to the infeed, and is not itself `out`."""
        buses, supplied = self.feeder.buses, feeder_without(self.feeder, out).supplied_buses()
        pairs = zip(self.inventory.bidders, self.bus, strict=True)
        return np.array([d.name not in out and buses[bus] in supplied for d, bus in pairs], bool)

    def with_overrides(self, overrides: Mapping[str, Any]) -> "Scenario":
        """This scenario with some keys changed. `overrides` are as for `load_scenario`."""
        with located(self.name):
            tables = self.whole_spec.model_dump(exclude_unset=True)
            scenario = _resolve(self.name, tables, overrides, self.folder)
        _warn_of_idle_settings(scenario, overrides, only_those=True)
        _warn_of_money(scenario, told=self.money_warnings)
        return scenario


def load_scenario(
    source: ScenarioSource = builtin.DEFAULT, overrides: Mapping[str, Any] | None = None
) -> Scenario:
    """Read a scenario and its data, and check all of it.

    Args:
        source: A TOML or JSON file, a folder with a `scenario.toml`, the name of a built-in
            scenario, or a dict of the same tables.
        overrides: Keys to change, dotted as for `--set`, such as `{"source.turbine.p_max_kw": 20}`.

    Raises:
        InputError: With the key or the line that is wrong.
    """
    path = None if isinstance(source, Mapping) else _find(source)
    label = "scenario" if isinstance(source, Mapping) else os.fspath(source)
    with located(label):
        check_extremes(given := read_tables(path) if path else source)
        tables = given if path and isinstance(given, dict) else _plain(given)
        folder = path.parent if path else Path.cwd()
        name = (
            label if not path else folder.resolve().name if path.name == _IN_A_FOLDER else path.stem
        )
        scenario = _resolve(name, tables, overrides or {}, folder)
    _warn_of_idle_settings(scenario, overrides or {}, only_those=False)
    _warn_of_money(scenario, told=())
    return scenario


def load_stored_scenario(path: Path) -> Scenario:
    """The scenario of finished results, which must open even if a series is refused by now."""
    with located(path):
        return _resolve(path.stem, read_tables(path), {}, path.parent, for_stored_results=True)


def _warn_of_idle_settings(scenario: Scenario, overrides: Iterable[str], only_those: bool) -> None:
    for key, reason in idle_settings(scenario.whole_spec, list(overrides), only_those):
        _log.warning("%s has no effect, as %s", key, reason)
    for source in scenario.spec.source:
        emptied = source.p_max_kw == 0 and not source.has_no_size
        if emptied and any(matches(key, f"source.{source.name}.p_max_kw") for key in overrides):
            _log.warning(
                "source.%s has a rating_kva, so with p_max_kw = 0 it stays to give reactive power; "
                "to remove it, set its size_kw to 0",
                source.name,
            )


def _warn_of_money(scenario: Scenario, told: tuple[str, ...]) -> None:
    for warning in scenario.money_warnings:
        if warning not in told:
            _log.warning("%s", warning)


def _find(source: str | os.PathLike[str]) -> Path:
    path = Path(source).expanduser()
    if source in builtin.NAMES and not path.is_file() and not builtin.yields_to(path):
        return builtin.builtin_path(os.fspath(source))
    try:
        if (path / _IN_A_FOLDER).is_file():
            path /= _IN_A_FOLDER
        found = path.exists()
    except OSError as error:
        raise InputError(f"{shortened(str(path))}: cannot be read: {error.strerror}") from None
    if not found:
        hint = "check the path" if path.suffix else suggest(path.name, builtin.NAMES)
        raise InputError(f"{path}: there is no such file or built-in scenario; {hint}")
    return path.absolute()


def _plain(value: Any, tap_changers: bool = False) -> Any:
    """A deep copy in the types of TOML, so that tuples, arrays and paths can be passed too."""
    if is_feeder_object(value):
        with located("feeder"), feeder_errors():
            return feeder_tables(from_object(value, tap_changers).feeder)
    if isinstance(value, Mapping):
        asked = value.get("tap_changers") is True or value.get("feeder.tap_changers") is True
        return {key: _plain(item, asked) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.tolist() if hasattr(value, "tolist") else value


def _resolve(
    name: str,
    tables: dict[str, Any],
    overrides: Mapping[str, Any],
    folder: Path,
    for_stored_results: bool = False,
) -> Scenario:
    check_extremes(overrides)
    apply_with_presets(tables, _plain(overrides))
    if isinstance(network := tables.get("feeder"), dict) and isinstance(network.get("file"), dict):
        tables["feeder"] = network.pop("file") | network  # it was an object
    version = tables.get("format", FORMAT)
    if isinstance(version, int) and version > FORMAT:
        raise InputError(f"format {version} is newer than {FORMAT}, the one known; update mgcc")
    spec, removal = without_removed_devices(validate(ScenarioSpec, tables))
    if (entry := RULES.get(spec.market.clearing)) and entry.needs:
        with located("market.clearing"):
            require_extra("solvers", entry.needs)
    _clocks(spec)  # a wrong time is told before the feeder is read, which can be slow
    with located("feeder"):
        feeder, unused = scenario_feeder(spec.feeder, folder)
    if unused:
        _log.warning(
            "the %d loads and generators in the feeder's file are not simulated, only agents are; "
            "`mgcc init --from` makes agents of them",
            unused,
        )
    spec = with_samples(suited_to(feeder, spec))
    for warning in local_control_warnings(spec, feeder):
        _log.warning("%s", warning)
    return laid_out(name, spec, folder, feeder, removal, None, for_stored_results)


def _clocks(spec: ScenarioSpec) -> tuple[Clock, Clock, slice | None]:
    """The clock of the whole time, that of the run, and where the run lies in the whole."""
    time = spec.time
    with located("time"):
        zone = find_zone(time.zone)
        whole = make_clock(time.start, zone, time.step_minutes, time.days, time.steps, time.end)
    if time.part is None:
        return whole, whole, None
    first, stop = time.part.first, time.part.first + time.part.steps
    with located("time.part"):
        return whole, whole.part(range(first, stop)), slice(first, stop)


def laid_out(
    name: str,
    spec: ScenarioSpec,
    folder: Path,
    feeder: Feeder,
    removal: Removal,
    inputs: dict[Hashable, Any] | None,
    for_stored_results: bool = False,
) -> Scenario:
    """Put a checked scenario on its clock. With the `inputs` of a loaded one, it reads no file."""
    whole, clock, part = _clocks(spec)
    resolver = SeriesResolver(whole, folder, spec.profile, spec.currency, for_stored_results)
    resolver.inputs, resolver.part = inputs or {}, part
    prices = np.zeros((clock.steps, 3))
    if grid := spec.grid:
        declared = {
            "grid.buy_price": grid.buy_price,
            "grid.sell_price": grid.sell_price or grid.buy_price,
            "grid.reactive_price": grid.reactive_price,
        }
        signals = resolver.signals(declared, "price")
        prices = np.stack([signals.whole(index) for index in range(3)], axis=1)
        prices[:, 0] += charge_per_kwh(grid.emissions_g_per_kwh, spec.market.emission_price_per_kg)
        dearer = int((prices[:, 1] > prices[:, 0]).sum())
        if dearer and spec.storage and spec.market.mode == "ideal-citizen":
            _log.warning(
                "grid.sell_price is above grid.buy_price in %d of %d intervals, so storage earns "
                "by selling back what it bought",
                *(dearer, clock.steps),
            )
    tariffs = make_tariffs(spec, clock, folder, resolver, prices)
    spec, warnings = (spec, []) if inputs else with_money_defaults(spec, prices, tariffs.values())
    inventory = make_inventory(spec, clock, resolver)
    given = {f"forecast.weather.{key}": own for key, own in sorted(spec.forecast.weather.items())}
    weather = resolver.signals(given, "number").by_series().T
    with located("hand_bid"):
        check_hand_bids(spec, inventory, clock.steps)
    bus = buses_of(spec, inventory, feeder)
    outages = outage_times(spec, clock, feeder, removal.names)
    ownership = make_ownership(spec, inventory, tariffs, clock, resolver, prices)
    for warning in slip_warnings(spec, resolver):
        _log.warning("%s", warning)
    read, told = tuple(resolver.readings), tuple(warnings)
    return Scenario(
        *(name, spec, folder, clock, feeder, inventory, bus, prices, weather, outages, read, told),
        tariffs=tariffs,
        inputs=resolver.inputs,
        ownership=ownership,
        removal=removal,
    )
