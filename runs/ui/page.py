"""The page that Solara serves: Mesa's `SolaraViz` around our dashboard."""

from collections.abc import Callable
from pathlib import Path

import solara
from mesa.visualization import SolaraViz

from mgcc.runs.results import charts
from mgcc.runs.ui import server
from mgcc.runs.ui.dashboard import Dashboard
from mgcc.runs.ui.tab import Tab, Tabs, changes

_STYLE = "".join(
    path.read_text("utf-8")
    for path in (Path(charts.__file__).parent / "fragments.css", Path(__file__).parent / "page.css")
)
_tabs = Tabs()


@solara.component_vue("tab_key.vue")
def _TabKey(event_known: Callable[[str], None]) -> None: ...


@solara.component_vue("refresh.vue")
def _Refresh() -> None: ...


@solara.component
def Page() -> None:
    key, set_key = solara.use_state("")
    solara.Title("mgcc")
    solara.Style(_STYLE)
    if key:
        _TabPage(key)
    else:
        _TabKey(event_known=lambda known: set_key(str(known)))


@solara.component
def _TabPage(key: str) -> None:
    tab = solara.use_memo(lambda: _tabs.open(key, server.served[0]), [])
    solara.use_effect(lambda: lambda: _tabs.close(tab), [])
    reads_at_first = solara.use_memo(lambda: tab.file_reads, [])
    changes.get()
    if tab.file_reads == reads_at_first:
        _Simulator(tab)
    else:
        # Mesa's controls would remember that the last run was playing, or had ended.
        _Refresh()


@solara.component
def _Simulator(tab: Tab) -> None:
    SolaraViz(
        solara.use_memo(lambda: tab.model, []),
        components=[(Dashboard, 0)],
        model_params={"tab": tab},
        name="mgcc: a microgrid's market, interval by interval",
        play_interval=200,
    )
