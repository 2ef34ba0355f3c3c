"""Models that trip other samplers, from `sample` to its results."""

import traceback

import numba
import numpy as np
import pytest
from scipy import stats

import batlab as bat
from tests.model.checks import opaque

PRIOR = bat.Prior(x=bat.Normal(0, 1))


def sample(function, prior=PRIOR, algorithm=None, **options):
    options = {"seed": 1, "draws": 1000, "progress": False, **options}
    return bat.sample(bat.Posterior(function, prior), algorithm, **options)


def assert_mean(samples, name, mean, sd):
    assert abs(samples.mean()[name] - mean) < 4 * sd / np.sqrt(samples.ess()[name])


def test_nan_is_zero_density_with_one_warning():
    with pytest.warns(UserWarning, match=r"NaN.*x=") as caught:
        samples = sample(lambda x: 0 * np.log(2 - x))
    assert len(caught) == 1 and samples["x"].max() < 2 and "NaN" in str(samples.summary())
    assert_mean(samples, "x", stats.truncnorm.mean(-np.inf, 2), 1)


def test_a_tiny_window_needs_init():
    def window(x):
        return 0.0 if 0.3 < x < 0.300001 else -np.inf

    for hopeless in window, lambda x: -np.inf:
        with pytest.raises(bat.ModelError, match=r"(?s)\d.*init="):
            sample(hopeless)
    assert_mean(sample(window, init={"x": 0.3000005}, draws=4000), "x", 0.3000005, 1e-6 / 12**0.5)


def test_an_error_on_the_5000th_call_fails_the_run_and_keeps_its_draws():
    calls = [0]

    def log_likelihood(x):
        calls[0] += 1
        if calls[0] == 5000:
            raise RuntimeError("out of luck")
        return -x * x

    run = bat.start(bat.Posterior(log_likelihood, PRIOR), draws=100_000, chains=2, seed=1)
    with pytest.raises(RuntimeError, match="out of luck") as caught:
        run.result()
    assert run.status == "failed" and calls[0] >= 5000 and run.snapshot()["x"].size > 0
    assert "x=" in "".join(traceback.format_exception(caught.value))


def test_editing_an_argument_changes_no_draw():
    def edits(v):
        v *= 2
        return -v @ v

    prior = bat.Prior(v=bat.Normal(0, 1, shape=2))
    np.testing.assert_array_equal(sample(edits, prior)["v"], sample(lambda v: -(v * 2) @ (v * 2), prior)["v"])


@pytest.mark.parametrize(
    ("unit", "offset", "constant"), [(1e-30, 0, 0), (1e30, 0, 0), (1, 1e9, 0), (1, 0, 1e7)]
)
def test_units_offsets_and_constants_change_only_what_they_should(unit, offset, constant):
    samples = sample(
        lambda x: constant - 0.5 * ((x - offset) / unit - 3) ** 2,
        bat.Prior(x=bat.Uniform(offset - 20 * unit, offset + 30 * unit)),
    )
    assert samples.converged and samples.ess()["x"] > 1000
    assert_mean(samples, "x", offset + 3 * unit, unit)
    evidence = bat.integrate(samples, seed=1, progress=False)
    assert abs(evidence.log_z - constant - np.log(np.sqrt(2 * np.pi) / 50)) < 4 * evidence.log_z_error


def test_a_narrow_posterior_in_a_very_wide_prior():
    samples = sample(lambda x: -0.5 * ((x - 1) / 1e-4) ** 2, bat.Prior(x=bat.Uniform(-1e12, 1e12)))
    assert samples.converged and samples.std()["x"] == pytest.approx(1e-4, rel=0.1)


@pytest.mark.parametrize("through", [lambda x: x, opaque])
def test_only_the_next_run_sees_edited_data(through):
    data = np.array([1.0])
    posterior = bat.Posterior(lambda x: -0.5 * (data[0] - through(x)) ** 2, PRIOR)
    run = bat.start(posterior, seed=1, draws=1500)
    data[0] = -4
    first = run.result()
    assert_mean(first, "x", 0.5, 0.5**0.5)
    evidence = bat.integrate(first, bat.BridgeSampling(), seed=1, progress=False)
    assert abs(evidence.log_z - (-0.25 - 0.5 * np.log(2))) < 4 * evidence.log_z_error
    assert_mean(bat.sample(posterior, seed=1, draws=1500, progress=False), "x", -2, 0.5**0.5)


def test_jitted_code_that_reads_out_of_bounds_fails_the_run():
    table = np.arange(5.0)

    @numba.njit(boundscheck=False, parallel=True)
    def log_likelihood(x):
        return table[10] if x > 2.5 else 0.0

    with pytest.raises(IndexError):
        sample(log_likelihood)


def test_densities_keep_every_constant():
    samples = sample(lambda p: bat.Binomial(20, p).logpdf(3), bat.Prior(p=bat.Uniform(0, 1)))
    evidence = bat.integrate(samples, seed=1, progress=False)
    assert abs(evidence.log_z - np.log(1 / 21)) < 4 * evidence.log_z_error


def test_a_mode_has_no_jacobian():
    mode = bat.find_mode(bat.Posterior(lambda x: 0.0, bat.Prior(x=bat.Gamma(3, 1))), seed=1)
    assert mode.point["x"] == pytest.approx(2, abs=1e-4)


def test_an_angle_peaked_on_the_seam():
    samples = sample(lambda phi: 25 * np.cos(phi), bat.Prior(phi=bat.Periodic(0, 2 * np.pi)))
    assert samples.converged and 0 <= samples["phi"].min() < samples["phi"].max() < 2 * np.pi
    assert abs(np.sin(samples.mean()["phi"])) < 4 * 0.2 / np.sqrt(samples.ess()["phi"])
    assert len(samples.interval("phi", 0.683)) == 1


def test_one_posterior_is_the_next_prior():
    prior = bat.Prior(a=bat.Normal(0, 3), b=bat.Normal(0, 3))

    def first(a, b):
        return -0.5 * ((a + b - 2) / 0.3) ** 2

    def second(a):
        return -0.5 * (a - 1.5) ** 2

    chained = sample(second, bat.Prior(sample(first, prior, draws=5000).as_prior("a", "b")), draws=5000)
    covariance = np.linalg.inv(np.eye(2) / 9 + np.ones((2, 2)) / 0.09 + np.diag([1, 0]))
    error = 4 * np.sqrt(np.diag(covariance) * 2 / chained.ess().to_numpy())  # of two runs
    assert np.all(np.abs(chained.mean().to_numpy() - covariance @ (2 / 0.09 + np.array([1.5, 0]))) < error)
    assert chained.corr().loc["a", "b"] == pytest.approx(
        covariance[0, 1] / np.sqrt(np.diag(covariance).prod()), abs=0.01
    )
