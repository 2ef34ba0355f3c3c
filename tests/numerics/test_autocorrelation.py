import numpy as np
import pytest

from batlab.numerics.autocorrelation import autocorrelation, autocorrelation_time, geyer_sum
from tests.results.chains import autoregressive


def test_autocorrelation_of_a_known_process():
    chains = autoregressive(np.random.default_rng(4), (4, 25_000), 0.8)
    np.testing.assert_allclose(
        autocorrelation(chains)[:10], 0.8 ** np.arange(10), atol=4 * np.sqrt(4.6 / 1e5)
    )
    assert np.isnan(autocorrelation_time(np.full(100, 0.1)))


@pytest.mark.parametrize("phi", [-0.5, 0.0, 0.9])
def test_geyers_sum_of_an_exact_autocovariance(phi):
    assert geyer_sum(3 * phi ** np.arange(501)) == pytest.approx(3 * (1 + phi) / (1 - phi))


def test_geyers_sum_ends_at_the_first_pair_that_is_not_positive():
    covariance = np.array([4.0, 1, 1, 0, 2, 1, 1, -2, 9, 9])  # its pairs are 5, 1, 3, -1 and 18
    assert geyer_sum(covariance) == 2 * (5 + 1 + 3) - 4
    assert geyer_sum(covariance, monotone=True) == 2 * (5 + 1 + 1) - 4
