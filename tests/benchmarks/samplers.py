"""python -m tests.benchmarks.samplers PEER_PYTHON [WORKLOAD ...]: BATLab beside nutpie, NumPyro and emcee.

Each tool runs alone in a new process. It exits non-zero if BATLab's means disagree with the best NUTS peer's.
"""

import json
import subprocess
import sys
from statistics import geometric_mean

import numpy as np

from tests.cases import workloads

FLAT_PRIORS = ("rare_decay", "peak_fit")  # the models that peers.py writes for emcee
LARGEST_PULL = 4.5  # over 150 means, a false alarm about once in a thousand runs


def timed(python, tool, workload, module="peers"):
    command = [python, "-m", f"tests.benchmarks.{module}", tool, workload]
    result = subprocess.run(command, capture_output=True, text=True)
    if result.returncode:
        sys.exit(f"{tool} failed on {workload}:\n{result.stderr}")
    return json.loads(result.stdout.splitlines()[-1])


def largest_pull(ours, theirs):
    difference = np.subtract(ours["means"], theirs["means"])
    return float(np.max(np.abs(difference) / np.hypot(ours["errors"], theirs["errors"])))


def row(*cells):
    print("| " + " | ".join(cells) + " |", flush=True)


def main(peer_python, *names):
    names = names or list(workloads.ALL)
    for tool in ("batlab", "batlab_mh"):  # fills the install's cache
        timed(sys.executable, tool, "eight_schools")
    best, speed, start, pulls = {}, [], [], []
    row("NUTS", "ESS/s", "nutpie", "NumPyro", "Ratio", "First result, s", "Best peer's", "Ratio", "Pull")
    for name in names:
        ours = timed(sys.executable, "batlab", name)
        peers = [timed(peer_python, tool, name) for tool in ("nutpie", "numpyro")]
        best[name] = max(peers, key=lambda peer: peer["ess_per_s"])
        soonest = min(peer["first_s"] for peer in peers)
        speed.append(ours["ess_per_s"] / best[name]["ess_per_s"])
        start.append(soonest / ours["first_s"])
        pulls.append(largest_pull(ours, best[name]))
        rates = [f"{result['ess_per_s']:,.0f}" for result in (ours, *peers)]
        firsts = f"{ours['first_s']:.2f}", f"{soonest:.1f}", f"{start[-1]:.1f}"
        row(name, *rates, f"{speed[-1]:.1f}", *firsts, f"{pulls[-1]:.1f}")
    print(f"Geometric means: ESS/s {geometric_mean(speed):.1f}, first result {geometric_mean(start):.1f}\n")
    row("Metropolis-Hastings", "ESS/s", "emcee", "Ratio", "Pull")
    for name in (name for name in names if name in FLAT_PRIORS):
        ours, emcee = timed(sys.executable, "batlab_mh", name), timed(peer_python, "emcee", name)
        pulls.append(largest_pull(ours, best[name]))
        rates = ours["ess_per_s"], emcee["ess_per_s"], ours["ess_per_s"] / emcee["ess_per_s"]
        row(name, *(f"{rate:,.0f}" for rate in rates), f"{pulls[-1]:.1f}")
    if max(pulls) > LARGEST_PULL:
        sys.exit(f"A mean differs from the peer's by {max(pulls):.1f} Monte Carlo errors.")


if __name__ == "__main__":
    main(*sys.argv[1:])
