import math
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import sparse

from aoii_sparse import Pull, Push, ResourceError, Source, gallery, simulate, solve
from aoii_sparse.model.links import link_of
from aoii_sparse.runtime.resources import using
from aoii_sparse.runtime.tasks import map_tasks
from aoii_sparse.studies.events import Realisation, Simulator

NAMES = ("aoii", "sampling_rate", "freshness")


def covers(run, exact, widen=1.0):
    """For each quantity, whether its interval, stretched by ``widen``, holds the exact value."""
    halves = [np.diff(getattr(run, f"{name}_interval"))[0] / 2 for name in NAMES]
    errors = [abs(getattr(run, name) - getattr(exact, name)) for name in NAMES]
    return np.less_equal(errors, widen * np.array(halves) + 1e-12)


def two_speeds(coupling):
    """A slow triangle and one a hundred times as fast, which the source hardly ever swaps."""
    rates = sparse.block_diag([np.ones((3, 3)), 100 * np.ones((3, 3))]).tolil()
    rates[0, 3] = rates[3, 0] = coupling
    return Source.from_rates(rates)


@pytest.mark.filterwarnings("ignore:the simulation is too short")
@pytest.mark.parametrize("policy", [Push([0.3, 2, 1], k=4), Pull(0.5)], ids=repr)
def test_intervals_cover_the_exact_value_about_95_times_in_100(policy):
    source = gallery.q2()
    exact = solve(source, policy, 0.7)
    share = np.mean([covers(simulate(source, policy, 0.7, 100_000, seed, workers=1), exact) for seed in range(200)], 0)
    assert (share >= 0.9).all() and (share <= 0.99).all()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("name", "policy", "mu"),
    [
        ("q1", Push(0), 1),
        ("q2", Push(1, math.inf), 1),
        ("q2", Push(1, 10**6), 1),
        ("q2", Push([1, math.inf, 0.5], 2), 1),
        ("q2", Pull([0.3, 2, 1]), 0.7),
        ("q2", Pull([0, 2, 1]), 0.7),
        ("tandem:capacity=100", Push(0.4, 3), 5),
        ("polling:stations=7", Pull(25), 50),
        ("repair:workstations=4", Push(20, 3), 0.1),
        ("grid:rows=50,up=1.2", Push(2, math.inf), 1),
        ("birth_death:n=20000", Push(2, 1000), 1),
    ],
    ids=repr,
)
def test_agrees_with_the_engines(name, policy, mu):
    source = gallery.by_name(name)
    run = simulate(source, policy, mu, events=4e6, seed=1)
    assert covers(run, solve(source, policy, mu, rtol=1e-6), widen=2).all()
    assert np.diff(run.aoii_interval)[0] < 0.1 * run.aoii
    assert run.events == pytest.approx(4e6, rel=0.15)


def test_a_million_states_need_no_mixing():
    policy = Push(2, 3)
    run = simulate(gallery.ring(10**6), policy, 1, seed=1)
    assert covers(run, solve(gallery.ring(400), policy, 1), widen=2).all()


@pytest.mark.filterwarnings("ignore:the simulation is too short")
def test_slow_and_fast_regions_are_weighted_by_time():
    source, policy = two_speeds(1e-9), Push(0.2, 2)
    exact = solve(source, policy, 2)
    runs = [simulate(source, policy, 2, 300_000, seed) for seed in range(20)]
    assert np.mean([run.sampling_rate for run in runs]) == pytest.approx(exact.sampling_rate, rel=0.1)
    assert np.mean([run.aoii for run in runs]) == pytest.approx(exact.aoii, rel=0.1)


def test_a_seed_gives_one_result_on_any_cores():
    def run(**options):
        result = simulate(gallery.q2(), Push(1, 3), 1, 100_000, path=20, **options)
        return result.seed, result.aoii_interval, result.sampling_rate, result.events, result.path.to_csv()

    first = run(workers=1)
    with ThreadPoolExecutor(3) as pool:
        assert first == run(seed=first[0], workers=4) == run(seed=first[0], executor=pool)
    assert first[1] != run(seed=first[0] + 1)[1]


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_rescaling_time_rescales_the_answer(scale):
    plain = simulate(gallery.q2(), Push(1, 3), 1, 100_000, seed=1)
    scaled = simulate(gallery.q2().generator * scale, Push(1 / scale, 3), scale, 100_000, seed=1)
    assert scaled.aoii * scale == pytest.approx(plain.aoii, rel=1e-9)


@pytest.mark.parametrize(
    ("source", "policy", "events", "reason"),
    [
        (gallery.q2(), Push(1), 1, "saw only"),
        (gallery.q2(), Push(1), 1000, "saw only"),
        (gallery.q2(), Push(300, 3), 1e6, "saw only"),
        (two_speeds(1e-9), Push(0.2), 1e6, "warming up"),
        (Source.from_rates([[0, 1, 0], [1, 0, 1e-3], [0, 1e-2, 0]]), Push([1, 300, 1]), 1e6, "uncertain by"),
        (
            Source.from_rates([[0, 1, 0, 0], [1, 0, 1e-12, 0], [0, 1e-8, 0, 1e4], [0, 0, 1e4, 0]]),
            Push(1),
            1e6,
            "missed",
        ),
    ],
)
def test_warns_when_too_short(source, policy, events, reason):
    with pytest.warns(UserWarning, match=reason):
        simulate(source, policy, 1, events, seed=1)


@pytest.mark.filterwarnings("error")
def test_one_absorbing_state():
    source = [[-1, 1], [0, 0]]
    with pytest.warns(UserWarning, match="1 transient state is left out"):  # any other warning is still an error
        push, pull = simulate(source, Push(1), 2, seed=1, path=5), simulate(source, Pull(3), 2, seed=1)
    assert (push.aoii, push.sampling_rate, push.freshness, push.aoii_interval) == (0, 0, 1, (0, 0))
    assert push.path["state"].tolist() == [1]
    assert (pull.aoii, pull.freshness) == (0, 1)
    assert pull.sampling_rate == pytest.approx(3 * 2 / (3 + 2), rel=0.01)


def test_transient_states_play_no_part():
    source = [[-1, 1, 0], [0, -0.5, 0.5], [0, 0.75, -0.75]]
    run = simulate(source, Push([math.inf, 1, 1], 3), 1, seed=1)
    assert covers(run, solve(gallery.q3(), Push(1, 3), 1), widen=2).all()


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"policy": Pull([0, 0, 1])}, ValueError, "0, 1"),
        ({"policy": Push(math.inf)}, ValueError, "never"),
        ({"policy": Push([1, 2])}, ValueError, "2 values for 3 states"),
        ({"source": np.zeros((2, 2))}, ValueError, "closed classes"),
        ({"mu": 0}, ValueError, "mu is 0"),
        ({"events": 0.5}, ValueError, "events is 0.5"),
        ({"events": 1e30}, ResourceError, "years"),
        ({"seed": -1}, ValueError, "seed is -1"),
        ({"path": 1e14}, ResourceError, "shorter"),
    ],
)
def test_refusals(change, error, message):
    with pytest.raises(error, match=message):
        simulate(**{"source": gallery.q2(), "policy": Push(1), "mu": 1} | change)


def test_the_path_obeys_the_model():
    path = simulate(gallery.q2(), Push(0.7, math.inf), 1, seed=1, path=5000).path
    time, state, estimate, aoii = path.values()
    assert time.size == 5001 and (np.diff(time) > 0).all()
    wrong = state != estimate
    np.testing.assert_allclose(aoii[1:], (aoii[:-1] + np.diff(time)) * wrong[:-1] * wrong[1:], atol=1e-9)
    updated = np.flatnonzero(np.diff(estimate))
    assert updated.size > 100 and (estimate[updated + 1] == state[updated]).all() and (aoii[updated] > 0.7 - 1e-9).all()


def test_an_abandoned_run_stops():
    system = Simulator(gallery.q2(), Push(1), link_of(1.0))
    started, stopped = threading.Event(), threading.Event()

    def task(system, endless):
        if not endless:
            return started.wait(60)
        started.set()
        Realisation(system, 0, 0, np.random.SeedSequence(1)).advance()
        stopped.set()
        return True

    with using(workers=2):
        results = map_tasks(task, system, [False, True], "test")
        assert next(results)
        del results
    assert stopped.wait(60)
