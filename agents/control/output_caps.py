"""The caps that curves put on active power, as limits for the model of an interval.

The controller can order any output below a cap and none above it. So in the model a set-point is
the output, and Volt-Watt or the rating is a limit on it that moves with the unit's voltage.
"""

from typing import NamedTuple

import numpy as np

from mgcc.agents.control.ac_dispatch import AcDispatcher, Dispatch
from mgcc.agents.control.controlled_dispatch import ControlledDispatcher
from mgcc.grid.arrays import Floats
from mgcc.grid.flow.inverters import respond
from mgcc.grid.flow.limits import Limit, Linearised
from mgcc.market.formulation.moves import Moves

# By the part of an outcome that it cuts: a cap and its slope among an inverter's state.
_CAPS = {
    "volt_watt_kw": ("volt_watt_kw", "volt_watt_slope"),
    "priority_kw": ("rated_kw", "rated_slope"),
}
_LOOSE = 3e-4  # of a unit's rating


class _Tangent(NamedTuple):
    """`sign · p` stays at or below `at_zero_kw + slope · v`."""

    sign: float
    at_zero_kw: float
    slope: float


class OutputCaps:
    """Each cap is watched from the time that it cuts. Without curves there are never any."""

    def __init__(self, dispatcher: AcDispatcher, moves: Moves) -> None:
        self._dispatcher = dispatcher if isinstance(dispatcher, ControlledDispatcher) else None
        self._moves = moves
        self._tangents: dict[tuple[int, str], _Tangent] = {}  # by inverter and cap

    def __len__(self) -> int:
        return len(self._tangents)

    def watch(self, dispatch: Dispatch, v_pu: Floats) -> list[Limit]:
        """Renew the tangents at these readings. Returns the voltages that their rows need."""
        dispatcher, local = self._dispatcher, dispatch.local
        if not (dispatcher and local and (self._tangents or local.cut_kw.any())):
            return []
        states, sensors = self._states(dispatcher, dispatch, v_pu)
        for part, (cap, slope) in _CAPS.items():
            cut_kw = local.inverters[part]
            known = (inverter for inverter, own in self._tangents if own == part)
            for inverter in sorted({*known, *np.flatnonzero(cut_kw).tolist()}):
                state, old = states[inverter], self._tangents.get((inverter, part))
                is_above = old and old.at_zero_kw + old.slope * state.v_pu >= state[cap]
                if is_above and not (state[slope] or cut_kw[inverter]):
                    continue  # The curve is level here, and the old tangent tells where it falls.
                sign = float(np.sign(cut_kw[inverter])) or (old.sign if old else 1.0)
                held_kw = self._moves.lowest[dispatcher.control.rows[inverter]]  # by its ramp
                self._tangents[inverter, part] = (
                    _Tangent(sign, state[cap] - state[slope] * state.v_pu, state[slope])
                    if state[cap] >= held_kw
                    else _Tangent(sign, held_kw, 0.0)
                )
        return [Limit("high", k) for i, _ in self._tangents for k in sensors[i].tolist()]

    def slopes(self, voltages: Linearised) -> Linearised:
        """Minus each cap, from the linearised voltages that `watch` asked for."""
        assert self._dispatcher
        feeder, inverters = self._dispatcher.feeder, [inverter for inverter, _ in self._tangents]
        _, at_zero_kw, slopes = np.array(list(self._tangents.values())).T
        weights = -slopes[:, None] * feeder.network(feeder.taps.first).weights[inverters]
        values, per_kw, per_kvar = (
            np.einsum("ik,ik...->i...", weights, part.reshape(*weights.shape, *part.shape[1:]))
            for part in voltages
        )
        return Linearised(values - at_zero_kw, per_kw, per_kvar)

    def add_outputs(self, per_kw: Floats) -> None:
        """Make limits of the `slopes`, once those are in terms of the awards."""
        for ((inverter, _), tangent), row in zip(self._tangents.items(), per_kw, strict=True):
            if self._dispatcher:
                row[self._dispatcher.control.rows[inverter]] += tangent.sign

    def slack(self, dispatch: Dispatch, v_pu: Floats) -> list[bool]:
        """For each row, whether its unit is well below the cap in this AC solution."""
        if not (self._dispatcher and self._tangents):
            return []
        states, _ = self._states(self._dispatcher, dispatch, v_pu)
        loose_kw = _LOOSE * self._dispatcher.control.inverters.settings["rating_kva"]
        return [
            states[_CAPS[part][0]][i] - tangent.sign * states["set_kw"][i] > loose_kw[i]
            for (i, part), tangent in self._tangents.items()
        ]

    def _states(
        self, dispatcher: ControlledDispatcher, dispatch: Dispatch, v_pu: Floats
    ) -> tuple[np.ndarray, np.ndarray]:
        """With the caps at these readings. Also returns which readings each inverter measures."""
        control, feeder = dispatcher.control, dispatcher.feeder
        network, states = feeder.network(feeder.taps.first), control.states(capped=False)
        states["set_kw"] = dispatch.schedule.awards["p_kw"][control.rows]
        states["v_pu"] = np.nan_to_num(v_pu[network.sensors] * network.weights).sum(axis=1)
        respond(control.inverters, states)
        return states, network.sensors
