"""python -m tests.benchmarks.proposals [SEEDS]: the measurement behind Metropolis-Hastings' default proposal.

It prints the least bulk ESS per 1,000 steps, burn-in included, as the median over seeds.
"""

import sys

import numpy as np

import batlab as bat

DRAWS = 30_000
PROPOSALS = {"default": None, "t(1)": 1, "t(4)": 4, "t(20)": 20, "normal": np.inf}
TARGETS = {
    "normal, 2-D": (2, lambda x: -0.5 * np.sum(x**2)),
    "normal, 10-D": (10, lambda x: -0.5 * np.sum(x**2)),
    "log-gamma, 5-D": (5, lambda x: np.sum(2 * x - np.exp(x))),
    "Cauchy, 2-D": (2, lambda x: -np.sum(np.log1p(x**2))),
}


def efficiency(posterior, freedom, seed):
    algorithm = bat.MetropolisHastings(degrees_of_freedom=freedom)
    samples = bat.sample(posterior, algorithm, draws=DRAWS, seed=seed, on_failure="ignore", progress=False)
    return 1000 * samples.diagnostics["ess_bulk"].min() / (4 * (DRAWS + samples.metadata["burn_in"]["steps"]))


if __name__ == "__main__":
    seeds = range(int(sys.argv[1]) if sys.argv[1:] else 15)
    print(f"{'':16}", *(f"{name:>8}" for name in PROPOSALS))
    for name, (dimension, log_likelihood) in TARGETS.items():
        posterior = bat.Posterior(log_likelihood, bat.Prior(x=bat.Uniform(-500, 500, shape=dimension)))
        row = [np.median([efficiency(posterior, nu, seed) for seed in seeds]) for nu in PROPOSALS.values()]
        print(f"{name:16}", *(f"{value:8.1f}" for value in row), flush=True)
