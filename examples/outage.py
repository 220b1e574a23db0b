"""Lose the grid for two evening hours, with and without preventive security."""

from mgcc.runs import load_scenario, run

outage = {"of": "grid", "start": "2025-06-02 19:30", "duration_h": 2}
for action in ("flag", "prevent"):
    results = run(load_scenario("lv-market", {"outage": [outage], "security.action": action}))
    summary = results.summary
    print(
        f"{action}: {results.events.outcome[0]}; {summary['unserved_kwh']:.1f} kWh not served; "
        f"{summary['total_cost']:.2f} EUR, of which {summary['security_cost']:.2f} for security"
    )
