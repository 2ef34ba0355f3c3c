"""The promises of batlab.samplers.chain."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pytest

import batlab as bat
from batlab.model import bind
from batlab.samplers.chain import ChainAlgorithm, position, stop_flag
from tests.samplers.mcmc.drive import drive

ALGORITHMS = [bat.MetropolisHastings(), bat.NUTS(), bat.HMC(), bat.ParallelTempering(sweeps=2)]
each_algorithm = pytest.mark.parametrize("algorithm", ALGORITHMS, ids=lambda a: type(a).__name__)


@pytest.fixture(scope="module")
def target():
    """Hierarchical, with data sharp enough for burn-in to recentre it."""
    prior = bat.Prior(tau=bat.HalfNormal(2), theta=lambda tau: bat.Normal(0, tau, shape=3))
    return bind(bat.Posterior(lambda theta: -0.5 * np.sum((theta - [1, -2, 0.5]) ** 2) / 0.2**2, prior))


def assert_same(first, second):
    for name, buffer in first.buffers.items():
        assert np.array_equal(buffer, second.buffers[name]), name


@each_algorithm
def test_chunks_and_checkpoints_change_no_bit(algorithm, target):
    def through_a_checkpoint(burn_in):
        record, arrays = burn_in.export()
        return algorithm.restore(target, json.loads(json.dumps(record)), pickle.loads(pickle.dumps(arrays)))

    rng = np.random.default_rng(0)
    whole = drive(algorithm, target, 100, thin=2)
    pieces = drive(
        algorithm, target, 100, thin=2, chunks=lambda: rng.integers(1, 9), between_rounds=through_a_checkpoint
    )
    assert isinstance(algorithm, ChainAlgorithm)
    assert_same(whole, pieces)
    assert not np.array_equal(whole.value[0], whole.value[1])
    assert not np.array_equal(whole.value, drive(algorithm, target, 100, thin=2, seed=2).value)


@each_algorithm
def test_thinning_keeps_every_nth_draw(algorithm, target):
    assert np.array_equal(
        drive(algorithm, target, 30, thin=3).value, drive(algorithm, target, 90).value[:, 2::3]
    )


@each_algorithm
def test_the_stored_log_density_is_the_posteriors(algorithm):
    posterior = bat.Posterior(lambda rate: 3 * np.log(rate) - rate, bat.Prior(rate=bat.LogNormal(0, 1)))
    run = drive(replace(algorithm, keep_burn_in=True), bind(posterior), 20, chains=2)
    for draws in (run.buffers, run.burn_in.kept()):
        expected = [posterior.log_density({"rate": rate}) for rate in draws["value"][1, -20:, 0]]
        np.testing.assert_allclose(draws["log_density"][1, -20:], expected, rtol=1e-10)
    assert_same(run, drive(algorithm, bind(posterior), 20, chains=2))


@each_algorithm
def test_a_stop_in_mid_step_changes_no_bit_and_no_count_of_nans(algorithm):
    flag, calls, period = stop_flag(), np.zeros(1, int), [0]

    class Stopping:
        """Stops at ever longer intervals, so that even a long step ends at last."""

        def __getattr__(self, name):
            return getattr(algorithm, name)

        def advance(self, target, state, steps, out):
            flag[0] = calls[0] = 0
            result = algorithm.advance(target, state, steps, out, flag)
            period[0] = 7 if result.steps else period[0] + 3
            return result

    def density(native):
        def stop_in_time(z, out):
            assert not flag[0], "called after the stop"
            calls[0] += 1
            flag[0] = calls[0] == period[0]
            status, out[:] = native(z)
            return status

        return type(native).from_python(stop_in_time, native.inputs, native.outputs)

    plain = bind(bat.Posterior(lambda x: np.log(1.5 - x), bat.Prior(x=bat.Normal(0, 1))))

    class Watched:
        def __getattr__(self, name):
            return getattr(plain, name)

    watched = Watched()
    watched.density, watched.density_gradient = density(plain.density), density(plain.density_gradient)
    algorithm = replace(algorithm, prior_draws=40, climbs=4, cycle_length=20, max_cycles=2)
    expected, stopped = drive(algorithm, plain, 30, chains=2), drive(Stopping(), watched, 30, chains=2)
    assert_same(expected, stopped)
    count, point = stopped.burn_in.nans(stopped.burn_in.states)
    assert (count, point) == expected.burn_in.nans(expected.burn_in.states)
    assert count > 0
    assert float(point.removeprefix("x=")) > 1.5


def test_a_raised_flag_stops_the_search_at_once(target):
    algorithm, flag = bat.NUTS(), stop_flag()
    flag[0] = 1
    burn_in = algorithm.begin(target, chains=4, seed=1)
    assert algorithm.advance(target, burn_in.states[0], burn_in.steps, None, flag) == (0, None)
    assert position(burn_in.states[0]) == 0


def test_buffers_that_are_too_short_are_refused(target):
    algorithm = bat.MetropolisHastings()
    burn_in = drive(algorithm, target, 1).burn_in
    with pytest.raises(ValueError, match="room for 5 steps"):
        algorithm.advance(burn_in.target, burn_in.states[0], 6, algorithm.buffers(target, 5))
