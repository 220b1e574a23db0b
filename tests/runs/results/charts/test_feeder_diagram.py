from itertools import combinations, pairwise

import numpy as np
import pytest

from mgcc.runs.results.charts.bus_labels import short_names
from mgcc.runs.results.charts.feeder import feeder_diagram
from mgcc.runs.results.charts.period import Moment
from mgcc.runs.results.charts.sheet import PAGE, PANEL, feeder_sheet
from mgcc.runs.results.report.document import Document
from support.browser import watched
from support.feeders import build
from support.scenarios import chain, load, random_feeder, simulate, source


def streets(*lengths):
    """Cables from one busbar, with names as SimBench gives them."""
    names = ["MV1.101 Bus 4", *(f"LV1.101 Bus {i}" for i in range(sum(lengths) + 1))]
    firsts = set(np.cumsum([2, *lengths]))
    lines = [
        {"from_bus": names[1 if i in firsts else i - 1], "to_bus": name}
        | {"r_ohm": 1e-3, "x_ohm": 1e-3}
        for i, name in enumerate(names)
        if i
    ]
    return simulate(
        feeder={"bus": [{"name": name} for name in names], "line": lines},
        load=[load(0.1, f"load {name}", bus=name) for name in names[2:]],
        source=[source(f"pv {name}", 0.1, kind="pv", bus=name) for name in names[2::9]],
        grid={"buy_price": 0.1},
    )


def labels(figure):
    return [label for trace in figure.data for label in trace.text or ()]


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        (["MV1 Bus 4", "LV1 Bus 4", "LV1 Bus 5"], ["MV1 Bus 4", "4", "5"]),
        (["node_001", "node_002", "source"], ["001", "002", "source"]),
        (["Bus10", "Bus11"], ["10", "11"]),
        (["4", "Bus 4", "Bus 5"], None),
        (["north end", "south end"], None),
        (["north 1", "north 2", "south 1", "south 2"], None),
        (["a1", "a2", "a3"], None),
    ],
)
def test_short_names_stay_distinct(names, expected):
    assert short_names(names).labels == (expected or names)


def test_a_hundred_buses_all_have_labels_of_their_own():
    figure = streets(40, 25, 20, 15).plot.feeder()
    assert sorted(labels(figure)) == sorted(["MV1.101 Bus 4", *map(str, range(101))])
    assert "LV1.101 Bus" in figure.layout.xaxis.title.text
    assert min(np.min(t.marker.size) for t in figure.data if "markers" in t.mode) >= 7


def test_where_not_all_fit_the_lowest_voltage_is_named_and_the_chart_says_so():
    results = streets(*[30] * 29, 45)
    chart = feeder_diagram(results.scenario, Moment(results._store, 0))
    shown = [label for trace in chart["data"] for label in trace.get("text", ())]
    lowest = results.buses.set_index("bus").v_pu.idxmin()
    assert lowest.split()[-1] in shown
    assert len(set(shown)) == len(shown) < 60
    assert "Hover for the other names" in chart["layout"]["xaxis"]["title"]["text"]


@pytest.mark.parametrize("seed", range(8))
def test_a_folded_feeder_has_no_crossing_and_no_shared_place(seed):
    feeder = build(random_feeder(np.random.default_rng(seed), 110 + 10 * seed))
    sheet = feeder_sheet(feeder, PANEL._replace(width_px=200, most_height_px=4000))
    assert any(route[0][0] == route[-1][0] for route in sheet.feeds.values()), "it is not folded"
    assert len(set(sheet.places.values())) == len(feeder.buses)
    pieces = np.array(
        [np.sort(p, axis=0).ravel() for r in sheet.feeds.values() for p in pairwise(r)]
    )
    left, top, right, bottom = pieces.T
    for x, y0, _, y1 in pieces[left == right]:
        assert not ((left < x) & (x < right) & (y0 < top) & (bottom < y1)).any()


@pytest.mark.parametrize(("room", "width_px"), [(PANEL, 510), (PAGE, 1230)])
def test_no_labels_overlap_in_a_browser(browser_context, tmp_path, room, width_px):
    results, document = streets(40, 25, 20, 15), Document()
    chart = feeder_diagram(results.scenario, Moment(results._store, 0), room)
    body = f'<div style="width:{width_px}px">{document.grid([chart], "moment")}</div>'
    (path := tmp_path / "page.html").write_text(document.html("feeder", [body]), "utf-8")
    with watched(browser_context, path.as_uri()) as page:
        page.wait_for_selector(".textpoint")
        boxes = page.locator(".textpoint text").evaluate_all(
            "all => all.map(label => label.getBoundingClientRect().toJSON())"
        )
    assert len(boxes) == 102
    for one, other in combinations(boxes, 2):
        across = min(one["right"], other["right"]) - max(one["left"], other["left"])
        down = min(one["bottom"], other["bottom"]) - max(one["top"], other["top"])
        assert across <= 0 or down <= 2


def test_white_is_the_nominal_voltage_in_an_uneven_band():
    feeder = chain(0.01) | {"v_min_pu": 0.9, "v_max_pu": 1.05}
    figure = simulate(feeder=feeder, load=[load(1, bus=1)], grid={"buy_price": 0.1}).plot.feeder()
    scale = next(t.marker.colorscale for t in figure.data if t.marker.colorscale)
    assert {colour: at for at, colour in scale}["#F7F7F7"] == pytest.approx(2 / 3)
