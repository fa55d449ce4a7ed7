"""How results show in a notebook. The HTML is parsed, and held against the text and the results themselves."""

import dataclasses
import inspect
import pickle
import re
import tracemalloc
import typing
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from logs import log_of, simulated_rows

import aoii_sparse as aoii
from aoii_sparse.model.valuations import Valuations
from aoii_sparse.runtime.display import Displayed
from aoii_sparse.runtime.table import Table
from aoii_sparse.runtime.terminal import printable
from aoii_sparse.studies.fleet.menus import Offers
from aoii_sparse.studies.learning.entry import LogFit
from aoii_sparse.studies.sweep import Sweep

TAGS = {"div", "p", "strong", "span", "table", "thead", "tbody", "tr", "th", "td"}
NAMES = ["<b>up</b> & $x$", '"down" \\(y\\) \'</table>']
PIECES = ["<script>", "</td>", "<!--", "&amp;", "&#36;", "$", "$$", "\\(", "\\begin{x}", '"', "'", "=", "-", " ", "\n"]
LABELS = st.lists(st.sampled_from(PIECES) | st.text(min_size=1, max_size=3), min_size=1, max_size=5).map("".join)


class Page(HTMLParser):
    """What a reader sees. It fails on markup that is unknown or unbalanced, and on anything that could be typeset."""

    def __init__(self, result):
        super().__init__()
        self.open, self.rows, self.text = [], [], ""
        self.feed(result._repr_html_())
        self.close()
        assert not self.open

    def handle_starttag(self, tag, attrs):
        attrs = dict(attrs)
        assert tag in TAGS and attrs.keys() <= {"class", "style", "colspan"}
        assert not re.search("color|background", attrs.get("style", ""))  # those are the theme's
        assert self.open or {"tex2jax_ignore", "mathjax_ignore"} <= set(attrs["class"].split())
        self.open.append(tag)
        if tag == "tr":
            self.rows.append([])
        if tag in ("th", "td"):
            self.rows[-1].append("")
            self.text += " "

    def handle_endtag(self, tag):
        assert self.open.pop() == tag

    def handle_data(self, data):
        assert data in ("$", "\\") or not {"$", "\\"} & set(data)
        self.text += data
        if {"th", "td"} & set(self.open):
            self.rows[-1][-1] += data


@pytest.fixture(scope="module")
def results():
    source = aoii.Source([[-0.5, 0.5], [0.75, -0.75]], names=NAMES, time_unit="h")
    rows = simulated_rows(source, 3, 200, np.random.default_rng(0))
    log = log_of([(subject, time, NAMES[state]) for subject, time, state in rows], 200, time_unit="h")
    policy, fitted = aoii.Pull(0.5), aoii.fit(log)
    solution, law = aoii.solve(source, policy, 1), aoii.distribution(source, policy, 1)
    return {
        "source": source,
        "log": log,
        "solution": solution,
        "by state": solution.table,
        "sweep": Sweep([solution, ValueError(), solution]),
        "empty sweep": Sweep([]),
        "simulation": aoii.simulate(source, policy, 1, events=100_000, seed=1),
        "replay": aoii.replay(log, policy, 1, seed=1),
        "distribution": law,
        "peak": law.peak,
        "erlang": aoii.erlang_study(source, 1.0, 1, tolerance=0.1, rtol=1e-4),
        "optimum": aoii.optimize(source, "pull", mu=1, budget=0.3),
        "frontier": aoii.frontier(source, [0.3], mu=1, kinds=["pull"], per_state=False),
        "allocation": aoii.allocate(dict.fromkeys(NAMES, source), "pull", budget=1, mu=1),
        "fit": fitted,
        "interval": fitted.interval(policy, 1, resamples=10),
    }


def test_html_says_what_the_text_says(results):
    for name, result in results.items():
        text = repr(result)
        words = text[1:-1].split() if text.startswith("<") else text.split()
        assert Page(result).text.split() == words, name


def test_values_stand_beside_their_labels(results):
    solution, simulation = results["solution"], results["simulation"]
    value, unit = dict(Page(solution).rows)["aoii"].split()
    assert (float(value), unit) == (pytest.approx(solution.aoii, rel=1e-8), "h")
    low, high = simulation.freshness_interval
    label, mean, interval = Page(simulation).rows[-1]
    assert (label, float(mean)) == ("freshness", pytest.approx(simulation.freshness, rel=1e-5))
    assert interval == f"95% interval {low:.6g} to {high:.6g}"


def test_caveats_are_shown(results):
    frontier = pickle.loads(pickle.dumps(results["frontier"]))
    frontier.unreached = 2
    assert "2 left out" in Page(frontier).text and "2 left out" in frontier.to_text()
    assert "skipped points: 1" in Page(results["sweep"]).text
    assert "best policy so far" in Page(dataclasses.replace(results["optimum"], stopped_early=True)).text
    assert "the bound is loose" in Page(dataclasses.replace(results["allocation"], loose_bound=True)).text
    assert "3 more failed" in Page(dataclasses.replace(results["interval"], failed=3)).text


def test_every_public_result_has_a_display():
    public = {name: getattr(aoii, name) for name in aoii.__all__}
    functions = [*filter(inspect.isfunction, public.values()), LogFit.interval]
    returned = {typing.get_type_hints(function, localns=public)["return"] for function in functions}
    lacking = {kind.__name__ for kind in returned if not issubclass(kind, Displayed)}
    assert lacking <= {"Policy", "Link", "Cycle"}  # each shows as the one line of a call
    assert all(kind.__repr__ is Displayed.__repr__ for kind in returned if kind.__name__ not in lacking)


def test_results_of_an_earlier_release_have_one():
    released = pickle.loads((Path(__file__).parents[1] / "released" / "results.pickle").read_bytes())
    for result in released.values():
        assert Page(result).text.split() == repr(result).split()


@given(st.lists(LABELS, min_size=2, max_size=2, unique=True))
@example(["=1+1", "-1"])
def test_users_text_stays_text(results, labels):
    shown = list(map(printable, labels))
    assert Page(Table({labels[0]: np.array(labels, object)})).rows == [shown[:1], shown[:1], shown[1:]]

    named = dataclasses.replace(results["solution"], names=labels)
    optimum = dataclasses.replace(results["optimum"], solution=named, policy=aoii.Pull([1, 2]))
    assert dict(Page(optimum).rows)["rate"] == f"{shown[0]}: 1/h, {shown[1]}: 2/h"

    allocation = dataclasses.replace(results["allocation"], _names=labels)
    assert [row[0] for row in Page(allocation).rows[-2:]] == shown

    fitted = pickle.loads(pickle.dumps(results["fit"]))
    fitted._model.log = dataclasses.replace(fitted.log, states=tuple(labels))
    assert [row[:2] for row in Page(fitted).rows[1:]] == [shown, shown[::-1]]


@pytest.mark.parametrize("length", [0, 1, 60, 61, 119, 120, 121, 40_000])
def test_a_long_table_shows_its_head_and_tail(length):
    rows = [[str(row), str(2 * row)] for row in range(length)]
    if length > 60:
        rows[30:-30] = [[f"... and {length - 60:,} more rows"]]
    assert Page(Table(a=np.arange(length), b=2.0 * np.arange(length))).rows == [["a", "b"], *rows]


@pytest.mark.parametrize("step", [1, 400, 1000])
def test_it_shows_the_rows_that_hold_results(step):
    pi, area = np.full((2, 70_000), np.nan)
    full = np.arange(20_000, 60_000, step)
    pi[:5] = pi[full] = area[full] = 0.5
    omission = f"... and {70_000 - min(full.size, 60):,} more rows, of which {70_000 - 5 - full.size:,} are empty"
    expected = [*full[:30], omission, *full[-30:]] if full.size > 60 else [*full, omission]
    table = Table(state=np.arange(70_000), pi=pi, area=area)
    assert [row[0] for row in Page(table).rows[1:]] == list(map(str, expected))
    assert repr(table).endswith(omission)


def test_large_results_show_in_little_memory(results):
    size, rows = 10**7, 10**5
    column = np.broadcast_to(0.5, size)
    names = Valuations({"q": np.broadcast_to(1, size)})
    solution = dataclasses.replace(results["solution"], agreement=column, pi=column, names=names)
    offers = Offers(*(np.resize(one, rows) for one in results["allocation"]._offers))
    large = {
        "10,000,000 states": solution,
        "Best pull": dataclasses.replace(results["optimum"], solution=solution, policy=aoii.Pull(0.5)),
        "9,999,940 more rows": Table(state=column, pi=column),
        "99,940 more rows": Sweep([solution] * rows),
        "99,990 more rows in .table": dataclasses.replace(
            results["allocation"], _names=range(rows), _weights=np.ones(rows), _offers=offers
        ),
    }
    for words, result in large.items():
        tracemalloc.start()
        try:
            forms = repr(result), result._repr_html_()
            _, peak = tracemalloc.get_traced_memory()
        finally:
            tracemalloc.stop()
        assert all(words in form for form in forms)
        assert peak < 700_000, words  # less than one column of 100,000 numbers
