"""How a table of results is printed."""

import numpy as np

from aoii_sparse.runtime.table import Table

STATES = np.arange(200)


def test_a_long_table_shows_the_rows_that_hold_results():
    table = Table(state=STATES, pi=np.where(STATES < 130, np.nan, 0.5), area=np.where(STATES < 135, np.nan, 2))
    lines = str(table).splitlines()
    assert [line.split() for line in lines[:2]] == [["state", "pi", "area"], ["135", "0.5", "2"]]
    assert lines[61:] == ["... and 140 more rows, of which 130 are empty"]


def test_a_column_is_left_out_only_if_it_is_empty_throughout():
    table = Table(state=STATES, rate=STATES / 2, pi=np.where(STATES < 130, np.nan, 0.5), error=np.full(200, ""))
    lines = str(table).splitlines()
    assert [line.split() for line in lines[:2]] == [["state", "rate", "pi"], ["0", "0"]]
    assert lines[-1] == str(Table(state=STATES)).splitlines()[-1] == "... and 140 more rows"
