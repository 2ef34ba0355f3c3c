"""Models that call SciPy's solvers: the comparison with a tight solve, and what the user is told."""

import dataclasses

import numpy as np
import pytest
import scipy.integrate
from scipy import integrate, optimize
from scipy.integrate import solve_ivp

import batlab as bat
from batlab.compiler.solvers.ode import InitialValueProblem
from batlab.compiler.tracing.rules.scipy import _ode
from batlab.model.backends.tolerances import with_tight_solvers
from batlab.model.binding import bind

TIMES = np.linspace(0, 30, 40)
SEEN = np.random.default_rng(0).normal(np.cos(2 * TIMES), 0.002)
PRIOR = bat.Prior(k=bat.Uniform(1.98, 2.02))


def exact(k):
    return -0.5 * np.sum(((SEEN - np.cos(k * TIMES)) / 0.002) ** 2)


def oscillator(**tolerances):
    def log_likelihood(k):
        path = solve_ivp(lambda t, y: [y[1], -k * k * y[0]], (0, 30), [1, 0], t_eval=TIMES, **tolerances)
        return -0.5 * np.sum(((SEEN - path.y[0]) / 0.002) ** 2)

    return log_likelihood


def test_a_coarse_tolerance_is_named_and_does_not_move_the_posterior():
    posterior = bat.Posterior(oscillator(), PRIOR)
    assert "solve_ivp runs as DOP853" in posterior.explain() and "coarse enough" in posterior.explain()
    assert abs(oscillator()(2.0) - exact(2.0)) > 1
    assert posterior.log_likelihood({"k": 2.0}) == pytest.approx(exact(2.0), abs=1e-4)
    samples = bat.sample(posterior, draws=300, seed=1, progress=False, on_failure="ignore")
    assert samples.provenance.metadata["backend"] == "traced"
    assert "coarse_tolerance" in [finding.code for finding in samples.provenance.findings]
    target, z = bind(posterior), np.zeros((1, 1))
    assert target.reproduces(z, target.log_density(z)) and not target.reproduces(
        z, target.log_density(z) + 0.1
    )


def test_a_fine_tolerance_needs_no_note():
    text = bat.Posterior(oscillator(rtol=1e-8, atol=1e-10, method="DOP853"), PRIOR).explain()
    assert "Backend: traced" in text and "coarse" not in text


def test_a_compiled_solver_that_is_worse_than_scipys_is_not_used(monkeypatch):
    def careless(*settings):
        return dataclasses.replace(InitialValueProblem(*settings), rtol=1e-3, atol=(1e-3, 1e-3))

    monkeypatch.setattr(_ode, "InitialValueProblem", careless)
    assert bat.Posterior(oscillator(rtol=1e-8, atol=1e-10, method="DOP853"), PRIOR).backend == "python"


def imports_inside(k):
    from scipy.integrate import odeint

    return odeint(lambda y, t: -k * y, 1.0, [0, 1], rtol=1e-2)[1, 0]


@pytest.mark.parametrize(
    "function",
    [
        imports_inside,
        lambda k: scipy.integrate.solve_ivp(lambda t, y: -k * y, (0, 1), [1], "BDF").y[0, -1],
        lambda k: integrate.quad(lambda x: np.exp(-x), k, np.inf, epsabs=1, epsrel=1)[0],
        lambda k: integrate.dblquad(lambda y, x: np.exp(-x), k, np.inf, 0, 1, epsabs=1, epsrel=1)[0],
        lambda k: optimize.bisect(lambda x: np.log(x) + k, 0.01, 1, xtol=1e-2),
        lambda k: optimize.newton(lambda x: np.log(x) + k, 0.1, tol=1e-2),
        lambda k: optimize.root_scalar(lambda x: np.log(x) + k, bracket=(0.01, 1), xtol=1e-2).root,
        lambda k: optimize.fsolve(lambda x: np.log(x) + k, 0.1, xtol=0.1)[0],
        lambda k: optimize.root(lambda x: np.log(x) + k, 0.1, tol=0.1).x[0],
    ],
)
def test_the_reference_is_tight_however_the_solver_is_called(function):
    likelihood = bat.Posterior(function, PRIOR)._likelihood
    assert abs(function(2.0) - np.exp(-2)) > 1e-10
    assert with_tight_solvers(likelihood)({"k": 2.0}) == pytest.approx(np.exp(-2), abs=1e-11)


def test_where_the_solver_fails_the_plain_call_raises():
    posterior = bat.Posterior(lambda k: optimize.brentq(lambda x: x - k, 0, 2.0199), PRIOR)
    assert posterior.backend == "traced" and posterior.log_likelihood({"k": 2.0}) == pytest.approx(2.0)
    with pytest.raises(ValueError, match="different signs"):
        posterior.log_likelihood({"k": 2.01995})


def test_the_root_of_a_function_with_a_jump_is_not_called_smooth():
    def log_likelihood(k):
        return optimize.brentq(lambda x: x - k - (0.5 if k * (1 + x * 1e-9) > 2 else 0.0), 0, 5)

    assert not bind(bat.Posterior(log_likelihood, PRIOR)).smooth


def test_values_that_leave_a_solvers_function_do_not_trace():
    def log_likelihood(k):
        seen = []
        integrate.quad(lambda x: seen.append(k * x) or k, 0, 1)
        return seen[-1]

    assert bat.Posterior(log_likelihood, PRIOR).backend == "python"
