"""Logs as people keep them. Each is compared with records that are written out by hand, or built without a reader."""

import gzip
import json
import sys
from datetime import datetime, timedelta
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from logs import FAULT_TRACE, fault_log, log_of
from shared import needs_shared

import aoii_sparse as aoii
from aoii_sparse.formats.logs import delimited

ROWS = [("a", 0, "up"), ("b", 1, "up"), ("a", 2.5, "down"), ("b", 3, "down"), ("a", 4, "up")]
RECORDS = [("a", [(0, "up"), (2.5, "down"), (4, "up")], 4), ("b", [(1, "up"), (3, "down")], 4)]
DICTS = [dict(zip(("subject", "time", "state"), row, strict=True)) for row in ROWS]
FRAME = pd.DataFrame(DICTS)
CSV = FRAME.to_csv(index=False, lineterminator="\n")


def records(log):
    rows = [(time, log.states[code]) for time, code in zip(log._times.tolist(), log._codes, strict=True)]
    spans = zip(log._owners, pairwise(log._firsts), log._ends, strict=True)
    return [(log.subjects[owner], rows[first:stop], end) for owner, (first, stop), end in spans]


@pytest.fixture
def load(tmp_path):
    def load(content, **options):
        (tmp_path / "log").write_bytes(content if isinstance(content, bytes) else content.encode())
        return aoii.load_log(tmp_path / "log", **options)

    return load


def of_times(cells, separator=","):
    return f"time{separator}state\n" + "".join(f"{cell}{separator}s{at}\n" for at, cell in enumerate(cells))


@needs_shared
def test_the_real_log_in_any_order():
    options = {"initial": "fault_end", "until": 349}
    assert records(aoii.load_log(FAULT_TRACE, **options)) == records(fault_log())
    frame = pd.DataFrame(json.loads(FAULT_TRACE.read_text()))
    shuffled = frame.sample(frac=1, random_state=0)
    newest_first = frame.sort_values("event_time", ascending=False, kind="stable")
    for rows in frame[::-1], newest_first, shuffled, shuffled.sort_values("event_time"):
        assert records(aoii.load_log(rows, "event_time", "event_type", "node_id", **options)) == records(fault_log())


FILES = {
    "plain": CSV,
    "gzip": gzip.compress(CSV.encode()),
    "utf-16": CSV.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "decimal commas": CSV.replace(",", ";").replace(".", ","),
    "hint": "sep=|\n" + CSV.replace(",", "|"),
    "spaces": CSV.replace(",", "   "),
    "padded": CSV.replace(",", " , "),
    "titled": "State log,,\nExported,2024-01-01,\n\n" + CSV + ",,\n\n",
    "comments": "# " + CSV.replace("b,1", "# restarted, twice\nb,1"),
    "joined": CSV + "\ufeff" + CSV,
    "markdown": "".join(f"| {line.replace(',', ' | ')} |\n" for line in CSV.replace("e\n", "e\n---,---,---\n").split()),
    "index": FRAME.to_csv(),
    "R": "subject time state\n" + "".join(f'"{at + 1}" "{a}" {b} "{c}"\n' for at, (a, b, c) in enumerate(ROWS)),
    "mining": CSV.replace("subject,time,state", "case:concept:name,time:timestamp,concept:name"),
    "disco": CSV.replace("subject,time,state", "Case ID,Complete Timestamp,Activity"),
    "identifiers": FRAME.rename(columns={"subject": "pump_id", "state": "colour"}).to_csv(index_label="id"),
    "json lines": FRAME.to_json(orient="records", lines=True),
    "wrapper": json.dumps({"status": "ok", "errors": [{"code": 1}], "result": {"items": DICTS}}),
    "nested": json.dumps([{"t": time, "data": {"host": host, "state": state}} for host, time, state in ROWS]),
    "by subject": json.dumps(
        [{"id": key, "events": rows[["time", "state"]].to_dict("records")} for key, rows in FRAME.groupby("subject")]
    ),
    "lists": json.dumps([["subject", "time", "state"], *ROWS]),
    "commented json": "// a log\n" + json.dumps(DICTS).replace("}]", "},]"),
    **{orient: FRAME.to_json(orient=orient) for orient in ("records", "columns", "index", "split", "table")},
}


@pytest.mark.parametrize("name", FILES)
def test_files(load, name):
    assert records(load(FILES[name])) == RECORDS


class Foreign:
    """What is used of a frame of polars."""

    columns = tuple(FRAME)

    def __getitem__(self, title):
        return pd.array(FRAME[title])


@pytest.mark.parametrize(
    "table",
    [
        FRAME,
        FRAME.set_index(["subject", "time"]),
        FRAME.convert_dtypes(),
        FRAME.astype("category"),
        FRAME.to_dict("list"),
        FRAME.to_records(),
        DICTS,
        Foreign(),
    ],
)
def test_tables_in_memory(table):
    assert records(aoii.load_log(table)) == RECORDS


def test_columns_by_place_or_key(load):
    assert records(load(CSV.partition("\n")[2], subject=1, time=2, state="3")) == RECORDS
    lists = {key: rows[["time", "state"]].to_dict("records") for key, rows in FRAME.groupby("subject")}
    assert records(load(json.dumps(lists), subject="key")) == RECORDS
    assert records(load(json.dumps(lists), sheet="b")) == [("", RECORDS[1][1], 3)]
    assert load("rack,slot,t,state\n1,1,0,a\n1,2,0,a\n", subject="rack,slot").subjects == ("1/1", "1/2")


def test_a_workbook(tmp_path):
    days = pd.Timestamp("2024-01-31 20:00") + pd.to_timedelta(FRAME.time, "h")
    apart = FRAME.assign(date=days.dt.normalize(), time=days.dt.time)
    with pd.ExcelWriter(path := tmp_path / "log.xlsx") as book:
        pd.DataFrame({"About": ["servers"]}).to_excel(book, sheet_name="Notes")
        FRAME.assign(time=days).to_excel(book, sheet_name="R&D", startrow=2, startcol=1, index=False)
        apart.to_excel(book, sheet_name="Apart", index=False)
        FRAME.replace("down", None).to_excel(book, sheet_name="Holes", startrow=2, index=False)
    for sheet in "R&D", "Apart":
        assert records(aoii.load_log(path, sheet=sheet, time_unit="h")) == RECORDS
    with pytest.raises(aoii.FormatError, match="'R&D', 'Apart', 'Holes' all hold tables"):
        aoii.load_log(path)
    with pytest.raises(aoii.FormatError, match="line 6: the state is missing"):
        aoii.load_log(path, sheet="Holes")


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%d %H:%M:%S",
        "%Y-%m-%dT%H:%M:%SZ",
        "%Y-%m-%d %H:%M:%S.000 +0530",
        "%Y/%m/%d %H:%M",
        "%d/%m/%Y %H:%M",
        "%m/%d/%y %I:%M %p",
        "%d.%m.%Y %H:%M:%S,000",
        "%d-%b-%Y %H:%M",
        "%B %d, %Y %I:%M:%S %p",
        "%a %b %d %H:%M:%S UTC %Y",
        "%a, %d %b %Y %H:%M:%S GMT",
        "%d/%b/%Y:%H:%M:%S -0700",
        "%Y%m%dT%H%M%SZ",
        "%Y%m%d%H%M%S",
    ],
)
def test_dates(load, form):
    hours = [0, 0.5, 12.5, 300]
    cells = [(datetime(2024, 2, 1, 12) + timedelta(hours=hour)).strftime(form) for hour in hours]
    log = load(of_times(cells, ";"), time_unit="hours")
    assert (log._times.tolist(), log.time_unit) == (hours, "h")


BERLIN = {"timezone": "Europe/Berlin", "time_unit": "h"}
AUTUMN = [f"2024-10-27 {clock}" for clock in ("01:30", "02:30", "02:00", "03:00")]


@pytest.mark.parametrize(
    ("cells", "options", "times"),
    [
        (["1700000000", "1700000060"], {}, [0, 60]),
        (["1700000000.001", "1700000000.003"], {}, [0, 0.002]),
        (["1700000000.000000001", "1700000000.000000004"], {"time_unit": "ns"}, [0, 3]),
        (["1700000000000", "1700000090000"], {"time_unit": "min"}, [0, 1.5]),
        (["1700000000000000001", "1700000000000000004"], {}, [0, 3e-9]),
        (["1700000000", "1700000060"], {"time_unit": "ms"}, [1700000000, 1700000060]),
        (["2024-03-31T01:00+01:00", "2024-03-31T03:00+02:00", "2024-03-31T02:00Z"], {}, [0, 3600, 7200]),
        (["2024-03-31 01:00 CET", "2024-03-31 03:00 CEST"], {}, [0, 3600]),
        (["2024-03-31 01:00", "2024-03-31 03:00", "2024-03-31T02:00Z"], BERLIN, [0, 1, 2]),
        (AUTUMN, BERLIN, [0, 1, 1.5, 2.5]),
        (AUTUMN[::-1], BERLIN, [0, 1, 1.5, 2.5]),
        (AUTUMN[:2], BERLIN | {"repeated_hour": "last"}, [0, 2]),
        (["01/02/2024", "01/03/2024"], {"day_first": True, "time_unit": "d"}, [0, 29]),
        (["01/02/2024", "01/03/2024"], {"day_first": False, "time_unit": "d"}, [0, 1]),
        (["23:00:00", "25:30:00", "2 days 00:00:00"], {"time_unit": "h"}, [23, 25.5, 48]),
        (["30 s", "2 min"], {}, [30, 120]),
        (['"1,250"', '"1,300.5"'], {}, [1250, 1300.5]),
        (['"1,250"', "2"], {"decimal": ","}, [1.25, 2]),
        (["1.250", "2"], {"decimal": ","}, [2, 1250]),
        (["１．５", "1\u202f200"], {}, [1.5, 1200]),
        (["2024-01-01 00:00:00", "2024-01-01 00:00:00.5"], {}, [0, 0.5]),
        (["2024-01", "2024-02"], {"time_unit": "d"}, [0, 31]),
        (["-2", "1"], {}, [-2, 1]),
    ],
)
def test_times(load, cells, options, times):
    assert load(of_times(cells), **options)._times.tolist() == times


def test_units_and_dates_in_titles(load):
    assert load("PTNUM,years,state\n1,0,1\n1,2,2\n").time_unit == "year"
    assert load("Time (ms),state\n0,a\n1500,b\n", time_unit="s")._times.tolist() == [0, 1.5]
    assert load("Date,state\n45000.25,a\n45001,b\n", time_unit="h")._times.tolist() == [0, 18]
    assert load("Date,Time,State\n31/01/2024,23:00,a\n01/02/2024,01:00,b\n", time_unit="h")._times.tolist() == [0, 2]


@pytest.mark.parametrize(
    "until", [48, "48", "2d", timedelta(days=2), "2024-01-03", datetime(2024, 1, 3), "2024-01-02T23:00Z", 1704236400]
)
def test_until(load, until):
    log = load(
        of_times(["2024-01-01T00:00+01:00", "2024-01-02T00:00+01:00", "2024-01-04T00:00+01:00"]),
        until=until,
        time_unit="h",
    )
    assert records(log) == [("", [(0, "s0"), (24, "s1")], 48)]
    assert log.states == ("s0", "s1")


def test_the_start_of_observation(load):
    assert records(load(CSV, initial="down", until=0.5)) == [("a", [(0, "up")], 0.5), ("b", [(0, "down")], 0.5)]
    assert records(load(CSV, until=0.5)) == [("a", [(0, "up")], 0.5)]
    assert records(load(CSV, origin=3)) == [("a", [(0, "down"), (1, "up")], 1), ("b", [(0, "down")], 1)]
    assert records(load(CSV, origin=3, polled=True)) == [("a", [(1, "up")], 1), ("b", [(0, "down")], 0)]
    dated = load(of_times(["2024-01-02"]), initial="new", origin="2024-01-01", until="2024-01-05", time_unit="day")
    assert records(dated) == [("", [(0, "new"), (1, "s0")], 4)]


def test_states(load):
    assert load("t,state\n0,10\n1,2.0\n2,2\n3,-1\n", initial=2.0).states == ("-1", "2", "10")
    assert load("t,state\n0,None\n1,up \n2,up\n3,NA\n", rename={"NA": "NA"}).states == ("NA", "None", "up")
    assert load("t,state\n0,Up\n1,up\n2,a\n3,A\n", rename={"Up": "up", "A": "A"}).states == ("A", "a", "up")
    holed = "t,state\n0,a\n1,\n3,a\n4,b\n"
    assert records(load(holed, rename={"": None})) == [("", [(0, "a")], 1), ("", [(3, "a"), (4, "b")], 4)]
    assert records(load(holed, rename={"": None}, polled=True)) == [("", [(0, "a"), (3, "a"), (4, "b")], 4)]


def test_stays(load):
    stays = "id,start,end,state\n1,5,,up\n1,0,0.30000000000000004,up\n1,0.3,2,down\n1,0.3,2,down\n"
    assert records(load(stays, until=9)) == [("1", [(0, "up"), (0.3, "down")], 2), ("1", [(5, "up")], 9)]
    outages = "host,Start Time,End Time,status\nx,2024-01-02,2024-01-03,down\nx,2024-01-05,9999-12-31,down\n"
    log = load(outages, initial="up", between="up", origin="2024-01-01", until="1w", time_unit="day")
    assert records(log) == [("x", [(0, "up"), (1, "down"), (2, "up"), (4, "down")], 7)]
    ended = load("start,end,state\n0,2,ill\n2,2,dead\n", until=5)
    assert records(ended) == [("", [(0, "ill"), (2, "dead")], 2)]


def test_moves_from_one_state_to_another(load, caplog):
    moves = "time,from,to\n1,1,2\n2,3,1\n2,2,3\n5,1,2\n"
    assert records(load(moves, origin=0)) == [("", [(0, "1"), (1, "2"), (2, "1"), (5, "2")], 5)]
    assert "missing" not in caplog.text
    load(moves + "6,3,1\n")
    assert "first in line 6" in caplog.text
    assert "first move is not counted" in caplog.text


def test_ties(load):
    tied = "t,state\n0,a\n1,b\n1,c\n2,a\n"
    assert load(tied).states == ("a", "c")
    assert load(tied, ties="first").states == ("a", "b")
    assert load("t,state\n2,a\n1,c\n1,b\n0,a\n").states == ("a", "c")


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.lists(st.lists(st.integers(0, 2), min_size=1, max_size=8), min_size=1, max_size=3), st.randoms())
def test_two_states_that_alternate_need_no_order(gaps, random):
    rows = [(who, 1.0 + time, "du"[at % 2]) for who, own in enumerate(gaps) for at, time in enumerate(np.cumsum(own))]
    rows += [(9, time, "du"[time % 2 == 0]) for time in (3, 1, 2)]  # so that the rows are plainly in no order
    right = log_of([(who, 0, "u") for who in {row[0] for row in rows}] + rows, 20)
    shuffled = random.sample(rows[:-3], len(rows) - 3) + rows[-3:]
    log = aoii.load_log(pd.DataFrame(shuffled, columns=["subject", "time", "state"]), initial="u", until=20)
    assert records(log) == records(right)


@pytest.mark.parametrize("last", ["40", '"40,0"'])
def test_pieces_are_joined(load, monkeypatch, last):
    monkeypatch.setattr(delimited, "_PIECE_CELLS", 21)
    rows = [(f"n{at % 3}", at, f"s{at % 11}") for at in range(41)]
    text = "node,time,state\n" + "".join(f"{who},{last if time == 40 else time},{state}\n" for who, time, state in rows)
    assert records(load(text)) == records(log_of(rows, 40))


def test_dates_that_change_their_layout_after_the_first_rows(load):
    cells = [f"2024-01-01T{minute // 60:02}:{minute % 60:02}:00+01:00" for minute in range(100)]
    for last, seconds in ("01:40:00+00:00", 9600), ("01:40:00.5+01:00", 6000.5), ("01:40:00 CET", 6000):
        assert load(of_times([*cells, f"2024-01-01T{last}"]))._times.tolist() == [*range(0, 6000, 60), seconds]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ('Log\n\nt,state,note\n0,a,"x\ny"\n\n# c\n,,\n1,,z\n', {}, "line 9: the state is missing"),
        ("t,state\n0,a\n1,NA\n", {}, r"line 3: the state is missing \('NA'\)"),
        ("t,state\n0,Up\n1,down\n2,up \n", {}, "line 4: the state 'up' may be another spelling of 'Up' in line 2"),
        ("t,state\n0,1\n1,01\n", {}, "line 3: the state '01' may be another spelling"),
        ("t,state\n0,a\n,b\n", {}, "line 3: the time is missing"),
        ("t,state\n0,a\ninf,b\n", {}, "line 3: the time is missing"),
        ("t,state\n0,a\nTotal,1\n", {}, "line 3: the time 'Total' is no number"),
        ("t,state\n0,a\n1,5,b\n", {}, "line 3: it has more cells"),
        ("t,state\n0,a\n1,5,b,c\n", {}, "line 3: it has more cells"),
        ('t,state\n0,a\n1,"b\n2,c\n', {}, "line 3: a double quote opens"),
        ("case,t,state\n1,0,a\n,1,b\n", {}, "line 3: the subject is missing"),
        ("t,state\n", {}, "no rows"),
        ("[]", {}, "no rows"),
        ("x,y,z\n0,a,b\n", {}, "no column is plainly the time; give time=.* 'x', 'y', 'z'"),
        ("host,device,t,state\n1,1,0,a\n", {}, "any of 'host', 'device' may be the subject"),
        (CSV, {"state": "stat"}, "no column 'stat'"),
        (CSV, {"initial": "Down"}, "give 'down' if that is meant"),
        (CSV, {"initial": "dwn"}, "give 'down' if that is meant"),
        (CSV, {"until": "2d"}, "time.unit"),
        (CSV, {"until": "2024-01-01"}, "no dates"),
        (CSV, {"until": -1}, "no state is seen"),
        (CSV, {"timezone": "Berlin"}, "give a name such as Europe/Berlin"),
        (CSV, {"ties": "both"}, "give 'first' or 'last'"),
        ("t,state\n1,a\n-1,b\n", {"initial": "a"}, "line 3: it is before time 0"),
        ("t,state\n2,a\n0,a\n1,b\n1,c\n", {}, "line 5: the rows are in no order.* in line 4; give ties="),
        (of_times(["01/02/2024", "01/03/2024"]), {}, "line 2: .* may be 2024-02-01 or 2024-01-02; give day_first="),
        (of_times(["13/02/2024", "02/14/2024"]), {}, "line 3: .* is no date with the day first"),
        (of_times(["2024-02-28", "2024-02-30"]), {}, "line 3: '2024-02-30' is no time"),
        (of_times(["2024-02-28", "0001-01-01"]), {}, "line 3: .* is not within"),
        (of_times(["2024-01-01"]), {"until": 20240201}, "may be a date or a span"),
        (of_times(["24-01-15", "24-01-16"]), {}, "line 2: .* may start or end with its year"),
        ("date,time,state\n2024-01-01,930,a\n", {}, "any of 'date', 'time' may be the time"),
        (of_times(["Jan 5 12:00:00"]), {}, "line 2: .* with its year"),
        (
            of_times(["2024-01-01T00:00Z", "2024-01-01T01:00"]),
            {},
            "line 3: its time has no zone, unlike that of line 2",
        ),
        (of_times(["2024-01-01 00:00 IST"]), {}, "line 2: the zone IST"),
        (of_times(["2024-03-31 01:30", "2024-03-31 02:30"]), BERLIN, "line 3: clocks in Europe/Berlin skipped"),
        (of_times(AUTUMN[:2]), BERLIN, "line 3: clocks showed .* twice"),
        (of_times(["23:00", "23:30", "00:10"]), {}, "line 4: the clock seems to pass midnight"),
        (of_times(["1700000000", "0", "1700000001"]), {}, "line 3: 0 is no Unix stamp"),
        (of_times(['"1,250"', "2"]), {}, "line 2: .* decimals or thousands"),
        ("start,end,state\n0,2,a\n1,3,b\n", {}, "line 3: the stay starts before the end of that in line 2"),
        ("start,end,state\n2,1,a\n", {}, "line 2: the stay ends before"),
        ("start,end,state\n0,1,a\n2,3,a\n", {}, "give between="),
        ('[\n{"t": 0, "state": "{", "x": {}},\n{"t": 1}\n]', {}, r"line 3 \(record 2\): the state is missing"),
        ('{"t": 0, "state": "a"}\n\n{"t": 1, "sta', {}, "line 3: it is not JSON"),
        ("[" * 100_000, {}, "nested too deeply"),
        ("," * 20_000 + "\n1", {}, "the limit is 16,384"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_refusals(load, content, options, message):
    with pytest.raises(ValueError, match=message):
        load(content, **options)


def test_a_frame_names_its_own_rows():
    with pytest.raises(aoii.FormatError, match="row 11: the state is missing"):
        aoii.load_log(pd.DataFrame({"t": [0, 1], "state": [1, np.nan]}, index=[10, 11]))


def test_it_says_what_it_took(load, caplog):
    text = "PTNUM,age,years,state\n" + "".join(f"7,50,{year},{year // 4}\n" for year in range(8))
    load(text)
    for words in "time 'years', state 'state', subject 'PTNUM'", "until its last time, 7 year", "give polled=True":
        assert words in caplog.text
    caplog.clear()
    assert load(text, polled=True)._times.size == 8
    assert len(caplog.records) == 1


@pytest.mark.parametrize(
    ("cells", "options", "times"),
    [
        (["0", "1/4", "1.5"], {}, [0, 0.25, 1.5]),
        (["1/4", "1/2", "1,5"], {}, [0.25, 0.5, 1.5]),
        (["1/4", "101/2"], {}, [0.25, 50.5]),
        (["1/4", "1/2"], {"time_unit": "h"}, [0.25, 0.5]),
        (["1/2h", "1h30min", "1e4s"], {}, [1800, 5400, 10_000]),
    ],
)
def test_fractions_and_sums_as_times(load, cells, options, times):
    assert load(of_times(cells, ";"), **options)._times.tolist() == times


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (of_times(["1/4", "1/5"]), {}, "line 2: '1/4' may be a date or a fraction"),
        (of_times(["1/2024", "2/2024"]), {"time_unit": "month"}, "line 2: '1/2024' may be a month"),
        (of_times(["0", "1/0"]), {}, "line 3: the fraction '1/0'"),
        ("start (h),end (min),state\n0,60,up\n", {}, "differ in their units"),
        ("start,end\n1,2\n5,7\n", {}, "add a column of states"),
    ],
)
def test_tables_that_could_be_misread(load, content, options, message):
    with pytest.raises(aoii.FormatError, match=message):
        load(content, **options)


CASES = "case,time,state\na,0,open\na,1,held\na,3,open\nb,90,open\nb,92,held\n"


@pytest.mark.parametrize(
    ("content", "doubt"),
    [
        (CASES, "95% of the time observed is after"),
        ("state,hours\nup,7\ndown,2\nup,9\ndown,1\nup,5\ndown,3\n", "the lengths of the stays"),
        ("start,duration,state\n0,1,up\n5,1,down\n", "whatever 'duration' says"),
        ("time,end,state\n0,1,up\n5,6,down\n", "whatever 'end' says"),
        ("tstart,tstop,event\n0,3,ill\n3,5,censor\n", "'event' is taken as the state during each stay"),
        ("start,stop,status\n0,3,0\n3,5,1\n", "'status' is taken as the state during each stay"),
        (of_times(f"2024-10-27 {clock}" for clock in ("01:30", "02:40", "02:10", "03:30")), "daylight saving ended"),
    ],
)
def test_it_doubts_a_log_that_may_mean_something_else(load, caplog, content, doubt):
    load(content)
    assert len(caplog.messages) == 2
    assert doubt in caplog.messages[1]


@pytest.mark.parametrize(
    ("content", "state", "is_doubted"),
    [
        ("tstart,tstop,istate,event\n0,3,well,ill\n3,5,ill,censor\n", "event", True),
        ("tstart,tstop,istate,event\n0,3,well,ill\n3,5,ill,censor\n", "istate", False),
        ("start,end,event\n0,3,up\n3,5,down\n", "event", False),
        ("start,end,status\n0,3,up\n3,5,down\n", None, False),
        ("time,event\n0,up\n3,down\n", None, False),
    ],
)
def test_only_a_likely_outcome_of_a_stay_is_doubted(load, caplog, content, state, is_doubted):
    load(content, state=state)
    assert ("survival data" in caplog.text) == is_doubted


def test_it_doubts_that_a_log_of_changes_is_polled(load, caplog):
    load(of_times(range(60)), polled=True)
    assert "if each row is a change" in caplog.messages[1]


def test_each_subject_may_end_at_its_last_row(load):
    expected = [("a", [(0, "open"), (1, "held"), (3, "open")], 3), ("b", [(90, "open"), (92, "held")], 92)]
    assert records(load(CASES, until="last")) == expected


def test_a_series_of_short_floats_over_its_times():
    log = aoii.load_log(pd.Series(np.float32([0.1, 0.2]), [1.0, 2.5]), initial=0.2)
    assert records(log) == [("", [(0, "0.2"), (1, "0.1"), (2.5, "0.2")], 2.5)]


def test_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match=r"aoii-sparse\[logs\]"):
        aoii.load_log("log.csv")


@pytest.mark.parametrize(("until", "is_doubted"), [(45, False), (180, True)])
def test_an_end_far_past_the_rows_is_doubted(until, is_doubted, caplog):
    log = aoii.load_log({"time": list(range(40)), "state": ["up", "down"] * 20}, until=until)
    assert log.duration == until
    assert ("no row is later than 39" in caplog.text) == is_doubted
