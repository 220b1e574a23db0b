"""The order book: one interval's bids as arrays, which compiled code can read.

Where prices tie, the earlier entry goes first. The simulator enters agents in order of name.
"""

from typing import NamedTuple

from mgcc.market.quantities import Floats, Records, copy_of, record_type

BLOCKS_PER_LOAD = 2

OFFER = record_type(
    p_min_kw="f8",
    p_max_kw="f8",  # 0: not on offer
    a="f8",
    b="f8",
    c="f8",
    start_cost="f8",  # 0 while the unit is running
    curve_points="i8",
    heat_ratio="f8",  # kW of heat for each kW of electricity
    renewable="?",
    cannot_stop="?",  # its ramp or its minimum up time holds it
    must_run="?",  # for that reason, or for adequacy
)
PRICE_FIELDS = ["a", "b", "c", "curve_points"]  # what an offer asks for running
STORE = record_type(
    charge_kw="f8",
    charge_price="f8",
    discharge_kw="f8",
    discharge_price="f8",
    # The keener steps of its bid, which `storage_steps.py` explains. A flat bid has none.
    plan_kw="f8",  # negative to charge
    plan_price="f8",
    need_kw="f8",
    need_price="f8",
    loss_price="f8",  # what losses add to a kWh at its bus, which its prices leave out
    start_price="f8",  # the least average cost of the units that its plan leaves off, or else 0
    wear_cost="f8",
    soc="f8",
    reach_kw="f8",  # what it could give if the grid were lost, its reserve included
    spare_kw="f8",  # the most it can give and still reach its final charge; may be negative
    # What a flexible device could take and give, which may be more than it bids for.
    room_charge_kw="f8",
    room_discharge_kw="f8",
    planned="?",  # it bids by the controller's plan, which has counted the feeder's losses
    flexible="?",  # a vehicle or heat pump, which is a consumer and holds no voltage
    auxiliary="?",  # a load that takes any surplus, and never gives it back
    scripted="?",  # its bid is not the truthful one, so even a rule that steers storage heeds it
)
REACTIVE = record_type(
    q_max_kvar="f8",
    a="f8",
    b="f8",
    rating_kva="f8",
    q_min_kvar="f8",
    # Two sides of a capability curve: the kvar at no output, and its fall with each kW.
    **dict.fromkeys(("first_kvar", "first_fall", "second_kvar", "second_fall"), "f8"),
)
DEMAND = record_type(
    p_kw="f8",
    kvar_per_kw="f8",
    priority="f8",
    # Load beyond `p_kw` that never reaches the market: lost, or curtailed under a contract.
    cut_off_kw="f8",
    curtailed_kw="f8",
    curtail_price="f8",
)
# `value` is what losing the block really costs per kWh, whatever `price` was bid.
BLOCK = record_type(load="i8", p_kw="f8", price="f8", value="f8", paid="?")
BOILER = record_type(heat_max_kw="f8", price="f8")


class Terms(NamedTuple):
    """What the grid and the market's rules add to the bids. The defaults are those of an island.

    Attributes:
        hours: The length of the interval.
        buy_price, sell_price: What the grid charges and pays for a kWh.
        reactive_price: What the grid charges and pays for a kvarh.
        import_kw, export_kw: The limits of the connection, which may be `math.inf`.
        good_citizen: Whether the microgrid covers its own reactive power.
        islanded: Whether there is no grid. Set it to False together with the limits.
        reserve: The spinning reserve to hold, as a share of the load.
        lost_load_price, lost_heat_price: The cost of a kWh that is not served.
        outage: Whether the microgrid is an island because it lost the grid.
        loss_kw: Losses that the market has to cover, because the grid has no room for them.
        time_limit_s: How long one call of a solver may take.
        soc_low, soc_high: The band of charge, from 0 to 1, that `pivot` keeps storage in.
        interval: The number of the interval, counted from 0.
        seed: Together with `interval`, it seeds the rules that use random numbers.
    """

    hours: float = 0.25
    buy_price: float = 0.0
    sell_price: float = 0.0
    reactive_price: float = 0.0
    import_kw: float = 0.0
    export_kw: float = 0.0
    good_citizen: bool = False
    islanded: bool = True
    reserve: float = 0.0
    lost_load_price: float = 10.0
    lost_heat_price: float = 1.0
    outage: bool = False
    loss_kw: float = 0.0
    time_limit_s: float = 60.0
    soc_low: float = 0.2
    soc_high: float = 0.8
    interval: int = 0
    seed: int = 0


class OrderBook(NamedTuple):
    """The bids of one interval as numpy records, which is what a clearing rule reads.

    Make one with `order_book`. Powers are in kW and prices per kWh.

    Attributes:
        offers: A row for each source, with the fields of an `Offer`, and `heat_ratio`,
            `renewable` and `must_run`.
        curves: The tabulated part of each offer, by offer and point: kW, and price per kWh.
        stores: A row for each store, vehicle and heat pump, with the fields of a `StorageBid`,
            and `soc` and `flexible`.
        reactive: The reactive offer and the kVA rating of each source, and then of each store.
        demands: A row for each load, with its whole `p_kw` and its `priority`.
        blocks: The parts of loads that may be shed, with `p_kw`, `price`, and the `load` that
            each belongs to, as a row of `demands`.
        boilers: The heat generators, the cheapest first.
        heat_demands: The kW of heat that each heat load asks for.
        terms: The grid's prices and limits, and the market's settings.
    """

    offers: Records
    curves: Floats
    stores: Records
    reactive: Records
    demands: Records
    blocks: Records
    boilers: Records
    heat_demands: Floats
    terms: Terms

    def arrays(self) -> dict[str, Records]:
        """Every part but the terms, by name."""
        return {name: getattr(self, name) for name in self._fields if name != "terms"}

    def with_terms(self, terms: Terms) -> "OrderBook":
        """The same bids under other terms. The two books share their arrays."""
        return OrderBook(
            self.offers,
            self.curves,
            self.stores,
            self.reactive,
            self.demands,
            self.blocks,
            self.boilers,
            self.heat_demands,
            terms,
        )

    def copy(self) -> "OrderBook":
        """A book whose arrays can be changed without touching this one."""
        *arrays, terms = self
        return OrderBook._make((*map(copy_of, arrays), terms))
