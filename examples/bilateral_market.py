"""The default day as a decentralised market, with a spread between the grid's prices."""

from mgcc.runs import load_scenario, run

settings = {
    "market.clearing": "bilateral",
    "grid.sell_price": {"profile": "price", "scale": 0.5},
}
trades = run(load_scenario("lv-market", settings)).trades
print(trades[trades.time == "2025-06-02 12:00"].drop(columns="time").to_string(index=False))
print(trades.groupby("seller").amount.sum().round(2))
