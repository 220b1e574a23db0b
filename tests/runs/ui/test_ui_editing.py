"""Changing agents, reloading the page and reloading the file, in a real browser."""

import re

import pytest
from playwright.sync_api import expect

from mgcc.runs import load_scenario, run
from support.browser import Screen, serving, watched

SCENARIO = """time = { start = "2025-06-02", days = 2000, step_minutes = 60 }
source = [{ name = "unit", p_max_kw = 10, cost = { b = 0.1 } }]
load = [{ name = "homes", p_kw = 4 }]
"""


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    path = tmp_path_factory.mktemp("edited") / "island.toml"
    path.write_text(SCENARIO)
    with serving(str(path), "--set=currency=CHF") as url:
        yield path, url


@pytest.fixture
def screen(browser_context, served):
    with watched(browser_context, served[1]) as page:
        yield Screen(page)


def test_a_policy_and_a_figure_change_the_next_run_and_the_download(screen, tmp_path):
    screen.row("unit").click()
    screen.choose("Policy", "markup")
    screen.type("margin", "0,5")
    screen.type("Cost per kWh", "0.2")
    screen.row("homes").click()
    screen.type("Demand times", "2")
    expect(screen.page.get_by_text("Changed under Agents: unit, homes")).to_be_visible()
    screen.reset()
    screen.press("Step")
    expect(screen.tile("Price")).to_have_text("0.3000")
    expect(screen.row("homes")).to_contain_text("pays 2.40")
    downloaded = screen.download("Download scenario", tmp_path)
    bills = run(load_scenario(downloaded, {"time.steps": 1})).bills
    assert bills.payment[0] == pytest.approx(2.4)


def test_a_bad_figure_is_a_message_that_loses_nothing(screen):
    screen.press("Step")
    screen.open("Agents")
    screen.type("Cost per kWh", "0.2")
    screen.type("Lowest output, kW", "11")
    screen.says("p_min_kw (11) is above p_max_kw (10)")
    screen.press("Step")
    expect(screen.tile("Cost so far")).to_have_text("0.80 CHF")
    expect(screen.page.get_by_label("Cost per kWh")).to_have_value("0.2")
    screen.press("Undo changes")
    expect(screen.page.locator(".mgcc-notices")).to_have_text("")
    expect(screen.page.get_by_label("Lowest output, kW")).to_have_value("0")


def test_no_control_moves_when_tiles_and_notices_appear(screen):
    """A click is lost if its target moves between the press and the release."""
    screen.open("Agents")
    controls = [
        screen.page.get_by_role("tab", name="Agents"),
        screen.page.get_by_label("Cost per kWh"),
        *(screen.page.get_by_role("button", name=own) for own in ("Run to", "Download scenario")),
    ]
    places = [control.bounding_box() for control in controls]
    screen.press("Step")
    screen.type("Time, such as 19:30", "19:30")
    screen.type("Cost per kWh", "0.2")
    screen.says("Press Reset")
    assert [control.bounding_box() for control in controls] == places
    expect(screen.page.get_by_text("Press Reset")).to_be_in_viewport(ratio=1)


def test_a_warning_about_the_settings_is_shown_until_their_run_starts(screen):
    screen.open("Agents")
    screen.type("Cost per kWh", "500")
    screen.says("Warning: with prices of up to 500 CHF per kWh, defaults were raised")
    screen.reset()
    screen.says("defaults were raised")
    screen.press("Step")
    expect(screen.page.locator(".mgcc-notices")).to_have_text("")


def test_a_reload_keeps_the_run_its_settings_and_its_view(screen):
    screen.type("Load scale", "2")
    screen.reset()
    screen.run_to("02:00")
    expect(screen.tile("Cost so far")).to_have_text("2.40 CHF")
    screen.open("Agents")
    screen.type("Size, kW", "huge")
    screen.says("'huge' is not a number")
    for cost in ("3.20", "4.00"):
        screen.page.reload()
        screen.says("'huge' is not a number")
        expect(screen.page.get_by_label("Size, kW", exact=True)).to_have_value("huge")
        expect(screen.page.get_by_label("Load scale")).to_have_value("2")
        screen.press("Step")
        expect(screen.tile("Cost so far")).to_have_text(f"{cost} CHF")
    screen.reset()


def test_a_duplicated_tab_has_a_run_of_its_own(screen):
    screen.press("Step")
    screen.drawn(0)
    # A window that a page opens gets a copy of its session's storage, as a duplicate does.
    with screen.page.expect_popup() as opened:
        screen.page.evaluate("window.open(location.href)")
    Screen(opened.value)
    opened.value.close()


@pytest.mark.parametrize("button", ["▶", "Run to end"])
def test_a_reload_pauses_a_run_that_is_under_way(screen, button):
    screen.press(button)
    expect(screen.clock).not_to_have_text("Not started")
    screen.page.reload()
    steps = screen.page.get_by_text(re.compile(r"^(Step|Time): \d"))
    count = int(re.search(r"\d+", steps.inner_text())[0])
    assert count > 0
    screen.page.wait_for_timeout(1000)
    screen.press("Step")
    screen.drawn(count)


def test_a_long_run_can_be_stopped_and_seen_whole(screen):
    screen.press("Run to end")
    screen.press("Stop")
    expect(screen.page.get_by_role("button", name="Run to end")).to_be_visible()
    expect(screen.clock).not_to_contain_text("2030-11-22")
    screen.open("Over time")
    screen.page.get_by_text("Whole run").click()
    expect(screen.page.locator(".gtitle").first).to_contain_text("Dispatch against load, by the")


def test_the_file_is_read_again_and_a_broken_one_keeps_the_run(browser_context, tmp_path):
    path, one_hour = tmp_path / "island.toml", SCENARIO.replace("days = 2000", "steps = 1")
    path.write_text(one_hour)
    with serving(str(path), "--set=currency=CHF") as url, watched(browser_context, url) as page:
        screen = Screen(page)
        screen.type("Load scale", "2")
        screen.reset()
        screen.press("Step")
        path.write_text(one_hour.replace("p_kw", "pkw"))
        screen.press("Reload scenario file")
        screen.says("did you mean 'p_kw'")
        expect(screen.tile("Cost so far")).to_have_text("0.80 CHF")
        path.write_text(one_hour.replace("0.1", "0.5"))
        screen.press("Reload scenario file")
        screen.says("The scenario file was read again. The changes made in this page still apply")
        for _ in range(2):
            screen.press("Step")
            expect(screen.tile("Cost so far")).to_have_text("4.00 CHF")
            screen.reset()
