"""An HTML page that holds its charts and all that it needs to draw them."""

import json
from collections.abc import Iterable
from html import escape
from pathlib import Path
from string import Template

from mgcc.runs.results import charts
from mgcc.runs.results.charts.style import CONFIG, Figure

_OPEN_ROWS = 30


def paragraph(text: str, kind: str = "") -> str:
    return f'<p class="{kind}">{escape(text)}</p>' if text else ""


def folded(markup: str, rows: int, what: str) -> str:
    """A long table or list is closed at first, so that it does not bury what comes after it."""
    if rows <= _OPEN_ROWS:
        return markup
    return f"<details><summary>{rows:,} {escape(what)}</summary>{markup}</details>"


def _cell(index: int, chart: Figure) -> str:
    height = chart["layout"].get("height")
    style = f' style="height:{height}px"' if height else ""
    return f'<div data-chart="{index}"{style}></div>'


class Document:
    def __init__(self) -> None:
        self._charts: list[Figure] = []

    def grid(self, figures: Iterable[Figure], kind: str) -> str:
        """Keep the figures, and return the part of the body in which they will be drawn."""
        first = len(self._charts)
        self._charts += figures
        cells = "".join(_cell(i, self._charts[i]) for i in range(first, len(self._charts)))
        return f'<div class="charts {kind}">{cells}</div>'

    def html(self, title: str, body: Iterable[str]) -> str:
        from plotly.offline import get_plotlyjs

        data = json.dumps({"charts": self._charts, "config": CONFIG}, separators=(",", ":"))
        return Template((Path(__file__).parent / "page.html").read_text("utf-8")).substitute(
            title=escape(title),
            style=(Path(charts.__file__).parent / "fragments.css").read_text("utf-8"),
            body="\n".join([f"<h1>{escape(title)}</h1>", *body]),
            # With no "<" in it, nothing in the data can close its script element.
            data=data.replace("<", "\\u003c"),
            plotly=get_plotlyjs(),
        )
