"""Redraws the tutorials' charts, by following the tutorials. It needs Chromium."""

import contextlib
import io
import re
import sys
import tempfile
from pathlib import Path

from PIL import Image

sys.path.append(str(Path(__file__).parents[1] / "tests"))

from support.browser import chromium
from support.tutorials import TUTORIALS, follow

# By tutorial and image: the page that the reader opens, and a pattern for the chart's title.
CHARTS = {
    "household-savings": {"household-savings.png": ("week/report.html", "saves")},
    "off-grid-battery": {
        "off-grid-battery.png": ("batteries/sweep.html", "^cost_per_kwh$"),
        "off-grid-map.png": ("map/sweep.html", "framed"),
    },
    "strategic-bidding": {"strategic-bidding.png": ("margins/sweep.html", "^mean_price$")},
}
VIEWPORT = {"width": 820, "height": 900}
COLOURS = 64  # which keeps the files small


def photograph(page_file, title):
    with chromium() as browser:
        page = browser.new_page(viewport=VIEWPORT)
        page.goto(page_file.resolve().as_uri())
        heading = page.locator(".gtitle", has_text=re.compile(title))
        chart = page.locator(".js-plotly-plot", has=heading).first
        return Image.open(io.BytesIO(chart.screenshot()))


def draw(name):
    charts = CHARTS[name]
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for _ in follow(name):
            # The later steps need files of the reader's own.
            if all(Path(page_file).exists() for page_file, _ in charts.values()):
                break
        for image_file, (page_file, title) in charts.items():
            image = photograph(Path(page_file), title).convert("RGB").quantize(COLOURS)
            image.save(TUTORIALS / image_file, optimize=True)


if __name__ == "__main__":
    for name in sys.argv[1:] or CHARTS:
        draw(name)
