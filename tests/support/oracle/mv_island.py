"""The best fitness of the MV island, by enumeration, from the scenario's file and nothing of mgcc.

A generator is off, or between two corners of its curves. Each such choice for all four is a box in
which the fitness is smooth, and SLSQP finds its best point under a load flow of our own. A box is
skipped if it could not win even with no losses.
"""

import tomllib
from functools import cache
from itertools import pairwise, product
from pathlib import Path

import numpy as np
from scipy.optimize import minimize

FILE = Path(__file__).parents[3] / "runs/inputs/scenario/builtin/mv-island.toml"
CASE = tomllib.loads(FILE.read_text("utf-8"))
UNITS, RENEWABLES, STORES = CASE["source"][:4], CASE["source"][4:], CASE["storage"]
HOURS, KV = 0.25, 20
STORE_KW = np.array([store["discharge_kw"] for store in STORES], float)


def cost(unit, p_kw):
    return HOURS * p_kw * np.interp(p_kw, *np.transpose(unit["cost"]["curve"]))


def emissions_kg(unit, p_kw):
    return HOURS * np.interp(p_kw, *np.transpose(unit["emission_curves"]["co2"]["points"]))


def room_kvar(unit, p_kw):
    return np.interp(p_kw, *np.transpose(unit["capability"]))


def at_buses(devices):
    """A row for each device, with a 1 at its bus."""
    return np.eye(len(CASE["feeder"]["bus"]))[[device["bus"] for device in devices]]


def paths():
    """For each bus, the lines between it and bus 0. Each line comes after the one that feeds it."""
    lines = CASE["feeder"]["line"]
    on_path = np.zeros((len(lines) + 1, len(lines)))
    for k, line in enumerate(lines):
        on_path[line["to_bus"]] = on_path[line["from_bus"]]
        on_path[line["to_bus"], k] = 1
    return on_path, np.array([line["r_ohm"] + 1j * line["x_ohm"] for line in lines])


PATHS, OHMS = paths()
IMPEDANCES = (PATHS * OHMS) @ PATHS.T / (1000 * KV**2)  # per unit of voltage for each kVA


class Island:
    def __init__(self, scenario, weights):
        presets = CASE["presets"]
        preset = presets[f"scenario-{scenario}"]
        self.weights = presets[f"weights-{weights}"]["market"]["salhe"]["weights"]
        self.ran = {u["name"]: preset["source"].get(u["name"], u)["initially_on"] for u in UNITS}
        loads = [
            load["p_kw"]["scale"] * (1 + 1j * np.tan(np.arccos(load["power_factor"])))
            for load in CASE["load"]
        ]
        sunny_kw = [unit["p_max_kw"] for unit in RENEWABLES]
        self.fixed_kva = preset["profile"]["renewables"] * (sunny_kw @ at_buses(RENEWABLES))
        self.fixed_kva = self.fixed_kva - preset["profile"]["load"] * (
            loads @ at_buses(CASE["load"])
        )
        self.worst = [sum(aim(u, u["p_max_kw"]) for u in UNITS) for aim in (cost, emissions_kg)]
        self.per_stored_kw = self.weights[2] / STORE_KW.sum()

    def forfeit(self, unit, p_kw):
        """The fitness that a running unit takes away."""
        money = cost(unit, p_kw) + unit["start_cost"] * (not self.ran[unit["name"]])
        kg = emissions_kg(unit, p_kw)
        return self.weights[0] * money / self.worst[0] + self.weights[1] * kg / self.worst[1]

    def ceiling(self, box):
        """No point of the box is fitter. This is the Lagrangian bound, with losses left out."""
        demand = -self.fixed_kva.sum()
        if (
            sum(high for _, _, high in box) + STORE_KW.sum() < demand.real
            or sum(room_kvar(unit, low) for unit, low, _ in box) < demand.imag
        ):
            return -np.inf
        prices = np.linspace(0, 2e-4, 101)
        least = prices * demand.real + np.minimum(self.per_stored_kw - prices, 0) * STORE_KW.sum()
        for unit, low, high in box:
            p_kw = np.linspace(low, high, 21)[:, None]
            least += (self.forfeit(unit, p_kw) - prices * p_kw).min(axis=0)
        return 1 - least.max()

    def flow(self, units, p_kw):
        """For each row of outputs: the kW and the kvar to spare, the voltages and the amperes.

        As the manual says, the units share reactive power in proportion to their room, and they
        and the stores hold the mean of their voltages, weighted by rating, at 1.
        """
        places = at_buses([*units, *STORES])
        ratings = np.append([unit["rating_kva"] for unit in units], STORE_KW) @ places
        rooms = np.column_stack([room_kvar(u, p_kw[:, k]) for k, u in enumerate(units)])
        shares = rooms / rooms.sum(axis=1, keepdims=True) @ places[: len(units)]
        given, loss = self.fixed_kva + p_kw @ places, np.zeros(len(p_kw), complex)
        v = np.ones_like(given)
        for _ in range(9):
            needed_kvar = loss.imag - self.fixed_kva.imag.sum()
            currents = np.conj((given + 1j * needed_kvar[:, None] * shares) / v)
            rises = currents @ IMPEDANCES
            loss = (rises * currents.conj()).sum(axis=1)
            v = v[:, :1] + rises
            v = v / (abs(v) @ ratings / ratings.sum())[:, None]
        spare = [(given.sum(axis=1) - loss).real, rooms.sum(axis=1) - needed_kvar]
        return np.column_stack(spare), abs(v), abs(currents @ PATHS) / (np.sqrt(3) * KV)

    def best_within(self, box):
        units, lows, highs = zip(*box, strict=True)
        low, high = np.append(lows, 0 * STORE_KW), np.append(highs, STORE_KW)

        @cache
        def figures(*shares):
            """The fitness, and the kW and kvar to spare, with their slopes toward the inside."""
            steps = np.where(np.array(shares) < 0.5, 1e-6, -1e-6)
            p_kw = low + (high - low) * (shares + np.vstack([0 * steps, np.diag(steps)]))
            lost = sum(self.forfeit(unit, p_kw[:, k]) for k, unit in enumerate(units))
            fitness = 1 - lost - self.per_stored_kw * p_kw[:, len(units) :].sum(axis=1)
            values = np.column_stack([-100 * fitness, self.flow(units, p_kw)[0] / 1000])
            return values[0], (values[1:] - values[0]).T / steps

        def part(k):
            return {"fun": lambda x: figures(*x)[0][k], "jac": lambda x: figures(*x)[1][k].copy()}

        best = -np.inf
        for start in (0.2, 0.8):  # Where a cost curve is concave, either end may be the better.
            found = minimize(
                x0=np.full(len(low), start),
                method="SLSQP",
                bounds=[(0, 1)] * len(low),
                constraints=[{"type": "eq", **part(1)}, {"type": "ineq", **part(2)}],
                options={"ftol": 1e-5, "maxiter": 40},
                **part(0),
            )
            spare, v_pu, amperes = self.flow(units, (low + (high - low) * found.x)[None])
            balanced = abs(spare[0, 0]) < 0.01 and spare[0, 1] > -0.01
            if balanced:
                assert abs(v_pu - 1).max() < 0.1, "the search assumes that no voltage binds"
                assert amperes.max() < 250, "the search assumes that no current binds"
                best = max(best, -found.fun / 100)
        return best


def stretches(unit):
    """Off, or between two corners."""
    corners = {p_kw for p_kw, _ in unit["cost"]["curve"]}
    return [None, *((unit, low, high) for low, high in pairwise(sorted(corners)))]


@cache
def best_fitness(scenario, weights):
    island = Island(scenario, weights)
    boxes = [list(filter(None, choice)) for choice in product(*map(stretches, UNITS))]
    best = -np.inf
    for ceiling, k in sorted(
        ((island.ceiling(box), k) for k, box in enumerate(boxes)), reverse=True
    ):
        if ceiling <= best:
            break
        best = max(best, island.best_within(boxes[k]))
    return best
