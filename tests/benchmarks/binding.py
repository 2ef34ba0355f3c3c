"""The CPU time from a Posterior to compiled code, the first time and again.

python -m tests.benchmarks.binding
"""

import time

import batlab as bat
from batlab.model.binding import bind
from tests.benchmarks.peers import as_posterior
from tests.cases import workloads

LIMIT = 0.3  # seconds to trace and compile a density and its gradient


def milliseconds(action):
    started = time.process_time()
    action()
    return 1e3 * (time.process_time() - started)


def compile_all(posterior):
    target = bind(posterior)
    assert target.backend == "traced", posterior.explain()
    return target.density_gradient, target.constrain


def main():
    compile_all(bat.Posterior(lambda x: -x * x, bat.Prior(x=bat.Gamma(2))))  # pays for the imports
    print(f"{'model':15}{'first, ms':>11}{'again':>8}{'bind only':>11}{'log_density':>13}")
    slow = []
    for name, build in workloads.ALL.items():
        posterior = as_posterior(build())
        first, again = (milliseconds(lambda p=posterior: compile_all(p)) for _ in range(2))
        only = milliseconds(lambda p=posterior: bind(p))
        point = posterior.prior.sample(seed=1)
        posterior.log_density(point)
        call = milliseconds(lambda p=posterior, x=point: [p.log_density(x) for _ in range(20)]) / 20
        print(f"{name:15}{first:11.0f}{again:8.1f}{only:11.1f}{call:13.2f}")
        slow += [name] * (first > 1e3 * LIMIT)
    return bool(slow)


if __name__ == "__main__":
    raise SystemExit(main())
