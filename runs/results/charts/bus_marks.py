"""How the charts of a feeder draw its buses: their colour, labels and text on hover."""

import math
from collections import defaultdict
from collections.abc import Iterator

from mgcc.grid.arrays import Flags, Floats
from mgcc.runs.inputs.feeders.native import FeederSpec
from mgcc.runs.inputs.scenario.loading import Scenario
from mgcc.runs.results.charts.bus_labels import (
    FONT_PX,
)
from mgcc.runs.results.charts.fragments import amount
from mgcc.runs.results.charts.layout import FeederLayout
from mgcc.runs.results.charts.period import Moment
from mgcc.runs.results.charts.style import (
    ALARM,
    INK,
    Trace,
    markers,
    named,
    text,
)

LISTED_AGENTS = 12
ROUNDING = 1e-9
_VOLTAGE_COLOURS = ("#B35806", "#FDB863", "#F7F7F7", "#542788")


def outside_band(v_pu: Floats, band: FeederSpec) -> Flags:
    return (v_pu < band.v_min_pu - ROUNDING) | (v_pu > band.v_max_pu + ROUNDING)


def voltage_markers(
    x: Floats, y: Floats, v_pu: Floats, hover: list[str], band: FeederSpec, size: float
) -> Trace:
    # White is the nominal voltage, also where the band is not even about it.
    nominal = (1 - band.v_min_pu) / (band.v_max_pu - band.v_min_pu)
    white = nominal if 0 < nominal < 1 else 0.5
    stops = zip((0, white / 2, white, 1), _VOLTAGE_COLOURS, strict=True)
    scale = {"colorscale": list(map(list, stops)), "cmin": band.v_min_pu, "cmax": band.v_max_pu}
    bar = {"title": {"text": "pu"}, "thickness": 10, "outlinewidth": 0, "xpad": 2}
    colours = [v if math.isfinite(v) else "#999999" for v in v_pu.round(6).tolist()]
    edge = {"color": INK, "width": 1 if size > 6 else 0.3}
    look = {"color": colours, "size": size, "line": edge, "colorbar": bar, "showscale": False}
    return markers("", x, y, hover, **look, **scale)


def violations(x: Floats, y: Floats, outside: Flags, size: float) -> Iterator[Trace]:
    if outside.any():
        look = {
            "symbol": "square-open",
            "size": 1.6 * size,
            "color": ALARM,
            "line": {"width": size / 7},
        }
        yield markers("voltage violation", x[outside], y[outside], [], **look)


def bus_texts(
    scenario: Scenario, moment: Moment | None, v_pu: Floats, layout: FeederLayout
) -> list[str]:
    agents = defaultdict(list)
    p_kw = moment.each("dispatch", "p_kw") if moment else None
    for row, (device, bus) in enumerate(zip(scenario.inventory.bidders, scenario.bus, strict=True)):
        agents[bus].append(text(device.name) + ("" if p_kw is None else f": {p_kw[row]:+.1f} kW"))
    texts = []
    for index, bus in enumerate(scenario.feeder.buses):
        state = f"{v_pu[index]:.4f} pu" if math.isfinite(v_pu[index]) else "no voltage"
        head = (
            f"<b>{text(named('bus', bus))}</b>: {state if bus in layout.distance else 'unsupplied'}"
        )
        if moment and "price" in moment.table("buses"):
            head += (
                f", {amount(moment.each('buses', 'price')[index], 4, text(moment.currency))}/kWh"
            )
        more = len(agents[index]) - LISTED_AGENTS
        shown = agents[index][:LISTED_AGENTS] + [f"and {more} more"] * (more > 0)
        texts.append("<br>".join([head, *shown]))
    return texts


def label_trace(x: Floats, y: Floats, names: list[str], marker_px: list[float]) -> Trace:
    """Plotly sets a label clear of its marker, so a larger, unseen one lifts it."""
    return markers("", x, y, [], size=marker_px, opacity=0) | {
        **{"mode": "markers+text", "text": [text(name) for name in names]},
        **{"textposition": "top center", "textfont": {"size": FONT_PX}, "cliponaxis": False},
    }
