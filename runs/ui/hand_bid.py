"""The form in which a person bids for an agent."""

from typing import Any

import solara

from mgcc.market.bids import Bid, DemandBid, Offer
from mgcc.market.book import BLOCKS_PER_LOAD
from mgcc.runs.errors import InputError
from mgcc.runs.ui.tab import TabModel
from mgcc.runs.ui.typed import parse_number
from mgcc.runs.ui.widgets import field, notice

_OFFER = {
    "p_min_kw": "Minimum, kW",
    "p_max_kw": "Maximum, kW",
    "b": "b, per kWh",
    "a": "a, per kW²h",
    "c": "c, per hour",
    "start_cost": "Start cost",
}
_STORAGE = {
    "charge_kw": "Charge, kW",
    "charge_price": "Charge below price",
    "discharge_kw": "Discharge, kW",
    "discharge_price": "Discharge above price",
}
_BLOCK = {"p_kw": "Block {}, kW", "price": "Block {}, per kWh"}


def _fields(bid: Bid) -> dict[str, float]:
    """By label."""
    if not isinstance(bid, DemandBid):
        labels = _OFFER if isinstance(bid, Offer) else _STORAGE
        return {label: getattr(bid, key) for key, label in labels.items()}
    blocks = bid.bids + bid.shed
    return {
        label.format(slot + 1): getattr(blocks[slot], key) if slot < len(blocks) else 0.0
        for slot in range(BLOCKS_PER_LOAD)
        for key, label in _BLOCK.items()
    }


def _changes(bid: Bid, typed: dict[str, str]) -> dict[str, Any]:
    """What was not typed over keeps its exact value, not the rounded one on show."""
    numbers = _fields(bid) | {label: parse_number(label, text) for label, text in typed.items()}
    if not isinstance(bid, DemandBid):
        labels = _OFFER if isinstance(bid, Offer) else _STORAGE
        return {key: numbers[label] for key, label in labels.items() if label in typed}
    blocks = (
        {key: numbers[label.format(slot + 1)] for key, label in _BLOCK.items()}
        for slot in range(BLOCKS_PER_LOAD)
    )
    return {"bids" if bid.bids else "shed": [block for block in blocks if block["p_kw"]]}


@solara.component
def HandBid(model: TabModel, name: str, interval: int) -> None:
    typed = solara.use_reactive(dict[str, str]())
    outcome, set_outcome = solara.use_state(("", ""))
    with model.lock:
        truthful = model.view(name).truthful if model.running else None

    def send() -> None:
        try:
            with model.lock:
                model.bid_by_hand(name, **_changes(model.view(name).truthful, typed.value))
            set_outcome(("The bid is in; press Step.", "info"))
        except InputError as error:
            set_outcome((str(error), "error"))

    with solara.Div(classes=["mgcc-form"]):
        solara.Text("Bid by hand", classes=["mgcc-title"])
        about = f"{name}'s bid for {model.setup.clock.label(interval)}."
        if isinstance(truthful, DemandBid):
            option = "are bought below their price" if truthful.bids else "are paid to be shed"
            about += f" Of its {truthful.p_kw:.4g} kW, these blocks {option}."
        solara.Text(about, classes=["mgcc-hint"])
        for label, value in (_fields(truthful) if truthful else {}).items():

            def remember(text: str, label: str = label) -> None:
                typed.set(typed.value | {label: text})

            field(label, typed.value.get(label, f"{value:.6g}"), remember)
        solara.Button("Send bid", on_click=send, color="primary", small=True)
        notice(*outcome)
