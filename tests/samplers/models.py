"""Small models and helpers for the tests of runs."""

import threading
import time

import numpy as np

import batlab as bat

QUIET = {"progress": False, "on_failure": "ignore"}
ENDLESS = 20_000_000  # draws that no test waits for


def gaussian(centre=1.0):
    data = np.array([centre, -2.0])
    prior = bat.Prior(a=bat.Normal(0, 10), b=bat.Uniform(-8, 8))
    return bat.Posterior(lambda a, b: -0.5 * ((a - data[0]) ** 2 + ((b - data[1]) / 0.5) ** 2), prior)


def opaque(x):
    """The identity, in a way that neither the tracer nor numba can follow."""
    return float(repr(float(x)))


def plain(on_call=lambda: None):
    """A standard normal likelihood on the python backend."""

    def log_likelihood(a):
        value = -0.5 * opaque(a) ** 2
        on_call()
        return value

    return bat.Posterior(log_likelihood, bat.Prior(a=bat.Normal(0, 3)))


def brief(**settings):
    """Metropolis-Hastings with as little burn-in as a slow likelihood can afford in a test."""
    return bat.MetropolisHastings(
        **{"prior_draws": 16, "climbs": 2, "cycle_length": 60, "max_cycles": 3, **settings}
    )


def assert_same_bits(first, second):
    np.testing.assert_array_equal(first.arrays.value, second.arrays.value, strict=True)
    np.testing.assert_array_equal(first.arrays.log_density, second.arrays.log_density)
    np.testing.assert_array_equal(first.arrays.weight, second.arrays.weight)
    np.testing.assert_equal(dict(first.arrays.statistics), dict(second.arrays.statistics))


def length(samples):
    return samples.arrays.value.shape[1]


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.001)


def wait_for_draws(run, draws=1):
    wait_for(lambda: run.progress().draws >= draws or run.ended)


def our_threads():
    return [thread.name for thread in threading.enumerate() if thread.name.startswith("batlab")]
