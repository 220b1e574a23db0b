"""`mgcc ui` in a real browser."""

import http.client
import re
import socket
import zipfile

import pandas as pd
import pytest
from playwright.sync_api import expect

from mgcc.market.rules.table import RULES
from mgcc.runs import MicrogridModel, load_results, load_scenario, run
from support.browser import Screen, serving, watched
from support.terminal import refusal

QUICK = {"security.samples": 300, "time.days": 7}
VIEWS = ("Feeder", "Order book", "Over time", "Security", "Overview")
MARKUP = "<img src=x onerror=alert(1)>{{1+1}}<b>"


@pytest.fixture(scope="module")
def url():
    with serving(*(f"--set={key}={value}" for key, value in QUICK.items())) as address:
        yield address


@pytest.fixture
def screen(browser_context, url):
    with watched(browser_context, url) as page:
        yield Screen(page)


def headless(steps, **overrides):
    scenario = load_scenario("lv-market", QUICK | overrides)
    model = MicrogridModel(scenario)
    for _ in range(steps):
        model.step()
    return model.results()


def shows(screen, results, interval=-1):
    row = results.intervals.iloc[interval]
    cost = results.intervals.cost.cumsum().iloc[interval]
    expect(screen.tile("Cost so far")).to_have_text(f"{cost:,.2f} EUR")
    expect(screen.tile("Price")).to_have_text(f"{row.price:.4f}")
    expect(screen.tile("import")).to_have_text(f"{row.grid_kw:.1f} kW")
    expect(screen.tile("Voltage")).to_have_text(f"{row.v_min_pu:.4f} to {row.v_max_pu:.4f}")
    expect(screen.tile("risk")).to_have_text(f"{100 * row.risk:.0f} %")


def test_flexible_demand_is_drawn_before_and_after_control(browser_context):
    quick = ("flexible-homes", "--set=security.enabled=false")
    with serving(*quick) as address, watched(browser_context, address) as page:
        screen = Screen(page)
        screen.run_to("20:00")
        screen.open("Over time")
        screen.drawn(32)
        chart = page.locator(".mgcc-chart", has_text="Load before and after control")
        expect(chart.locator(".legendtext", has_text=re.compile("^(before|after)$"))).to_have_count(
            2
        )
        for title in ("Indoor temperature", "Highest loading"):
            expect(page.locator(".mgcc-chart", has_text=title)).to_be_visible()


def test_a_community_shows_who_has_gained_so_far(browser_context):
    quick = ("village", "--set=security.enabled=false")
    with serving(*quick) as address, watched(browser_context, address) as page:
        screen = Screen(page)
        screen.run_to("12:00")
        screen.open("Households")
        screen.drawn(48)
        chart = page.locator(".mgcc-chart", has_text="What each household saves")
        expect(chart.locator(".xtick").first).to_have_text("shop")
        screen.open("Agents")
        model = MicrogridModel(load_scenario("village", {"security.enabled": False}))
        for _ in range(49):
            model.step()
        bill = model.results().households.set_index("household").bill["shop"]
        expect(screen.row("shop")).to_contain_text(f"pays {bill:.2f}")


@pytest.mark.on_each_python
def test_after_three_steps_every_view_shows_a_headless_run(screen):
    for step in range(3):
        screen.press("Step")
        screen.drawn(step)
    shows(screen, headless(3))
    for view in VIEWS:
        screen.open(view)
        screen.drawn(2)


def test_looking_back_shows_that_interval_until_the_next_step(screen):
    screen.run_to("19:30")
    screen.drawn(78)
    expect(screen.page.locator(".mgcc-clock")).to_contain_text("19:30 to 19:45 EEST")
    expect(screen.page.get_by_text("It took redispatch")).to_be_visible()
    thumb = screen.page.locator(".mgcc-time .v-slider__thumb")
    thumb.drag_to(screen.page.locator(".mgcc-clock"), steps=5)
    screen.drawn(0)
    shows(screen, headless(1))
    screen.press("Step")
    screen.drawn(79)


@pytest.mark.on_each_python
def test_a_control_survives_two_resets_and_play(screen, tmp_path):
    screen.choose("Clearing rule", "occam")
    screen.type("Highest voltage, pu", "1,04")
    screen.type("Lowest voltage, pu", "0.985")
    expect(screen.page.get_by_text("Press Reset to run the new settings")).to_be_visible()
    screen.reset()
    screen.reset()
    screen.press("▶")
    expect(screen.page.locator(".mgcc-clock")).not_to_have_text("Not started")
    time, clock = screen.page.get_by_label("Time, such as"), screen.page.locator(".mgcc-clock")
    time.fill("19:")
    for _ in range(2):
        expect(clock).not_to_have_text(clock.inner_text())
    assert time.input_value() == "19:", "what is being typed outlasts a redraw"
    screen.press("❚❚")
    screen.run_to("2025-06-02 23:00")
    # Mesa may take one more step after the pause, at any moment.
    expect(clock).to_have_text(re.compile("23:(00|15) to"))
    expect(screen.page.get_by_label("Lowest voltage, pu")).to_have_value("0.985")
    with zipfile.ZipFile(screen.download("Download results", tmp_path)) as archive:
        archive.extractall(tmp_path / "results")
    expected = headless(93, **{"market.clearing": "occam", "feeder.v_min_pu": 0.985}).intervals
    assert load_results(tmp_path / "results").intervals.cost[:93].equals(expected.cost)


def test_a_hand_played_run_downloads_and_repeats_exactly(screen, tmp_path):
    screen.choose("Scenario", "occam-example")
    screen.type("Load scale", "0.9")
    screen.reset()
    screen.press("Step")
    screen.open("Agents")
    screen.choose("Agent", "m2")
    expect(screen.page.get_by_text("m2's bid for Mon 2012-05-07 12:15")).to_be_visible()
    screen.type("Maximum, kW", "99")
    screen.press("Send bid")
    expect(screen.page.get_by_text("the device has only 25")).to_be_visible()
    screen.type("Maximum, kW", "7")
    screen.type("b, per kWh", "-0.4")
    screen.press("Send bid")
    expect(screen.page.get_by_text("The bid is in")).to_be_visible()
    screen.press("Step")
    expect(screen.page.get_by_role("row").filter(has_text="m2")).to_contain_text("0.0 to 7.0 kW")
    screen.press("Run to end")
    expect(screen.page.get_by_text("nothing left to bid for")).to_be_visible()

    with zipfile.ZipFile(screen.download("Download results", tmp_path)) as archive:
        archive.extractall(tmp_path / "results")
    played = load_results(tmp_path / "results")
    assert played.dispatch.query("agent == 'm2'").p_kw.tolist() == [0, 7, 0, 0]
    assert played.summary["load_kwh"] == pytest.approx(0.9 * 59)
    repeated = run(screen.download("Download scenario", tmp_path))
    pd.testing.assert_frame_equal(repeated.dispatch, played.dispatch, check_exact=True)


@pytest.mark.parametrize(
    ("label", "typed", "message"),
    [
        ("Lowest voltage, pu", "1.2", "v_min_pu (1.2) is not below v_max_pu (1.05)"),
        ("Battery size, kWh", "big", "'big' is not a number"),
    ],
)
def test_an_impossible_setting_is_a_message(screen, label, typed, message):
    screen.type(label, typed)
    expect(screen.page.get_by_text(message)).to_be_visible()
    screen.press("Reset")
    screen.press("Step")
    shows(screen, headless(1))
    expect(screen.page.get_by_text(message)).to_be_visible()


def test_a_week_in_two_tabs_draws_no_more_than_a_day_and_keeps_them_apart(screen, url):
    with watched(screen.page.context, url) as page:
        other = Screen(page)
        other.choose("Pricing", "pay-as-bid")
        other.choose("Market mode", "good-citizen")
        other.reset()
        points = []
        for tab, time, interval in (
            (screen, "2025-06-02 23:45", 95),
            (other, "2025-06-08 23:45", 671),
            (screen, "2025-06-08 23:45", 671),
        ):
            tab.page.bring_to_front()
            tab.run_to(time)
            tab.drawn(interval)
            tab.open("Over time")
            tab.drawn(interval)
            plot = tab.page.locator(".js-plotly-plot").first
            points.append(plot.evaluate("plot => plot.data[0].x.length"))
        assert points == [97] * 3
        shows(screen, headless(672))
        shows(other, headless(672, **{"market.mode": "good-citizen"}))


def test_a_planning_rule_with_nodal_prices_can_be_chosen(screen):
    screen.choose("Scenario", "pivot-island")
    screen.choose("Clearing rule", "horizon")
    screen.choose("Pricing", "nodal")
    screen.reset()
    screen.run_to("12:00")
    screen.drawn(24)
    results = run(load_scenario("pivot-island", {"market.clearing": "horizon"}))
    cost = results.intervals.cost[:25].sum()
    expect(screen.tile("Cost so far")).to_have_text(f"{cost:,.2f} EUR")
    screen.page.locator(".v-select", has=screen.page.get_by_label("Clearing rule")).click()
    expect(screen.page.get_by_role("option")).to_have_text(list(RULES))


def test_the_grid_can_be_lost_at_a_click_and_the_run_repeats(screen, tmp_path):
    screen.run_to("03:00")
    screen.drawn(12)
    screen.press("Lose the grid now")
    screen.drawn(13)
    expect(screen.page.get_by_text("The grid was lost")).to_be_visible()
    screen.open("Security")
    expect(screen.page.locator(".mgcc-words")).to_have_text("The grid is lost already.")
    screen.run_to("04:15")
    expect(screen.page.get_by_text("The grid was restored")).to_be_visible()
    repeated = MicrogridModel(screen.download("Download scenario", tmp_path))
    for _ in range(18):
        repeated.step()
    assert repeated.results().summary["islanded_intervals"] == 4
    shows(screen, repeated.results())


def test_ctrl_c_ends_the_server_while_a_tab_plays(browser_context):
    settings = ("--set=time.days=300", "--set=security.enabled=false")
    with browser_context.new_page() as page, serving("lv-residential", *settings) as url:
        page.goto(url)
        Screen(page).press("▶")
        expect(page.locator(".mgcc-clock")).not_to_have_text("Not started")


def test_names_stay_text_and_a_failing_policy_is_a_message(browser_context, tmp_path):
    (tmp_path / "mine.py").write_text("def late(view):\n    return [view.truthful][view.interval]")
    (tmp_path / "s.toml").write_text(
        f"""description = "{MARKUP}"
        currency = "{MARKUP}"
        time = {{ start = "2025-06-02", steps = 3 }}
        feeder = {{ bus = [{{ name = "{MARKUP}" }}] }}
        source = [{{ name = "{MARKUP}", bus = "{MARKUP}", p_max_kw = 9, policy = "mine.py:late" }}]
        load = [{{ name = "x", bus = "{MARKUP}", p_kw = 4 }}]"""
    )
    with serving(str(tmp_path / "s.toml")) as url, watched(browser_context, url) as page:
        screen = Screen(page)
        screen.press("Step")
        expect(page.get_by_text(f"{MARKUP} makes the last kWh")).to_be_visible()
        for view in VIEWS:
            screen.open(view)
            screen.drawn(0)
        screen.open("Agents")
        expect(page.get_by_role("cell", name=MARKUP, exact=True)).to_be_visible()
        screen.press("Step")
        expect(page.get_by_text("mine.py, line 2")).to_be_visible()
        assert page.locator("img").count() == 0
        with zipfile.ZipFile(screen.download("Download scenario", tmp_path)) as archive:
            assert "resolved-inputs/mine.py" in archive.namelist()


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({}, 200),
        ({"Host": "LOCALHOST:80"}, 200),
        ({"Origin": "http://other.example"}, 403),
        *(
            ({"Host": host}, 403)
            for host in (
                "other.example",
                "[",
                "[x]",
                "localhost:x",
                "localhost:99999",
                "a@localhost",
            )
        ),
    ],
)
def test_only_its_own_page_is_answered(url, headers, status):
    connection = http.client.HTTPConnection(url.removeprefix("http://"))
    connection.request("GET", "/readyz", headers=headers)
    assert connection.getresponse().status == status
    connection.close()


@pytest.mark.slow
def test_a_busy_port_is_a_clear_error():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert f"port {port}: it is in use" in refusal("ui", "--no-open", "--port", port)
