"""As the page on contributing says: one class, and one entry in the scenario's table."""

import pytest
from pydantic import Field

from mgcc.agents.specs.base import DerivedSpec
from mgcc.agents.specs.load import LoadSpec
from mgcc.runs import InputError
from mgcc.runs.inputs.scenario import loading
from support.scenarios import chain, of, simulate


class ElectrolyserSpec(DerivedSpec):
    p_max_kw: float
    price_per_kg: float

    @property
    def presented(self):
        worth = {"share": 1.0, "price": self.price_per_kg / 50}
        return LoadSpec(**self.shared, p_kw=self.p_max_kw, bids=[worth])


class WithElectrolysers(loading.ScenarioSpec):
    electrolyser: list[ElectrolyserSpec] = Field(default=[])


def test_it_bids_and_is_checked_like_any_other(monkeypatch):
    monkeypatch.setattr(loading, "ScenarioSpec", WithElectrolysers)
    device = {"name": "h2", "p_max_kw": 20, "price_per_kg": 5}
    settings = {"steps": 2, "grid": {"buy_price": [0.09, 0.11]}, "feeder": chain(0.01)}
    results = simulate(electrolyser=[device | {"bus": "1"}], **settings)
    assert of(results, "h2") == [-20, 0]
    assert "h2" in results.report()
    with pytest.raises(InputError, match=r"electrolyser\.h2\.bus: is required"):
        simulate(electrolyser=[device], **settings)
