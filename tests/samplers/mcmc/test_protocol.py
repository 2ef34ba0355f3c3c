"""The promises of tasks and sessions."""

import itertools
import json
import pickle
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import batlab as bat
from batlab.io.encoding import decode, encode
from batlab.kernels.tasks import position, stop_flag
from batlab.model.binding import bind
from batlab.samplers.interface import Saved, empty_buffers
from batlab.samplers.options import Options
from tests.samplers.mcmc import drive as driving
from tests.samplers.mcmc.drive import InTurn

drive = partial(driving.drive, search="quick")  # tempering would search thoroughly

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
    def through_a_checkpoint(session, options):
        state, arrays = session.export()
        if "search" in state and next(chances) > 3:  # a long search is not saved whole
            return session
        saved = Saved(decode(json.loads(json.dumps(encode(state)))), pickle.loads(pickle.dumps(arrays)), [])
        resumed = algorithm.begin(target, options, saved)
        for _ in saved.state.get("search", {"rounds": []})["rounds"][1:]:
            resumed.step(InTurn(None))  # a finished round of the search needs no model
        return resumed

    def in_pieces(target):
        return InTurn(target, chunks=lambda: rng.integers(1, 9))

    rng, chances = np.random.default_rng(0), itertools.count()
    whole = drive(algorithm, target, 100, thin=2)
    options = {
        "dispatcher": in_pieces,
        "between_steps": through_a_checkpoint,
        "checkpoint": "unused",
    }
    pieces = drive(algorithm, target, 100, thin=2, **options)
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
    for draws in (run.buffers, vars(run.kept.arrays)):
        expected = [posterior.log_density({"rate": rate}) for rate in draws["value"][1, -20:, 0]]
        np.testing.assert_allclose(draws["log_density"][1, -20:], expected, rtol=1e-10)
    assert_same(run, drive(algorithm, bind(posterior), 20, chains=2))


@each_algorithm
def test_a_stop_in_mid_step_changes_no_bit_and_no_count_of_nans(algorithm):
    flag, calls, period = stop_flag(), np.zeros(1, int), [0]

    def stopping(function, target, state, steps, out, _):
        """Stops at ever longer intervals, so that even a long step ends at last."""
        flag[0], calls[0], start = 0, 0, position(state)
        function(target, state, steps, out, flag)
        period[0] = 7 if position(state) > start else period[0] + 3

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
    expected, stopped = (
        drive(algorithm, plain, 30, chains=2),
        drive(
            algorithm,
            watched,
            30,
            chains=2,
            dispatcher=lambda target: InTurn(target, advance=stopping),
        ),
    )
    assert_same(expected, stopped)
    count, point = stopped.session.nans()
    assert (count, point) == expected.session.nans()
    assert count > 0
    assert float(point.removeprefix("x=")) > 1.5


def test_a_raised_flag_stops_the_search_at_once(target):
    class Stopped:
        def run(self, batch):
            batch.advance(target, batch.states[0], batch.steps, None, flag)
            positions.append(position(batch.states[0]))

    flag, positions = stop_flag() + 1, []
    bat.NUTS().begin(target, Options(1)).step(Stopped())
    assert positions == [0]


def test_buffers_that_are_too_short_are_refused(target):
    algorithm = bat.MetropolisHastings()
    session = drive(algorithm, target, 1).session
    with pytest.raises(ValueError, match="room for 5 steps"):
        algorithm.advance(
            session.target, session.states[0], 6, empty_buffers(target, session.columns, 5), stop_flag()
        )
