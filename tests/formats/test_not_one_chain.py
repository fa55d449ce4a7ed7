"""Rows of two states and a number that are not the rates of one chain: logs, joined lists, and scaled ones."""

import datetime
import random

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import aoii_sparse as aoii

EDGES = "0,1,2\n1,2,3\n2,0,4\n1,0,5\n"
RATES = np.array([[-2, 2, 0], [5, -8, 3], [4, 0, -4]])
STAMPS = {
    "seconds": lambda time: f"{time:.2f}",
    "epoch": lambda time: str(1_700_000_000 + int(100 * time)),
    "dates": lambda time: (datetime.datetime(2024, 1, 1) + datetime.timedelta(hours=time)).isoformat(),
}


def events(seed, count, states):
    """A path of the chain, as (time, origin, target)."""
    draw, time, state = random.Random(seed), 0.0, states[0]
    for _ in range(count):
        time, target = time + 0.1 + draw.random(), draw.choice([other for other in states if other != state])
        yield time, state, target
        state = target


@given(
    st.integers(0, 99),
    st.sampled_from([["0", "1", "2"], ["up", "slow", "down"]]),
    st.sampled_from(list(STAMPS)),
    st.sampled_from(
        ["timestamp,from,to", "time,source,target", "created_at;old_state;new_state", "Date\tFrom\tTo", ""]
    ),
    st.booleans(),
)
def test_a_log_is_refused_as_one(read, seed, states, stamps, header, newest_first):
    rows = [(STAMPS[stamps](time), origin, target) for time, origin, target in events(seed, 12, states)]
    separator = next((mark for mark in ";\t" if mark in header), ",")
    lines = [separator.join(row) for row in (rows[::-1] if newest_first and header else rows)]
    with pytest.raises(aoii.FormatError, match="a log of events"):
        read("\n".join([header, *lines]))


@pytest.mark.parametrize("header", ["from,to,moment", "from,to,time", "from,to,timestamp", ""])
def test_a_log_whose_times_come_last(read, header):
    rows = sorted([*events(0, 9, "abc"), *events(1, 9, "abc")])  # of two machines, so that it is no path
    with pytest.raises(aoii.FormatError, match="a log of events"):
        read("\n".join([header, *(f"{origin},{target},{time}" for time, origin, target in rows)]))


@pytest.mark.parametrize("title", ["timestamp", "moment"])
def test_a_log_in_a_frame(title):
    with pytest.raises(ValueError, match="a log of events"):
        aoii.Source(pd.DataFrame(events(0, 12, "abc"), columns=[title, "from", "to"]))


def test_a_date_beside_the_rates_makes_no_log(read, same):
    same(read("date,from,to,rate\n" + "".join(f"2024-05-01,{line}\n" for line in EDGES.split())), RATES)


@pytest.mark.parametrize("header", ["", "from,to,rate\n"])
@pytest.mark.parametrize("between", ["", "\n", "# from,to,rate\n"])
@pytest.mark.parametrize("second", [EDGES, "1,0,0.5\n0,2,7\n0,1,0.1\n2,0,3\n"], ids=["same", "other"])
def test_two_lists_that_are_joined(read, header, between, second):
    with pytest.raises(aoii.FormatError, match=r"as if two lists were joined|a log of events"):
        read(header + EDGES + between + second)


def test_rates_that_are_meant_to_add_up(read, same):
    same(read(EDGES * 2, as_rates=True), 2 * RATES)
    same(read("from,to,rate\n" + "".join(f"{line}\n" * 2 for line in EDGES.split())), 2 * RATES)
    by_cause = "".join(f"{line},{cause}\n" for cause in ("wear", "rust") for line in EDGES.split())
    same(read("from,to,rate,cause\n" + by_cause), 2 * RATES)
    frame = pd.DataFrame([[0, 1, 2], [1, 2, 3], [2, 0, 4], [1, 0, 5]], columns=["from", "to", "rate"])
    with pytest.warns(UserWarning, match="start over at row 4"):
        same(aoii.Source(pd.concat([frame, frame])), 2 * RATES)


@pytest.mark.parametrize(
    "header",
    [
        *("ctmc x 1000", "ctmc 1000", "ctmc 1e-3", "STATES 3 x 1000\nTRANSITIONS 4", "from to rate_x1000"),
        *(f"from to {title}" for title in ("ratePer1000", "rate_per_1000h", "rate per 100k", "rate [1e-3/h]")),
        *(f"from to rate {unit}" for unit in ("(E-6)", "(10³)", "(1/1000h)", "(thousands)", "(ppm)", "(% per year)")),
    ],
)
def test_a_factor_in_a_header(read, header):
    with pytest.raises(aoii.FormatError, match=r"seems to change the numbers|a title or a factor"):
        read(f"{header}\n{EDGES}".replace(",", " "))


@pytest.mark.parametrize("header", ["ctmc # x 1000", "ctmc\n# x 1000", "# Transitions (CTMC) x 1000\n3 4"])
def test_a_factor_in_a_comment_on_a_header(read, same, header):
    with pytest.warns(UserWarning, match="is a comment, and is not applied"):
        same(read(f"{header}\n{EDGES}".replace(",", " ")), RATES)


@pytest.mark.parametrize("title", ["Rates of 2000", "CTMC 100 states", "Part of Q 100 x 100", "Tolerance 1e-6"])
def test_numbers_in_a_title_that_scale_nothing(read, same, title):
    same(read(f"{title}\nfrom,to,rate (s-1)\n{EDGES}"), RATES)
