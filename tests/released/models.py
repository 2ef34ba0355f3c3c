"""The models behind the stored files. A release's checkpoints need them unchanged: only add."""

import numpy as np
from scipy import integrate, stats

import batlab as bat


def line(shift=0.0):
    x = np.linspace(0, 1, 12)
    y = 1 + 2 * x + 0.1 * np.sin(40 * x) + shift
    prior = bat.Prior(a=bat.Normal(0, 5), b=stats.uniform(-5, 10), noise=0.2, end=lambda a, b: a + b)
    return bat.Posterior(lambda a, b, noise: stats.norm.logpdf(y, a + b * x, noise).sum(), prior)


def groups(shift=0.0):
    y = np.array([2.0, -1.0, 4.0, 0.5, 3.0]) + shift
    prior = bat.Prior(
        mu=bat.Normal(0, 5), tau=bat.HalfNormal(3), theta=lambda mu, tau: bat.Normal(mu, tau, shape=5)
    )
    return bat.Posterior(lambda theta: -0.5 * np.sum(((y - theta) / 0.1) ** 2), prior)


def correlated_children(shift=0.0):
    y = np.array([[1.0, 0.4], [2.1, 1.5], [-0.3, 0.2]]) + shift
    correlation = np.array([[1.0, 0.6], [0.6, 1.0]])
    prior = bat.Prior(
        mu=bat.Normal(0, 3, shape=2),
        tau=bat.LogNormal(0, 0.3),
        u=lambda mu, tau: bat.MvNormal(mu, tau**2 * correlation, shape=(3, 2)),
    )
    return bat.Posterior(lambda u: -0.5 * np.sum(((y - u) / 0.5) ** 2), prior)


def ode(shift=0.0):
    t = np.linspace(0, 2, 6)
    y = 2 * np.exp(-0.8 * t) + shift

    def log_likelihood(start, rate):
        amount = integrate.odeint(lambda amount, _: -rate * amount, [start], t)[:, 0]
        return -0.5 * np.sum(((y - amount) / 0.1) ** 2)

    return bat.Posterior(log_likelihood, bat.Prior(start=bat.Uniform(0, 5), rate=bat.Uniform(0, 3)))


def recursion(shift=0.0, steps=60):
    y = np.sin(0.3 * np.arange(steps)) + 0.5 * np.cos(2.1 * np.arange(steps)) + shift

    def log_likelihood(memory, noise):
        level, total = 0.0, 0.0
        for i in range(len(y)):
            total += -0.5 * ((y[i] - level) / noise) ** 2 - np.log(noise)
            level = memory * level + (1 - memory) * y[i]
        return total

    return bat.Posterior(log_likelihood, bat.Prior(memory=bat.Uniform(0, 1), noise=bat.Uniform(0.1, 3)))


def long_loop(shift=0.0):
    return recursion(shift, steps=6000)


def two_modes(shift=0.0):
    def log_likelihood(x):
        return np.logaddexp(-2 * (x - 4 - shift) ** 2, -2 * (x + 4 - shift) ** 2)

    return bat.Posterior(log_likelihood, bat.Prior(x=bat.Uniform(-10, 10)))


def angle(shift=0.0):
    return bat.Posterior(lambda phase: 9 * np.cos(phase - shift), bat.Prior(phase=bat.Periodic()))


def prior_alone(shift=0.0):
    return bat.Prior(a=bat.Normal(shift, 1), shares=bat.Dirichlet([1, 2, 3]))


# Name: the model and its sampler.
RUNS = {
    "nuts": (line, bat.NUTS()),
    "hmc": (angle, bat.HMC()),
    "metropolis": (two_modes, bat.MetropolisHastings(keep_burn_in=True, cycle_length=40)),
    "tempering": (two_modes, bat.ParallelTempering(cycle_length=100)),
    "recentred": (groups, bat.NUTS()),
    "mv_normal": (correlated_children, bat.NUTS()),
    "ode": (ode, bat.MetropolisHastings(cycle_length=100)),
    "unrolled_loop": (recursion, bat.NUTS()),
    "long_loop": (long_loop, bat.MetropolisHastings(cycle_length=100)),
    "iid": (prior_alone, bat.IID()),
    "sobol": (line, bat.Sobol()),
    "importance": (angle, bat.PriorImportance()),
    "grid": (line, bat.Grid(8)),
}
