"""What the statistics of a Hamiltonian sampler say about its draws."""

from collections.abc import Iterator

import numpy as np

from batlab.results.draws import Draws
from batlab.results.findings import convergence
from batlab.results.findings.finding import Finding

_SERIOUS_DIVERGENCES = 0.005  # share of draws; healthy runs of hierarchical models have a few
_SATURATED_TREES = 0.01
_SERIOUS_BFMI, _LOW_BFMI = 0.2, 0.3
_BFMI_DRAWS = 100  # per chain; fewer give too noisy a ratio


def hamiltonian_findings(draws: Draws) -> Iterator[Finding]:
    statistics = draws.arrays.statistics
    if "diverging" in statistics and (count := int(np.count_nonzero(draws.flat(statistics["diverging"])))):
        serious = count > _SERIOUS_DIVERGENCES * draws.count
        yield (convergence.many_divergences if serious else convergence.few_divergences)(count, draws.count)

    if "reached_max_treedepth" in statistics:
        share = int(np.count_nonzero(draws.flat(statistics["reached_max_treedepth"]))) / draws.count
        if share > _SATURATED_TREES:
            yield convergence.tree_depth_reached(share)

    if "energy" in statistics and (bfmi := _least_bfmi(statistics["energy"], draws.kept)) < _LOW_BFMI:
        yield convergence.low_bfmi(bfmi, _LOW_BFMI).with_severity("doubt" if bfmi < _SERIOUS_BFMI else "note")


def _least_bfmi(energy: np.ndarray, kept: np.ndarray | None) -> float:
    """The lowest Bayesian fraction of missing information among the chains (Betancourt, arXiv:1604.00695)."""
    least = np.inf
    for index, chain in enumerate(energy):
        chain = chain if kept is None else chain[kept[index]]
        if chain.size >= _BFMI_DRAWS and np.isfinite(chain).all() and (variance := chain.var()) > 0:
            least = min(least, np.square(np.diff(chain)).mean() / variance)
    return float(least)
