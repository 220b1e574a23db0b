"""The panel beside the table of agents: one agent's policy, its figures and its next bid."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import solara

from mgcc.agents.specs.load import LoadSpec
from mgcc.runs.ui.agent_figures import SIZES, Agent, agents_of, figures_of, label_of
from mgcc.runs.ui.agent_policies import own_policy, parameters_of, policies_for
from mgcc.runs.ui.hand_bid import HandBid
from mgcc.runs.ui.settings import AgentEdit
from mgcc.runs.ui.tab import Tab, TabModel, changes
from mgcc.runs.ui.widgets import field


def chosen_agent(tab: Tab) -> str:
    names = agents_of(tab.settings.base)
    return tab.agent if tab.agent in names else next(iter(names), "")


@solara.component
def AgentPanel(model: TabModel, interval: int) -> None:
    changes.get()
    tab = model.tab
    name, names = chosen_agent(tab), list(agents_of(tab.settings.base))
    with solara.Div(classes=["mgcc-agent-panel"]):
        if not name:
            solara.Text("There are no agents.")
            return
        solara.v.Autocomplete(
            label="Agent",
            items=names,
            v_model=name,
            on_v_model=lambda chosen: tab.look_at(agent=str(chosen or "")),
            dense=True,
        )
        # The settings may be for another scenario than the one that is running.
        with solara.Div(classes=["mgcc-form"]).key(f"{id(tab.settings.base)} {name}"):
            _settings_form(tab, name)
        if not model.running:
            solara.Text("There is nothing left to bid for.", classes=["mgcc-hint"])
        elif any(device.name == name for device in model.setup.bidders):
            HandBid(model, name, interval).key(f"{id(model)} {name} {interval}")


def _settings_form(tab: Tab, name: str) -> None:
    base = tab.settings.base
    agent, edit = agents_of(base)[name], tab.settings.edits.get(name, AgentEdit())
    own, _ = own_policy(agent)
    policy = edit.policy or own

    def change(make: Callable[[AgentEdit], AgentEdit]) -> None:
        settings = tab.settings
        tab.change(settings.with_edits({name: make(settings.edits.get(name, AgentEdit()))}))

    def choose(chosen: object) -> None:
        other = str(chosen) if chosen != own else ""
        change(lambda now: replace(now, policy=other, parameters={}))

    def enter(part: str, key: str, text: str) -> None:
        def with_text(now: AgentEdit) -> AgentEdit:
            typed: dict[str, Any] = {part: {**getattr(now, part), key: text}}
            return replace(now, **typed)

        change(with_text)

    if policy:
        offered = policies_for(agent, base.spec.grid is not None)
        solara.Select("Policy", offered, policy, choose, dense=True)
    for key, text in (parameters_of(agent, policy) | dict(edit.parameters)).items():
        field(key, text, partial(enter, "parameters", key)).key(f"{policy} {key}")
    solara.Div(classes=["mgcc-break"])
    # What was not typed is shown as the next run will have it, since it may follow a size.
    in_next_run = agents_of(tab.next).get(name) if tab.next.name == base.name else None
    figures = figures_of(agent)
    shown = figures | (figures_of(in_next_run) if in_next_run else {}) | dict(edit.figures)
    for key in figures:
        field(label_of(agent, key), shown[key], partial(enter, "figures", key)).key(key)
    solara.Text(_hint(agent, policy), classes=["mgcc-hint"])
    undo = partial(change, lambda _: AgentEdit())
    solara.Button("Undo changes", on_click=undo, small=True, disabled=edit == AgentEdit())


def _hint(agent: Agent, policy: str) -> str:
    sentences = ["Changes take effect at Reset."]
    if not SIZES.keys().isdisjoint(figures_of(agent)):
        sentences.append("The size scales the whole device, and 0 removes it.")
    firm = isinstance(agent.spec, LoadSpec) and not (agent.spec.bids or agent.spec.shed)
    if policy != "truthful" and (firm or agent.table == "appliance"):
        sentences.append("This load bids no price, so a policy has none to change.")
    return " ".join(sentences)
