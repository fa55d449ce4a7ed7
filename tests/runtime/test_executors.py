"""Every kind of executor, with a real Dask cluster on loopback among them."""

import json
import multiprocessing
import os
import pickle
import threading
from concurrent.futures import CancelledError, Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager, suppress

import numpy as np
import psutil
import pytest
import remote_tasks as tasks
from distributed import Client, LocalCluster

from aoii_sparse import AccuracyError, Pull, Push, ResourceError, gallery, simulate, solve, sweep
from aoii_sparse.cli import main
from aoii_sparse.runtime import cluster, progress, remote
from aoii_sparse.runtime.resources import using
from aoii_sparse.runtime.tasks import interruptibly, map_tasks, on_threads, parallelism

SOURCE = gallery.grid(rows=6, up=1.3)
POLICIES = [*(Push(threshold, 3) for threshold in np.linspace(0.2, 2, 20)), Pull(0.5)]


@contextmanager
def local_client(workers, **options):
    options |= {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with (
        LocalCluster(n_workers=workers, threads_per_worker=1, **options) as own,
        Client(own, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def running_client():
    with local_client(2) as client:
        yield client
        with suppress(TimeoutError):  # the tests are over, so a worker that stays away does no harm
            client.wait_for_workers(2, timeout=20)  # closing a cluster while it restarts a worker can time out


@pytest.fixture
def client(running_client):
    running_client.wait_for_workers(2, timeout=120)
    return running_client


@pytest.fixture(scope="module")
def processes():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        yield pool


@pytest.fixture(scope="module")
def threads():
    with ThreadPoolExecutor(2) as pool:
        yield pool


@pytest.fixture(params=["threads", "processes", "client"])
def executor(request):
    return request.getfixturevalue(request.param)


def run(executor, function, shared, items, **options):
    with using(executor=executor):
        return list(map_tasks(function, shared, items, "test", **options))


@contextmanager
def on_progress(label, count, action):
    """Do ``action`` once, when ``count`` tasks of that label are done and others are not."""
    fired = []

    def listen(step, done, total):
        if step == label and count == done < total and not fired:
            fired.append(action())

    token = progress.listener.set(listen)
    try:
        yield
    finally:
        progress.listener.reset(token)
    assert fired


def kill(client, count):
    """Kill workers of our own cluster. Their nannies start new ones."""
    for nanny in list(client.cluster.workers.values())[:count]:
        psutil.Process(nanny.pid).kill()


@pytest.mark.parametrize("method", ["uniformization", "resolvent", "blocks"])
@pytest.mark.parametrize("push", [True, False], ids=["push", "pull"])
def test_solve_equals_the_local_one(executor, method, push):
    rows = {"uniformization": 12, "resolvent": 45, "blocks": 5}[method]  # a small source is inverted locally
    source = gallery.grid(rows, up=1.02)
    policy = Push(1, 3) if push else Pull(0.5)
    with on_progress("factorisations" if method == "resolvent" else "cycles", 0, lambda: None):
        there = solve(source, policy, 2, method, executor=executor)
    here = solve(source, policy, 2, method)
    assert (there.aoii, there.sampling_rate) == pytest.approx((here.aoii, here.sampling_rate), rel=1e-12)


def test_sweep_and_simulate_equal_the_local_ones(executor):
    there, here = (sweep(SOURCE, POLICIES[::5], 2, executor=place) for place in (executor, None))
    assert [solution.policy for solution in there] == POLICIES[::5]
    for name in ("aoii", "sampling_rate"):
        np.testing.assert_allclose(there.table[name], here.table[name], rtol=2e-8)
    assert repr(simulate(SOURCE, Pull(1), 2, seed=1, executor=executor)) == repr(simulate(SOURCE, Pull(1), 2, seed=1))


@pytest.mark.parametrize("executor", ["processes", "client"], indirect=True)
def test_shared_data_is_opened_once_in_each_worker(executor, tmp_path):
    items, workers = zip(*run(executor, tasks.whereabouts, tasks.Counted(tmp_path / "log"), range(60)), strict=True)
    assert items == tuple(range(60)) and os.getpid() not in workers
    assert sorted(map(int, (tmp_path / "log").read_text().split())) == sorted(set(workers))


def test_an_unknown_executor_is_sent_the_data_only_on_a_miss():
    class Wire(Executor):
        def submit(self, *call):
            sizes.append(len(message := pickle.dumps(call)))
            if len(sizes) == 30:
                remote._held.clear()  # as if the worker had been replaced
            function, *arguments = pickle.loads(message)
            future = Future()
            future.set_result(function(*arguments))
            return future

    sizes = []
    assert [item for item, _ in run(Wire(), tasks.whereabouts, bytes(10**5), range(60))] == list(range(60))
    assert sum(size > 10**5 for size in sizes) == 2


def test_a_clients_own_executor_works(client):
    assert run(client.get_executor(), tasks.fail_at, None, range(20)) == list(range(20))


def test_tasks_within_a_task_stay_there(executor):
    assert run(executor, tasks.nested, None, range(3)) == [(True, 1, None)] * 3


def test_on_threads_stays_here(executor):
    with using(workers=5, executor=executor):
        assert parallelism() == 2
        assert set(on_threads(lambda shared, item: os.getpid(), None, range(4))) == {os.getpid()}


def test_most_limits_a_pool(threads):
    alone = threading.Lock()

    def task(shared, item):
        assert alone.acquire(blocking=False)
        tasks.whereabouts(shared, item)
        alone.release()

    run(threads, task, None, range(10), most=1)


def test_an_error_arrives_as_itself_and_the_executor_lives_on(executor):
    with pytest.raises(ArithmeticError, match="no luck at 5"):
        run(executor, tasks.fail_at, 5, range(100))
    with pytest.raises((AccuracyError, ResourceError), match=r"at Push\(threshold=1.*max_memory"):
        sweep(SOURCE, [Push(1)], 1, max_memory=1000, executor=executor)
    assert run(executor, tasks.fail_at, None, range(3)) == [0, 1, 2] and run(executor, tasks.fail_at, 0, []) == []


@pytest.mark.parametrize("executor", ["threads", "client"], indirect=True)
def test_abandoned_tasks_stop(executor, tmp_path):
    with using(executor=executor):
        results = map_tasks(tasks.endless, tmp_path, [0, 1], "test")
        next(results)
        del results
    tasks.until((tmp_path / "stopped").exists)


def test_an_interrupt_leaves_nothing_on_the_cluster(client, tmp_path):
    def work():
        flag = remote.stopping.stop_flag()
        threading.Thread(target=lambda: tasks.until((tmp_path / "started").exists) or flag.fill(1)).start()
        run(client, tasks.endless, tmp_path, [1] * 50)

    with pytest.raises(CancelledError):
        interruptibly(work)
    tasks.until(lambda: (tmp_path / "stopped").exists() and not client.cluster.scheduler.tasks)


@pytest.mark.parametrize("executor", ["tcp://127.0.0.1:8786", 4, ThreadPoolExecutor])
def test_a_wrong_executor_is_refused(executor):
    for call in (solve, simulate, lambda source, policy, mu, **options: sweep(source, [policy], mu, **options)):
        with pytest.raises(ValueError, match=r"concurrent\.futures\.Executor"):
            call(SOURCE, Push(1), 1, executor=executor)


@pytest.mark.parametrize(
    "line", ["solve grid:rows=3 --push 1 --method blocks", "sweep q2 --push 1:2:4", "simulate q2 --pull 1 --seed 1"]
)
def test_the_scheduler_option(client, capsys, line):
    def aoii(*more):
        assert main([*line.split(), "--mu", "1", "--json", *more]) == 0
        return json.loads(capsys.readouterr().out)["aoii"]

    before = client.cluster.scheduler.n_tasks
    assert aoii("--scheduler", client.scheduler.address) == pytest.approx(aoii(), rel=2e-8)
    assert client.cluster.scheduler.n_tasks > before


def test_a_closed_client_is_named(client):
    with Client(client.scheduler.address, set_as_default=False) as closed:
        pass
    with pytest.raises(ConnectionError, match="connect a new one"):
        run(closed, tasks.fail_at, None, range(3))


def test_an_empty_cluster_is_waited_for():
    with local_client(0, processes=False) as empty, pytest.warns(UserWarning, match="no workers"):
        token = progress.listener.set(lambda label, *_: label.startswith("waiting") and empty.cluster.scale(1))
        try:
            assert run(empty, tasks.fail_at, None, range(3)) == [0, 1, 2]
        finally:
            progress.listener.reset(token)


def test_a_sweep_survives_a_killed_worker(client):
    with on_progress("sweep", 3, lambda: kill(client, 1)):
        there = sweep(SOURCE, POLICIES, 2, executor=client)
    np.testing.assert_allclose(there.table["aoii"], sweep(SOURCE, POLICIES, 2).table["aoii"], rtol=2e-8)


def test_a_simulation_survives_a_killed_worker(client):
    with on_progress("simulating", 3, lambda: kill(client, 1)):
        there = simulate(SOURCE, Push(1, 3), 2, seed=1, executor=client)
    assert there.aoii_interval == simulate(SOURCE, Push(1, 3), 2, seed=1).aoii_interval


@pytest.mark.filterwarnings("ignore:the cluster has no workers")
def test_a_solve_survives_the_loss_of_every_copy_of_the_source(client):
    with on_progress("cycles", 3, lambda: kill(client, 2)):
        there = solve(SOURCE, Push(1, 3), 2, "blocks", executor=client)
    assert there.aoii == pytest.approx(solve(SOURCE, Push(1, 3), 2, "blocks").aoii, rel=1e-12)


@pytest.mark.filterwarnings("ignore:the cluster has no workers")
def test_a_task_that_kills_its_workers_is_an_error(client, monkeypatch):
    monkeypatch.setattr(cluster, "_ATTEMPTS", 1)
    with pytest.raises(ResourceError, match="more memory"):
        run(client, tasks.die, None, [0])
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool, pytest.raises(BrokenProcessPool):
        run(pool, tasks.die, None, [0])
