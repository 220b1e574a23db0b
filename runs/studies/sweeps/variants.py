"""The variants of a sweep, each packed with every file that it needs."""

import hashlib
import itertools
import json
import math
import shutil
import tempfile
from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mgcc.agents.specs.capital import Size
from mgcc.agents.specs.costs import POLLUTANTS
from mgcc.runs.errors import InputError
from mgcc.runs.inputs.scenario.extremes import check_extremes
from mgcc.runs.inputs.scenario.loading import Scenario
from mgcc.runs.results.figures.emission_factors import Supplier, lacking_a_factor
from mgcc.runs.results.files.folder import INPUTS
from mgcc.runs.results.files.resolved import write_resolved
from mgcc.runs.simulation.code_digest import code_digest
from mgcc.runs.studies.variants import refuse_remote

MOST_RUNS = 100_000
_LARGEST_EXACT = 2**53  # a column of floats cannot tell larger whole numbers apart


class Equipment(NamedTuple):
    size: Size
    yearly_cost: float  # of its capital


@dataclass(frozen=True)
class Variant:
    """One that does not load has an `error`, and no files."""

    overrides: dict[str, Any]  # by varied key
    seed: int
    files: dict[str, str] = field(default_factory=dict)  # by path, the digest of the content
    error: str = ""
    equipment: dict[str, Equipment] = field(default_factory=dict)  # by the name of the device
    no_factor: Sequence[Supplier] = ()  # if the sweep's metric is an emission

    @cached_property
    def labels(self) -> dict[str, Any]:
        """Its overrides as the cells of a table."""
        return {key: label_of(value) for key, value in self.overrides.items()}

    @property
    def label(self) -> str:
        return ", ".join(f"{key}={value}" for key, value in self.labels.items()) or "the run"

    def run_name(self, replication: int) -> str:
        """It changes with anything that could change the result."""
        content = json.dumps([code_digest(), sorted(self.files.items())])
        return f"{_digest(content.encode())}-{self.seed + replication}"


class Packer:
    """`contents` holds each file once, however many variants share it."""

    def __init__(self, scenario: Scenario, include: Sequence[Path], metric: str = "") -> None:
        for path in include:
            if not path.is_file():
                raise InputError(f"{path}: there is no such file to include")
        self._scenario, self._include = scenario, include
        self._pollutant = next((own for own in POLLUTANTS if metric.startswith(f"{own}_")), None)
        self.contents: dict[str, bytes] = {}
        self._known_equipment: dict[Hashable, dict[str, Equipment]] = {}

    def variants(self, vary: Mapping[str, Sequence[Any]]) -> list[Variant]:
        combinations = itertools.product(*vary.values())
        variants = [self._variant(dict(zip(vary, own, strict=True))) for own in combinations]
        if all(variant.error for variant in variants):
            raise InputError(variants[0].error)
        return variants

    def _variant(self, overrides: dict[str, Any]) -> Variant:
        try:
            scenario = self._scenario.with_overrides(overrides)
            refuse_remote(scenario)
        except InputError as error:
            return Variant(overrides, self._scenario.spec.seed, error=_writable(str(error)))
        files, equipment = self._pack(scenario), self._equipment(scenario)
        no_factor = lacking_a_factor(scenario, self._pollutant) if self._pollutant else ()
        return Variant(
            overrides, scenario.spec.seed, files, equipment=equipment, no_factor=no_factor
        )

    def _equipment(self, scenario: Scenario) -> dict[str, Equipment]:
        """Variants that have the same share one dict, as there can be many of them."""
        spec = scenario.whole_spec
        found = {
            device.name: Equipment(device.size, device.yearly_cost(spec.economics.discount_rate))
            for device in (*spec.source, *spec.storage, *spec.auxiliary_load, *spec.boiler)
        }
        return self._known_equipment.setdefault(tuple(found.items()), found)

    def _pack(self, scenario: Scenario) -> dict[str, str]:
        files = {}
        with tempfile.TemporaryDirectory() as name:
            write_resolved(scenario, (), folder := Path(name))
            for path in self._include:
                (folder / INPUTS).mkdir(exist_ok=True)
                copy = folder / INPUTS / path.name
                if copy.exists() and copy.read_bytes() != path.read_bytes():
                    raise InputError(f"{path}: another file of the sweep has this name; rename it")
                shutil.copyfile(path, copy)
            for path in filter(Path.is_file, folder.rglob("*")):
                content = path.read_bytes()
                files[path.relative_to(folder).as_posix()] = digest = _digest(content)
                self.contents.setdefault(digest, content)
        return files


def checked_values(vary: Mapping[str, Any], seeds: int) -> dict[str, list[Any]]:
    lists, runs = {}, seeds
    for key, given in vary.items():
        if isinstance(given, str | Mapping) or not hasattr(given, "__iter__"):
            raise InputError(f"{key}: give a list of values to vary it over")
        values = lists[key] = given.tolist() if hasattr(given, "tolist") else list(given)
        check_extremes(values, key)
        labels = list(map(label_of, values))
        if not values or len(set(labels)) < len(labels):
            raise InputError(f"{key}: give one value or more, each of them once")
        runs *= len(values)
    if seeds < 1:
        raise InputError("a sweep needs one seed or more")
    if runs > MOST_RUNS:
        raise InputError(
            f"these are {runs:,} runs; split them into sweeps of {MOST_RUNS:,} or fewer"
        )
    return lists


def label_of(value: Any) -> Any:
    """A value as one cell of a table: a number that can be sorted and drawn, or else text."""
    value = value.item() if isinstance(value, np.number | np.bool_) else value
    if isinstance(value, bool | list | tuple | Mapping | None):
        with suppress(TypeError):  # JSON takes only plain keys
            value = json.dumps(value, ensure_ascii=False, default=str)
    if isinstance(value, float) and math.isfinite(value):
        return value
    if isinstance(value, int) and abs(value) <= _LARGEST_EXACT:
        return value
    return _writable(str(value))


def _writable(text: str) -> str:
    """A command line can hold bytes that are no UTF-8."""
    return text.encode(errors="backslashreplace").decode()


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:20]
