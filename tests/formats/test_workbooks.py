"""Excel's ``.xlsx``."""

import datetime
import io
import re
import sys
import zipfile

import openpyxl
import pandas as pd
import pytest

import aoii_sparse as aoii
from aoii_sparse.formats.tables.groups import load_groups
from aoii_sparse.formats.tables.per_state import load_values

TWO = [[-2, 2], [3, -3]]
EDGES = [["from", "to", "rate"], ["up", "down", 2], ["down", "up", 3]]


def workbook(merged=(), **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        for cells in merged:
            sheet.merge_cells(cells)
    book.save(file := io.BytesIO())
    return file.getvalue()


def test_what_pandas_writes(read, same, Q):
    names = ("up, fast", 'the "slow" one', "down")
    pd.DataFrame(Q, names, names).to_excel(file := io.BytesIO(), startrow=2, startcol=1)
    same(source := read(file.getvalue()), Q)
    assert source.names == names


def test_a_number_keeps_its_value_beside_text_with_commas(read, same):
    same(
        read(workbook(Q=[["Rates, per hour"], [None, "a", "b"], ["a", None, 1.234], ["b", "2,5"]])),
        [[-1.234, 1.234], [2.5, -2.5]],
    )


def test_sheets_and_columns(read, same):
    same(read(workbook(About=[["Version", 2], ["From our logs"]], Rates=EDGES)), TWO)
    same(read(workbook(Rates=[["from", "to", "day", "night"], [0, 1, 2, 9], [1, 0, 3, 9]]), variable="day"), TWO)
    both = workbook(Day=EDGES, Night=[[0, 20], [30, 0]])
    with pytest.raises(aoii.FormatError, match=r"sheets 'Day', 'Night' all hold tables; .*variable="):
        read(both)
    same(read(both, variable="Day", columns="from,to,rate"), TWO)
    same(read(both, variable="Night", format="dense"), [[-20, 20], [30, -30]])


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ("=1/4", "formula in cell C3 of sheet 'Q' has no saved result"),
        ("#DIV/0!", "line 3: a cell holds the error '#DIV/0!'"),
        (datetime.datetime(2024, 1, 4), "line 3: '2024-01-04.*' is not a number"),
    ],
)
def test_a_cell_without_a_number(read, cell, message):
    with pytest.raises(aoii.FormatError, match=message):
        read(workbook(Q=[[], [None, "a", "b"], ["a", 0, cell], ["b", 3, 0]]))


def with_results(data, result, computed):
    """As a program saves it that stores this result for every formula, and has ``computed`` it or not."""
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(file := io.BytesIO(), "w") as new:
        for name in old.namelist():
            text = re.sub(rb"</f><v ?(/>|></v>)", b"</f><v>%g</v>" % result, old.read(name))
            new.writestr(name, text.replace(b'fullCalcOnLoad="1"', b"") if computed else text)
    return file.getvalue()


@pytest.mark.parametrize(
    ("formula", "computed"), [("=C2-C3", False), ("=1/2", False), ("=1/2", True), ("=2/$C$2", True)]
)
def test_a_zero_that_was_never_computed(read, formula, computed):
    with pytest.raises(aoii.FormatError, match=r"cell C4 of sheet 'Q' has no saved result, or a 0"):
        read(with_results(workbook(Q=[*EDGES, ["up", "off", formula]]), 0, computed))


def test_results_that_were_computed(read, same):
    same(read(with_results(workbook(Q=[*EDGES[:2], ["down", "up", "=C2+1"]]), 3, computed=False)), TWO)
    same(read(with_results(workbook(Q=[*EDGES, ["up", "down", "=C2-2"]]), 0, computed=True)), TWO)
    same(read(with_results(workbook(About=[["Sum", "=Q!C2"]], Q=EDGES), 0, computed=False)), TWO)


FAN = [[-3, 1, 2], [3, -3, 0], [3, 0, -3]]


@pytest.mark.parametrize(
    ("rows", "merged"),
    [
        ([EDGES[0], ["a", "b", 1], [None, "c", 2], ["b", "a", 3], ["c"]], "A2:A3 B4:B5 C4:C5"),
        ([["Rates"], EDGES[0], [None, None, "1/h"], [0, 1, 1], [None, 2, 2], [1, 0, 3], [2, 0, 3]],
         "A1:C1 A2:A3 B2:B3 A4:A5"),
        ([EDGES[0], ["a", "b", 1], [], ["a", "c", 2], ["b", "a", 3], ["c", "a", 3]], "A2:A3 B2:B3 C2:C3"),
        ([[None, None, "To"], [None, None, *"abc"], ["From", "a", 0, 1, 2], [None, "b", 3, 0, 0], [None, "c", 9, 0]],
         "C1:E1 A3:A5 C4:C5"),
        ([[None, *"abc", "note"], ["a", 0, 1, 2, "measured"], ["b", 3, 0], ["c", 3, 0, 0]], "E2:E4 C3:D3"),
    ],
    ids=["states and a rate", "title and header", "a tall row", "banners", "a note"],
)  # fmt: skip
def test_merged_cells(read, same, rows, merged):
    same(read(workbook(merged.split(), Q=rows)), FAN)


def test_what_pandas_merges(read, same):
    edges = pd.DataFrame([["a", "b", 1], ["a", "c", 2], ["b", "a", 3], ["c", "a", 3]], columns=EDGES[0])
    edges.set_index(["from", "to"]).to_excel(file := io.BytesIO())
    same(read(file.getvalue()), FAN)


def test_merged_groups(save):
    path = save(workbook(["B2:B3"], States=[["state", "group"], ["a", "up"], ["b"], ["c", "down"]]))
    assert load_groups(path, ["a", "b", "c"]) == {"a": "up", "b": "up", "c": "down"}


def test_a_merged_edge_is_not_counted_twice(read):
    rows = [[*EDGES[0], "cause"], [*EDGES[1], "wear"], [None, None, None, "rust"], EDGES[2]]
    with pytest.raises(aoii.FormatError, match="line 3: merged cells"):
        read(workbook(["A2:A3", "B2:B3", "C2:C3"], Q=rows))


def test_values_and_groups(save):
    path = save(workbook(States=[["state", "group", "threshold"], ["up", "a", 0.5], ["down", "b", 2]]))
    assert load_values(path, "threshold") == {"up": 0.5, "down": 2}
    assert load_groups(path, ["down", "up"]) == {"up": "a", "down": "b"}


def test_a_workbook_names_its_extra(read, monkeypatch):
    data = workbook(Rates=EDGES)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ImportError, match=r"aoii-sparse\[excel\]"):
        read(data)
