import numba
import numpy as np
import pytest
from scipy import stats

from batlab.numerics.periodic import circular_mean, unwrap, wrap, wrap_number


def test_differences_go_the_short_way_round_in_python_and_in_kernels():
    offsets, periods = np.array([350.0, -190, 10, 350]), np.array([360.0, 360, 360, 0])
    in_kernel = numba.njit(lambda offset, period: wrap_number(offset, period))
    assert wrap(offsets, periods).tolist() == list(map(in_kernel, offsets, periods)) == [-10, 170, 10, 350]


def test_unwrapping_joins_a_peak_that_the_seam_cuts():
    whole = np.random.default_rng(0).normal(0, 0.3, (2, 100, 2))
    cut = np.stack([whole[..., 0] % 7, whole[..., 1]], axis=-1)
    np.testing.assert_allclose(unwrap(cut, np.array([7.0, 0])), whole, atol=1e-12)


def test_the_circular_mean_agrees_with_scipy():
    rng = np.random.default_rng(1)
    hours, repeats = rng.normal(23, 2, 100) % 24 + 1, rng.integers(1, 5, 100)
    expected = stats.circmean(np.repeat(hours, repeats), high=25, low=1)
    assert circular_mean(hours, repeats, (1, 25)) == pytest.approx(expected)
