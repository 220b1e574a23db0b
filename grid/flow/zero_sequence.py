"""Where the current of a neutral can flow: a transformer's windings, and a feeder's earthing."""

import math
import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from networkx.utils import UnionFind

from mgcc.grid.feeder import Feeder, FeederError, Line, Transformer

# An earthed zigzag winding's impedance to the neutral's current, as a share of the short-circuit
# impedance. It is power-grid-model's figure.
ZIGZAG_SHARE = 0.1
# An admittance to earth below this, such as that of a few cables, carries no load's current.
_LEAST_EARTHING_KVA = 1.0
_OPEN_PU = 1e6  # as good as any larger impedance, and within the range of a scenario's numbers


class VectorGroup(NamedTuple):
    high: str  # "d", "y", "yn", "z" or "zn"
    low: str
    clock: int  # the low side lags by 30 degrees times this


class ZeroSequence(NamedTuple):
    """A transformer's zero sequence as a pi section: admittances in per unit of its rating."""

    through: complex  # from one side to the other, which only YNyn has
    high: complex  # from the high side to earth
    low: complex


def vector_group(branch: Transformer) -> VectorGroup:
    """Balanced data often leave the shift out, so one that the windings cannot have is raised."""
    label = f"transformer {branch.name!r}"
    found = re.fullmatch(r"(d|[yz]n?)(d|[yz]n?) ?(\d\d?)?", branch.windings.strip().lower())
    if not found or abs(math.remainder(branch.shift_degree, 30)) > 1e-9:
        raise FeederError(f"{label} needs windings such as Dyn, and a shift in steps of 30")
    high, low, written = found.groups()
    clock = round(branch.shift_degree / 30) % 12
    if written and clock not in (0, int(written) % 12):
        raise FeederError(
            f"{label} has windings {branch.windings} but a shift of {branch.shift_degree:g} degrees"
        )
    clock = int(written or clock)
    is_odd = (high[0] == "y") != (low[0] == "y")
    return VectorGroup(high, low, (clock + (clock % 2 != is_odd)) % 12)


def core_admittance(branch: Transformer) -> complex:
    """The magnetising admittance of the positive sequence, in per unit of the rating."""
    iron = branch.pfe_kw / branch.rating_kva
    return complex(iron, -math.sqrt(max((branch.i0_percent / 100) ** 2 - iron**2, 0)))


def earthing_admittance(winding: str, opposite: str, z: complex, core: complex) -> complex:
    """From one winding to earth, by the short-circuit impedance and the core's admittance."""
    if winding == "zn":
        return 1 / (ZIGZAG_SHARE * z)
    if winding != "yn":
        return 0j
    # Only a delta can balance the neutral's current. Without one, that current magnetises the core.
    return core + (1 / z if opposite == "d" else 0)


def zero_sequence(branch: Transformer) -> ZeroSequence:
    high, low, _ = vector_group(branch)
    z, core = branch.z_percent / 100, core_admittance(branch)

    def given(parts: tuple[float | None, float | None], winding: str, usual: complex) -> complex:
        r, x = parts
        if not winding.endswith("n") or (r is None and x is None):
            return usual
        own = branch.z_percent * (ZIGZAG_SHARE if winding == "zn" else 1)
        z_percent = complex(own.real if r is None else r, own.imag if x is None else x)
        if not z_percent:
            raise FeederError(f"transformer {branch.name!r} has a zero-sequence impedance of 0")
        return 100 / z_percent

    main = (branch.r0_percent, branch.x0_percent)
    at_high = (branch.hv_r0_percent, branch.hv_x0_percent)
    at_low = (branch.lv_r0_percent, branch.lv_x0_percent)
    if high == low == "yn":
        return ZeroSequence(
            given(main, low, 1 / z), given(at_high, high, core / 2), given(at_low, low, core / 2)
        )
    y_high, y_low = earthing_admittance(high, low, z, core), earthing_admittance(low, high, z, core)
    if not low.endswith("n"):
        y_high = given(main, high, y_high)
    return ZeroSequence(
        0j, given(at_high, high, y_high), given(at_low, low, given(main, low, y_low))
    )


def with_zero_sequence(branch: Transformer, impedances_pu: Mapping[str, complex]) -> Transformer:
    """The impedances go by how their keys begin: with "hv_", with "lv_", or with nothing."""
    fields: dict[str, Any] = {}
    for prefix, exact in impedances_pu.items():
        z = exact * _OPEN_PU / abs(exact) if abs(exact) > _OPEN_PU else exact
        fields |= {f"{prefix}r0_percent": 100 * z.real, f"{prefix}x0_percent": 100 * z.imag}
    return replace(branch, **fields)


class _Part(NamedTuple):
    """Supplied buses between which the neutral's current can flow."""

    buses: list[str]
    has_path_to_earth: bool
    carries_neutral_current: bool


def floating_parts(feeder: Feeder) -> list[list[str]]:
    """The buses of each part of the feeder that has no path to earth at all."""
    return [part.buses for part in _parts(feeder) if not part.has_path_to_earth]


def buses_without_neutral(feeder: Feeder) -> set[str]:
    """Those where nothing is known that could carry the current of a load on one phase."""
    parts = _parts(feeder)
    return {bus for part in parts if not part.carries_neutral_current for bus in part.buses}


def check_neutrals(feeder: Feeder, unbalanced: Collection[str]) -> None:
    """Refuse a feeder that has no neutral at one of the `unbalanced` buses."""
    for part in _parts(feeder):
        for bus in () if part.carries_neutral_current else part.buses:
            if bus in unbalanced:
                raise FeederError(_why_unearthed(feeder, bus, set(part.buses)))


def _parts(feeder: Feeder) -> list[_Part]:
    joined, supplied = UnionFind(feeder.buses), feeder.supplied_buses()
    for branch in feeder.branches():
        if branch.closed and (not isinstance(branch, Transformer) or zero_sequence(branch).through):
            joined.union(branch.from_bus, branch.to_bus)
    known_kva, earthed = defaultdict[str, float](float), set()
    for bus, kva, is_known in _paths_to_earth(feeder):
        known_kva[joined[bus]] += kva if is_known else 0.0
        if kva:
            earthed.add(joined[bus])
    members = defaultdict(list)
    for bus in feeder.buses:
        if bus in supplied:
            members[joined[bus]].append(bus)
    return [
        _Part(buses, root in earthed, known_kva[root] >= _LEAST_EARTHING_KVA)
        for root, buses in members.items()
    ]


def lacks_zero_sequence(branch: Transformer) -> bool:
    """True of a Yyn transformer with none given: its name plate does not tell it."""
    high, low, _ = vector_group(branch)
    given = (branch.r0_percent, branch.x0_percent, branch.lv_r0_percent, branch.lv_x0_percent)
    return low == "yn" and high not in ("d", "yn") and all(value is None for value in given)


def _paths_to_earth(feeder: Feeder) -> Iterator[tuple[str, float, bool]]:
    """Each one's bus, its admittance in kVA, and whether that is more than a guess."""
    for infeed in feeder.infeeds:
        yield infeed.bus, math.inf, True
    for shunt in feeder.shunts:
        yield shunt.bus, abs(shunt.zero_sequence_kva), True
    for branch in feeder.branches():
        if branch.closed and isinstance(branch, Transformer):
            _, high, low = zero_sequence(branch)
            yield branch.from_bus, abs(high) * branch.rating_kva, True
            yield branch.to_bus, abs(low) * branch.rating_kva, not lacks_zero_sequence(branch)
        elif branch.closed and isinstance(branch, Line):
            b0_us = branch.b_us if branch.b0_us is None else branch.b0_us
            yield branch.to_bus, abs(b0_us) * feeder.kv(branch.to_bus) ** 2 / 1000, True


def _why_unearthed(feeder: Feeder, bus: str, part: set[str]) -> str:
    transformers = [b for b in feeder.branches() if isinstance(b, Transformer) and b.closed]
    feeding = [b for b in transformers if {b.from_bus, b.to_bus} & part]
    for branch in feeding:
        if branch.to_bus in part and lacks_zero_sequence(branch):
            return (
                f"transformer {branch.name!r} is {branch.windings}, so it needs r0_percent and "
                "x0_percent from its test report; they are many times its vk_percent"
            )
    names = ", ".join(f"{branch.name!r} is {branch.windings}" for branch in feeding)
    return (
        f"the power at bus {bus!r} differs by phase, but no neutral is earthed there: "
        f"transformer {names}"
    )
