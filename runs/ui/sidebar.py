"""Our part of the sidebar, under Mesa's own controls: settings and downloads."""

import dataclasses
import typing
from collections.abc import Callable

import solara

from mgcc.agents.specs.market import MarketSpec
from mgcc.agents.specs.security import SecuritySpec
from mgcc.market.rules.table import RULES
from mgcc.runs.ui.downloads import results_archive, scenario_file
from mgcc.runs.ui.settings import NUMBERS, Settings
from mgcc.runs.ui.tab import TabModel
from mgcc.runs.ui.widgets import Download, field


def _allowed(key: str, table: type[MarketSpec | SecuritySpec] = MarketSpec) -> list[str]:
    return list(typing.get_args(table.model_fields[key].annotation))


@solara.component
def SettingsCard(model: TabModel) -> None:
    tab, settings = model.tab, model.tab.settings.value
    usual = Settings.of(settings.base)
    choices = {
        "clearing": ("Clearing rule", list(dict.fromkeys([*RULES, usual.clearing]))),
        "mode": ("Market mode", _allowed("mode")),
        "pricing": ("Pricing", _allowed("pricing")),
        "action": ("Islanding risk", _allowed("action", SecuritySpec)),
    }

    def setter(key: str) -> Callable[[typing.Any], None]:
        return lambda value: tab.change(dataclasses.replace(tab.settings.peek(), **{key: value}))

    def as_now_set() -> tuple[str, bytes]:
        return scenario_file(model.setup if tab.next is model.started_from else tab.next)

    with solara.Div(classes=["mgcc-settings"]):
        solara.Select("Scenario", tab.choices, settings.base.name, tab.choose, dense=True)
        for key, (label, values) in choices.items():
            solara.Select(label, values, vars(settings)[key], setter(key), dense=True)
        for key, label in NUMBERS.items():
            field(label, vars(settings)[key], setter(key), disabled=not vars(usual)[key])
    with solara.Div(classes=["mgcc-downloads"]):
        Download("Download results", lambda: ("results.zip", results_archive(model.results())))
        Download("Download scenario", as_now_set, disabled=bool(tab.problem.value))
