"""The decision tree with one interval's path, and that interval's loss of the grid."""

from functools import lru_cache
from itertools import pairwise

import numpy as np

from mgcc.agents.control.outages import out_in
from mgcc.agents.control.transients import armed, charges_at, unit_table
from mgcc.grid.arrays import Records
from mgcc.grid.flow.solver import LoadFlow
from mgcc.grid.security.charge import with_charges
from mgcc.grid.security.islanding import Islanding, simulate_islanding
from mgcc.grid.security.system import STORAGE, OperatingPoint, System
from mgcc.grid.security.tree import ALARM_RISK, Tree
from mgcc.runs.inputs.scenario.loading import Scenario
from mgcc.runs.inputs.scenario.outage_times import feeder_without
from mgcc.runs.results.charts.layout import tidy_places
from mgcc.runs.results.charts.period import Moment
from mgcc.runs.results.charts.style import (
    ACCENT,
    ALARM,
    INK,
    Figure,
    axis,
    blank,
    figure,
    hidden_axis,
    limits,
    line,
    markers,
    numbers,
    paths,
    text,
)
from mgcc.runs.results.charts.timeline import no_study

_SAMPLES = 1201


@lru_cache(maxsize=4)
def _system(scenario: Scenario, out: frozenset[str]) -> System:
    units, rules = unit_table(scenario.inventory), scenario.spec.islanding_rules
    return System(LoadFlow(feeder_without(scenario.feeder, out)), units, scenario.bus, rules)


def no_transient(moment: Moment) -> str:
    """Why the loss of the grid cannot be simulated in this interval, if it cannot."""
    if moment.store.tree is None:
        return no_study(moment)
    if moment.row["supply"] != "grid":
        return "The grid is lost already."
    return "There is no AC solution to assess." if moment.row["status"] == "diverged" else ""


def lose_the_grid(moment: Moment, samples: int = 0) -> Islanding | None:
    """The transient simulation of this interval, if it has a grid and an AC solution."""
    if no_transient(moment):
        return None
    out = out_in(moment.scenario.outages, moment.interval)
    system = _system(moment.scenario, out)
    units, bidders = len(system.units), len(system.bus)
    p_kw, q_kvar, on, lowest_kw, highest_kw = (
        moment.each("dispatch", name).copy()
        for name in ("p_kw", "q_kvar", "on", "lowest_kw", "highest_kw")
    )
    connected = moment.scenario.in_service(out)[:units]
    point = OperatingPoint(
        p_kw[:bidders],
        q_kvar[:bidders],
        np.where(system.units["role"] == STORAGE, connected, on[:units] == 1),
        lowest_kw[:units],
        highest_kw[:units],
        float(moment.row["grid_kw"]),
        float(moment.row["grid_kvar"]),
        moment.each("buses", "v_pu").copy(),
    )
    point = with_charges(system, point, _final_charges(moment))
    return simulate_islanding(
        system, armed(point, moment.each("dispatch", "armed_kw")[:bidders]), samples
    )


def _final_charges(moment: Moment) -> Records:
    inventory = moment.scenario.inventory
    socs = np.nan_to_num(moment.each("dispatch", "soc")[inventory.rows.stores])
    return charges_at(inventory.stores, socs)


def frequency(moment: Moment) -> Figure:
    title, islanding = "Frequency if the grid were lost now", lose_the_grid(moment, _SAMPLES)
    if islanding is None:
        return blank(title, no_transient(moment))
    rules, response = moment.scenario.spec.islanding_rules, islanding.frequency
    known = np.isfinite(response.f_hz)
    time_s, f_hz = response.time_s[known], response.f_hz[known]
    traces = [line("frequency", numbers(time_s), f_hz, ACCENT, width=2)]
    end_s = rules.duration_s
    if response.collapsed:
        last_s = float(time_s[-1]) if known.any() else 0.0
        end_s = max(2 * last_s, 1.0)
        last_hz = f_hz[-1] if known.any() else rules.nominal_hz
        hover = [f"blackout after about {last_s:.2f} s"]
        traces.append(markers("blackout", [last_s], [last_hz], hover, symbol="x", color=ALARM))
    traces.append(limits("limits", [0, end_s], rules.f_min_hz, rules.f_max_hz))
    if rules.shedding:
        stages = [[(0, hz), (end_s, hz)] for hz, _ in rules.shedding]
        traces.append(paths("shedding relays", stages, "#888888", dash="dot", width=1))
    return figure(title, traces, xaxis=axis("seconds", range=[0, end_s]), yaxis=axis("Hz"))


def _test(tree: Tree, index: int, sign: str) -> str:
    node = tree.nodes[index]
    threshold = tree.with_unit(node.feature, node.threshold)
    return text(f"{tree.features[node.feature][0]} {sign} {threshold}")


def decision_tree(moment: Moment) -> Figure:
    title, tree = "Decision tree, with this interval's path", moment.store.tree
    if tree is None:
        return blank(title, no_study(moment))
    if moment.row["supply"] != "grid":
        return blank(title, no_transient(moment))
    nodes = tree.nodes
    if len(nodes) == 1:
        return blank(title, f"The tree makes no test: it always gives {nodes[0].risk:.0%} risk.")
    children = {i: [n.below, n.above] if n.feature >= 0 else [] for i, n in enumerate(nodes)}
    depth, x = np.array([p for _, p in sorted(tidy_places([0], children).items())], float).T
    for index in reversed(range(len(nodes))):  # children come after their parents
        x[index] = x[children[index]].mean() if children[index] else x[index]
    point = list(zip(x, depth, strict=True))
    path = tree.path(moment.row["leaf"]) if moment.row["leaf"] >= 0 else []

    traces = [
        paths("", [(point[i], point[j]) for i, js in children.items() for j in js], "#BBBBBB"),
        paths("this interval", [[point[index] for index in path]], INK, width=4),
    ]
    size = min(max(260 / (x.max() + 1), 5), 11)
    looks = {
        "test": {"color": "white", "symbol": "circle", "size": 0.8 * size},
        "secure": {"color": ACCENT, "symbol": "square", "size": size},
        "insecure": {"color": ALARM, "symbol": "diamond", "size": size},
    }
    roles = [
        "test" if node.feature >= 0 else "insecure" if node.risk >= ALARM_RISK else "secure"
        for node in nodes
    ]
    for role, look in looks.items():
        chosen = [index for index in children if roles[index] == role]
        hover = [
            (f"left if {_test(tree, i, '≤')}" if children[i] else role)
            + f"<br>risk {nodes[i].risk:.0%} of {nodes[i].points:,} points"
            for i in chosen
        ]
        edge = {"color": INK, "width": 1}
        traces.append(markers(role, x[chosen], depth[chosen], hover, line=edge, **look))

    labels = [
        _test(tree, index, "≤" if after == nodes[index].below else ">")
        for index, after in pairwise(path)
    ]
    labels += [f"<b>{roles[leaf]}: risk {nodes[leaf].risk:.0%}</b>" for leaf in path[-1:]]
    ticks = {"tickvals": list(range(len(labels))), "ticktext": labels, "side": "right"}
    yaxis = axis("", range=[depth.max() + 0.5, -0.5], zeroline=False, **ticks)
    return figure(title, traces, xaxis=hidden_axis(-1, x.max() + 1), yaxis=yaxis)
