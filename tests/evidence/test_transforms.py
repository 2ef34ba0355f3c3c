import numpy as np
import pytest

from batlab.evidence.transforms.periodic import PeriodicMap
from batlab.evidence.transforms.transport import TrainingSet, fit_transport
from batlab.evidence.variance import relative_variance
from tests.evidence.test_foreign_samples import log_normal, slow_chains


@pytest.fixture(scope="module")
def twisted():
    """A funnel, a ridge, heavy tails and a correlation at once."""
    y = np.random.default_rng(0).normal(size=(4, 5000))
    x = np.array([y[0], np.exp(y[0] / 2) * y[1], y[0] ** 2 + y[2] / 3, np.sinh(y[3] + y[0])])
    return TrainingSet(x, log_normal(y.T) - y[0] / 2 + np.log(3) - np.log(np.cosh(y[3] + y[0])), 1.0)


def test_a_transport_map_brings_a_twisted_density_close_to_normal(twisted):
    transport = fit_transport(twisted)
    assert {type(layer).__name__ for layer in transport.layers} >= {"MarginalMap", "ConditionalMap"}
    assert transport.misfit < 0.5


def test_a_transport_map_has_an_exact_inverse_and_jacobian(twisted):
    transport, x, step = fit_transport(twisted), twisted.points[:, 100:120] * 1.001, 1e-8
    y, log_jacobian = transport.forward(x)
    np.testing.assert_allclose(transport.inverse(y), x, rtol=1e-9)
    slopes = np.array([(transport.forward(x + step * axis[:, None])[0] - y) / step for axis in np.eye(4)])
    np.testing.assert_allclose(np.linalg.slogdet(slopes.T)[1], log_jacobian, atol=1e-4)


def test_a_circle_is_cut_opposite_its_draws():
    angles = np.random.default_rng(1).normal(np.pi, 0.2, (1, 1000))
    periodic = PeriodicMap.fit((angles + np.pi) % (2 * np.pi) - np.pi, np.array([2 * np.pi]))
    line, _ = periodic.to_line(angles)
    assert np.abs(line).max() < 1
    np.testing.assert_allclose(np.exp(1j * periodic.to_angles(line)[0]), np.exp(1j * angles))


def test_the_variance_of_a_mean_matches_an_autoregression():
    terms = 10 + slow_chains(2, (4, 50_000, 1)).ravel()
    found = relative_variance(terms, np.ones(len(terms)), np.repeat(np.arange(4), 50_000))
    assert found == pytest.approx((1 + 0.9) / (1 - 0.9) / len(terms) / 100, rel=0.25)


def test_chains_that_disagree_widen_the_error():
    chain = np.repeat(np.arange(4), 5000)
    terms = 10 + np.random.default_rng(3).normal(size=len(chain)) + 0.5 * (chain % 2)
    assert relative_variance(terms, np.ones(len(terms)), chain) > 0.5 * (0.25 / 10) ** 2 / 4
