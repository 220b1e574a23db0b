"""A feeder as the components of power-grid-model, for the load flow phase by phase.

That library derives a transformer's zero sequence from its windings, by rules that differ between
its versions. So it is given windings that have none, and ours is added as shunts.
"""

import cmath
import math
from collections.abc import Sequence
from typing import Any

from networkx.utils import UnionFind

from mgcc.grid.feeder import Branch, Feeder, FeederError, Impedance, Infeed, Line, Transformer
from mgcc.grid.flow.equivalents import circuit, is_short
from mgcc.grid.flow.zero_sequence import check_neutrals, floating_parts, vector_group, zero_sequence

Shares = tuple[float, float, float]
HZ = 50.0  # only turns susceptance into the capacitance that the library asks for
_STIFF_KVA = 1e12
# Holds the neutral of a part that has no earth, and whose balanced loads send it next to nothing.
_HOLDING_KVA = 1e6
_STAR, _EARTHED_STAR, _DELTA = 0, 1, 2


class PhaseModel:
    """`rows` has the components by kind. Buses and then branches have their positions as ids.

    A feeder that cannot be solved phase by phase is refused here, without the library.
    """

    def __init__(
        self,
        feeder: Feeder,
        ports: Sequence[tuple[str, Shares]],
        zero_sequence_ratio: float | None = None,
    ) -> None:
        self._feeder, self._ratio, self._count = feeder, zero_sequence_ratio, 0
        branches = list(feeder.branches())
        self.node = _nodes(feeder, branches)
        self.rows: dict[str, list[dict[str, Any]]] = {}
        # The shunts that are a part of a transformer, each with that one's end and position.
        self.winding_shunts: list[tuple[int, int, int]] = []
        for bus in feeder.buses:
            self._add("node", u_rated=1000 * feeder.kv(bus))
        for branch in branches:
            self._add_branch(branch)
        for position, branch in enumerate(branches):
            if isinstance(branch, Transformer):
                self._add_winding_shunts(position, branch)
            elif isinstance(branch, Line) and self._is_bridged(branch):
                self._add_charging(branch)
        for shunt in feeder.shunts:
            self._add_shunt(shunt.bus, complex(shunt.p_kw, -shunt.q_kvar), shunt.zero_sequence_kva)
        check_neutrals(feeder, {bus for bus, shares in ports if max(shares) - min(shares) > 1e-9})
        for bus, *_ in floating_parts(feeder):
            self._add_shunt(bus, 0j, -1j * _HOLDING_KVA)
        # The shunts after these are a part of the grid, whose losses are not the feeder's.
        self.own_shunts = len(self.rows.get("shunt", []))
        for infeed in feeder.infeeds:
            self._add_source(infeed)
        for bus, _ in ports:
            powers = {"p_specified": 0.0, "q_specified": 0.0}
            self._add("asym_gen", node=self.node[bus], status=1, type=0, **powers)

    def _add(self, kind: str, **fields: Any) -> None:
        self.rows.setdefault(kind, []).append({"id": self._count, **fields})
        self._count += 1

    def _add_branch(self, branch: Branch) -> None:
        ends: dict[str, Any] = {}
        for side, bus in (("from", branch.from_bus), ("to", branch.to_bus)):
            ends[f"{side}_node"] = self.node[bus]
            ends[f"{side}_status"] = branch.closed or branch.live_end == bus
        if not (branch.closed or branch.live_end) or self._is_bridged(branch):
            self._count += 1  # its id stays unused
        elif isinstance(branch, Transformer):
            self._add("transformer", **ends, **_transformer_fields(self._feeder, branch))
        else:
            line = _as_line(self._feeder, branch) if isinstance(branch, Impedance) else branch
            self._add("line", **ends, **_line_fields(line, self._ratio))

    def _is_bridged(self, branch: Branch) -> bool:
        """Whether it is a line with no voltage across it."""
        is_merged = self.node[branch.from_bus] == self.node[branch.to_bus]
        return is_short(self._feeder, branch) or (is_merged and isinstance(branch, Line))

    def _add_charging(self, line: Line) -> None:
        bus = line.from_bus if line.closed else line.live_end
        b0_us = line.b_us if line.b0_us is None else line.b0_us
        admittances_us = (complex(line.g_us, line.b_us), complex(line.g0_us, b0_us))
        if bus and any(admittances_us):
            self._add_shunt(bus, *(us * self._feeder.kv(bus) ** 2 / 1000 for us in admittances_us))

    def _add_winding_shunts(self, position: int, branch: Transformer) -> None:
        if not (branch.closed or branch.live_end):
            return
        through, *to_earth = zero_sequence(branch)
        for end, bus in enumerate((branch.from_bus, branch.to_bus)):
            y, far = to_earth[end], to_earth[1 - end]
            if through and branch.closed:  # the library's YNyn has the core's admittance already
                y -= _pi_section(self._feeder, branch)[1] / 2
            elif through:
                y += through * far / (through + far)
            if y and (branch.closed or branch.live_end == bus):
                self.winding_shunts.append((len(self.rows.get("shunt", [])), end, position))
                winding_pu = branch.tapped_kv[end] / self._feeder.kv(bus)
                self._add_shunt(bus, 0j, y * branch.rating_kva / winding_pu**2)

    def _add_shunt(self, bus: str, positive_kva: complex, zero_kva: complex) -> None:
        y1, y0 = (kva / (1000 * self._feeder.kv(bus) ** 2) for kva in (positive_kva, zero_kva))
        siemens = {"g1": y1.real, "b1": y1.imag, "g0": y0.real, "b0": y0.imag}
        self._add("shunt", node=self.node[bus], status=1, **siemens)

    def _add_source(self, infeed: Infeed) -> None:
        size_kva = min(infeed.short_circuit_kva, infeed.negative_sequence_kva, _STIFF_KVA)
        self._add(
            "source",
            node=self.node[infeed.bus],
            status=1,
            u_ref=infeed.v_pu,
            u_ref_angle=math.radians(infeed.angle_degree),
            sk=1000 * size_kva,
            rx_ratio=infeed.rx_ratio,
            z01_ratio=infeed.z0_ratio,
        )
        if infeed.r0x0_ratio not in (None, infeed.rx_ratio) and size_kva < _STIFF_KVA:
            # The library's source has one angle for all sequences; a shunt makes up the difference.
            wanted, held = (
                cmath.rect(size_kva / infeed.z0_ratio, -math.atan2(1, ratio or 0.0))
                for ratio in (infeed.r0x0_ratio, infeed.rx_ratio)
            )
            self._add_shunt(infeed.bus, 0j, wanted - held)


def _nodes(feeder: Feeder, branches: list[Branch]) -> dict[str, int]:
    """Buses joined without impedance share the node of the first of them.

    The library's own link has so large an admittance that rounding keeps it from converging.
    """
    merged = UnionFind(feeder.buses)
    for branch in branches:
        if branch.closed and is_short(feeder, branch):
            merged.union(branch.from_bus, branch.to_bus)
    first: dict[str, int] = {}
    return {bus: first.setdefault(merged[bus], index) for index, bus in enumerate(feeder.buses)}


def _as_line(feeder: Feeder, branch: Impedance) -> Line:
    kv = feeder.kv(branch.to_bus)
    if branch.r0_pu is None or branch.x0_pu is None:
        raise FeederError(f"impedance {branch.name!r} has no zero sequence to check phases with")
    if branch.ratio != 1 or branch.shift_degree or not math.isclose(kv, feeder.kv(branch.from_bus)):
        raise FeederError(
            f"impedance {branch.name!r} changes the voltage, so for three phases it has to be a "
            "transformer"
        )
    ohm = 1000 * kv**2 / branch.base_kva
    return Line(
        branch.name,
        branch.from_bus,
        branch.to_bus,
        r_ohm=branch.r_pu * ohm,
        x_ohm=branch.x_pu * ohm,
        g_us=1e6 * branch.g_pu / ohm,
        b_us=1e6 * branch.b_pu / ohm,
        r0_ohm=branch.r0_pu * ohm,
        x0_ohm=branch.x0_pu * ohm,
        b0_us=0.0,
    )


def _line_fields(line: Line, ratio: float | None) -> dict[str, Any]:
    zero = line.zero_sequence_ohm(ratio)
    if zero is None:
        raise FeederError(
            f"line {line.name!r} has no r0_ohm and x0_ohm; give them, or set "
            "zero_sequence_ratio (4 for a cable whose neutral is like its phases)"
        )
    fields = {"r1": line.r_ohm, "x1": line.x_ohm, "r0": zero.real, "x0": zero.imag}
    b0_us = line.b_us if line.b0_us is None else line.b0_us
    for sequence, g_us, b_us in ((1, line.g_us, line.b_us), (0, line.g0_us, b0_us)):
        # The library takes conductance as a share of susceptance, so it needs a trace of that.
        trace_us = b_us or 1e-9 * g_us
        fields[f"c{sequence}"] = 1e-6 * trace_us / (2 * math.pi * HZ)
        fields[f"tan{sequence}"] = g_us / (trace_us or 1)
    return fields


def _pi_section(feeder: Feeder, branch: Transformer) -> tuple[complex, complex]:
    """The balanced solver's series impedance and whole shunt admittance, in per unit."""
    own = circuit(feeder, branch)
    base_kva = branch.rating_kva * (feeder.kv(branch.to_bus) / branch.tapped_kv[1]) ** 2
    y_core = 2 * own.y_end / base_kva
    return base_kva / own.y, complex(y_core.real, -abs(y_core.imag))


def _transformer_fields(feeder: Feeder, branch: Transformer) -> dict[str, Any]:
    clock, (z, y_core) = vector_group(branch).clock, _pi_section(feeder, branch)
    rating_va, (high_v, low_v) = 1000 * branch.rating_kva, (1000 * kv for kv in branch.tapped_kv)
    windings, earthing_ohm = (_STAR, _DELTA if clock % 2 else _STAR), 0j
    if branch.closed and (through := zero_sequence(branch).through):
        # The library's YNyn has the positive sequence plus three times the neutral's earthing.
        windings = (_EARTHED_STAR, _EARTHED_STAR)
        earthing_ohm = (1 / through - z) / 3 * low_v**2 / rating_va
    return {
        **{"u1": high_v, "u2": low_v, "sn": rating_va, "clock": clock},
        **{"uk": abs(z), "pk": z.real * rating_va},
        **{"i0": abs(y_core), "p0": y_core.real * rating_va},
        **{"winding_from": windings[0], "winding_to": windings[1]},
        **{"r_grounding_to": earthing_ohm.real, "x_grounding_to": earthing_ohm.imag},
        **dict.fromkeys(("tap_side", "tap_pos", "tap_min", "tap_max", "tap_nom", "tap_size"), 0),
    }
