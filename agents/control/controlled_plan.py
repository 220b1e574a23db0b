"""Planning on a feeder with local control.

Losses and limits get the slopes that they have once the curves of reactive power have answered.
What Volt-Watt and the ratings hold back is nothing up to some voltage, and then rises ever faster.
So the plan gets the tangents of that from all rounds, and counts the highest.
"""

from typing import NamedTuple

import numpy as np

from mgcc.agents.control.controlled_dispatch import ControlledDispatcher
from mgcc.agents.control.feeder_plan import FeederPlan, PlanFlows
from mgcc.agents.control.feeder_state import FeederState
from mgcc.grid.arrays import Flags, Floats, Records
from mgcc.grid.flow.inverters import STATE
from mgcc.grid.flow.limits import Flow
from mgcc.grid.flow.taps import Positions
from mgcc.market.formulation.redispatch import Linear, LinearRows
from mgcc.market.planning.books import Books
from mgcc.market.planning.window import Foresight, Window
from mgcc.market.quantities import TOLERANCE_KW

# As shares of the microgrid's size: by how much a plan may misjudge what is held back, and by how
# much a tangent that is kept may overstate it.
_CUT_ERROR, _TANGENT_ERROR = 0.05, 0.005
_HALVINGS = 3


def plan_on_feeder(
    window: Window, books: Books, foresight: Foresight, feeder: FeederState, sets_reactive: bool
) -> FeederPlan:
    if isinstance(feeder.dispatcher, ControlledDispatcher):
        return _ControlledPlan(window, books, foresight, feeder, sets_reactive, feeder.dispatcher)
    return FeederPlan(window, books, foresight, feeder, sets_reactive)


class _Settled(NamedTuple):
    """One interval of a plan, with its curves solved and its taps at rest."""

    step: int
    taps: Positions
    flow: Flow  # for the set-points, so its losses include what is held back
    forming_kva: Floats | None
    powers: tuple[Floats, Floats]  # active and reactive, by port


class _ControlledPlan(FeederPlan):
    def __init__(
        self,
        window: Window,
        books: Books,
        foresight: Foresight,
        feeder: FeederState,
        sets_reactive: bool,
        dispatcher: ControlledDispatcher,
    ) -> None:
        super().__init__(window, books, foresight, feeder, sets_reactive)
        self._dispatcher, self._control = dispatcher, dispatcher.control
        self._tangents: dict[int, list[Linear]] = {}  # of what is held back, by interval

    def _flows(self, p_kw: Floats, q_kvar: Floats, running: Flags, limited: bool) -> PlanFlows:
        books, rows, states = self._books, self._control.rows, self._states(running)
        settled = self._settle(p_kw, q_kvar, running, states)
        given_kw, given_kvar = p_kw.copy(), q_kvar.copy()
        given_kw[:, rows], given_kvar[:, rows] = states["p_kw"], states["q_kvar"]
        cut_kw = (p_kw - given_kw).sum(axis=1)
        per_kw, per_kvar = self._plain_slopes(given_kw, given_kvar)

        loss_kw, solved = np.zeros(books.steps), self._state.window_flows(given_kw, q_kvar, None)
        for step, taps, flow, forming_kva, _ in settled:
            uncapped = states[step].copy()
            uncapped["capped"] = False
            solver = self._dispatcher.feeder.solver(uncapped, taps, forming_kva)
            loss_kw[step], flow = flow.loss_kw, flow._replace(loss_kw=flow.loss_kw - cut_kw[step])
            if not self._state.three_phase:
                losses = solver.linearise(flow, solved.p_kw[step], solved.q_kvar[step], [])
                port = self._dispatcher.port
                per_kw[step], per_kvar[step] = losses.per_kw[0, port], losses.per_kvar[0, port]
            solved.enter(step, solver, flow)

        constant = loss_kw - cut_kw - (per_kw * given_kw + per_kvar * q_kvar).sum(axis=1)
        planned, misjudged = LinearRows(constant, per_kw, per_kvar), np.zeros(books.steps, bool)
        for own in settled:
            if cut_kw[own.step] > TOLERANCE_KW or own.step in self._tangents:
                at = (p_kw[own.step], q_kvar[own.step])
                error_kw = self._add_tangent(own, states[own.step], planned, *at)
                misjudged[own.step] = error_kw > _CUT_ERROR * books.usual_kw
        held_in = [step for step, tangents in self._tangents.items() for _ in tangents]
        held = _stacked([row for own in self._tangents.values() for row in own], p_kw.shape[1])
        return PlanFlows(loss_kw, planned, solved, misjudged, held, held_in)

    def _states(self, running: Flags) -> Records:
        """By interval and inverter, before the load flows."""
        offers, control = self._books.offers, self._control
        on_line = running.copy()
        on_line[:, : offers.shape[1]] |= offers["renewable"] & (offers["p_max_kw"] > 0)
        states = np.zeros((self._books.steps, len(control.rows)), STATE)
        states["active"], states["capped"] = on_line[:, control.rows] & control.following, True
        return states

    def _settle(
        self, p_kw: Floats, q_kvar: Floats, running: Flags, states: Records
    ) -> list[_Settled]:
        """The intervals that have a solution. Each takes the taps over from the one before."""
        feeder, taps, settled = self._dispatcher.feeder, self._control.taps, []
        for step in range(self._books.steps):
            forming_kva = self._state.forming_kva(self._books, step, running[step])
            for _ in range(_HALVINGS + 1):
                powers = self._state.at_ports(p_kw[step]), self._state.at_ports(q_kvar[step])
                taps, flow = feeder.settle(states[step], taps, forming_kva, *powers)
                if flow.converged:
                    settled.append(_Settled(step, taps, flow, forming_kva, powers))
                    break
                # Where the feeder cannot carry the plan, a part of its power shows the way.
                p_kw[step], q_kvar[step] = p_kw[step] / 2, q_kvar[step] / 2
            else:
                states["p_kw"][step], states["q_kvar"][step] = p_kw[step, self._control.rows], 0.0
        return settled

    def _plain_slopes(self, p_kw: Floats, q_kvar: Floats) -> tuple[Floats, Floats]:
        """Those of the losses with three phases, where the true ones would take too long."""
        if not self._state.three_phase:
            return np.zeros_like(p_kw), np.zeros_like(p_kw)
        flows, bus = self._state.balanced_flows(p_kw, q_kvar), self._state.bus
        return np.nan_to_num(flows.loss_per_kw[:, bus]), np.nan_to_num(flows.loss_per_kvar[:, bus])

    def _add_tangent(
        self, own: _Settled, states: Records, losses: LinearRows, p_kw: Floats, q_kvar: Floats
    ) -> float:
        """Keep the tangent at these set-points, and return how far the earlier ones were out."""
        linear = Linear(*(part[own.step] for part in losses))

        def value(row: Linear) -> float:
            return float(row.constant + row.per_kw @ p_kw + row.per_kvar @ q_kvar)

        true_kw, known = own.flow.loss_kw - value(linear), self._tangents.pop(own.step, [])
        error_kw = abs(max([0.0, *map(value, known)]) - true_kw)
        # A curve that has reached its floor, or a tap step, can leave a tangent too high.
        most_kw = true_kw + _TANGENT_ERROR * self._books.usual_kw
        kept = [row for row in known if value(row) <= most_kw]
        if true_kw > TOLERANCE_KW:
            solver = self._dispatcher.feeder.solver(states.copy(), own.taps, own.forming_kva)
            whole = solver.linearise(own.flow, *own.powers, [])
            rows = self._dispatcher.over_agents(whole, *own.powers)
            kept.append(
                Linear(*(new[0] - old[own.step] for new, old in zip(rows, losses, strict=True)))
            )
        if kept:
            self._tangents[own.step] = kept
        return error_kw


def _stacked(rows: list[Linear], bidders: int) -> LinearRows:
    return LinearRows(
        np.array([row.constant for row in rows]),
        np.reshape([row.per_kw for row in rows], (len(rows), bidders)),
        np.reshape([row.per_kvar for row in rows], (len(rows), bidders)),
    )
