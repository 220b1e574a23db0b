"""Sharing a test's cases out between the quick, the slow and the thorough tests."""

import pytest


def in_tiers(cases, quick, in_ci=None):
    """The first `quick` are quick tests, and the others slow. A tuple holds several arguments.

    Those beyond the first `in_ci` are left to `make test-thorough`.
    """
    tiered = []
    for place, case in enumerate(cases):
        marks = [pytest.mark.slow] * (place >= quick)
        marks += [pytest.mark.thorough] * (in_ci is not None and place >= in_ci)
        tiered.append(pytest.param(*(case if isinstance(case, tuple) else [case]), marks=marks))
    return tiered


def seeds(quick, all_told, in_ci=None, first=0):
    """So many seeds for a test on random cases, from `first` on."""
    return in_tiers(range(first, first + all_told), quick, in_ci)
