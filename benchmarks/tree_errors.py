"""The security tree's error on held-out points and on the default day, over ten samplings."""

from mgcc.runs import load_scenario, run

print("seed  insecure   error  false alarms  missed alarms  error on the run")
for seed in range(10):
    overrides = {"security.seed": seed, "security.verify": True}
    summary = run(load_scenario("lv-market", overrides)).summary
    test = summary["tree_test"]
    print(
        f"{seed:4}{test['insecure_share']:10.1%}{test['global_error']:8.2%}"
        f"{test['false_alarm']:14.2%}{test['missed_alarm']:15.2%}"
        f"{summary['tree_run']['global_error']:18.2%}"
    )
