import gc
import math
import pickle
import weakref

import numpy as np
import pytest
from scipy import stats

import batlab as bat
from batlab.model.binding import bind
from tests.model.checks import assert_gradient_matches_density, opaque

GRID = np.linspace(-3, 3, 13)[:, None]


@pytest.mark.parametrize(
    "family",
    [
        lambda unit: bat.Normal(3 * unit, unit),
        lambda unit: bat.Uniform(-2 * unit, 9 * unit),
        lambda unit: bat.Gamma(3, unit),
        lambda unit: bat.Truncated(bat.StudentT(3, unit, unit), low=0),
        lambda unit: bat.Mixture([bat.Normal(0, unit), bat.Cauchy(4 * unit, unit)]),
    ],
)
def test_units_do_not_reach_the_sampler(family):
    def density(unit):
        posterior = bat.Posterior(lambda x: -0.5 * (x / unit - 2) ** 2, bat.Prior(x=family(unit)))
        return bind(posterior).density_gradient.batch(GRID)[2]

    for unit in 1e-30, 1e30:
        np.testing.assert_allclose(density(unit), density(1.0), rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize(("low", "high"), [(-1e20, 1e20), (-1, 1e20), (0, 1e20), (-1e20, 0), (-1e20, 3)])
def test_a_very_wide_uniform_keeps_its_precision(low, high):
    target = bind(bat.Uniform(low, high))
    x = np.sign(high - 0.5) * (1e-3 + 1e-12 * np.arange(20.0))[:, None]
    np.testing.assert_allclose(target.to_user(target.to_unbounded(x)[0])[0], x, rtol=1e-13)
    extremes = target.to_user(np.array([[-1e4], [1e4]]))[0]
    assert low <= extremes[0, 0] < extremes[1, 0] <= high


@pytest.mark.parametrize(
    "unit_range",
    [
        bat.Uniform(0, 1),
        bat.Beta(0.5, 0.5),
        bat.Truncated(bat.Normal(0, 1), 0, 1),
        bat.Truncated(bat.Gamma(0.5), high=1),
        stats.arcsine(),
    ],
)
def test_the_wildest_step_stays_off_the_bounds(unit_range):
    prior = bat.Prior(p=unit_range, s=bat.HalfCauchy(1), t=bat.HalfNormal(1))
    target = bind(bat.Posterior(lambda p, s, t: math.log(p) + math.log(1 - p) + math.log(s * s * t), prior))
    status, _, out = target.density.batch(np.array([[-900.0, -900, -900], [900, 900, 0]]))
    assert status == 0 and np.all(out[:, 0] < -100)


def test_heavy_tails_are_light_in_z():
    for heavy in bat.Cauchy(0, 1), bat.HalfCauchy(1), bat.StudentT(2, 0, 1):
        assert bind(heavy).log_density(np.array([[-30.0], [30.0]])).max() < -25


def test_a_periodic_coordinate_wraps_and_is_smooth():
    target = bind(bat.Posterior(lambda phi: np.cos(phi), bat.Prior(phi=bat.Periodic(0, 2 * np.pi))))
    z = np.linspace(-np.pi, np.pi, 9)[:, None]
    assert target.periods == [2 * np.pi] and target.smooth
    np.testing.assert_allclose(target.log_density(z + 6 * np.pi), target.log_density(z), atol=1e-12)
    values = target.to_user(z)[0]
    assert values.min() >= 0 and values.max() < 2 * np.pi
    assert_gradient_matches_density(target, np.array([2.0]))


def test_from_point():
    target = bind(bat.Prior(a=bat.Uniform(0, 1), b=lambda a: bat.Uniform(0, a)))
    np.testing.assert_allclose(target.to_user(target.from_point({"a": 0.5, "b": 0.1}))[0], [[0.5, 0.1]])
    assert np.isfinite(target.log_density(target.from_point({"a": 1, "b": 0})))
    with pytest.raises(bat.ModelError, match="outside the support of the prior of 'b'"):
        target.from_point({"a": 0.5, "b": 0.7})
    np.testing.assert_array_equal(target.bounds, [[0, 0], [1, np.inf]])


@pytest.mark.parametrize("through", [lambda x: x, opaque])
def test_nan_is_reported_and_counts_as_zero_density(through):
    target = bind(bat.Posterior(lambda x: np.log(2 - through(x)), bat.Prior(x=bat.Normal(0, 1))))
    status, out = target.density(np.array([3.0]))
    assert status == 0 and np.isnan(out).all() and target.log_density(np.array([[3.0]])) == -np.inf


@pytest.mark.parametrize("through", [lambda x: x, opaque])
def test_plus_infinity_in_a_corner_is_an_error_with_the_point(through):
    target = bind(bat.Posterior(lambda x: np.inf if through(x) > 5 else 0.0, bat.Prior(x=bat.Normal(0, 1))))
    with pytest.raises(bat.ModelError, match=r"\+inf.*x=6"):
        target.log_density(np.array([[6.0]]))


ERRORS = np.array([0.01, 0.3, 1.0, 100.0])
OBSERVED = np.array([0.5, -1.0, 2.0, 30.0])


def groups():
    prior = bat.Prior(
        mu=bat.Normal(0, 3), tau=bat.HalfNormal(2), theta=lambda mu, tau: bat.Normal(mu, tau, shape=4)
    )
    return bind(bat.Posterior(lambda theta: bat.Normal(theta, ERRORS).logpdf(OBSERVED).sum(), prior))


def conditional_draws(n):
    """Parents from a rough posterior, and theta from its exact distribution given them."""
    rng = np.random.default_rng(1)
    mu, tau = rng.normal(0.5, 1, (n, 1)), rng.lognormal(0, 0.6, (n, 1))
    precision = tau**-2 + ERRORS**-2
    return np.hstack([mu, tau, rng.normal((mu / tau**2 + OBSERVED / ERRORS**2) / precision, precision**-0.5)])


def test_centring_removes_the_funnel_and_changes_no_density():
    plain, values = groups(), conditional_draws(400)
    z, log_jacobian = plain.to_unbounded(values)
    centred = plain.with_centring(plain.suggest_centring(z))
    moved, moved_jacobian = centred.to_unbounded(values)
    np.testing.assert_allclose(centred.to_user(moved)[0], values, atol=1e-9)
    np.testing.assert_allclose(
        centred.log_density(moved) - moved_jacobian, plain.log_density(z) - log_jacobian
    )
    assert np.abs(np.corrcoef(z.T)[:2, 2:]).max() > 0.5
    assert np.abs(np.corrcoef(moved.T)[:2, 2:]).max() < 4 / 400**0.5
    assert centred.suggest_centring(moved) is None
    assert centred.fingerprint == plain.fingerprint
    assert_gradient_matches_density(centred, moved[0])
    arrived = pickle.loads(pickle.dumps(centred))
    np.testing.assert_array_equal(
        arrived.density_gradient(moved[0])[1], centred.density_gradient(moved[0])[1]
    )
    cube = np.random.default_rng(2).random((20, 6))
    np.testing.assert_allclose(
        centred.to_user(centred.from_unit_cube(cube))[0], plain.to_user(plain.from_unit_cube(cube))[0]
    )


def test_a_target_reproduces_only_its_own_densities():
    target, z = groups().with_centring(np.arange(1.0, 9)), np.zeros((2, 6))
    assert target.reproduces(z, target.log_density(z))
    assert not target.reproduces(z, target.log_density(z) * [1, 1.0001])


def test_recentring_compiles_nothing(monkeypatch):
    plain = groups()
    before = plain.density_gradient(np.zeros(6))[1]
    monkeypatch.delattr("batlab.model.prior.code.compile_graph")
    assert np.all(plain.with_centring(np.arange(1.0, 9)).density_gradient(np.zeros(6))[1] != before)


def test_draws_from_the_prior_need_no_centring():
    target = groups()
    assert target.suggest_centring(target.sample_prior(300, np.random.default_rng(3))) is None


def test_an_unchanged_model_is_not_bound_again():
    posterior = bat.Posterior(lambda x: -np.sum((OBSERVED - x) ** 2), bat.Prior(x=bat.Normal(0, 1)))
    first = bind(posterior)
    assert bind(posterior) is first
    posterior.prior = bat.Prior(x=bat.Normal(0, 2))
    assert bind(posterior).fingerprint != first.fingerprint


def test_a_dropped_target_frees_its_data():
    target = groups()
    target.density_gradient(np.zeros(6))
    likelihood = weakref.ref(target._model.likelihood)
    del target
    gc.collect()
    assert likelihood() is None
