import numpy as np
import pytest
from scipy import linalg

from batlab import BrooksGelman, GelmanRubin

DRAWS = np.random.default_rng(1).normal(size=(4, 500, 3))


def test_the_statistics_follow_the_papers_formulas():
    draws = DRAWS + np.arange(4)[:, None, None] * [0.1, 0.0, 0.3]
    within, between = np.mean([np.cov(chain.T) for chain in draws], axis=0), np.cov(draws.mean(axis=1).T)
    assert GelmanRubin().statistic(draws) == pytest.approx(
        499 / 500 + np.max(np.diag(between) / np.diag(within))
    )
    largest = linalg.eigh(between, within, eigvals_only=True)[-1]
    assert BrooksGelman().statistic(draws) == pytest.approx(499 / 500 + 1.25 * largest)


def test_only_the_multivariate_test_sees_parallel_ridges():
    across = 0.01 * DRAWS[..., 1] + np.array([0, 0, 0.1, 0.1])[:, None]
    draws = np.stack([DRAWS[..., 0] + across, DRAWS[..., 0] - across], axis=-1)
    assert GelmanRubin().statistic(draws) < 1.1 < 10 < BrooksGelman().statistic(draws)


@pytest.mark.parametrize("test", [GelmanRubin(), BrooksGelman()])
def test_frozen_chains_fail_and_units_do_not_matter(test):
    assert test.statistic(np.full((4, 100, 2), 0.1)) == np.inf
    assert test.statistic(DRAWS * [1e-30, 1, 1e30] + [0, 1e6, 0]) == pytest.approx(test.statistic(DRAWS))


def test_bad_input_is_refused():
    with pytest.raises(ValueError, match="threshold must be a finite number above 1"):
        GelmanRubin(threshold=0.9)
    with pytest.raises(ValueError, match="two chains"):
        GelmanRubin().statistic(DRAWS[:1])
