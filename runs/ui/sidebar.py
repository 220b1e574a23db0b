"""Our part of the sidebar, under Mesa's own controls: settings and downloads."""

from collections.abc import Callable

import solara

from mgcc.runs.ui.downloads import results_archive, scenario_file
from mgcc.runs.ui.settings import CHOICES, NUMBERS, Settings, stored_kwh
from mgcc.runs.ui.tab import TabModel, changes
from mgcc.runs.ui.typed import as_typed
from mgcc.runs.ui.widgets import Download, field


@solara.component
def SettingsCard(model: TabModel) -> None:
    changes.get()
    tab, settings = model.tab, model.tab.settings
    usual, shown = Settings.of(settings.base), dict(vars(settings))
    if usual.battery_kwh and not tab.problem and any(e.sets_size for e in settings.edits.values()):
        shown["battery_kwh"] = as_typed(stored_kwh(tab.next))

    def setter(key: str) -> Callable[[object], None]:
        return lambda value: tab.change(tab.settings.with_value(key, str(value)))

    def as_now_set() -> tuple[str, bytes]:
        return scenario_file(model.setup if tab.next is model.started_from else tab.next)

    with solara.Div(classes=["mgcc-settings"]):
        solara.Select("Scenario", tab.choices, settings.base.name, tab.choose, dense=True)
        for key, label in CHOICES.items():
            solara.Select(label, settings.offered(key), shown[key], setter(key), dense=True)
        for key, label in NUMBERS.items():
            field(label, shown[key], setter(key), disabled=not vars(usual)[key])
    with solara.Div(classes=["mgcc-downloads"]):
        if tab.served.is_users_file:
            solara.Button(
                "Reload scenario file",
                on_click=tab.read_file_again,
                color="primary",
                outlined=True,
                small=True,
            )
        Download("Download results", lambda: ("results.zip", results_archive(model.results())))
        Download("Download scenario", as_now_set, disabled=bool(tab.problem))
        if settings.edits:
            solara.Text(f"Changed under Agents: {', '.join(settings.edits)}", classes=["mgcc-hint"])
