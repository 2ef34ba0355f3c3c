"""The verdict and the estimates on draws from the real samplers."""

import copy
import pickle
import threading

import numpy as np
import pytest

import batlab as bat

pytestmark = pytest.mark.filterwarnings("ignore::batlab.errors.ConvergenceWarning")


@pytest.mark.parametrize("unit", [1.0, 1e-30, 1e30])
def test_one_gaussian_in_any_unit(unit):
    prior = bat.Prior(a=bat.Uniform(-20 * unit, 20 * unit), held=3.0)
    samples = bat.sample(bat.Posterior(lambda a: -0.5 * (a / unit - 3) ** 2, prior), seed=1, progress=False)
    row = samples.summary().to_dataframe().loc["a"]
    assert samples.converged
    assert (row["mean"] / unit, row["std"] / unit) == pytest.approx((3, 1), abs=4 / np.sqrt(row["ess_tail"]))
    assert "fixed" in samples.summary()


def test_an_angle_peaked_at_the_seam():
    posterior = bat.Posterior(lambda phi: 25 * np.cos(phi), bat.Prior(phi=bat.Periodic(0, 2 * np.pi)))
    samples = bat.sample(posterior, seed=1, progress=False)
    assert samples.converged
    assert samples.mean()["phi"] == pytest.approx(0, abs=4 * 0.2 / np.sqrt(samples.ess()["phi"]))
    [(low, high)] = samples.interval("phi")
    assert low < 0 < high
    assert high - low == pytest.approx(0.4, rel=0.1)


@pytest.mark.parametrize("seed", range(3))
def test_two_far_modes_are_never_one_mode_called_converged(seed):
    def log_likelihood(a):
        return np.logaddexp(-50 * (a - 10) ** 2, -50 * (a + 10) ** 2)

    posterior = bat.Posterior(log_likelihood, bat.Prior(a=bat.Uniform(-20, 20)))
    samples = bat.sample(posterior, draws=1000, seed=seed, progress=False)
    if samples.converged:
        assert float((samples["a"] > 0).mean()) == pytest.approx(0.5, abs=2 / np.sqrt(samples.ess()["a"]))
    else:
        assert "modes" in " ".join(samples.verdict.doubts)


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda s: pickle.loads(pickle.dumps(s))])
def test_samples_of_a_lambda_can_be_pickled_and_copied(duplicate):
    posterior = bat.Posterior(lambda a: -(a**2), bat.Prior(a=bat.Normal(0, 1)))
    samples = bat.sample(posterior, draws=1000, seed=1, progress=False)
    size = len(pickle.dumps(samples))
    assert samples.dataset.identical((twin := duplicate(samples)).dataset)
    assert (twin.verdict, twin.algorithm, twin.seed) == (samples.verdict, samples.algorithm, 1)
    assert twin.target.log_likelihood({"a": 2.0}) == -4
    assert twin.provenance.binding.fingerprint == samples.provenance.binding.fingerprint
    assert twin.metadata is not samples.metadata
    assert not twin.arrays.value.flags.writeable
    assert len(pickle.dumps(samples)) < 1.05 * size


def test_a_model_that_cannot_be_pickled_does_not_cost_the_draws():
    lock = threading.Lock()
    posterior = bat.Posterior(lambda a: lock.locked() - a**2, bat.Prior(a=bat.Normal(0, 1)))
    samples = bat.sample(posterior, draws=10, seed=1, progress=False)
    with pytest.warns(UserWarning, match="without their target"):
        twin = pickle.loads(pickle.dumps(samples))
    assert twin.target is None
    np.testing.assert_array_equal(twin.arrays.value, samples.arrays.value)
    assert copy.deepcopy(samples).target is posterior


def test_one_fits_estimates_can_start_the_next(tmp_path):
    posterior = bat.Posterior(lambda a: -np.sum(a**2), bat.Prior(a=bat.Normal(0, 1, shape=2), held=3.0))
    mean = bat.sample(posterior, draws=100, seed=1, progress=False).mean()
    first = bat.sample(posterior, draws=9, seed=1, init=mean, checkpoint=tmp_path / "run")
    second = bat.sample(posterior, draws=9, seed=1, init=mean.to_dict())
    np.testing.assert_array_equal(first.arrays.value, second.arrays.value)
    assert not np.array_equal(first.arrays.value, bat.sample(posterior, draws=9, seed=1).arrays.value)


@pytest.mark.parametrize("f", [lambda x, p: p[0] * x, lambda p, x: p.a * x, lambda a, x: a * x])
def test_a_parameter_named_x_does_not_take_the_place_of_the_abscissa(f):
    samples = bat.Samples.from_arrays([[2.0, 7.0]] * 5, ["a", "x"])
    np.testing.assert_allclose(samples.propagate(f, [1.0, 3.0]).median, [2, 6])
