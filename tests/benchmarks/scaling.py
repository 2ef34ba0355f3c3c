"""Cost against the number of events in peak_fit, beside NumPy: python -m tests.benchmarks.scaling

It fails if an event costs over twice as much at a million events as at the cheapest size.
"""

import timeit
import tracemalloc
from functools import partial
from types import SimpleNamespace

import numpy as np

from batlab.model.binding import bind
from tests.benchmarks.peers import as_posterior
from tests.cases import workloads


def compiled(posterior):
    target = bind(posterior)
    return target, target.density_gradient


def main():
    compiled(as_posterior(workloads.peak_fit(100)))  # pays for the imports
    print("   events  compile, s  peak, MB  value and gradient, ns an event  NumPy's value alone")
    costs = []
    for events in (1000, 10_000, 100_000, 1_000_000):
        workload = workloads.peak_fit(events)
        began = timeit.default_timer()
        target, native = compiled(as_posterior(workload))
        seconds = timeit.default_timer() - began
        tracemalloc.start()
        compiled(as_posterior(workloads.peak_fit(events + 10)))
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        z = np.zeros((10_000_000 // events, target.dimension))
        point = SimpleNamespace(**target.layout.point(target.to_user(z[:1])[0][0]))
        costs.append(min(timeit.repeat(partial(native.batch, z), number=1)) * 100)
        plain = min(timeit.repeat(partial(workload.log_likelihood, np, point), number=len(z))) * 100
        print(f"{events:9,}{seconds:12.2f}{peak:10.1f}{costs[-1]:33.2f}{plain:21.2f}")
    return costs[-1] > 2 * min(costs)


if __name__ == "__main__":
    raise SystemExit(main())
