"""Thousands of brackets, digits or dots are bad input like any other."""

import pytest

from mgcc.runs import InputError, load_scenario
from support.seeds import in_tiers
from support.terminal import refusal

VALUES = {
    "lists": "[" * 5000 + "]" * 5000,
    "fewer lists": "[" * 300 + "]" * 300,
    "open lists": "[" * 5000,
    "tables": "{a=" * 3000 + "1" + "}" * 3000,
    "dotted table": "{" + "a." * 3000 + "a=1}",
    "digits": "9" * 5000,
    "fewer digits": "9" * 400,
    "hexadecimal": "0x" + "f" * 5000,
    "digits in a list": f"[{'9' * 5000}]",
}


@pytest.mark.parametrize("value", in_tiers(VALUES.values(), 1), ids=VALUES)
@pytest.mark.parametrize(
    "key", in_tiers(["seed", "grid.buy_price", "source.m1.policy_params.x"], 1)
)
def test_in_an_option_or_a_file(key, value, tmp_path):
    message = refusal("run", "occam-example", "--set", f"{key}={value}")
    assert key in message
    assert len(message) < 300
    assert key in refusal("sweep", "--out", tmp_path, "--vary", f"{key}=1,{value}")
    (tmp_path / "s.toml").write_text(f"{key} = {value}")
    assert "s.toml" in refusal("run", tmp_path / "s.toml")


@pytest.mark.parametrize(
    "argument",
    [
        f"--set={'a.' * 3000}a=1",
        f"--set=source.{'9' * 5000}.b=1",
        f"--set=hand_bid.{'9' * 5000}.b=1",
        f"--set=grid.buy_price.file={'9' * 5000}.csv",
        f"--set=feeder.file={'9' * 5000}",
        f"--set=market.clearing={'9' * 5000}.py:rule",
        "9" * 5000,
    ],
    ids=lambda argument: argument[:20],
)
def test_in_a_key_or_a_path(argument):
    assert refusal("run", argument).startswith("error: ")


def test_from_python():
    endless = []
    endless.append(endless)
    with pytest.raises(InputError, match="seed: is nested more than 50 deep"):
        load_scenario({"seed": endless})
    with pytest.raises(InputError, match="seed: is too large a number"):
        load_scenario("occam-example", {"seed": 10**5000})
    assert load_scenario("occam-example", {"seed": 2**31}).spec.seed == 2**31
