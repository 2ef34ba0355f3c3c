"""AHMI's time and memory in ten dimensions, with and without the model, as the draws grow tenfold.

python -m tests.benchmarks.evidence_cost [--draws 800000]

The draws are all distinct, which is the dearest case, and the time includes their convergence verdict. It
fails above 5 s or 1 GB for 800,000 draws, or if ten times the draws cost over twelve times as much.
"""

import argparse
import time
import tracemalloc

import batlab as bat
from batlab.model.binding import bind
from batlab.results import Provenance
from batlab.validation.densities import normal


def exact_draws(density, count, with_model):
    target, values = bind(density.posterior), density.sample(count, seed=1)
    z, log_jacobian = target.to_unbounded(values)
    log_density = (target.log_density(z) - log_jacobian).reshape(4, -1)
    provenance = Provenance(binding=target if with_model else None, exact_density=True)
    values = values.reshape(4, -1, density.dimension)
    return lambda: bat.Samples(target.layout, values, log_density=log_density, provenance=provenance)


def cost(density, count, with_model):
    samples = exact_draws(density, count, with_model)
    began = time.process_time()
    evidence = bat.integrate(samples(), progress=False)
    seconds = time.process_time() - began
    tracemalloc.start()
    bat.integrate(samples(), progress=False)
    gigabytes = tracemalloc.get_traced_memory()[1] / 1e9
    tracemalloc.stop()
    print(
        f"{count:>10,} draws, {'with' if with_model else 'without':7} the model: {seconds:6.2f} s of CPU, "
        f"{gigabytes:.2f} GB, ln Z - truth = {evidence.log_z - density.log_z:+.5f} +- "
        f"{evidence.log_z_error:.5f}",
        flush=True,
    )
    return seconds, gigabytes


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=800_000)
    draws, density, failed = parser.parse_args().draws, normal(10), False
    for with_model in (True, False):
        bat.integrate(exact_draws(density, 4000, with_model)(), progress=False)  # imports
        (seconds, gigabytes), (more_seconds, more_gigabytes) = (
            cost(density, count, with_model) for count in (draws, 10 * draws)
        )
        print(
            f"ten times the draws: {more_seconds / seconds:.1f} x the time, {more_gigabytes / gigabytes:.1f} "
            "x the memory"
        )
        failed |= (
            seconds > 5 or gigabytes > 1 or more_seconds > 12 * seconds or more_gigabytes > 12 * gigabytes
        )
    return failed


if __name__ == "__main__":
    raise SystemExit(main())
