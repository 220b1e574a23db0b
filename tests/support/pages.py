"""What a reader sees of a page, without a browser."""

import json
import re
from html import unescape
from typing import NamedTuple

_TILE = re.compile(r'class="mgcc-tile\b ?([^"]*)"><span>(.*?)</span><b>(.*?)</b><span>(.*?)</span>')


class Tile(NamedTuple):
    value: str
    note: str
    tone: str  # "alarm", "muted", or "" for calm blue


def body(page):
    return page.partition("<body>")[2].partition('<script type="application/json"')[0] or page


def tiles(page):
    """By label, in their order. Of a report, those above its first heading."""
    return {
        unescape(label): Tile(unescape(value), unescape(note), tone.removeprefix("mgcc-"))
        for tone, label, value, note in _TILE.findall(body(page).partition("<h2>")[0])
    }


def headings(page):
    return [unescape(own) for own in re.findall("<h2>(.*?)</h2>", body(page))]


def buttons(page):
    return [unescape(own) for own in re.findall("<button>(.*?)</button>", body(page))]


def charts(page):
    return json.loads(re.search('id="data">(.*?)</script>', page)[1])["charts"]


def titles(page):
    return [chart["layout"]["title"]["text"] for chart in charts(page)]
