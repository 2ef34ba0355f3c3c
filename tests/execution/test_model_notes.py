"""What the checks of a model find reaches the user of a run or an integrator."""

import itertools
import random

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import batlab as bat
from batlab.model.distributions.formulas import held_constant

PRIOR = bat.Prior(a=bat.Uniform(0, 10))


def test_a_run_and_an_integrator_warn_of_a_slip():
    x = pd.Series(np.linspace(1, 2, 5))
    posterior = bat.Posterior(lambda a: -np.sum(np.sqrt(a * x - 0.5)), PRIOR)
    with pytest.warns(bat.ConvergenceWarning, match="made NaN"):
        samples = bat.sample(posterior, seed=1)
    assert sum("made NaN" in note for note in samples.verdict.notes) == 1
    with pytest.warns(bat.ConvergenceWarning, match="made NaN"):
        bat.integrate(posterior, bat.QuasiMonteCarlo(), seed=1)


def test_a_run_does_without_a_gradient_that_is_wrong_in_the_posterior():
    def log_likelihood(a):
        return -50 * (a - 5) ** 2 - 10 * held_constant(np.maximum(a - 4, 0))

    with pytest.warns(bat.ConvergenceWarning, match="traced gradient"):
        samples = bat.sample(bat.Posterior(log_likelihood, bat.Prior(a=bat.Normal(0, 1))), seed=1, draws=500)
    assert not samples.provenance.binding.exact_gradient
    assert samples.mean()["a"] == pytest.approx(490 / 101, abs=4 * 0.1 / 200**0.5)


def test_late_random_failures_get_a_note_and_a_doubt_on_the_evidence():
    calls = itertools.count()
    random.seed(1)
    posterior = bat.Posterior(
        lambda a: -np.inf if next(calls) > 400 and random.random() < 0.1 else -((a - 5) ** 2), PRIOR
    )
    samples = bat.sample(posterior, seed=1, draws=2000, on_failure="ignore")
    assert any("fails at random" in note for note in samples.verdict.notes)
    for evidence in (bat.integrate(samples), bat.integrate(posterior, bat.QuasiMonteCarlo(), seed=1)):
        assert "evidence_with_random_failures" in [finding.code for finding in evidence.findings]


@pytest.mark.parametrize("sampler", [None, bat.Sobol()])
def test_counts_that_are_not_whole_are_named(sampler):
    counts = np.array([3, 2.5])
    with pytest.raises(bat.ModelError, match=r"counts\[1\] = 2.5") as caught:
        bat.sample(bat.Posterior(lambda a: stats.poisson.logpmf(counts, a).sum(), PRIOR), sampler, seed=1)
    assert "init=" not in str(caught.value)
