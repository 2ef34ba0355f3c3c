"""Posteriors with an exact evidence. Each builder returns (posterior, ln Z)."""

import numpy as np
from scipy import integrate, special, stats

import batlab as bat
from batlab.results import Provenance
from batlab.results.findings.finding import doubts_in
from batlab.validation import densities
from tests.cases.posteriors import PAPER_LOG_Z, paper_example


def of(density):
    return density.posterior, density.log_z


def piled_on_bound():
    measured = np.array([-2.0, 0.0, 0.5])
    prior = bat.Prior(rate=bat.Uniform(0, 10, shape=3))
    posterior = bat.Posterior(lambda rate: bat.Normal(rate, 1).logpdf(measured).sum(), prior)
    return posterior, np.log((special.ndtr(10 - measured) - special.ndtr(-measured)) / 10).sum()


def ordered():
    def log_likelihood(x):
        if np.any(x[1:] <= x[:-1]):
            return -np.inf
        return bat.Normal(x, 1).logpdf(0.0).sum()

    posterior = bat.Posterior(log_likelihood, bat.Prior(x=bat.Normal(0, 3, shape=3)))
    return posterior, 3 * stats.norm.logpdf(0, 0, np.sqrt(10)) - np.log(6)


def simplex():
    counts = np.array([0, 3, 10, 5])
    posterior = bat.Posterior(lambda p: (counts * np.log(p)).sum(), bat.Prior(p=bat.Dirichlet(np.ones(4))))
    return posterior, special.gammaln(counts + 1).sum() - special.gammaln(counts.sum() + 4) + np.log(6)


def curved_ridge():
    def log_likelihood(y, x):
        return bat.Normal(0, 1).logpdf(x) + bat.Normal(x**2, 0.5).logpdf(y)

    prior = bat.Prior(y=bat.Uniform(-60, 60), x=bat.Uniform(-10, 10))
    return bat.Posterior(log_likelihood, prior), -np.log(120 * 20)


def hierarchical():
    effect = np.array([28.0, 8, -3, 7, -1, 1, 18, 12])
    error = np.array([15.0, 10, 16, 11, 9, 11, 10, 18])
    prior = bat.Prior(
        mu=bat.Normal(0, 5), tau=bat.HalfCauchy(5), theta=lambda mu, tau: bat.Normal(mu, tau, shape=8)
    )

    def given_tau(tau):
        marginal = stats.multivariate_normal(cov=25 + np.diag(error**2 + tau**2))
        return marginal.pdf(effect) * stats.halfcauchy.pdf(tau, scale=5)

    posterior = bat.Posterior(lambda theta: bat.Normal(theta, error).logpdf(effect).sum(), prior)
    return posterior, np.log(integrate.quad(given_tau, 0, 1000, epsabs=0, points=[5, 30])[0])


def two_modes(share=0.2):
    """Narrow, far apart, and of unequal width."""

    def log_likelihood(x):
        left, right = bat.Normal(-10, 0.1).logpdf(x).sum(), bat.Normal(10, 0.2).logpdf(x).sum()
        return np.logaddexp(np.log(share) + left, np.log1p(-share) + right)

    return bat.Posterior(log_likelihood, bat.Prior(x=bat.Uniform(-20, 20, shape=2))), -2 * np.log(40)


def angle():
    """Peaked where the circle's ends meet, and coupled to an ordinary parameter."""

    def log_likelihood(phi, r):
        return 4 * np.cos(phi) + bat.Normal(np.sin(phi), 0.5).logpdf(r)

    prior = bat.Prior(phi=bat.Periodic(0, 2 * np.pi), r=bat.Uniform(-10, 10))
    return bat.Posterior(log_likelihood, prior), np.log(special.i0(4) / 20)


def narrow(width=1e-7, offset=0.0):
    """A peak far narrower than its prior, and off its centre."""
    prior = bat.Prior(x=bat.Uniform(-10, 10, shape=2))
    posterior = bat.Posterior(lambda x: bat.Normal(x, width).logpdf(3.3).sum() + offset, prior)
    return posterior, offset - 2 * np.log(20)


CALIBRATION = {
    "normal-2": lambda: of(densities.normal(2)),
    "normal-10": lambda: of(densities.normal(10)),
    "cauchy-2": lambda: of(densities.cauchy(2)),
    "funnel-2": lambda: of(densities.funnel(2)),
    "funnel-10": lambda: of(densities.funnel(10)),
    "bound": piled_on_bound,
    "ordered": ordered,
    "simplex": simplex,
    "ridge": curved_ridge,
    "hierarchical": hierarchical,
    "paper": lambda: (paper_example(True), PAPER_LOG_Z[True]),
}


def pull(evidence, truth):
    return (evidence.log_z - truth) / evidence.log_z_error


def codes(result):
    return [finding.code for finding in result.findings]


def assert_right(evidence, truth, error):
    """Reliable, at least as precise as `error`, and within four of its own errors of the truth."""
    assert evidence.reliable, evidence.doubts
    assert evidence.log_z_error < error
    assert abs(pull(evidence, truth)) < 4, (evidence.log_z, truth, evidence.log_z_error)


def without_model(samples):
    """The samples as a file would bring them back."""
    provenance = Provenance(exact_density=True, findings=doubts_in(samples.verdict.findings))
    arrays = samples.arrays
    return bat.Samples(samples.layout, arrays.value, log_density=arrays.log_density, provenance=provenance)
