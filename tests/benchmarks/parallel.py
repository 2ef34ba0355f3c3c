"""Two workers or threads against one: python -m tests.benchmarks.parallel [DRAWS]

Each ratio is of whole `sample` calls, so the processes' start counts against them. The target is 1.7.
"""

import sys
import time

import numpy as np

import batlab as bat
from tests.benchmarks.peers import as_posterior
from tests.cases import workloads
from tests.samplers.models import QUIET, assert_same_bits, opaque


def busy(a):
    """A likelihood that computes for 5 ms, holding the GIL."""
    end = time.thread_time() + 0.005
    while time.thread_time() < end:
        pass
    return -0.5 * opaque(a) ** 2


def compare(label, posterior, draws, parallel, repeats):
    times = {"one": [], "two": []}
    for seed in range(repeats):
        results = []
        for name, options in (("one", {"threads": 1}), ("two", parallel)):
            began = time.perf_counter()
            results.append(bat.sample(posterior, draws=draws, seed=seed, **options, **QUIET))
            times[name].append(time.perf_counter() - began)
        assert_same_bits(*results)
    one, two = np.median(times["one"]), np.median(times["two"])
    print(f"{label}: {one:.3f} s on one, {two:.3f} s on two, {one / two:.2f} times faster, same bits")
    return one / two


if __name__ == "__main__":
    draws = int(sys.argv[1]) if len(sys.argv) > 1 else 2000
    peak_fit = as_posterior(workloads.peak_fit())
    bat.sample(peak_fit, draws=10, **QUIET)
    bat.sample(peak_fit, bat.MetropolisHastings(), draws=10, **QUIET)
    slow = bat.Posterior(busy, bat.Prior(a=bat.Normal(0, 3)))
    ratios = [
        compare("peak_fit, NUTS, threads", peak_fit, 1000, {"threads": 2}, repeats=7),
        compare(
            "5 ms likelihood, processes", slow, draws, {"executor": "processes", "threads": 2}, repeats=1
        ),
    ]
    sys.exit(bool(min(ratios) < 1.7))
