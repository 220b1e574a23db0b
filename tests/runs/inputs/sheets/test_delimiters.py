import csv
import io
import itertools

import pytest

from mgcc.runs.errors import InputError
from mgcc.runs.inputs.sheets.cells import read_sheets, text_sheet

STAMPS = ["2024-02-{} 08:15", "2/{}/2024, 8:15:00 AM", "Wed, {} Feb 2024 08:15:00 GMT"]
TEXTS = ["Maker{0} Network{0} Town", "a{0}b", "Road 5{0} Town", "x{0}\ny{0}z", '5" pipe{0} 6" pipe']


def cells_of(sheet):
    return [sheet.row(row) for row in range(len(sheet))]


@pytest.mark.parametrize(("delimiter", "other"), list(itertools.permutations("\t;|,", 2)))
def test_a_table_is_read_as_it_was_written_whatever_its_text_holds(delimiter, other):
    headers = [[], [["time", "kW", "site"]], [["time", "kW", f"site{other} group"]]]
    numbers = ["1.5"] if delimiter == "," else ["1.5", "1,5"]
    quotings = [csv.QUOTE_MINIMAL, csv.QUOTE_ALL]
    for header, stamp, number, text, quoting in itertools.product(
        headers, STAMPS, numbers, TEXTS, quotings
    ):
        rows = header + [[stamp.format(day), number, text.format(other)] for day in (14, 15, 16)]
        file = io.StringIO()
        csv.writer(file, delimiter=delimiter, quoting=quoting, lineterminator="\n").writerows(rows)
        assert cells_of(text_sheet(file.getvalue())) == rows, file.getvalue()


@pytest.mark.parametrize(
    ("header", "row", "delimiter"),
    [
        ("time,kW,cards", "2024-02-14,1.5,1234567;2345678;3456789;4567890", ","),
        ("time, kW, site", "2024-02-14, 1.5, a; b", ","),
        ("time,\tkW", "2024-02-14,\t1.5", ","),
        ("Meter A, Town", "2024-02-14;1,5", ";"),
        ("Zeit;Leistung, kW", "14.02.2024 08:15;1.234,5 kW;", ";"),
        ("name,bus,note", "house,b1,old; to be checked", ","),
        ("name;bus;note", "house;b1;old, to be checked", ";"),
        ("kW", "1,5", ";"),
        ('"Power, kW"', "1,5", ";"),
    ],
)
def test_the_delimiter_of_an_awkward_file(header, row, delimiter):
    assert text_sheet("\n".join([header, row, row, row])).delimiter == delimiter


@pytest.mark.parametrize(
    ("setting", "mark"), [("tab", "\t"), ("TAB", "\t"), ("\\t", "\t"), ("~", "~"), ("space", " ")]
)
def test_a_given_delimiter_overrules_the_file(tmp_path, setting, mark):
    (path := tmp_path / "a.csv").write_text(f"sep=;\na;b{mark}c\n1;2{mark}3\n")
    (sheet,) = read_sheets(path, delimiter=setting)
    assert cells_of(sheet) == [["a;b", "c"], ["1;2", "3"]]


@pytest.mark.parametrize("setting", ["", ";;", "t", '"', "\n"])
def test_an_impossible_delimiter_is_refused(setting):
    with pytest.raises(InputError, match="set delimiter to one sign"):
        text_sheet("a,b\n1,2\n", setting)


def test_a_workbook_has_no_delimiter(tmp_path):
    with pytest.raises(InputError, match="delimiter is for text files only"):
        read_sheets(tmp_path / "a.xlsx", delimiter=";")
