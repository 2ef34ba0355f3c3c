"""Runs in other processes."""

import multiprocessing
import os
import sys
import threading
import time
import traceback
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

import batlab as bat
from batlab.model.binding import bind
from batlab.workers import Workers
from tests.execution.test_checkpoints import hierarchical
from tests.samplers.models import (
    QUIET,
    assert_same_bits,
    brief,
    gaussian,
    length,
    opaque,
    our_threads,
    plain,
    wait_for,
    wait_for_draws,
)


class CountingPool(ProcessPoolExecutor):
    """Adds up the bytes of what is submitted."""

    sent = 0

    def submit(self, function, *arguments):
        self.sent += sum(len(argument) for argument in arguments if isinstance(argument, bytes))
        return super().submit(function, *arguments)


@pytest.fixture(scope="module")
def pool():
    with CountingPool(2, multiprocessing.get_context("spawn")) as executor:
        yield executor


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None, "silence_logs": 50}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    options["worker_dashboard_address"] = "127.0.0.1:0"
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        cluster.get_client() as c,
    ):
        yield c


def heavy():
    """A lambda over local variables, with 16 MB of data."""
    table = np.random.default_rng(1).normal(size=2_000_000)
    return bat.Posterior(lambda a: -0.5 * (opaque(a) - table[7]) ** 2, bat.Prior(a=bat.Normal(0, 3)))


@pytest.mark.parametrize("kind", ["pool", "client"])
@pytest.mark.parametrize(
    ("build", "algorithm"),
    [(hierarchical, bat.NUTS()), (plain, brief()), (gaussian, bat.PriorImportance())],
    ids=["recentred nuts", "python", "importance"],
)
def test_workers_give_the_same_bits_as_threads(request, kind, build, algorithm):
    options = {"draws": 200, "seed": 1, **QUIET}
    remote = bat.sample(build(), algorithm, executor=request.getfixturevalue(kind), **options)
    local = bat.sample(build(), algorithm, **options)
    assert_same_bits(remote, local)
    assert remote.verdict == local.verdict
    assert build is not hierarchical or local.provenance.binding.centring.any()


@pytest.mark.skipif(sys.platform != "linux", reason="forking is the default on Linux only")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forking_pool_works_too():
    local = bat.sample(gaussian(), draws=200, seed=1, **QUIET)
    with ProcessPoolExecutor(2, multiprocessing.get_context("fork")) as forks:
        assert_same_bits(bat.sample(gaussian(), draws=200, seed=1, executor=forks, **QUIET), local)


def test_processes_is_one_word_and_leaves_nothing_behind():
    parent, threads = os.getpid(), threading.active_count()

    def complain():
        if os.getpid() != parent:
            warnings.warn("said in a worker", UserWarning, stacklevel=1)

    options = {"draws": 50, "chains": 2, "seed": 1, **QUIET}
    with pytest.warns(UserWarning, match="said in a worker"):
        remote = bat.sample(plain(complain), brief(), executor="processes", **options)
    assert_same_bits(remote, bat.sample(plain(), brief(), **options))
    wait_for(lambda: threading.active_count() <= threads)
    assert not [child for child in multiprocessing.active_children() if "Loky" in child.name]


def test_a_thread_pool_calls_python_in_turn_unless_threads_says_otherwise():
    inside, crowds = [], []

    def visit():
        inside.append(1)
        time.sleep(1e-4)
        crowds.append(len(inside))
        inside.pop()

    with ThreadPoolExecutor(4) as executor:
        for options, crowded in [({}, False), ({"executor": executor}, False), ({"threads": 4}, True)]:
            crowds.clear()
            bat.sample(plain(visit), brief(), draws=50, seed=1, **options, **QUIET)
            assert (max(crowds) > 1) == crowded


def test_the_data_reach_a_pools_workers_once(pool):
    pool.sent = 0
    assert length(bat.sample(heavy(), brief(), draws=200, seed=1, executor=pool, **QUIET)) == 200
    assert 0 < pool.sent < 4_000_000


def test_workers_that_cannot_read_our_folder_are_sent_the_data(pool, monkeypatch):
    monkeypatch.setattr(Workers, "_publish", lambda self, cleanup: "no such file")
    target, points = bind(gaussian(3.0)), np.linspace(-1, 1, 20).reshape(10, 2)
    with Workers(pool, target) as workers:
        shared = workers.share_out(lambda there, part: there.log_density(part), points)
    np.testing.assert_array_equal(shared, target.log_density(points))


def test_the_data_reach_dasks_workers_once_and_leave_afterwards(client, monkeypatch):
    deliveries, run = [], client.run

    def counting_run(function, *arguments, **options):
        deliveries.extend(options.get("workers", []))
        return run(function, *arguments, **options)

    def targets_held():
        from batlab.workers import remote

        return len(remote._targets)

    monkeypatch.setattr(client, "run", counting_run)
    bat.sample(heavy(), brief(), draws=100, seed=1, executor=client, **QUIET)
    assert len(deliveries) == len(set(deliveries)) > 0
    assert set(run(targets_held).values()) == {0}


def test_an_error_in_a_worker_comes_back_with_its_traceback(pool):
    parent = os.getpid()

    class SolverError(Exception):
        pass

    def solve():
        if os.getpid() != parent:
            raise SolverError("too stiff")

    with pytest.raises(SolverError, match="too stiff") as caught:
        bat.sample(plain(solve), seed=1, executor=pool, **QUIET)
    text = "".join(traceback.format_exception(caught.value))
    assert "in solve" in text
    assert "a=" in text


def test_a_model_that_cannot_travel_says_so(pool):
    lock = threading.Lock()
    with pytest.raises(bat.ModelError, match="cannot be sent"):
        bat.sample(plain(lambda: lock.locked()), seed=1, executor=pool, **QUIET)


def test_a_dask_worker_killed_midway_changes_nothing(client):
    options = {"seed": 1, **QUIET}
    run = bat.start(plain(lambda: time.sleep(1e-3)), brief(), draws=10**6, executor=client, **options)
    wait_for_draws(run, 20)
    assert 20 <= length(run.snapshot()) < 10**6  # the view is live
    worker = client.cluster.workers[0]
    worker.process.process._process.kill()
    assert not run.ended
    wait_for_draws(run, run.progress().draws + 100)
    run.stop()
    samples = run.result()
    assert_same_bits(samples, bat.sample(plain(), brief(), draws=length(samples), **options))


def test_a_dead_pool_worker_is_an_error_that_names_the_chain(pool):
    run = bat.start(plain(), brief(), draws=10**6, seed=1, executor=pool, **QUIET)
    wait_for_draws(run, 20)
    next(iter(pool._processes.values())).kill()  # the last use of this pool
    with pytest.raises(RuntimeError, match=r"worker died.*chain \d"):
        run.result(timeout=30)
    assert length(run.snapshot()) >= 20
    assert not our_threads()


def test_a_stop_does_not_wait_for_a_busy_executor():
    release = threading.Event()
    with ThreadPoolExecutor(1) as executor:
        executor.submit(release.wait)
        run = bat.start(gaussian(), seed=1, executor=executor, **QUIET)
        time.sleep(0.05)
        run.stop()
        try:
            assert length(run.result(timeout=30)) == 0
        finally:
            release.set()
