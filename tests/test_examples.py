import runpy
import subprocess
import sys
from pathlib import Path

import pytest

from mgcc.runs import MicrogridModel, run
from support.scenarios import load, source, tables

EXAMPLES = Path(__file__).parents[1] / "examples"
SCRIPTS = sorted(path.name for path in EXAMPLES.glob("*.py") if path.name != "plain_client.py")


@pytest.mark.parametrize("name", SCRIPTS)
def test_it_runs(name, capfd, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(EXAMPLES / name), run_name="__main__")
    assert any(character.isdigit() for character in capfd.readouterr().out)


def test_the_plain_client_earns_what_its_markup_should():
    sources = [source("unit", 10, 0.1, policy="remote")]
    remote = {"endpoint": "tcp://127.0.0.1:*", "deadline_s": 30}
    model = MicrogridModel(tables(steps=4, source=sources, load=[load(8)], remote=remote))
    command = [sys.executable, EXAMPLES / "plain_client.py", model.endpoint, "unit"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as client:
        while model.running:
            model.step()
        assert client.stdout.read() == "profit 0.40\n"


@pytest.mark.parametrize(("load_kw", "price"), [(35, 0.11), (70, 0.2)])
def test_the_learner_raises_its_price_only_if_it_is_pivotal(load_kw, price):
    island = runpy.run_path(str(EXAMPLES / "pivotal_seller.py"))["island"]
    uniform, as_bid = (run(island(load_kw, pricing)) for pricing in ("uniform", "pay-as-bid"))
    assert uniform.intervals.price.tail(96).median() == pytest.approx(price)
    assert uniform.summary["consumer_surplus"] < as_bid.summary["consumer_surplus"]
