"""Files of measured delays, as people's tools write them."""

import csv
import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from shared import SHARED, needs_shared

import aoii_sparse as aoii
from aoii_sparse import FormatError
from aoii_sparse.cli import main
from aoii_sparse.formats.delays import load_delays

TIMES = [0.31, 0.28, 0.45]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("delays") / "delays.txt"

    def read(text, column=None):
        """Here | ends a line, unless the text has several."""
        path.write_text((text if "\n" in text else text.replace("|", "\n")) + "\n", encoding="utf-8")
        return load_delays(path, column)

    return read


@pytest.mark.parametrize(
    "text",
    [
        "0.31|0.28|0.45",
        "0.31,0.28,0.45",
        "0.31 0.28 0.45",
        "0,31|0,28|0,45",
        "0,31;0,28;0,45",
        "[0.31, 0.28, 0.45]",
        "[1] 0.31 0.28 0.45",
        '{"a": 0.31, "b": 0.28, "c": 0.45}',
        '{"0": 0.31, "1": 0.28, "2": 0.45}',
        '{"rtt": [0.31, 0.28, 0.45], "seq": [1, 2, 3]}',
        '[{"seq": 1, "rtt": 0.31}, {"seq": 2, "rtt": 0.28}, {"seq": 3, "rtt": 0.45}]',
        "a,b,c|0.31,0.28,0.45",
        "latency,0.31,0.28,0.45",
        "seq,1,2,3|rtt,0.31,0.28,0.45",
        "wifi|0.31|0.28|0.45",
        "Latency of run 3|0.31|0.28|0.45||Measured on 3 May",
        "a,0.31|b,0.28|c,0.45",
        "1,0.31|2,0.28|3,0.45",
        ",0|0,0.31|1,0.28|2,0.45",
        "0    0.31|1    0.28|2    0.45|Name: rtt, dtype: float64",
        "    rtt  size|0  0.31    64|1  0.28    99|2  0.45    70",
        '"","x"|"1",0.31|"2",0.28|"3",0.45',
        "rtt,seq|0.31,1|0.28,2|0.45,3",
        "n,delay|1,0.31|2,0.28|3,0.45",
        "#,delay|1,0.31|2,0.28|3,0.45",
        "# rtt bytes|0.31 64|0.28 99|0.45 70",
        "size;Response Time;jitter|64;0,31;0,1|99;0,28;0,2|70;0,45;0,1",
        "seq response time (ms)|1 0.31|2 0.28|3 0.45",
        "seq,time,ttl|1,0.31,57|2,0.28,57|3,0.45,57",
        "time,rtt|10,0.31|20,0.28|30,0.45",
        "timestamp,value|2024-05-01 12:00:00,0.31|2024-05-01 12:00:01,0.28|2024-05-01 12:00:02,0.45",
        "rtt,avg_rtt,hop_count|0.31,0.31,4|0.28,0.295,5|0.45,0.35,3",
        "Link test,|Probes,3||probe,latency|,ms|p1,0.31|p2,0.28|p3,0.45||Exported by the lab,",
        "Latency test,Lab A|seq,rtt|-,-|1,0.31|2,0.28|3,0.45",
        "seq,ms|1,0.31|2,0.28|3,0.45",
        "ms|0.31|0.28|0.45",
        "seq,rtt|1,0.31|2,0.28|seq,rtt|3,0.45",
        "probe,latency|p1,0.31|p2,0.28|p3,0.45|Mean,0.347|Std Dev,0.09|p95,0.44|N,3|75%,0.38|Grand Total,1.04",
        "probe,latency|p94,0.31|p95,0.28|p96,0.45",
        "latency,note|0.31,|0.28,|0.45,|0.347,average",
        "0.31|0.28|0.45|Mean: 0.347|max 0.45",
        "latency,lost,status|0.31,0,ok|0.28,False,200|0.45,,OK",
        "rtt,success|0.31,true|0.28,1|0.45,yes",
        "0.31 s|280 ms|450000us",
        "0,31 s|280 ms|0,45 s",
        "latency,unit|0.31,s|280,ms|0.0075,min",
        "1 0.31 s|2 280 ms|3 450 ms",
        "delay (s)|0.31|280 ms|0.45",
        ",delay|0,0 days 00:00:00.310000|1,0 days 00:00:00.280000|2,0 days 00:00:00.450000",
        "0   0 days 00:00:00.310000|1   0 days 00:00:00.280000|2   0 days 00:00:00.450000|dtype: timedelta64[ns]",
        "0:00:00.31|00:00.28|P0DT0H0M0.45S",
        "sent,received|1,1.31|2,2.28|3,3.45",
        "rx_time,id,tx_time|1714564800.31,a,1714564800|1714564801.28,b,1714564801|1714564802.45,c,1714564802",
        "start_s,end_ms|1,1310|2,2280|3,3450",
        "sent_at,received_at|2024-05-01 23:59:59.9,2024-05-02 00:00:00.21|2024-05-01T12:00:00Z,"
        "2024-05-01T14:00:00.28+02:00|2024-05-01 12:00:00,2024-05-01 12:00:00.450000000",
        "| seq | rtt |\n|---|---|\n| 1 | 0.31 |\n| 2 | 0.28 |\n| 3 | 0.45 |",
    ],
)
def test_times(read, text):
    found = read(text)
    assert (found.times.tolist(), found.weights, found.lost) == (TIMES, None, 0)


@pytest.mark.parametrize(
    "text",
    [
        "latency,packets|0.1,90|0.5,9|2,1",
        "count;delay_ms|1;2|90;0,1|9;0,5|0;7",
        "latency,Number of samples|0.1,90000000000|0.5,9e9|2,1e9|Total,1e11",
        "rtt,share|0.1,0.9|0.5,0.09|2,0.01",
        "rtt,%|0.1,90|0.5,9|2,1",
        "rtt,percent|0.1,90%|0.5,9%|2,1%",
        "rtt,count,percent,cumulative|0.1,90,90,90|0.5,9,9,99|2,1,1,100",
        "bucket,frequency|0.1,90|0.5,9|2,1",
        "latency,count|0.1,90|0.5,9|2,1|timeout,0",
        "latency,0.1,0.5,2|count,90,9,1",
        "# delay,count|0.1,90|0.5,9|2,1",
        "     90 0.1|      9 0.5|      1 2",
    ],
)
def test_histograms(read, text):
    times, weights = read(text).link().delay.atoms(0)
    assert times.tolist() == [0.1, 0.5, 2]
    assert weights == pytest.approx([0.9, 0.09, 0.01], rel=1e-15)


@pytest.mark.parametrize(
    ("text", "lost"),
    [
        ("timeout|0.31|NaN|0.28|*|0.45|Request timed out.", 4),
        ('rtt|0.31|""|0.28|0.45', 1),
        ("[0.31, None, 0.28, nan, 0.45]", 2),
        ("seq,rtt|1,|2,0.31|3,0.28|4,-1|5,0.45|6,", 3),
        ("probe,rtt|a,0.31|b,0.28|c,0.45|d,", 1),
        ("probe,rtt|ping1,timeout|b,0.31|c,0.28|d,0.45", 1),
        ("rtt,unit|,s|0.31,s|280,ms|450,ms", 1),
        ("seq rtt|1 0.31|2|3 0.28|4 0.45", 1),
        ("seq,rtt|1,0.31|2,0.28|5,0.45", 2),
        ("seq,rtt|5,0.31|1,0.28|2,0.45", 2),
        ("seq,rtt|0,0.31|1460,0.28|4380,0.45", 1),
        ("seq,rtt|65534,0.31|65535,0.28|1,0.45", 1),
        ("seq,rtt|1,0.31|2,lost|4,0.28|1,0.45|2,lost", 3),
        ("seq,rtt|1,0.31|2,lost|2,0.28|3,0.45", 1),
        ("seq,rtt|1,0.31|,lost|4,0.28|5,0.45", 2),
        ("seq;rtt|1,0;0,31|2,0;-1,0|4,0;0,28|5,0;0,45", 2),
        ("3.1e-01|-1.000e+00|2.8e-01|4.5e-01", 1),
        ("0.31 ms|-1 ms|0.28 ms|0.45 ms", 1),
        ("0.31,,0.28,0.45", 1),
        ('[{"rtt": 0.31}, {"error": "no route"}, {"rtt": 0.28}, {"rtt": 0.45}]', 1),
        ("rtt,status|0.31,0|,11010|0.28,0|0.45,0", 1),
        ("rtt,code|0.31,200|,504|0.28,200|0.45,204", 1),
        ("rtt,dropped,timeout|0.31,0,0|,0,1|0.28,0,0|0.45,0,0", 1),
        ("rtt,lost_count|0.31,0|,1|0.28,0|0.45,0", 1),
        ("status,rtt|ok,0.31|ok,0.28|ok,0.45|lost,1000", 1),
        ("latency,count|0.31,1|0.28,1|0.45,1|,2|timeout,5", 7),
        ("latency,lost|0.31,0|0.28,0|0,1|0.45,0", 1),
        ("latency,received|0.31,True|0.28,True|0,False|0.45,True", 1),
        ("latency,status|0.31,ok|0.28,ok|1000,TIMEOUT|0.45,ok", 1),
        ("latency,remark|0.31,|0.28,|5,dropped|0.45,", 1),
        ("sent,received|1,1.31|2,2.28|2.5,|3,3.45", 1),
        (",delay|0,0 days 00:00:00.31|1,NaT|2,0 days 00:00:00.28|3,0 days 00:00:00.45", 1),
        ("latency,count|0.31,1|0.28,1|0.45,1|lost,7", 7),
    ],
)
def test_losses_are_counted(read, text, lost):
    found = read(text)
    assert (found.times.tolist(), found.lost) == (TIMES, lost)
    assert found.link().loss == lost / (lost + 3)
    assert f"{lost} of {lost + 3} packets were lost" in str(found)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0.1,90|0.5,9|2,1", "could each hold the delays"),
        ("1 90|2 9|3 1", "could each hold the delays"),
        ("1 0.9|2 0.09|3 0.01", "could each hold the delays"),
        ("10,90|20,9|50,1", "decimal comma"),
        ('{"0.1": 90, "0.5": 9}', "could each hold the delays"),
        ("0.1: 90|0.5: 9", "not as plain times"),
        ("<1|0.31|0.45", "line 1"),
        ("0-10ms,90|10-20ms,9", "not as plain times"),
        ("64 bytes rtt=3|64 bytes rtt=4", "not as plain times"),
        ("latency|0.1    90|0.5     9|Name: count, dtype: int64", "give each column a title"),
        ("rtt|about 0.31|0.28", "line 2"),
        ("latency,packets received|0.5,9|0.1,90|2,1", "may weigh the delays"),
        ("from,to,count|0,1,5|1,2,3", "could each hold the delays"),
        ("rtt,sent,received|0.1,10,10|0.5,10,9", "some were lost"),
        ("rtt|0.31|0.28|timed out after 5 s", "line 4"),
        ("0|0.31|0.28", "the title that pandas gives"),
        ("rtt|1,250|2,500", "drop the mark"),
        ("rtt,unit|about 0.31,s|280,ms", "line 2"),
        ("probe,rtt|p1,about 0.31|p2,0.28", "line 2"),
        ("p50,p95|1,2", "only statistics"),
        ("mean,max|1,2", "only statistics"),
        ("up_delay,down_delay|1,2|3,4", "pick one with the argument column"),
        ("latency,paquets|0.1,90|0.5,9|2,1", "may weigh the delays"),
        ("latency|0.1,90|0.5,9|2,1", "give each column a title"),
        ("count,latency|1,0.31|2,0.28|3,0.45", "number the packets or count them"),
        ("latency,share|0.1,0.5|0.5,0.25", "sum to 0.75"),
        ("latency,count,weight|0.1,5,1|0.5,2,9", "they differ"),
        ("latency,count|0.1,5|0.5,-2", "0 or more"),
        ("start,end,count|0,1,5|1,2,9", "bounds of bins"),
        ("percentile,latency|50,0.3|90,0.5|99,2", "quantiles"),
        ("latency,cdf|0.1,0.9|0.5,0.99|2,1", "quantiles"),
        ("count,3|mean,0.35|std,0.09|min,0.28|50%,0.31|max,0.45", "only statistics"),
        ("probe,rtt|a,0.31|mean,0.31|b,0.28", "summary among"),
        ("probe,rtt|a,1|b,2|c,3|d,5|,11", "the sum of the times"),
        ("timestamp|1714564800|1714564801", "seems to hold delays"),
        ("time,bytes|1.0,64|2.1,64|3.3,64|4.1,64", "only rises"),
        ("request_time,response_time|1,1.31|2,2.28", "delays or time stamps"),
        ("sent,received|2,1.9|3,3.2", "one clock"),
        ("0.31|280 ms|0.45", "has no unit"),
        ("rtt,unit|0.31,s|3,ticks", "no unit of time"),
        ("rtt|0.31|<1|0.45", "line 3: '<1'"),
        ("rtt|0.31|0.45|0.2x", "line 4"),
        ("rtt|0.31|-0.2", "0 or more"),
        ("rtt|0.31|#DIV/0!", "mend its formula"),
        ("rtt,status|0.31,0|0.28,3", "may tell of lost"),
        ("rtt (x 1000)|0.31|0.28", "change the times"),
        ("seq,rtt|1,0,31|2,0,28", "decimal points"),
        ("rtt", "holds no times"),
        ("rtt,lost|0.31,0|0.28,3", "not of how many"),
        ("rtt,lost|0.31,0|,3", "not of how many"),
        ("rtt,lost|0.31,0|0.28,200", "not of how many"),
        ("rtt,loss %|0.31,0|0.28,1", "not of how many"),
        ("rtt,error|0.31,0.02|0.28,0", "not of how many"),
        ("rtt,success|0.31,1|0.28,0.9", "not of how many"),
        ("rtt,count,lost|0.31,5,0|0.28,9,1", "not of how many"),
        ("rtt,status|0.31,200|0.28,503", "may tell of lost"),
        ("rtt,status|0.31,ok|NaN,ok", "says that its packet arrived"),
        ("sent,received|1,1.31|,2.28", "its packet arrived"),
        ("seq,rtt|1,0.31|2,0.28|lost,2", "label of their count"),
        ("latency,count|0.1,90|0.5,10|,100", "label it total"),
        ("seq,rtt|1,0.31|3,0.28|5,0.45", "seldom rises by one"),
        ("packet_id,rtt|8812,0.31|173,0.28|40961,0.45", "seldom rises by one"),
        ("seq,rtt|1,0.31|2,0.28|901,0.45|902,0.3", "an outage or another run"),
        ("seq,rtt|1,0.3|1,0.2|2,0.4|3,0.3|3,0.5|4,0.2|4,0.1", "several series"),
        ("seq,rtt|1,0.31|2,0.28|,0.3|5,0.45", "a number that is skipped"),
        ("probe,rtt|a,1|b,lost|c,2|d,3|e,5|,11", "the sum of the times"),
    ],
)
def test_what_is_ambiguous_is_refused(read, text, message):
    with pytest.raises(FormatError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1|2||3|4", "line 3 is empty"),
        ("1|2|3|5|11", "the sum of the times"),
        ("# 3 packets lost|1|2", "only the rows count"),
    ],
)
def test_doubts_about_a_lone_column_are_warnings(read, text, message):
    with pytest.warns(UserWarning, match=message):
        read(text)


def test_series_side_by_side_keep_their_own_losses(read):
    text = "wifi,lte|0.31,timeout|0.28,2|lost,3|0.45,timeout"
    assert [read(text, column).lost for column in ("wifi", "lte")] == [1, 2]
    with pytest.raises(FormatError, match="'wifi' ends here, while 'lte' goes on"):
        read("wifi,lte|0.31,1|0.28,2|,3", "wifi")


@pytest.mark.parametrize(
    "text",
    [
        '```json\n[{"delay": 0.25}, {"delay": null}, {"delay": 0.5}]\n```\n',
        "```\n[0.25, // first\nnull, 0.5 /* last */]\n```",
        '{"delay": 0.25}\n{"delay": null} // lost\n\n{"delay": 0.5}\n',
        '// probes\n{"delay": [0.25, /* lost */ null, 0.5], # by hand\n"url": ["//a", "#b", "/*"]}',
    ],
)
def test_json_may_have_fences_comments_or_a_record_on_each_line(read, text):
    found = read(text)
    assert (found.times.tolist(), found.lost) == ([0.25, 0.5], 1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('/* two\nlines */\n[{"delay": 0.25} {"delay": 0.5}]', "line 3: it is not JSON"),
        ('Half were lost:\n```json\n[{"delay": 0.25}]\n```', "line 3: JSON starts here"),
        ('{"lost": 2, "delay": [0.25, 0.5]}', "'lost' is no list"),
        ('{"seq": [1, 2, 3], "delay": [0.25, 0.5]}', "differ in length"),
    ],
)
def test_faults_in_json_are_named(read, text, message):
    with pytest.raises(FormatError, match=message):
        read(text)


def test_a_column_is_picked(read):
    text = "a,b,Up Delay,down delay|1,1.31,0.31,3|2,2.28,0.28,1|3,3.45,0.45,2"
    for column in "up delay", "3", "a,b", "1,2":
        assert read(text, column).times.tolist() == TIMES
    with pytest.raises(FormatError, match="the columns are 'a', 'b'"):
        read(text, "c")
    with pytest.raises(FormatError, match="may weigh the delays"):
        read("0.1,90|0.5,9|2,1", "1")


@given(
    st.lists(st.tuples(st.integers(1, 10**6), st.integers(1, 10**9)), min_size=2, max_size=8, unique_by=(min, max)),
    st.permutations(["Latency (ms)", "packets", "host", "size"]),
    st.sampled_from([",", ";", "\t"]),
    st.booleans(),
)
def test_a_frame_in_any_order_and_dialect(read, pairs, titles, separator, index):
    times, counts = np.transpose(pairs) / [[16], [1]] + [[1 / 32], [1]]
    frame = pd.DataFrame({"Latency (ms)": times, "packets": counts.astype(int), "host": "a b", "size": 64})
    found = read(frame[titles].to_csv(sep=separator, decimal="," if separator == ";" else ".", index=index))
    assert (found.times.tolist(), found.weights.tolist(), found.unit) == (times.tolist(), counts.tolist(), "ms")


@given(st.lists(st.integers(0, 10**14), min_size=1, max_size=4))
def test_timedeltas_and_stamps_keep_every_nanosecond(read, nanoseconds):
    delays, sent = pd.to_timedelta(pd.Series(nanoseconds), unit="ns"), pd.Timestamp("2024-05-01 12:00:00.5")
    for frame in pd.DataFrame({"delay": delays}), pd.DataFrame({"sent": sent, "received": sent + delays}):
        assert read(frame.to_csv()).times.tolist() == [amount / 10**9 for amount in nanoseconds]


def test_arrays_and_workbooks(tmp_path):
    np.save(tmp_path / "a.npy", np.array([310, "NaT", 280, 450], "timedelta64[ms]"))
    found = load_delays(tmp_path / "a.npy")
    assert (found.times.tolist(), found.unit, found.lost) == (TIMES, "s", 1)
    np.save(tmp_path / "a.npy", [0.31, -1, 0.28, np.inf, 0.45])
    assert aoii.load_link(tmp_path / "a.npy") == aoii.Link(TIMES, loss=0.4)
    pytest.importorskip("openpyxl")
    pd.DataFrame({"rtt": TIMES, "seq": [1, 2, 3]}).to_excel(tmp_path / "a.xlsx")
    assert load_delays(tmp_path / "a.xlsx").times.tolist() == TIMES


# The first line, a reply, a loss, the statistics, and the first packet's number.
PINGS = {
    "linux": (
        "$ ping -D example.org|PING example.org (192.0.2.1) 56(84) bytes of data.",
        "[1714564800.1] 64 bytes from a.example.org (192.0.2.1): icmp_seq={n} ttl=57 time={time} ms",
        "From 192.0.2.9 icmp_seq={n} Destination Host Unreachable",
        "^C|--- example.org ping statistics ---|{sent} packets transmitted, {received} received, 0% packet loss, "
        "time 5006ms|rtt min/avg/max/mdev = 0.280/0.458/0.920/0.238 ms",
        1,
    ),
    "macos": (
        "PING 192.0.2.1 (192.0.2.1): 56 data bytes",
        "64 bytes from 192.0.2.1: icmp_seq={n} ttl=57 time={time}.000 ms",
        "Request timeout for icmp_seq {n}",
        "--- 192.0.2.1 ping statistics ---|{sent} packets transmitted, {received} packets received, 0.0% packet loss"
        "|round-trip min/avg/max/stddev = 1.0/2.0/3.0/0.5 ms",
        0,
    ),
    "busybox": (
        "PING 2001:db8::1 (2001:db8::1): 56 data bytes",
        "64 bytes from 2001:db8::1: seq={n} ttl=64 time={time} ms|"
        "64 bytes from 2001:db8::1: seq={n} ttl=64 time=9 ms (DUP!)",
        "",
        "{sent} packets transmitted, {received} packets received, 2 duplicates, 0% packet loss",
        0,
    ),
    "windows": (
        "C:\\>ping 192.0.2.1||Pinging 192.0.2.1 with 32 bytes of data:",
        "Reply from 192.0.2.1: bytes=32 time={time}ms TTL=57",
        "Reply from 192.0.2.9: Destination host unreachable.",
        "Ping statistics for 192.0.2.1:|    Packets: Sent = {sent}, Received = {sent}, Lost = 0 (0% loss),"
        "|Approximate round trip times in milli-seconds:|    Minimum = 1ms, Maximum = 13ms, Average = 5ms",
        0,
    ),
    "german": (
        "Ping wird ausgeführt für 2001:db8::1 mit 32 Bytes Daten:",
        "Antwort von 2001:db8::1: Zeit={time}ms ",
        "Zeitüberschreitung der Anforderung.",
        "Ping-Statistik für 2001:db8::1:|    Pakete: Gesendet = {sent}, Empfangen = {received}, Verloren = 0"
        "|    (0% Verlust),|Ca. Zeitangaben in Millisek.:|    Minimum = 14ms, Maximum = 15ms, Mittelwert = 14ms",
        0,
    ),
    "fping": (
        "",
        "192.0.2.1 : [{n}], 64 bytes, {time} ms (0.59 avg, 0% loss)",
        "192.0.2.1 : [{n}], timed out (NaN avg, 100% loss)",
        "192.0.2.1 : xmt/rcv/%loss = {sent}/{received}/0%, min/avg/max = 63.8/70.8/74.9",
        0,
    ),
}


@pytest.mark.parametrize("system", PINGS)
@given(st.lists(st.none() | st.integers(1, 999), max_size=6), st.booleans(), st.integers(1, 2))
def test_ping(read, system, outcomes, has_totals, runs):
    start, reply, loss, totals, first = PINGS[system]
    outcomes = [*outcomes, 7]  # without statistics, nothing shows that the last packet was lost
    times = [time for time in outcomes if time]
    lines = [start, *((reply if time else loss).format(n=n, time=time) for n, time in enumerate(outcomes, first))]
    if has_totals or system == "german":
        lines.append(totals.format(sent=len(outcomes), received=len(times)))
    found = read("|".join(lines * runs))
    assert (found.times.tolist(), found.lost, found.unit) == (times * runs, outcomes.count(None) * runs, "ms")


def test_more_of_ping(read):
    reply = "64 bytes from 192.0.2.1: icmp_seq={} ttl=57 time=2 ms".format
    assert read("|".join(map(reply, [65534, 65535, 1, 0, 3]))).lost == 1
    assert read(f"{reply(1)}|no answer yet for icmp_seq=2|{reply(2)}").lost == 0
    assert read(f"{reply(1)}|2 packets transmitted, 1 received, 50% packet loss, time 9ms").lost == 1
    assert read("192.0.2.1 is alive (0.31 ms)|192.0.2.1 is unreachable").lost == 1
    both = "a.example.org : 0.31 0.28 0.45|b.example.org : - 1.5 -"
    assert (read(both, "a.example.org").times.tolist(), read(both, "b.example.org").lost) == (TIMES, 2)
    silent = "PING b.example.org (192.0.2.2) 56(84) bytes of data.|3 packets transmitted, 0 received, 100% packet loss"
    assert read(f"{reply(1)}|{silent}", "192.0.2.1").lost == 0
    assert read(f"{reply(1)}|{silent.replace('192.0.2.2', '192.0.2.1')}", "192.0.2.1").lost == 3
    assert read(f"Ping a (192.0.2.1): 56(84) bytes.|{reply(1)}|{reply(2)}").lost == 0
    headless = f"{reply(2)}|2 packets transmitted, 1 received, 50% packet loss"
    assert read(f"{headless}|{headless.replace('seq=2', 'seq=1')}").lost == 2
    windows = "Reply from 192.0.2.1: bytes=32 time{}ms TTL=57".format
    for text, message in (
        (both, "pick one host"),
        (f"{reply(1)}|{silent}", "pick one host"),
        (f"{reply(1)}|{reply(2)}|1 packets transmitted, 1 received, 0% packet loss", "statistics of each command"),
        (windows("<1"), "only a bound"),
        (f"{windows('=2')}|Délai d'attente de la demande dépassé.", "may tell of a lost packet"),
        ("PING a (192.0.2.1): 56 data bytes|5 packets transmitted, 5 packets received, 0% packet loss", "without -q"),
    ):
        with pytest.raises(FormatError, match=message):
            read(text)


@pytest.mark.parametrize("command", ["solve", "sweep"])
def test_a_command_says_what_it_read(tmp_path, capsys, command):
    (path := tmp_path / "both.csv").write_text("up_ms,rtt_ms,delay_ms,count\n1,0.1,3,3\n2,0.5,4,1\n")
    assert main([command, "q2", "--pull", "1", "--delay", str(path), "--delay-column", "rtt_ms", "--json"]) == 0
    out, err = capsys.readouterr()
    assert repr(aoii.solve(aoii.gallery.q2(), aoii.Pull(1), delay=[0.1, 0.1, 0.1, 0.5]).aoii) in out
    [line] = [line for line in err.splitlines() if "both.csv" in line]
    assert "read 4 times from column 'rtt_ms', weighted by 'count', with a mean of 0.2 ms" in line
    assert "a round trip is not a one-way delay" in line


def shared_cases():
    if not SHARED.is_dir():
        return []
    with open(SHARED / "inputs" / "more" / "cases.tsv") as file:
        return [row for row in csv.DictReader(file, delimiter="\t") if row["role"] == "delay"]


@needs_shared
@pytest.mark.parametrize("case", shared_cases(), ids=lambda case: case["file"])
def test_shared_cases(capsys, case):
    path = SHARED / "inputs" / "more" / case["file"]
    status = main(["solve", "q2", "--push", "1", "-k", "3", "--delay", str(path), "--json"])
    out, err = capsys.readouterr()
    assert status == 0 and ("1 of 6 packets were lost" in err) == ("los" in case["file"])
    assert json.loads(out)["aoii"] == pytest.approx(float(case["aoii"]), rel=1e-8)
