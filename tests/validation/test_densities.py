import numpy as np
import pytest
from scipy import integrate, optimize, stats

from batlab.validation.densities import cauchy, funnel, normal

BUILDERS = [normal, cauchy, funnel]


@pytest.mark.parametrize("build", BUILDERS)
@pytest.mark.parametrize("dimension", [2, 5])
def test_draws_follow_the_marginals_and_moments(build, dimension):
    density, count = build(dimension), 40_000
    x = density.sample(count, seed=1)
    assert np.all(np.abs(x) < density.half_width)
    for j in range(dimension):
        assert stats.kstest(density.marginal_cdf(j, x[:, j]), "uniform").pvalue > 1e-4
    squares = (x - density.mean) ** 2
    assert np.all(np.abs(x.mean(axis=0) - density.mean) < 4 * np.sqrt(density.variance / count))
    assert np.all(np.abs(squares.mean(axis=0) - density.variance) < 4 * squares.std(axis=0) / np.sqrt(count))


@pytest.mark.parametrize("build", BUILDERS)
def test_the_likelihood_integrates_to_the_stated_evidence(build):
    density = build(2)
    first, second = (
        np.sinh(np.linspace(-1, 1, 161) * np.arcsinh(w / 0.01)) * 0.01 for w in density.half_width
    )
    if build is normal:
        first = second = np.linspace(-10, 30, 81)
    values = np.exp([[density.log_likelihood(np.array([a, b])) for b in second] for a in first])
    mass = integrate.simpson(integrate.simpson(values, x=second), x=first)
    assert np.log(mass / np.prod(2 * density.half_width)) == pytest.approx(density.log_z, abs=2e-3)


@pytest.mark.parametrize("build", BUILDERS)
def test_the_modes_are_maxima(build):
    density = build(3)
    for mode in density.modes:
        found = optimize.minimize(lambda x: -density.log_likelihood(x), mode + 0.05).x
        np.testing.assert_allclose(found, mode, atol=1e-3)


def test_the_papers_table_as_corrected():
    assert np.abs(cauchy().modes) == pytest.approx(np.full((4, 2), 4.79909), abs=1e-5)
    assert funnel().modes.tolist() == [[-1, 0]]
    assert funnel().variance == pytest.approx([1, 7.38906], abs=1e-5)
