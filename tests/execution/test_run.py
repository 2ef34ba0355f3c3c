"""The life cycle of a Run."""

import _thread
import asyncio
import gc
import random
import threading
import time
import traceback
import weakref

import numpy as np
import pytest

import batlab as bat
from tests.samplers.models import (
    ENDLESS,
    QUIET,
    assert_same_bits,
    brief,
    gaussian,
    length,
    our_threads,
    plain,
    wait_for,
    wait_for_draws,
)

ALGORITHMS = [bat.MetropolisHastings(), bat.NUTS(), bat.PriorImportance()]


@pytest.mark.parametrize("algorithm", ALGORITHMS, ids=lambda a: type(a).__name__)
def test_one_seed_gives_the_same_bits_on_one_thread_and_four(algorithm):
    one, four = (bat.sample(gaussian(), algorithm, draws=3000, seed=5, threads=n, **QUIET) for n in (1, 4))
    assert_same_bits(one, four)
    assert one.arrays.value.shape == (4, 3000, 2)
    assert len({chain.tobytes() for chain in one.arrays.value}) == 4
    assert not np.array_equal(
        one.arrays.value, bat.sample(gaussian(), algorithm, draws=3000, seed=6, **QUIET).arrays.value
    )
    assert not our_threads()


def test_a_fresh_seed_is_recorded():
    first = bat.sample(gaussian(), draws=200, **QUIET)
    assert_same_bits(first, bat.sample(gaussian(), draws=200, seed=first.seed, **QUIET))
    assert first.seed != bat.sample(gaussian(), draws=200, **QUIET).seed


def test_pauses_change_nothing_and_a_paused_run_stands_still():
    options = {"seed": 1, **QUIET}
    run = bat.start(gaussian(), bat.MetropolisHastings(), draws=ENDLESS, **options)
    run.pause()
    wait_for(lambda: run.status == "paused")
    run.resume()
    wait_for_draws(run)
    run.pause()
    wait_for(lambda: run.status == "paused")
    early = run.snapshot()
    with pytest.raises(TimeoutError, match="paused"):
        run.result(timeout=0.05)
    assert 0 < length(early) == length(run.snapshot()) < ENDLESS
    assert early.provenance.partial
    assert not our_threads()
    run.resume()
    wait_for_draws(run, length(early) + 1)
    run.stop()
    whole = run.extend(100).result()
    assert run.status == "done"
    assert not whole.provenance.partial
    assert_same_bits(whole, bat.sample(gaussian(), bat.MetropolisHastings(), draws=length(whole), **options))
    np.testing.assert_array_equal(early.arrays.value, whole.arrays.value[:, : length(early)])


def test_requests_in_any_order_lead_to_the_same_draws():
    rng = random.Random(1)
    run, total = bat.start(gaussian(), bat.MetropolisHastings(), draws=20_000, seed=2, **QUIET), 20_000
    for _ in range(150):
        action = rng.choice(["pause", "resume", "resume", "extend", "snapshot"])
        if action == "extend":
            total += 1000
            run.extend(1000)
        else:
            getattr(run, action)()
        time.sleep(rng.random() / 2000)
    run.resume()
    assert_same_bits(
        run.result(), bat.sample(gaussian(), bat.MetropolisHastings(), draws=total, seed=2, **QUIET)
    )


@pytest.mark.parametrize("algorithm", ALGORITHMS, ids=lambda a: type(a).__name__)
def test_an_extended_run_equals_a_longer_one(algorithm):
    run = bat.start(gaussian(), algorithm, draws=500, seed=3, **QUIET)
    short = run.result()
    kept = short.arrays.value.copy()
    longer = run.extend(700).result()
    assert_same_bits(longer, bat.sample(gaussian(), algorithm, draws=1200, seed=3, **QUIET))
    np.testing.assert_array_equal(short.arrays.value, kept)


def test_a_stop_keeps_the_finished_draws_and_can_be_extended():
    run = bat.start(gaussian(), bat.MetropolisHastings(), draws=ENDLESS, seed=4, progress=False)
    wait_for_draws(run, 100)
    run.stop()
    samples = run.result()
    assert run.status == "stopped"
    assert 100 <= length(samples) < ENDLESS
    assert samples.provenance.partial
    assert not samples.converged
    run.resume()
    assert run.status == "stopped"
    whole = bat.sample(gaussian(), bat.MetropolisHastings(), draws=length(samples) + 5000, seed=4, **QUIET)
    np.testing.assert_array_equal(samples.arrays.value, whole.arrays.value[:, :-5000])
    assert_same_bits(run.extend(5000).result(), whole)


def test_a_run_begins_as_tuning_and_a_stop_then_leaves_no_draws():
    run = bat.start(plain(), brief(cycle_length=10**8), draws=100, seed=1, progress=False)
    assert run.status == "tuning"
    assert length(run.snapshot()) == 0
    assert "0 of 100" in repr(run)
    run.pause()
    run.stop()
    samples = run.result()
    assert samples.arrays.value.shape == (4, 0, 1)
    assert "no draws" in str(samples.summary())
    assert not our_threads()


@pytest.mark.usefixtures("interruptible")
@pytest.mark.parametrize("draws_first", [0, 20])
def test_ctrl_c_stops_the_run_and_keeps_its_draws(draws_first):
    calls, earlier = [], set(bat.runs())

    def interrupt():
        wait_for(lambda: set(bat.runs()) - earlier and bat.runs()[-1].progress().elapsed > 0.01)
        wait_for_draws(bat.runs()[-1], draws_first)
        _thread.interrupt_main()

    algorithm = brief() if draws_first else brief(cycle_length=10**6)
    keyboard = threading.Thread(target=interrupt)
    keyboard.start()
    with pytest.raises(KeyboardInterrupt):
        bat.sample(plain(lambda: calls.append(1)), algorithm, draws=10**6, seed=1, progress=False)
    keyboard.join()
    assert not our_threads()
    run = bat.runs()[-1]
    samples = run.result()
    assert run.status == "stopped"
    assert samples.provenance.partial
    assert length(samples) >= 20 if draws_first else length(samples) == 0
    values = samples.arrays.value[..., 0]
    exact = -0.5 * values**2 + bat.Normal(0, 3).logpdf(values)
    np.testing.assert_allclose(samples.arrays.log_density, exact)  # so no row is padding


def test_a_keyboard_interrupt_inside_the_likelihood_is_a_stop():
    calls = []

    def press():
        calls.append(1)
        if len(calls) == 3000:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        bat.sample(plain(press), brief(), draws=10_000, seed=1, progress=False)
    assert bat.runs()[-1].status == "stopped"
    assert length(bat.runs()[-1].result()) > 100


def test_a_likelihood_that_breaks_during_a_stop_does_not_fail_the_run():
    doomed, calling, stopping = (threading.Event() for _ in range(3))

    def run_program():
        if doomed.is_set():
            calling.set()
            stopping.wait()
            doomed.clear()
            raise ChildProcessError("the program got Ctrl-C too")

    run = bat.start(plain(run_program), brief(), draws=10**6, seed=1, progress=False)
    wait_for_draws(run)
    doomed.set()
    calling.wait()
    run.stop()
    stopping.set()
    with pytest.warns(RuntimeWarning, match="Ctrl-C too"):
        assert length(run.result()) > 0


def test_a_stop_waits_for_no_more_than_the_call_in_progress():
    calls, slow, stopping = [], threading.Event(), threading.Event()

    def on_call():
        if slow.is_set():
            calls.append(1)
            stopping.wait()

    run = bat.start(plain(on_call), brief(), draws=10**6, seed=1, **QUIET)
    wait_for_draws(run)
    slow.set()
    wait_for(lambda: calls)
    run.stop()
    stopping.set()
    run.stop(wait=True)
    assert len(calls) <= 2


def test_an_exception_fails_the_run_with_the_users_traceback_and_keeps_the_draws():
    calls = []

    def break_down():
        calls.append(1)
        if len(calls) == 5000:
            raise ZeroDivisionError("the detector is on fire")

    with pytest.raises(ZeroDivisionError, match="on fire") as caught:
        bat.sample(plain(break_down), brief(), draws=10_000, seed=1, progress=False)
    text = "".join(traceback.format_exception(caught.value))
    assert "break_down" in text
    assert "a=" in text
    run = bat.runs()[-1]
    assert (run.status, run.error) == ("failed", caught.value)
    assert 600 < length(run.snapshot()) < 1250
    assert "on fire" in str(run.snapshot().verdict)
    assert not our_threads()
    with pytest.raises(RuntimeError, match="failed run"):
        run.extend(10)


def test_max_time_ends_the_run_with_a_warning():
    with pytest.warns(bat.ConvergenceWarning, match="ended early"):
        samples = bat.sample(
            gaussian(), bat.NUTS(), draws=10**12, thin=10**5, max_time=0.3, seed=1, progress=False
        )
    assert samples.provenance.partial
    assert bat.runs()[-1].status == "stopped"
    with pytest.warns(bat.ConvergenceWarning, match="ran out during burn-in"):
        bat.sample(plain(lambda: time.sleep(0.001)), max_time=0.05, seed=1, progress=False)
    assert not our_threads()


def test_a_run_can_be_awaited_while_the_loop_goes_on():
    async def main():
        run = bat.start(gaussian(), draws=ENDLESS, seed=1, **QUIET)
        asyncio.get_running_loop().call_later(0.05, run.stop)
        return await run, await run, await bat.start(gaussian(), draws=300, seed=1, **QUIET)

    stopped, again, whole = asyncio.run(main())
    assert stopped is again
    assert stopped.provenance.partial
    assert length(whole) == 300


def test_progress_counts_up_and_estimates_the_time_left():
    run = bat.start(gaussian(), draws=ENDLESS, seed=1, **QUIET)
    wait_for_draws(run, 2000)
    now = run.progress()
    run.stop(wait=True)
    assert (now.status, now.total) == ("sampling", ENDLESS)
    assert now.seconds_left > now.elapsed > 0
    assert run.progress().elapsed == run.progress().elapsed


def test_data_are_copied_when_the_run_starts():
    data = np.zeros(3)
    posterior = bat.Posterior(lambda m: -0.5 * np.sum((data - m) ** 2), bat.Prior(m=bat.Normal(0, 100)))
    run = bat.start(posterior, draws=2000, seed=1, **QUIET)
    data += 50
    assert abs(run.result().arrays.value.mean()) < 0.1
    assert abs(run.extend(2000).result().arrays.value.mean()) < 0.1
    assert abs(bat.sample(posterior, draws=2000, seed=1, **QUIET).arrays.value.mean() - 50) < 0.1


def test_many_fits_on_new_data_leave_only_the_last_few_behind():
    bindings = [
        weakref.ref(bat.sample(gaussian(centre), brief(), draws=10, seed=1, **QUIET).provenance.binding)
        for centre in range(40)
    ]
    gc.collect()
    assert sum(binding() is not None for binding in bindings) <= 10


def test_runs_is_bounded_and_lets_go_of_dropped_results():
    prior = bat.Prior(x=bat.Normal(0, 1, shape=10))
    going = bat.start(gaussian(), draws=ENDLESS, seed=1, **QUIET)
    going.pause()
    held = [bat.start(prior, draws=5, seed=seed, **QUIET) for seed in range(30)]
    large = weakref.ref(bat.sample(prior, draws=200_000, seed=1, **QUIET).arrays.value.base)
    assert large() is not None
    for run in held:
        run.result()
    gc.disable()
    try:
        latest = bat.sample(prior, draws=5, seed=1, **QUIET)
        assert large() is None
    finally:
        gc.enable()
    assert bat.runs()[-1].result() is latest
    assert going in bat.runs()
    assert len(bat.runs()) <= 21
    going.stop()
    del held, run, going
    bat.sample(prior, draws=5, seed=1, **QUIET)
    assert len(bat.runs()) <= 6
