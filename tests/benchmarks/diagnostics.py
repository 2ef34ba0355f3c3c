"""The verdict's time beside arviz-stats, and its memory beside the stored draws.

python -m tests.benchmarks.diagnostics [DRAWS_FOR_THE_MEMORY_RUN]
"""

import sys
import time
import tracemalloc

import numpy as np
from arviz_stats.base import array_stats

from batlab.results import Samples
from tests.results.chains import autoregressive, repeating


def seconds(function, *arguments):
    """Wall-clock and CPU seconds of one call."""
    wall, cpu = time.perf_counter(), time.process_time()
    function(*arguments)
    return time.perf_counter() - wall, time.process_time() - cpu


def verdict(samples):
    return samples.verdict


def peer(values):
    array_stats.rhat(values, chain_axis=0, draw_axis=1)
    array_stats.ess(values, chain_axis=0, draw_axis=1, method="bulk")
    array_stats.ess(values, chain_axis=0, draw_axis=1, method="tail", prob=0.05)


def main(large=10_000_000):
    rng = np.random.default_rng(1)
    cases = {
        "NUTS-like": autoregressive(rng, (4, 1000, 10), 0.2),
        "NUTS-like, wide": autoregressive(rng, (4, 1000, 1000), 0.2),
        "Metropolis-like": repeating(rng, (4, 30_000, 9)),
        "long": autoregressive(rng, (4, 100_000, 10), 0.2),
    }
    for name, values in cases.items():
        wall, cpu = min(seconds(verdict, Samples.from_arrays(values)) for _ in range(7))
        peer_wall, peer_cpu = seconds(peer, values)
        print(
            f"{name} {values.shape}: {1e3 * wall:.1f} ms, "
            f"{peer_wall / wall:.0f} times faster than arviz-stats "
            f"(CPU: {1e3 * cpu:.1f} ms, {peer_cpu / cpu:.0f} times)"
        )
    for columns in (1, 2, 4):
        values = rng.normal(size=(4, large // 4, columns))
        samples = Samples.from_arrays(values, log_density=values[:, :, 0])
        stored = values.nbytes + samples.arrays.log_density.nbytes
        del values
        tracemalloc.start()
        _, cpu = seconds(verdict, samples)
        peak = 1 + tracemalloc.get_traced_memory()[1] / stored
        tracemalloc.stop()
        print(f"{large:,} draws of {columns}: peak {peak:.2f} times the stored draws, {cpu:.1f} CPU s")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
