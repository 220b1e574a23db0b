"""Redraws the tutorials' charts, by following the tutorials. It needs Chromium."""

import contextlib
import io
import sys
import tempfile
from pathlib import Path

from PIL import Image

sys.path.append(str(Path(__file__).parents[1] / "tests"))

from support.browser import chromium
from support.tutorials import TUTORIALS, follow

# By tutorial: the page that it has the reader open, and some words from the title of the chart.
CHARTS = {
    "household-savings": ("week/report.html", "sav"),
    "strategic-bidding": ("margins/sweep.html", "mean_price"),
}
VIEWPORT = {"width": 820, "height": 900}
COLOURS = 64  # which keeps the files small


def photograph(page_file, title):
    with chromium() as browser:
        page = browser.new_page(viewport=VIEWPORT)
        page.goto(page_file.resolve().as_uri())
        chart = page.locator(".js-plotly-plot", has=page.locator(".gtitle", has_text=title)).first
        return Image.open(io.BytesIO(chart.screenshot()))


def draw(name):
    page_file, title = CHARTS[name]
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for _ in follow(name):
            if Path(page_file).exists():
                break
        image = photograph(Path(page_file), title)
    image.convert("RGB").quantize(COLOURS).save(TUTORIALS / f"{name}.png", optimize=True)


if __name__ == "__main__":
    for name in sys.argv[1:] or CHARTS:
        draw(name)
