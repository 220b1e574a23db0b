"""The MV island's nine scenarios by its nine weightings: what droop control alone loses."""

from mgcc.runs import load_scenario, run

print("Fitness, and droop's extra cost and emissions in per cent; a row for each scenario")
for scenario in range(1, 10):
    presets = (f"scenario-{scenario},weights-{weights}" for weights in range(1, 10))
    found = [run(load_scenario("mv-island", {"preset": p})).summary["salhe"] for p in presets]
    print(
        *(
            f"{f['fitness']:.4f} {100 * f['cost_gain']:3.0f} {100 * f['emission_gain']:3.0f} |"
            for f in found
        )
    )
fitness = [
    run(load_scenario("mv-island", {"seed": s})).summary["salhe"]["fitness"] for s in range(20)
]
print(f"Scenario 1 with weights 8, over 20 seeds: {min(fitness):.5f} to {max(fitness):.5f}")
