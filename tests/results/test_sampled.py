"""The verdict and the estimates on draws from the real samplers."""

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
        assert "ParallelTempering" in samples.summary()
