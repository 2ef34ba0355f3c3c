"""python -m tests.benchmarks.modes [--seeds N] [--opaque] [PROBLEM ...]: default runs on several modes.

Each seed draws a new problem. A run is right if it is converged, shares the mass rightly to 0.07, and has a
reliable evidence within 4 errors + 0.05. It is wrong if it is trusted and fails that, and otherwise doubted.
With --opaque the search gets no hints from the graph.
"""

import argparse
import sys
import time
import warnings
from types import SimpleNamespace

import numpy as np

import batlab as bat
from batlab.model.target import Target
from tests.cases import modes


def outcome(problem, seed):
    posterior = bat.Posterior(problem.log_likelihood, bat.Prior(problem.prior))
    samples = bat.sample(posterior, seed=seed, progress=False, on_failure="ignore")
    if not samples.converged:
        return "doubted"
    if abs(np.mean(problem.region(samples)) - problem.share) > 0.07:
        return "wrong"
    try:
        evidence = bat.integrate(samples, seed=seed, progress=False)
    except bat.IntegrationError:
        return "doubted"
    if not evidence.reliable:
        return "doubted"
    exact = evidence.log_z if problem.log_z is None else problem.log_z
    return "right" if abs(evidence.log_z - exact) < 4 * evidence.log_z_error + 0.05 else "wrong"


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("problems", nargs="*", default=list(modes.ALL))
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first", type=int, default=101)
    parser.add_argument("--opaque", action="store_true")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    if options.opaque:
        Target.landscape = SimpleNamespace(rugged_axes=(), components=(), mixes_terms=False)
    outcome(modes.ALL["pair_2"](np.random.default_rng(0)), 0)  # fills the install's cache
    print("| Problem | Right | Doubted | Wrong | CPU s, median | Most |")
    outcomes = []
    for name in options.problems:
        row, seconds = [], []
        for seed in range(options.first, options.first + options.seeds):
            problem, start = modes.ALL[name](np.random.default_rng(seed)), time.process_time()
            row.append(outcome(problem, seed))
            seconds.append(time.process_time() - start)
        counts = " | ".join(str(row.count(kind)) for kind in ("right", "doubted", "wrong"))
        print(f"| {name} | {counts} | {np.median(seconds):.1f} | {max(seconds):.1f} |", flush=True)
        outcomes += row
    sys.exit("wrong" in outcomes or outcomes.count("right") < 0.9 * len(outcomes))


if __name__ == "__main__":
    main()
