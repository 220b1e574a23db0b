from playwright.sync_api import expect

from mgcc.runs import load_scenario, run
from support.browser import watched
from support.scenarios import battery, load, simulate
from support.terminal import mgcc, refusal


def test_the_report_can_be_skipped_and_made_later_without_running_scripts(tmp_path):
    (tmp_path / "mine.py").write_text("def same(view):\n    return view.truthful\n")
    command = ("run", "occam-example", f"--set=source.m1.policy={tmp_path}/mine.py:same")
    report = tmp_path / "out/report.html"
    mgcc(*command, "--out", tmp_path / "out")
    first = report.read_bytes()
    mgcc(*command, "--out", tmp_path / "out", "--overwrite", "--no-report")
    assert not report.exists()
    (tmp_path / "out/resolved-inputs/mine.py").write_text("raise SystemExit(7)")
    assert mgcc("report", tmp_path / "out").exit_code == 0
    assert report.read_bytes() == first


def test_a_folder_that_is_not_whole_is_refused(tmp_path):
    assert "summary.json: cannot be read" in refusal("report", tmp_path)
    mgcc("run", "occam-example", "--out", tmp_path, "--no-report")
    dispatch = tmp_path / "dispatch.csv"
    lines = dispatch.read_text().splitlines(keepends=True)
    for damaged in (lines[:-1], lines[:-4], [line.partition(",")[2] for line in lines]):
        dispatch.write_text("".join(damaged))
        assert "dispatch.csv" in refusal("report", tmp_path)


def test_a_year_is_small_and_draws_offline(browser_context, tmp_path):
    results = run(load_scenario("lv-residential", {"time.days": 365, "security.samples": 300}))
    path = tmp_path / "report.html"
    path.write_text(results.report(), "utf-8")
    assert path.stat().st_size < 10e6
    with watched(browser_context, path.as_uri()) as page:
        expect(page.locator(".mgcc-tile b").first).to_have_text(
            f"{results.summary['total_cost']:,.2f} EUR"
        )
        expect(page.get_by_text("Dispatch against load, by the day")).to_be_visible()
        page.get_by_role("button", name="Highest price").click()
        expect(page.locator("section:visible")).to_contain_text("The price is 0.1490")
        expect(page.locator("section:visible .js-plotly-plot")).to_have_count(5)


def test_names_stay_text(browser_context, tmp_path):
    name = "</script><img src=x><a href='//x'>$a$ &amp;"
    simulate(storage=[battery(name)], load=[load(1)], description=name).save(tmp_path)
    with watched(browser_context, (tmp_path / "report.html").as_uri()) as page:
        expect(page.locator(".legendtext").get_by_text(name, exact=True)).to_be_visible()
        expect(page.get_by_role("cell", name=name, exact=True)).to_have_count(2)
        assert page.locator("img, svg a").count() == 0
