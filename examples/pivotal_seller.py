"""A learner finds out that it is pivotal, under uniform and under pay-as-bid pricing.

On this island the wind farm and the fuel cell cannot cover the load, so the diesel can ask anything
up to the price of the dear backup. With a load that the others can cover, it cannot.
"""

from mgcc.runs import run


def island(load_kw, pricing):
    learner = {"policy": "q-learning", "policy_params": {"periods": 1, "explore": 0.02}}
    return {
        "time": {"start": "2025-06-02", "days": 4},
        "market": {"pricing": pricing, "spinning_reserve": 0},
        "source": [
            {"name": "wind", "kind": "wind", "p_max_kw": 20, "cost": {"b": 0.02}},
            {"name": "diesel", "kind": "diesel", "p_max_kw": 40, "cost": {"b": 0.10}, **learner},
            {"name": "fuel-cell", "kind": "fuel-cell", "p_max_kw": 20, "cost": {"b": 0.115}},
            {"name": "backup", "p_max_kw": 100, "cost": {"b": 0.28}},
        ],
        "load": [{"name": "town", "p_kw": load_kw}],
    }


if __name__ == "__main__":
    print("load, kW  pricing     learned price  town pays  diesel earns")
    for load_kw in (35, 70):
        for pricing in ("uniform", "pay-as-bid"):
            results = run(island(load_kw, pricing))
            learned = results.bids.query("agent == 'diesel'").b.tail(96).median()
            bills = results.bills.set_index("agent")
            paid, earned = -bills.payment["town"], bills.profit["diesel"]
            print(f"{load_kw:8}  {pricing:10}{learned:15.3f}{paid:11.0f}{earned:14.0f}")
