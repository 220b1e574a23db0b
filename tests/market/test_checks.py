"""Arrays that do not fit each other get an error, and never reach compiled code."""

import math
import pickle
from functools import partial

import numpy as np
import pytest

from mgcc import market
from mgcc.agents import PolicyError
from mgcc.market import Block, DemandBid, Offer, Schedule, StorageBid, Terms, order_book
from mgcc.runs import run
from support.scenarios import load, tables

RULES = [market.priority_list, market.occam, market.pivot, market.exact, market.bilateral]
FUNCTIONS = [
    *RULES,
    partial(market.clear, rule=Schedule.idle),
    partial(market.schedule_of, sources_kw=0),
]


def book():
    return order_book(
        [Offer(10, b=0.1, curve=((1, 0.1), (5, 0.2))), Offer(5, b=0.2)],
        [StorageBid(2, 0.05, 2, 0.3)],
        [DemandBid(4), DemandBid(6, bids=(Block(2, 0.01),))],
        Terms(buy_price=0.1, sell_price=0.4, import_kw=5, export_kw=5, islanded=False),
    )


def with_field(part, field, value):
    changed = book()
    getattr(changed, part)[field][0] = value
    return changed


MISFITS = [
    (book()._replace(demands=book().demands[:1]), "blocks do not fit its demands"),
    (with_field("blocks", "load", -1), "blocks do not fit its demands"),
    (book()._replace(offers=book().offers[:1]), "reactive offers do not fit"),
    (book()._replace(stores=np.tile(book().stores, 50)), "reactive offers do not fit"),
    (book()._replace(reactive=book().reactive[:0]), "reactive offers do not fit"),
    (book()._replace(curves=book().curves[:1]), "curves do not fit"),
    (book()._replace(curves=book().curves[:, :1]), "curves do not fit"),
    (book()._replace(curves=book().curves[:, :, :1]), "curves do not fit"),
    (with_field("offers", "curve_points", 10**9), "curves do not fit"),
    (book()._replace(offers=book().stores), "offers are not a row of records"),
    (book()._replace(demands=book().demands.reshape(1, 2)), "demands are not a row of records"),
    (book()._replace(heat_demands=[1.0]), "heat_demands are not"),
    (with_field("offers", "b", math.nan), "b is not a number"),
    (tuple(book()), "expected an OrderBook"),
]


@pytest.mark.parametrize(("misfit", "message"), MISFITS, ids=[text for _, text in MISFITS])
def test_every_function_names_the_part_that_does_not_fit(misfit, message):
    for function in FUNCTIONS:
        with pytest.raises(ValueError, match=message):
            function(misfit)


@pytest.mark.parametrize("rule", RULES)
def test_a_book_without_its_blocks_still_clears(rule):
    schedule = rule(book()._replace(blocks=book().blocks[:0]))
    assert schedule.awards["p_kw"][3:].tolist() == [-4, -6]


def test_a_schedule_for_another_book_is_refused():
    with pytest.raises(ValueError, match="schedule does not fit the book in its awards"):
        market.clear(book(), lambda _: market.occam(order_book()))
    with pytest.raises(ValueError, match="in its shed"):
        market.clear(book(), lambda own: market.occam(own)._replace(shed=np.zeros(0, bool)))


def test_a_load_with_too_many_blocks_is_refused():
    with pytest.raises(ValueError, match="at most 2 blocks"):
        order_book(demands=[DemandBid(9, bids=(Block(1, 0.1),) * 3)])


def test_in_a_run_it_is_a_fault_of_the_rule(tmp_path):
    (tmp_path / "mine.py").write_text(
        "from mgcc.market import priority_list\n"
        "def rule(book):\n"
        "    return priority_list(book._replace(demands=book.demands[:1]))\n"
    )
    settings = tables(f"{tmp_path / 'mine.py'}:rule", load=[load(1, "a"), load(2, "b")])
    with pytest.raises(PolicyError, match=r"blocks do not fit its demands.*mine.py, line 3"):
        run(settings)


def test_the_rules_pickle():
    assert pickle.loads(pickle.dumps(RULES)) == RULES
