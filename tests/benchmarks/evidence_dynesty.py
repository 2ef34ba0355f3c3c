"""The evidence of the paper's example, sampling included, beside dynesty at its defaults.

python -m tests.benchmarks.evidence_dynesty

It fails unless BATLab reaches +-0.02 in a fifth of dynesty's time.
"""

import time

import dynesty
import numpy as np
from scipy import special

import batlab as bat
from tests.cases.posteriors import PAPER_LOG_Z, paper_example


def by_batlab():
    evidence = bat.integrate(paper_example(True), seed=1, progress=False)
    return evidence.log_z, evidence.log_z_error


def by_dynesty():
    plain = paper_example(True)._likelihood.terms[0].function

    def from_cube(u):
        m_b, sigma_b = 10 * u[2], 0.1 + 0.9 * u[3]
        rates = m_b * np.exp(sigma_b * special.ndtri(u[4:]) - sigma_b**2 / 2)
        return np.r_[10 * u[0], 100 * u[1], m_b, sigma_b, rates]

    sampler = dynesty.NestedSampler(
        lambda x: plain(S=x[0], B=x[4:], scale=x[1]), from_cube, 9, rstate=np.random.default_rng(1)
    )
    with np.errstate(divide="ignore"):
        sampler.run_nested(print_progress=False)
    return sampler.results.logz[-1], sampler.results.logzerr[-1]


def timed(name, compute):
    began, cpu = time.perf_counter(), time.process_time()
    log_z, error = compute()
    seconds, cpu = time.perf_counter() - began, time.process_time() - cpu
    print(f"{name:24}{log_z - PAPER_LOG_Z[True]:+.4f} +- {error:.4f}  {seconds:6.2f} s  ({cpu:.2f} s of CPU)")
    return seconds, error


def main():
    print(f"{'':24}ln Z - truth")
    first, error = timed("BATLab, with imports", by_batlab)
    again, _ = timed("BATLab, again", by_batlab)
    peer, _ = timed("dynesty", by_dynesty)
    print(
        f"dynesty takes {peer / first:.1f} times as long as the first, and {peer / again:.1f} times the "
        "second"
    )
    return error > 0.02 or first > peer / 5


if __name__ == "__main__":
    raise SystemExit(main())
