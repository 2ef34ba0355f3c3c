"""Are the errors of ln Z true? The root mean square of (estimate - truth) / error over many seeds.

python -m tests.benchmarks.evidence_calibration [--seeds 50] [--cases ridge paper] [--samplers NUTS]

It fails if, for AHMI or bridge sampling, a root mean square leaves 0.7 to 1.3, fewer than 90% of the results
are reliable, or NUTS draws give an error above 0.05. AHMI on the same draws without their model is shown too.
"""

import argparse

import numpy as np

import batlab as bat
from tests.cases.posteriors import DATA
from tests.evidence.cases import CALIBRATION, pull, without_model

SAMPLERS = {"Metropolis": (bat.MetropolisHastings(), 40_000), "NUTS": (bat.NUTS(), 10_000)}
INTEGRATORS = {
    "AHMI": lambda samples: bat.integrate(samples, bat.AHMI(), progress=False),
    "bridge": lambda samples: bat.integrate(samples, bat.BridgeSampling(), progress=False),
    "AHMI, no model": lambda samples: bat.integrate(without_model(samples), progress=False),
}


def measure(case, sampler, seeds, integrators):
    """For each integrator, a row of (pull, error, reliable) per seed."""
    posterior, truth = CALIBRATION[case]()
    algorithm, draws = SAMPLERS[sampler]
    rows = {name: [] for name in integrators}
    for seed in range(seeds):
        samples = bat.sample(
            posterior, algorithm, draws=draws, seed=seed, on_failure="ignore", progress=False
        )
        for name in integrators:
            try:
                evidence = INTEGRATORS[name](samples)
                rows[name].append((pull(evidence, truth), evidence.log_z_error, evidence.reliable))
            except bat.IntegrationError:
                rows[name].append((np.nan, np.nan, False))
    return {name: np.array(table) for name, table in rows.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=50)
    parser.add_argument("--cases", nargs="+", choices=CALIBRATION, default=list(CALIBRATION))
    parser.add_argument("--samplers", nargs="+", choices=SAMPLERS, default=list(SAMPLERS))
    parser.add_argument("--integrators", nargs="+", choices=INTEGRATORS, default=list(INTEGRATORS))
    options = parser.parse_args()
    print(" " * 25 + "".join(f"| {name:28}" for name in options.integrators))
    print(" " * 25 + "|  rms  mean   error reliable " * len(options.integrators))
    failures = []
    for case in options.cases:
        if case == "paper" and not DATA.exists():
            print(f"paper: skipped, since {DATA} is absent")
            continue
        for sampler in options.samplers:
            line = f"{case:14}{sampler:11}"
            for name, table in measure(case, sampler, options.seeds, options.integrators).items():
                pulls, errors, reliable = table.T
                rms, error = np.sqrt(np.nanmean(pulls**2)), np.nanmedian(errors)
                line += f"| {rms:4.2f} {np.nanmean(pulls):5.2f} {error:7.4f} {reliable.mean():8.0%} "
                sound = 0.7 <= rms <= 1.3 and reliable.mean() >= 0.9 and (sampler != "NUTS" or error < 0.05)
                if not sound and name != "AHMI, no model":
                    failures.append(f"{case} {sampler} {name}")
            print(line, flush=True)
    print(f"outside the limits: {', '.join(failures) or 'none'}")
    return bool(failures)


if __name__ == "__main__":
    raise SystemExit(main())
