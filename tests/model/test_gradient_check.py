"""A wrong traced gradient is found and left unused, and a right one is never accused."""

import pickle

import numpy as np
import pytest
from scipy import special

import batlab as bat
from batlab.model.backends.gradient_check import gradient_mismatch
from batlab.model.binding import bind
from batlab.model.distributions.formulas import held_constant

PRIOR = bat.Prior(x=bat.Normal(0, 1, shape=3))
T = np.linspace(0, 1000, 500)


def faulty(x):
    """`held_constant` drops a derivative, as a faulty rule would."""
    return -np.sum((held_constant(x) - 1) ** 2)


def test_a_wrong_gradient_is_named_and_not_used():
    posterior = bat.Posterior(faulty, PRIOR)
    target = bind(posterior)
    assert target.backend == "traced" and not target.exact_gradient and not target.joint_gradient
    assert "disagrees with finite differences" in posterior.explain()
    for copy in (target, pickle.loads(pickle.dumps(target))):
        np.testing.assert_allclose(copy.density_gradient(np.zeros(3))[1][2:], 2, rtol=1e-6)
    with pytest.warns(RuntimeWarning, match="disagrees"):
        np.testing.assert_allclose(posterior.gradient({"x": np.zeros(3)})["x"], 2, rtol=1e-6)


@pytest.mark.parametrize("steepness", [1, 1e2, 1e4])
def test_one_wrong_axis_shows_beside_steep_ones(steepness):
    def log_likelihood(x):
        return -steepness * np.sum((x[:2] - 1) ** 2) - 10 * held_constant(x[2])

    assert not bind(bat.Posterior(log_likelihood, PRIOR)).exact_gradient


def test_the_audit_finds_a_gradient_that_is_wrong_only_in_the_posterior():
    def log_likelihood(x):
        return -20 * np.sum((x - 5) ** 2) - 20 * np.sum(held_constant(np.maximum(x - 4, 0)) ** 2)

    target = bind(bat.Posterior(log_likelihood, PRIOR))
    assert target.exact_gradient and target.verified(np.ones((1, 3))) is target
    successor = target.verified(np.full((1, 3), 4.5))
    assert successor.backend == "traced" and not successor.exact_gradient
    assert [note.code for note in successor.notes] == ["wrong_gradient"] and not target.notes


AWKWARD = {
    "kinks": lambda x: -np.sum(np.abs(x[0] * T - x[1])) - np.max(x),
    "a kink that cancels": lambda x: np.sum(np.maximum(x, 0) + np.minimum(x, 0)),
    "cusps": lambda x: -np.sum(np.sqrt(np.abs(x))),
    "a wall": lambda x: np.sum(np.where(x >= 0, -x, -np.inf)),
    "a huge wall": lambda x: np.sum(np.where(x >= 0, -x, -1e300)),
    "an error": lambda x: np.log(np.linalg.cholesky(np.diag(x + 1e-7))).sum(),
    "many steps": lambda x: np.sum(np.floor(x[0] * T)) - x[1] ** 2,
    "huge curvature": lambda x: -1e20 * np.sum(x**2),
    "a huge offset": lambda x: -1e15 - np.sum(x**2),
    "cancellation": lambda x: -1e4 * np.sum(((x * 1e-3 + 2.45e6) - 2.45e6) ** 2) * 1e6,
    "fast ripples": lambda x: np.sum(np.sin(1e6 * T * x[0])),
    "overflow": lambda x: -np.sum(np.exp(300 * x)),
    "saturation": lambda x: np.sum(np.log(special.expit(50 * x))),
}


@pytest.mark.parametrize("name", AWKWARD)
def test_a_right_gradient_is_never_accused(name):
    target, rng = bind(bat.Posterior(AWKWARD[name], PRIOR)), np.random.default_rng(1)
    points = rng.normal(size=(120, 3)) * np.geomspace(1e-12, 3, 120)[:, None]
    assert target.joint_gradient
    assert gradient_mismatch(target._backend, np.vstack([np.zeros(3), points, np.abs(points)])) is None
