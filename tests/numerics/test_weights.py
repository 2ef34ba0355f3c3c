import numpy as np
import pytest

from batlab.numerics.weights import from_logs, kish_size, systematic_resample


@pytest.mark.parametrize("seed", range(20))
def test_each_draw_is_repeated_by_its_weight_to_within_one_copy(seed):
    rng = np.random.default_rng(seed)
    weights = rng.exponential(size=50) * (rng.random(50) < 0.7) * 10.0 ** rng.integers(-200, 200)
    count = int(rng.integers(1, 500))
    copies = np.bincount(systematic_resample(weights, count, rng.random()), minlength=50)
    assert copies.sum() == count
    assert np.abs(copies - count * weights / weights.sum()).max() < 1
    assert not copies[weights == 0].any()


def test_resampling_is_unbiased_over_the_offset():
    picks = [systematic_resample(np.array([1.0, 6, 3]), 4, offset) for offset in np.arange(0.05, 1, 0.1)]
    assert np.bincount(np.ravel(picks)).tolist() == [4, 24, 12]


def test_weights_from_logarithms_beyond_the_float_range():
    np.testing.assert_allclose(from_logs(np.array([-1e4, -1e4 - 1, -np.inf])), [1, np.exp(-1), 0])
    assert from_logs(np.full(2, -np.inf)).tolist() == [0, 0]


@pytest.mark.parametrize("scale", [1, 1e-300, 1e300])
def test_kishs_size(scale):
    assert kish_size(scale * np.array([1.0, 1, 2, 0])) == pytest.approx(16 / 6)
    assert kish_size(np.zeros(3)) == kish_size(np.empty(0)) == 0
