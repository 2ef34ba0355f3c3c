"""Simulation-based calibration of a user's model."""

import numpy as np
import pytest

import batlab as bat

PRIOR = bat.Prior(mu=bat.Normal(0, 1), sigma=0.5)


def simulate(mu, sigma, rng):
    return rng.normal(mu, sigma, 4)


def log_likelihood(mu, sigma, data):
    return -0.5 * np.sum(((data - mu) / sigma) ** 2)


def test_a_right_model_is_calibrated():
    calibration = bat.calibrate(PRIOR, simulate, log_likelihood, simulations=80, seed=1)
    assert calibration.passed
    assert {name: len(ranks) for name, ranks in calibration.ranks.items()} == {"mu": 80, "log_density": 80}


@pytest.mark.parametrize(
    ("wrong", "symptom"),
    [
        (lambda mu, data: log_likelihood(mu, 0.15, data), "too narrow"),
        (lambda mu, data: log_likelihood(mu + 0.4, 0.5, data), "too low"),
    ],
)
def test_a_wrong_likelihood_is_found_and_described(wrong, symptom):
    calibration = bat.calibrate(PRIOR, simulate, wrong, simulations=60, seed=1)
    assert not calibration.passed
    assert symptom in next(line for line in repr(calibration).splitlines() if line.startswith("mu "))


def test_every_way_to_take_the_data_gives_the_same_ranks():
    styles = [
        lambda y, mu: log_likelihood(mu, 0.5, y),
        lambda p, y: log_likelihood(p.mu, p.sigma, y),
        lambda data, p: log_likelihood(p.mu, p.sigma, data),
        lambda y: lambda mu: log_likelihood(mu, 0.5, y),
    ]
    ranks = [
        bat.calibrate(PRIOR, lambda p, rng: simulate(p.mu, 0.5, rng), style, simulations=10, seed=2).ranks[
            "mu"
        ]
        for style in styles
    ]
    np.testing.assert_array_equal(ranks[1:], ranks[:-1])


def test_a_likelihood_without_data_is_refused():
    with pytest.raises(bat.ModelError, match="simulated data"):
        bat.calibrate(PRIOR, simulate, lambda mu: -(mu**2))
