"""How many dimensions the integrators reach, from 4 x 200,000 Metropolis draws as in the BAT.jl paper.

python -m tests.benchmarks.evidence_reach [--further]

The paper reaches 20 dimensions for the normal and 12 for the Cauchy and the funnel. --further goes beyond
that, with NUTS draws. Random walks cross the Cauchy's tails slowly, so it is also sampled by NUTS.
"""

import argparse

import batlab as bat
from batlab.validation.densities import cauchy, funnel, normal
from tests.benchmarks.evidence_calibration import INTEGRATORS
from tests.evidence.cases import pull

# The paper counts accepted moves, which are about a quarter of the steps.
METROPOLIS, NUTS, LONG_NUTS = (
    (bat.MetropolisHastings(jumps=False), 200_000, 4),
    (bat.NUTS(jumps=False), 10_000, 1),
    (bat.NUTS(jumps=False), 50_000, 1),
)
PAPER = [
    (normal, METROPOLIS, (2, 20)),
    (funnel, METROPOLIS, (2, 12)),
    (cauchy, METROPOLIS, (2, 6, 12)),
    (cauchy, LONG_NUTS, (12,)),
]
FURTHER = [(normal, NUTS, (100, 300)), (funnel, NUTS, (100, 300)), (cauchy, LONG_NUTS, (40,))]


def report(density, algorithm, draws, thin):
    """Print a row, and return AHMI's error, or inf if its result is wrong, doubted or missing."""
    options = {"seed": 1, "on_failure": "ignore", "progress": False}
    samples = bat.sample(density.posterior, algorithm, draws=draws, thin=thin, **options)
    line = f"{density.name:7}{density.dimension:4} {type(algorithm).__name__[:10]:11}{samples.converged!s:10}"
    error = float("inf")
    for name, integrator in INTEGRATORS.items():
        try:
            evidence = integrator(samples)
        except bat.IntegrationError:
            line += f"| {'refused':28}"
            continue
        flag = "" if evidence.reliable else "doubted"
        line += f"| {evidence.log_z - density.log_z:+8.4f} +- {evidence.log_z_error:.4f} {flag:9}"
        if name == "AHMI" and evidence.reliable and abs(pull(evidence, density.log_z)) < 4:
            error = evidence.log_z_error
    print(line, flush=True)
    return error


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--further", action="store_true")
    further = parser.parse_args().further
    print(f"{'ln Z - truth':23}converged " + "".join(f"| {name:28}" for name in INTEGRATORS))
    short = [
        f"{build.__name__}-{dimension} ({type(sampler[0]).__name__})"
        for build, sampler, dimensions in (FURTHER if further else PAPER)
        for dimension in dimensions
        if report(build(dimension), *sampler) > (0.003 if dimension == 2 else 0.1)
    ]
    print(f"AHMI wrong, doubted or imprecise: {', '.join(short) or 'none'}")
    return bool(short) and not further


if __name__ == "__main__":
    raise SystemExit(main())
