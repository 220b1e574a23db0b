"""What `mgcc security` finds and prints."""

from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass
from typing import Any

from mgcc.grid.security.system import IslandingRules
from mgcc.grid.security.training import TrainedTree
from mgcc.grid.security.tree import ALARM_RISK, Tree
from mgcc.runs.inputs.scenario.loading import Scenario
from mgcc.runs.simulation.model import MicrogridModel
from mgcc.runs.simulation.runner import finish

_COLUMNS = {
    "insecure_share": "insecure",
    "global_error": "error",
    "false_alarm": "false alarms",
    "missed_alarm": "missed alarms",
}


@dataclass(frozen=True)
class Study:
    name: str
    rules: IslandingRules
    trained: TrainedTree
    run: dict[str, Any] | None  # the error rates on the run's own intervals

    def as_json(self) -> dict[str, Any]:
        tree = self.trained.tree
        leaves = [
            {"rule": rule, "risk": tree.nodes[leaf].risk, "points": tree.nodes[leaf].points}
            for leaf, rule in tree.rules().items()
        ]
        network = self.trained.network_test and asdict(self.trained.network_test)
        others = {"run": self.run, "network": network, "rules": leaves, "tree": asdict(tree)}
        return asdict(self.trained.test) | others


def study_tree(scenario: Scenario, progress: Callable[[int, int], None] | None) -> Study:
    """The scenario must have a grid, and `security.verify` on."""
    model = MicrogridModel(scenario, collect=False)
    summary = finish(model, progress).summary
    assert model.simulation.security is not None
    rules = scenario.spec.security.rules
    return Study(scenario.name, rules, model.simulation.security.trained, summary["tree_run"])


def describe_study(study: Study) -> str:
    rules, tree = study.rules, study.trained.tree
    lines = [
        f"{study.name}: secure means that losing the grid keeps frequency within "
        f"{rules.f_min_hz:g} to {rules.f_max_hz:g} Hz",
        f"and grid-forming units at {rules.v_min_pu:g} pu or more. "
        f"The tree learned from {tree.nodes[0].points:,} simulated points.",
        "",
        *(_branches(tree, 0, "") if len(tree.nodes) > 1 else [_verdict(tree, 0)]),
        "",
        f"{'Against the transient simulation':<34}{'points':>8}"
        + "".join(f"{title:>15}" for title in _COLUMNS.values()),
    ]
    network = study.trained.network_test
    tests = {"tree, held-out points": asdict(study.trained.test), "tree, this run": study.run}
    tests["network, on frequency alone"] = asdict(network.on_frequency) if network else None
    for title, errors in tests.items():
        if errors:
            cells = ("-" if errors[key] is None else f"{errors[key]:.2%}" for key in _COLUMNS)
            lines.append(
                f"  {title:<32}{errors['points']:>8,}" + "".join(f"{c:>15}" for c in cells)
            )
    if network:
        error = f"{network.mean_absolute_error_hz:.3f} Hz on average"
        lines += ["", f"The 9-10-1 network misses the swing of frequency by {error}."]
    return "\n".join(lines)


def _verdict(tree: Tree, index: int) -> str:
    node = tree.nodes[index]
    word = "INSECURE" if node.risk >= ALARM_RISK else "secure"
    return f"{word} (risk {node.risk:.0%}, {node.points:,} points)"


def _branches(tree: Tree, index: int, indent: str) -> Iterator[str]:
    node = tree.nodes[index]
    name, threshold = tree.features[node.feature][0], tree.with_unit(node.feature, node.threshold)
    for sign, child in (("<=", node.below), (">", node.above)):
        test = f"{indent}{name} {sign} {threshold}"
        if tree.nodes[child].feature < 0:
            yield f"{test}: {_verdict(tree, child)}"
        else:
            yield test
            yield from _branches(tree, child, indent + "|  ")
