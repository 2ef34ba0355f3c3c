"""python -m tests.released.same_bits FILE [WORD ...]: did a change move any draw, evidence or mode?

The first run records digests in FILE, and later ones compare with it. Words choose the cases whose names hold
them. Bits differ between processors, so compare on one machine; this is no test for CI.
"""

import hashlib
import json
import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np

import batlab as bat
from tests.benchmarks.peers import as_posterior
from tests.cases import workloads
from tests.released import models

QUIET = {"progress": False, "on_failure": "ignore", "seed": 11}


def draws(build, algorithm=None, **options):
    samples = bat.sample(build(), algorithm, **options, **QUIET)
    return [samples.dataset[name].values for name in sorted(samples.dataset.data_vars)]


def evidence(build, algorithm):
    found = bat.integrate(bat.sample(build(), draws=2000, **QUIET), algorithm, progress=False)
    return [found.log_z, found.log_z_error, found.reliable]


def mode(algorithm):
    found = bat.find_mode(models.line(), algorithm, seed=3)
    return [found.log_density, *found.point.values()]


def estimates(build, algorithm):
    samples = bat.sample(build(), algorithm, draws=1024, **QUIET)
    tables = samples.mean(), samples.std(), samples.median(), samples.ess(), samples.r_hat(), samples.cov()
    return [*tables, samples.interval(samples.parameters[0])]


def cases():
    for name, (build, algorithm) in models.RUNS.items():
        yield f"draws {name}", partial(draws, build, algorithm, **({} if name == "grid" else {"draws": 256}))
    for name, workload in workloads.ALL.items():
        yield f"draws {name}", partial(draws, lambda workload=workload: as_posterior(workload()), draws=200)
    yield "draws default", partial(draws, models.two_modes)
    yield "draws nested", partial(draws, models.line, bat.Nested(live_points=60))
    yield "draws resampled", partial(draws, lambda: bat.sample(models.angle(), bat.Sobol(), **QUIET))
    for algorithm in (bat.AHMI(), bat.BridgeSampling(), bat.QuasiMonteCarlo(), bat.Vegas(), bat.Cubature()):
        for build in (models.line, models.two_modes, models.angle):
            yield f"evidence {type(algorithm).__name__} {build.__name__}", partial(evidence, build, algorithm)
    yield "evidence AHMI groups", partial(evidence, models.groups, bat.AHMI())
    for algorithm in (bat.LBFGS(), bat.NelderMead(), bat.BestDraw()):
        yield f"mode {type(algorithm).__name__}", partial(mode, algorithm)
    yield "estimates chains", partial(estimates, models.line, bat.NUTS())
    yield "estimates weighted", partial(estimates, models.angle, bat.PriorImportance())


def digest(arrays):
    return hashlib.sha256(b"".join(np.asarray(a, float).tobytes() for a in arrays)).hexdigest()[:16]


def main(file, *words):
    warnings.simplefilter("ignore")
    found = {name: digest(case()) for name, case in cases() if not words or any(w in name for w in words)}
    if not Path(file).exists():
        Path(file).write_text(json.dumps(found, indent=1))
        return print(f"Recorded {len(found)} cases.")
    recorded = json.loads(Path(file).read_text())
    moved = [name for name in found if found[name] != recorded.get(name)]
    print(f"{len(found) - len(moved)} of {len(found)} cases have the same bits.", *moved, sep="\n  moved: ")
    sys.exit(bool(moved))


if __name__ == "__main__":
    main(*sys.argv[1:])
