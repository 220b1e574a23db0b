"""A real `mgcc ui` process, and a page of it in headless Chromium."""

import os
import re
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager

from playwright.sync_api import expect, sync_playwright

BROWSER = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "chrome"])), None)
PATIENCE_MS = 60_000
expect.set_options(timeout=PATIENCE_MS)


@contextmanager
def serving(*arguments):
    """The address of the UI, which must then stop cleanly on Ctrl-C."""
    command = [sys.executable, "-m", "mgcc.runs.cli", "ui", "--no-open", "--port=0", *arguments]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=os.environ) as server:
        try:
            yield re.search(r"http://[\d.:]+", server.stdout.readline())[0]
            server.send_signal(signal.SIGINT)
            assert server.wait(30) == 0
        finally:
            server.kill()


@contextmanager
def chromium():
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=BROWSER)
        yield browser
        browser.close()


@contextmanager
def watched(context, url):
    """A page that may log no error and ask nothing of any other host."""
    page, faults = context.new_page(), []
    page.set_default_timeout(PATIENCE_MS)
    own = ("data:", "blob:", url, url.replace("http", "ws", 1))

    def check(request):
        if not request.url.startswith(own):
            faults.append(request.url)

    page.on("console", lambda line: faults.append(line.text) if line.type == "error" else None)
    page.on("pageerror", faults.append)
    page.on("request", check)
    page.on("websocket", check)
    page.goto(url)
    yield page
    page.close()
    assert faults == []


class Screen:
    """The page as a user works it."""

    def __init__(self, page):
        self.page, self.clock = page, page.locator(".mgcc-clock")
        expect(self.clock).to_have_text("Not started")

    def press(self, label):
        self.page.get_by_role("button", name=label, exact=True).click()

    def type(self, label, text):
        box = self.page.get_by_label(label, exact=True)
        box.fill(text)
        box.press("Enter")

    def choose(self, label, option):
        self.page.locator(".v-select", has=self.page.get_by_label(label, exact=True)).click()
        self.page.get_by_role("option", name=option, exact=True).click()

    def open(self, view):
        self.page.get_by_role("tab", name=view, exact=True).click()
        name = view.lower().replace(" ", "_")
        expect(self.page.locator(f".mgcc_{name}")).to_be_visible()

    def drawn(self, interval):
        """Wait until every chart on view shows this interval."""
        self.page.wait_for_function(
            """n => { const charts = [...document.querySelectorAll(".mgcc-chart")];
                      return charts.length && charts.every(c => c.dataset.interval == n) }""",
            arg=interval,
        )

    def run_to(self, time):
        self.type("Time, such as 19:30", time)
        self.press("Run to")

    def reset(self):
        self.press("Reset")
        expect(self.clock).to_have_text("Not started")
        expect(self.page.locator(".mgcc-notices .mgcc-info")).to_have_count(0)

    def tile(self, label):
        return self.page.locator(".mgcc-tile", has_text=label).locator("b")

    def row(self, agent):
        return self.page.get_by_role("row").filter(
            has=self.page.locator("td:first-child", has_text=re.compile(f"^{re.escape(agent)}$"))
        )

    def says(self, text):
        expect(self.page.locator(".mgcc-notices")).to_contain_text(text)

    def download(self, label, folder):
        with self.page.expect_download() as started:
            self.press(label)
        path = folder / started.value.suggested_filename
        started.value.save_as(path)
        return path
