"""A source's least times up and down in a plan, against every way of running it."""

from itertools import product

import numpy as np
import pytest

from mgcc.market import DemandBid, Offer, Terms, order_book
from mgcc.market.formulation.backends import solve
from mgcc.market.formulation.sparse_programme import SparseProgramme
from mgcc.market.planning.books import stacked
from mgcc.market.planning.sources import add_switches
from mgcc.market.planning.window import SOURCE, BookSeries, Window

AVAILABLE = [1, 1, 0, 1, 1, 1]
LEAST_UP, LEAST_DOWN = 5, 2


def allowed(pattern, running, since):
    for on, available in zip(pattern, AVAILABLE, strict=True):
        if on != running and available and since < (LEAST_UP if running else LEAST_DOWN):
            return False
        since, running = since + 1 if on == running else 1, on
    return True


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize(("running", "since"), [(True, 1), (False, 1), (False, np.inf)])
def test_a_unit_keeps_its_least_times_unless_it_loses_its_availability(running, since, exact):
    sources = np.zeros(1, SOURCE)
    sources[["least_up", "least_down", "most_starts", "cooling"]] = LEAST_UP, LEAST_DOWN, np.inf, 1
    sources[["running", "since_switch"]] = running, since
    book = order_book([Offer(5.0)], demands=[DemandBid(1.0)])
    books = BookSeries.repeating(book, [Terms(hours=1.0)] * len(AVAILABLE))
    books.offers["p_max_kw"][:, 0] *= AVAILABLE
    window = Window(books, sources, np.zeros(len(books), int), None, None)
    for pattern in product(*(range(share + 1) for share in AVAILABLE)):
        programme = SparseProgramme()
        on = programme.variables(0.0, AVAILABLE)
        add_switches(programme, window, stacked(window), 0, on, exact)
        programme.fix(on, pattern)
        assert bool(solve(programme.problem())) == allowed(pattern, running, since), pattern
