"""Names stay text in a spreadsheet, whatever mark it splits rows at, and come back as they were."""

import csv
import io
import random

import pandas as pd
import pytest

from mgcc.runs import load_results
from mgcc.runs.results.files.csv_files import read_table, write_table
from support.scenarios import load, simulate

NAMES = ["x;=1+1", "x;=1+1;", "x\t@a", "x|=a", "x\n=1", 'x;"=1"', "x; -1", "x;'=1", "=a;=b", "a;b"]


def formulas(path, separator):
    rows = csv.reader(io.StringIO(path.read_bytes().decode(), newline=""), delimiter=separator)
    return [cell for row in rows for cell in row if cell.lstrip().startswith(tuple("=+-@"))]


def test_names_are_no_formulas_in_any_table_and_come_back(tmp_path):
    simulate(load=[load(1, name) for name in NAMES]).save(tmp_path, report=False)
    again = load_results(tmp_path)
    assert sorted(again.dispatch.agent) == sorted(NAMES)
    assert set(NAMES) < set(again.bills.agent)
    for path in tmp_path.glob("*.csv"):
        assert [formulas(path, separator) for separator in ";\t|"] == [[], [], []]


@pytest.mark.slow
def test_random_names_and_headers_are_no_formulas_and_the_names_come_back(tmp_path):
    rng, path = random.Random(0), tmp_path / "table.csv"
    for _ in range(300):
        header, *names = (
            "".join(rng.choices("x;;|\t\r\n,'\" ==+-@", k=rng.randint(1, 6))) for _ in range(7)
        )
        table = pd.DataFrame({"agent": names[:3], header: [1.5, None, 2], "bus": names[3:]})
        write_table(table, path)
        assert [formulas(path, separator) for separator in ",;\t|"] == [[]] * 4, path.read_bytes()
        again = read_table(path, "UTC")
        assert [*again.agent, *again.bus] == names
        assert again.iloc[:, 1].tolist() == pytest.approx([1.5, float("nan"), 2], nan_ok=True)


def test_names_that_release_1_stored_read_as_they_did(tmp_path):
    (path := tmp_path / "bills.csv").write_text(
        'agent,cost\nx;=1,1.0\nx;\'=1,1.0\n\'=a;\'=b,1.0\n"a,;\'=""b""",1.0\n'
    )
    assert read_table(path, "UTC").agent.tolist() == ["x;=1", "x;'=1", "=a;'=b", 'a,;\'="b"']
