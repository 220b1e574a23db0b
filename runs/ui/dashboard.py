"""The main area: where in time we are, the headline figures, and the chosen view."""

from collections.abc import Callable

import solara
from mesa.visualization.utils import force_update, update_counter

from mgcc.runs.errors import InputError
from mgcc.runs.results.charts.words import what_happened
from mgcc.runs.ui import views
from mgcc.runs.ui.headline import INVITATION, headline
from mgcc.runs.ui.running_to import interval_for, run_in_background
from mgcc.runs.ui.sidebar import SettingsCard
from mgcc.runs.ui.tab import TabModel, changes
from mgcc.runs.ui.widgets import field, markup, notice

_OUTAGE_H = 1.0


@solara.component
def Dashboard(model: TabModel) -> None:
    update_counter.get()
    changes.get()
    # Looking back ends with the next step or reset.
    looked_at, look_at = solara.use_state((0, 0, 0))
    problem, set_problem = solara.use_state("")
    typed = solara.use_reactive("")
    still_looking = looked_at[:2] == (id(model), model.interval)
    scene = views.Scene(model, looked_at[2] if still_looking else None)
    names = views.view_names(model.setup)
    view = model.tab.view if model.tab.view in names else names[0]

    def look(interval: int) -> None:
        look_at((id(model), model.interval, interval))

    with solara.Div(classes=["mgcc-main"]):
        with solara.Sidebar():
            SettingsCard(model)
        with solara.Div(classes=["mgcc-time"]):
            _time_controls(scene, typed, look, set_problem)
        # What comes and goes must not move the controls, or a click that is under way is lost.
        markup(headline(scene.moment, scene.so_far) if scene.count else INVITATION)
        with solara.Div(classes=["mgcc-tab-row"]):
            with solara.v.Tabs(
                v_model=names.index(view),
                on_v_model=lambda index: model.tab.look_at(view=names[index or 0]),
                height=36,
                class_="mgcc-tabs",
            ):
                for name in names:
                    solara.v.Tab(children=[name])
            views.span_switch(view, scene)
        views.show(view, scene)
        with solara.Div(classes=["mgcc-notices"]):
            _notices(scene, problem)


def _time_controls(
    scene: views.Scene,
    typed: solara.Reactive[str],
    look: Callable[[int], None],
    set_problem: Callable[[str], None],
) -> None:
    model, clock = scene.model, scene.model.setup.clock

    def run_to() -> None:
        try:
            target = interval_for(typed.value, clock, model.interval)
        except InputError as error:
            set_problem(f"Run to: {error}")
            return
        set_problem("")
        if target >= model.interval and model.running:
            run_in_background(model, target)
        else:
            look(target)

    def stop() -> None:
        model.heading_for = None

    def lose_the_grid() -> None:
        try:
            with model.lock:
                model.start_outage("grid", _OUTAGE_H)
                model.step()
            set_problem("")
        except InputError as error:
            set_problem(str(error))
        force_update()

    label = clock.label(scene.interval) if scene.count else "Not started"
    solara.Text(label, classes=["mgcc-clock"])
    solara.v.Slider(
        label="Look back",
        v_model=max(scene.interval, 0),
        on_v_model=lambda value: look(value) if value != scene.interval else None,
        max=max(scene.count - 1, 1),
        disabled=scene.count < 2,
        hide_details=True,
    )
    field("Time, such as 19:30", typed.value, typed.set)
    action = "Run to" if typed.value else "Run to end"
    action, on_click = (action, run_to) if model.heading_for is None else ("Stop", stop)
    solara.Button(action, on_click=on_click, small=True, classes=["mgcc-run-to"])
    if model.setup.spec.grid:
        solara.Button(
            "Lose the grid now", on_click=lose_the_grid, small=True, disabled=not model.running
        )


def _notices(scene: views.Scene, problem: str) -> None:
    model, tab = scene.model, scene.model.tab
    notice(problem)
    notice(model.fault and f"The run stopped: {model.fault}")
    notice(
        tab.file_problem
        and f"The scenario file cannot be used, so nothing was changed. {tab.file_problem}"
    )
    notice(tab.problem and f"This setting cannot be used. {tab.problem}")
    if tab.next is not model.started_from and not tab.problem:
        trains = bool(tab.next.spec.grid and tab.next.spec.security.enabled)
        wait = " A changed microgrid takes a few seconds to train its security tree."
        notice("Press Reset to run the new settings." + wait * trains, "info")
        _warn(tab.warnings)
    elif not scene.count:
        _warn(model.warnings)
    if scene.count:
        dark = scene.moment.row["supply"] == "blackout"
        notice(what_happened(scene.moment), "error" if dark else "event")
    elif model.from_edited_file:
        changed = " The changes made in this page still apply, where the edit left them alone."
        as_in_file = model.started_from is tab.settings.base
        notice("The scenario file was read again." + changed * (not as_in_file), "event")


def _warn(warnings: list[str]) -> None:
    notice("\n".join(f"Warning: {warning}." for warning in warnings), "warning")
