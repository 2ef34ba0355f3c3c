"""A run's peak memory over its stored draws: python -m tests.benchmarks.run_memory [TOTAL_DRAWS ...]

Each case runs in a new process, after a short run has loaded the code. The limit is 2.5. Linux only.
"""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import batlab as bat
from tests.samplers.models import QUIET

WAYS = ("draws", "nuts", "target_ess", "extend", "checkpoint")


def resident(field):
    return 1024 * int(re.search(rf"{field}:\s+(\d+)", Path("/proc/self/status").read_text())[1])


def measure(way, total, dimension):
    posterior = bat.Posterior(lambda x: -0.5 * np.sum(x**2), bat.Prior(x=bat.Normal(0, 10, shape=dimension)))
    algorithm, draws = bat.NUTS() if way == "nuts" else bat.MetropolisHastings(), total // 4
    bat.sample(posterior, algorithm, draws=1000, seed=1, **QUIET)
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before = resident("VmRSS")
    with tempfile.TemporaryDirectory() as folder:
        options = {
            "target_ess": {"target_ess": total / 2},
            "checkpoint": {"checkpoint": Path(folder) / "run"},
        }
        first = draws * 9 // 10 if way == "extend" else draws
        run = bat.start(posterior, algorithm, draws=first, seed=1, **options.get(way, {}), **QUIET)
        if way == "extend":
            run.result()
            run.extend(draws - first)
        arrays = run.result().arrays
    stored = sum(array.nbytes for array in (arrays.value, arrays.log_density, *arrays.statistics.values()))
    ratio = (resident("VmHWM") - before) / stored
    print(f"{total:>11,} draws of {dimension:>2} by {way:<11}{stored / 1e6:7.0f} MB, peak {ratio:.2f} times")
    return ratio


if __name__ == "__main__":
    if sys.argv[1:] and sys.argv[1] in WAYS:
        sys.exit(measure(sys.argv[1], *map(int, sys.argv[2:])) >= 2.5)
    cases = [
        (way, total, d)
        for total in sys.argv[1:] or ("1000000", "10000000")
        for d in ("2", "10")
        for way in WAYS
    ]
    failures = [subprocess.run([sys.executable, "-m", __spec__.name, *case]).returncode for case in cases]
    sys.exit(any(failures))
