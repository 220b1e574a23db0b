"""A household's peak charges in a plan: each month's peak bounds every period's mean import."""

import numpy as np

from mgcc.market.formulation.sparse_programme import SparseProgramme
from mgcc.market.planning.sites import PeakCharges
from mgcc.market.quantities import Counts, Floats


def add_peaks(
    programme: SparseProgramme, peaks: PeakCharges, imported: Counts, hours: float
) -> Counts:
    """Returns the peaks, by charge and month. `imported` is by interval, and then by seller."""
    shape = (len(peaks.prices), peaks.month[-1] + 1)
    paid_kw, prices = np.zeros(shape), np.zeros(shape)
    paid_kw[:, 0] = peaks.paid_kw
    for month in range(shape[1]):
        prices[:, month] = peaks.prices[:, peaks.month == month].max(axis=1, initial=0)
    peak = programme.variables(paid_kw, np.where(prices > 0, np.inf, paid_kw), prices / hours)
    for by_month, applies in zip(peak, peaks.prices > 0, strict=True):
        periods, firsts, places = np.unique(
            peaks.period[applies], return_index=True, return_inverse=True
        )
        length_h = peaks.period_hours[applies]
        before_kw = peaks.period_kwh * (periods == 0) / length_h[firsts]
        rows = programme.constrain(
            [(by_month[peaks.month[applies][firsts]], -1)], -np.inf, -before_kw
        )
        programme.add_term(rows[places], imported[applies], (hours / length_h)[:, None])
    return peak


def import_caps(peaks: PeakCharges, peak_kw: Floats, import_kw: Floats, hours: float) -> Floats:
    """Each interval's planned import, and an even share of what its period has to spare."""
    highest_kw = np.where(peaks.prices > 0, peak_kw[:, peaks.month], np.inf)
    planned_kwh = np.bincount(peaks.period, import_kw) * hours
    planned_kwh[0] += peaks.period_kwh
    spare_kwh = highest_kw.min(axis=0, initial=np.inf) * peaks.period_hours
    spare_kwh -= planned_kwh[peaks.period]
    covered_h = np.bincount(peaks.period)[peaks.period] * hours
    cap_kw: Floats = import_kw + spare_kwh.clip(min=0) / covered_h
    return cap_kw
