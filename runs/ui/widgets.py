"""Small parts that the page is made of."""

import base64
import json
from collections.abc import Callable
from typing import Any

import solara

from mgcc.runs.errors import InputError
from mgcc.runs.results.charts.style import CONFIG, Figure


# Solara's own Plotly component loads a script from the internet, and is several times slower.
@solara.component_vue("chart.vue")
def _Chart(spec: str) -> None: ...


# Solara's own needs the file's name before it is made, and makes it again at every redraw.
@solara.component_vue("download.vue")
def _Download(
    label: str, disabled: bool, file: dict[str, Any], event_prepare: Callable[[Any], None]
) -> None: ...


# Solara's own loses what is being typed when the page redraws, as it does while a run plays.
@solara.component_vue("field.vue")
def _Field(label: str, text: str, disabled: bool, event_enter: Callable[[str], None]) -> None: ...


@solara.component_vue("agent_table.vue")
def AgentRows(
    header: list[str],
    texts: int,
    rows: list[dict[str, Any]],
    note: str,
    chosen: str,
    event_pick: Callable[[str], None],
) -> None: ...


def chart(figure: Figure, interval: int) -> Any:
    config = CONFIG | {"responsive": False}
    return _Chart(spec=json.dumps(figure | {"config": config, "interval": interval}))


def markup(html: str, *classes: str) -> None:
    """For the fragments of `mgcc.runs.results.charts`, which escape what they are given."""
    solara.HTML(unsafe_innerHTML=html, classes=list(classes))


def notice(message: str, kind: str = "error") -> None:
    if message:
        solara.Text(message, classes=["mgcc-notice", f"mgcc-{kind}"])


def field(label: str, value: str, on_value: Callable[[str], None], disabled: bool = False) -> Any:
    return _Field(label=label, text=value, disabled=disabled, event_enter=on_value)


@solara.component
def Download(label: str, make: Callable[[], tuple[str, bytes]], disabled: bool = False) -> None:
    file, set_file = solara.use_state({"name": "", "content": "", "count": 0})
    problem, set_problem = solara.use_state("")

    def prepare(_: Any) -> None:
        try:
            name, content = make()
        except (InputError, OSError) as error:
            set_problem(str(error))
            return
        set_problem("")
        encoded = base64.b64encode(content).decode()
        set_file({"name": name, "content": encoded, "count": int(str(file["count"])) + 1})

    with solara.Div():
        _Download(label=label, disabled=disabled, file=file, event_prepare=prepare)
        notice(problem)
