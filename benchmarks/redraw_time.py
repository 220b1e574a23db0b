"""From a click on Step until every chart on view is redrawn, early and late in a run."""

import statistics
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.browser import Screen, chromium, serving, watched

TIMED_STEP = """async interval => {
    const done = () => [...document.querySelectorAll(".mgcc-chart")]
        .every(chart => chart.dataset.interval == interval)
        && document.body.textContent.includes(`Step: ${interval + 1}`);
    const began = performance.now();
    [...document.querySelectorAll("button")].find(b => b.textContent.trim() == "Step").click();
    while (!done()) await new Promise(requestAnimationFrame);
    return performance.now() - began;
}"""

print(f"{'median of 7 steps, ms':24}{'step 10':>9}{'step 600':>10}")
with serving("--set=time.days=7") as url, chromium() as browser:
    context = browser.new_context(viewport={"width": 1366, "height": 768})
    for view in ("Overview", "Feeder", "Order book", "Over time", "Security", "Agents"):
        with watched(context, url) as page:
            screen, medians = Screen(page), []
            for time, interval in (("2025-06-02 01:30", 6), ("2025-06-08 05:00", 596)):
                screen.run_to(time)
                page.get_by_text(f"Step: {interval + 1}").wait_for()
                screen.open(view)
                times = [page.evaluate(TIMED_STEP, interval + 1 + step) for step in range(7)]
                medians.append(statistics.median(times))
            print(f"{view:24}{medians[0]:9.0f}{medians[1]:10.0f}")
