import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from logs import fault_log, log_of, simulated_rows
from protocols import RESULTS, Heartbeat
from shared import needs_shared

import aoii_sparse as aoii
from aoii_sparse import Link, Pull, Push
from aoii_sparse.model.log import Log

INF = math.inf
Q2 = aoii.gallery.q2()


@pytest.fixture(scope="module")
def long_log():
    return log_of(simulated_rows(Q2, 1, 30_000, np.random.default_rng(1)), 30_000)


def results(result):
    return [getattr(result, name) for name in RESULTS]


def tick_by_tick(states, is_push, waits, delay, abandon):
    """The area, samples and time in agreement of a record whose times are whole. It ends after its last tick."""
    estimate = before = states[0]
    stage, due, sample = ("agree", INF, None) if is_push else ("wait", waits[estimate], None)
    area = samples = fresh = age = 0
    for now, state in enumerate([*states, states[-1]]):
        changed, before = state != before, state
        if changed and stage == "agree":
            stage, due = "wait", now + waits[estimate]
        elif changed and stage == "wait" and is_push and state == estimate:
            stage, due = "agree", INF
        elif changed and stage == "send" and abandon:
            stage, due = "ended", now
        age *= state != estimate
        while due == now:
            estimate = sample if stage == "send" else estimate
            age *= state != estimate
            if stage == "wait" or (is_push and state != estimate):
                stage, due, sample, samples = "send", now + delay, state, samples + 1
            else:
                stage, due = ("agree", INF) if is_push else ("wait", now + waits[estimate])
        if now < len(states):
            area, age, fresh = (area, 0, fresh + 1) if state == estimate else (area + age + 0.5, age + 1, fresh)
    return area, samples, fresh


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    st.lists(st.lists(st.integers(0, 2), min_size=12, max_size=12), min_size=1, max_size=14),
    st.booleans(),
    st.lists(st.integers(1, 4), min_size=3, max_size=3),
    st.integers(0, 2),
    st.booleans(),
    st.sampled_from([(1.0, 0.0), (0.1, 0.0), (1 / 49, 3.0), (60.0, 1.7e9)]),
)
def test_it_agrees_with_a_plain_loop_where_all_times_tie(records, is_push, waits, delay, abandon, clock):
    tick, origin = clock
    rows = [(who, origin + tick * now, state) for who, record in enumerate(records) for now, state in enumerate(record)]
    by_name = {str(state): tick * wait for state, wait in enumerate(waits)}
    policy = Push(by_name, INF) if is_push else Pull.every(by_name)
    log = log_of(rows, origin + 12 * tick, states=range(3))
    result = aoii.replay(log, policy, link=Link(tick * delay, abandon=abandon), workers=1)
    totals = np.mean([tick_by_tick(record, is_push, waits, delay, abandon or not delay) for record in records], axis=0)
    assert results(result) == pytest.approx(totals / 12 * [tick, 1 / tick, 1], rel=1e-9, abs=1e-12)
    assert result.sf(0) == pytest.approx(1 - result.freshness, abs=1e-12)
    assert (result.repeats, result.intervals_by) == (1, "subjects" if len(records) >= 10 else "time")


@needs_shared
@pytest.mark.parametrize(
    ("threshold", "expected"),
    [
        (1 / 1440, (3.384599087e-9, 0.014016547)),
        (1 / 24, (9.513096534e-6, 0.0107046726)),
        (1, (0.00340489378, 0.00627643608)),
    ],
)
def test_the_real_log(threshold, expected):
    result = aoii.replay(fault_log(), Push(threshold, INF), delay=0)
    assert (result.aoii, result.sampling_rate) == pytest.approx(expected, rel=1e-8, abs=0)


@pytest.mark.parametrize(
    ("policy", "link"),
    [
        (Push({"0": 0.3, "*": 2.0}, k=3), Link(mu=0.7)),
        (Push([[0, 0.5, 2], [1, 0, 0], [3, 0.2, 0]], INF), Link(mu=2.0)),
        (Push(0.5), Link(0.0, loss=0.6)),
        (Pull([0.3, 2, 1]), Link([0.2, 1.0], loss=0.2, abandon=False, request=0.3)),
        (Heartbeat(1.0, period=0.7), Link(mu=1.0)),
    ],
    ids=repr,
)
def test_a_long_log_of_a_known_source_gives_its_answer(long_log, policy, link):
    result, exact = aoii.replay(long_log, policy, link=link, seed=1, repeats=4), aoii.solve(Q2, policy, link=link)
    for name in RESULTS:
        low, high = getattr(result, f"{name}_interval")
        assert abs(getattr(result, name) - getattr(exact, name)) < high - low < 0.1 * high


@pytest.mark.parametrize("subjects", [1, 16])
def test_intervals_cover_as_often_as_stated(subjects):
    """Of two states that each last a mean time of 1. Records differ in length, and are long beside the threshold."""
    rng, policy, hits = np.random.default_rng(subjects), Push(0.5, INF), []
    source = [[-1, 1], [1, -1]]
    exact = aoii.solve(source, policy, delay=0)
    tail = aoii.distribution(source, policy, delay=0).sf(0.25)
    for _ in range(60):
        counts = rng.integers(1, 4, subjects) * (3200 // subjects)
        records = np.arange(subjects).repeat(counts)
        times = rng.exponential(size=records.size).cumsum()
        ends = np.append(times[counts.cumsum()[:-1]], times[-1] + 1)
        public = {"states": ("a", "b"), "subjects": tuple(map(str, range(subjects)))}
        log = Log._of_rows(records, times, np.arange(records.size) % 2, ends, np.arange(subjects), **public)
        result = aoii.replay(log, policy, delay=0, workers=1)
        intervals = [*(getattr(result, f"{name}_interval") for name in RESULTS), result.sf_interval(0.25)]
        hits.append([low < truth < high for (low, high), truth in zip(intervals, [*results(exact), tail], strict=True)])
    assert np.all(np.mean(hits, axis=0) >= 0.85)
    assert np.mean(hits) <= 0.99


@pytest.mark.parametrize("subjects", [1, 12])
def test_repeats_average_a_random_threshold(subjects):
    """One spell of length 2 at most, which an exponential threshold cuts short."""
    log = log_of([(who, time, time) for who in range(subjects) for time in (0, 1)], 3)
    result = aoii.replay(log, Push(1.0), delay=0, seed=2, repeats=20_000 if subjects > 1 else 300)
    tolerance = 0.01 if subjects > 1 else 0.2
    assert results(result)[:2] == pytest.approx([(1 - 3 * math.exp(-2)) / 3, (1 - math.exp(-2)) / 3], rel=tolerance)
    assert result.sf(0) == pytest.approx(1 - result.freshness)


def test_a_seed_repeats_it_on_any_workers():
    log = log_of(simulated_rows(Q2, 12, 20, np.random.default_rng(0)), 20)
    first = aoii.replay(log, Pull(1.0), mu=1.0, workers=1)
    again = pickle.loads(pickle.dumps(aoii.replay(log, Pull(1.0), mu=1.0, seed=first.seed, workers=2)))
    assert first.repeats == 100
    assert repr(again) == repr(first)
    assert aoii.replay(log, Pull(1.0), mu=1.0, seed=first.seed + 1).aoii != first.aoii


def test_the_path_has_the_times_and_subjects_of_the_log():
    log = log_of([("a", 5, "up"), ("b", 2, "up"), ("b", 4, "down"), ("b", 9.5, "up")], 10)
    path = aoii.replay(log, Push(1.0, INF), delay=0.25, path=100).path
    assert list(path) == ["subject", "time", "state", "estimate", "aoii"]
    expected = [
        (0, 5, 1, 1, 0),
        (1, 2, 1, 1, 0),
        (1, 4, 0, 1, 0),
        (1, 5, 0, 1, 1),
        (1, 5.25, 0, 0, 0),
        (1, 9.5, 1, 0, 0),
    ]
    assert list(path.rows()) == expected
    assert list(aoii.replay(log, Push(1.0, INF), delay=0.25, path=2).path.rows()) == expected[:3]


def test_a_monitor_that_is_never_updated_keeps_its_first_estimate():
    result = aoii.replay(log_of([(0, 0, "a"), (0, 1, "b")], 5), Push(INF), delay=0)
    assert results(result) == pytest.approx([8 / 5, 0, 1 / 5])


def test_a_log_without_changes():
    result = aoii.replay(log_of([(0, 0, "a")], 5), Pull.every(1), delay=0)
    assert results(result) == [0, 1, 1]
    assert (result.aoii_interval, result.freshness_interval, result.ppf(0.5)) == ((0, 0), (1, 1), 0)


@pytest.mark.parametrize(
    ("policy", "link"),
    [
        (Pull.every(1e-9), Link(0.0)),
        (Pull({"2": 1e300, "*": 1.0}), Link(0.0)),
        (Heartbeat(1.0, period=1e-9), Link(0.0)),
        (Push(1.0), Link(1e-12, loss=1 - 1e-12)),
    ],
    ids=repr,
)
def test_hours_of_work_are_refused(long_log, policy, link):
    with pytest.raises(aoii.ResourceError, match="sample less often"):
        aoii.replay(long_log, policy, link=link)


def test_what_cannot_be_replayed(long_log):
    rows = [(0, 0, "a"), (0, 1, "b")]
    for log, policy, message in [
        (log_of(rows, 1, polled=True), Push(1), "without polled=True"),
        (log_of(rows[:1], 0), Push(1), "covers no time"),
        (Q2, Push(1), "give what load_log returns"),
        (long_log, Push({"up": 1, "*": 2}), "'up', which is not a state"),
        (long_log, 1.0, "the policy is 1.0"),
    ]:
        with pytest.raises(ValueError, match=message):
            aoii.replay(log, policy, delay=0)
    with pytest.raises(aoii.ResourceError, match="repeats would take too long"):
        aoii.replay(long_log, Push(1), delay=0, repeats=10**9)
