"""python -m tests.benchmarks.solvers PEER_PYTHON [MODEL ...]: BATLab on SciPy code, NumPyro on a rewrite.

Each tool runs alone in a new process, and is timed as in `peers`. BATLab runs with its defaults. It exits
non-zero if the means disagree.
"""

import importlib
import json
import sys
from concurrent.futures import ThreadPoolExecutor
from statistics import geometric_mean

import numpy as np

from tests.benchmarks.peers import timings
from tests.benchmarks.samplers import LARGEST_PULL, largest_pull, row, timed
from tests.cases import solvers


def batlab(model):
    import batlab as bat

    for module in ("numba", "pandas", "xarray"):  # loaded lazily; no tool's imports are timed
        importlib.import_module(module)

    def build():
        prior = bat.Prior({name: bat.Uniform(*bounds) for name, bounds in model.bounds.items()})
        posterior = bat.Posterior(model.log_likelihood, prior)

        def draw(seed):
            samples = bat.sample(posterior, seed=seed, progress=False)
            return [samples[name].values for name in model.bounds]

        return draw

    return build


def numpyro(model):
    import jax
    import numpyro

    importlib.import_module("diffrax")
    jax.config.update("jax_enable_x64", True)

    def program():
        uniform = numpyro.distributions.Uniform
        point = {name: numpyro.sample(name, uniform(*bounds)) for name, bounds in model.bounds.items()}
        numpyro.factor("likelihood", model.in_jax(jax, **point))

    def chain(key):
        sampler = numpyro.infer.NUTS(program, dense_mass=True)
        mcmc = numpyro.infer.MCMC(sampler, num_warmup=500, num_samples=1000, progress_bar=False)
        mcmc.run(key)
        return mcmc.get_samples()

    def build():
        compiled = jax.jit(chain).lower(jax.random.PRNGKey(0)).compile()

        def draw(seed):  # a thread for each chain, as diffrax fails under pmap
            keys = jax.random.split(jax.random.PRNGKey(seed), 4)
            with ThreadPoolExecutor(4) as pool:
                chains = list(pool.map(lambda key: jax.device_get(compiled(key)), keys))
            return [np.stack([one[name] for one in chains]) for name in model.bounds]

        return draw

    return build


def main(peer_python, *names):
    timed(sys.executable, "batlab", "supernovae", "solvers")  # fills the install's cache
    ratios, pulls = [], []
    row("Model", "ESS/s", "NumPyro", "Ratio", "First result, s", "NumPyro's", "Pull")
    for name in names or solvers.ALL:
        ours = timed(sys.executable, "batlab", name, "solvers")
        theirs = timed(peer_python, "numpyro", name, "solvers")
        ratios.append(ours["ess_per_s"] / theirs["ess_per_s"])
        pulls.append(largest_pull(ours, theirs))
        rates = (f"{one['ess_per_s']:,.0f}" for one in (ours, theirs))
        row(name, *rates, *(f"{x:.1f}" for x in (ratios[-1], ours["first_s"], theirs["first_s"], pulls[-1])))
    print(f"Geometric mean of the ratios: {geometric_mean(ratios):.1f}")
    if max(pulls) > LARGEST_PULL:
        sys.exit(f"A mean differs from NumPyro's by {max(pulls):.1f} Monte Carlo errors.")


if __name__ == "__main__":
    if tool := {"batlab": batlab, "numpyro": numpyro}.get(sys.argv[1]):
        print(json.dumps(timings(tool(solvers.ALL[sys.argv[2]]()))))
    else:
        main(*sys.argv[1:])
