"""The page that Solara serves: Mesa's `SolaraViz` around our dashboard."""

from pathlib import Path

import solara
from mesa.visualization import SolaraViz

from mgcc.runs.results import charts
from mgcc.runs.ui import server
from mgcc.runs.ui.dashboard import Dashboard
from mgcc.runs.ui.tab import Tab, TabModel

_STYLE = "".join(
    path.read_text("utf-8")
    for path in (Path(charts.__file__).parent / "fragments.css", Path(__file__).parent / "page.css")
)


@solara.component
def Page() -> None:
    model = solara.use_memo(lambda: TabModel(Tab(server.served[0])), [])
    solara.Title("mgcc")
    solara.Style(_STYLE)
    SolaraViz(
        model,
        components=[(Dashboard, 0)],
        model_params={"tab": model.tab},
        name="mgcc: a microgrid's market, interval by interval",
        play_interval=200,
    )
