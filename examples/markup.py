"""A policy is a function from a view to a bid. From the command line:

mgcc run --set source.turbine.policy=examples/markup.py:markup
"""

from mgcc.runs import run


def markup(view, factor=1.5):
    offer = view.truthful
    return offer.replace(b=offer.b * factor)


if __name__ == "__main__":
    for label, policies in (("truthful", {}), ("marked up", {"turbine": markup})):
        results = run("lv-market", policies)
        profit = results.bills.set_index("agent").profit["turbine"]
        print(f"{label:10} profit {profit:.2f}, total cost {results.summary['total_cost']:.2f}")
