"""What the statistics of a Hamiltonian sampler say about its draws."""

from collections.abc import Iterator

import numpy as np

from batlab.results.draws import Draws

_SERIOUS_DIVERGENCES = 0.005  # share of draws; healthy runs of hierarchical models have a few
_SATURATED_TREES = 0.01
_SERIOUS_BFMI, _LOW_BFMI = 0.2, 0.3
_BFMI_DRAWS = 100  # per chain; fewer give too noisy a ratio


def hamiltonian_findings(draws: Draws) -> Iterator[tuple[bool, str]]:
    """Each finding, and whether it is serious enough to be a doubt."""
    statistics = draws.arrays.statistics
    if "diverging" in statistics and (count := np.count_nonzero(draws.flat(statistics["diverging"]))):
        serious = int(count) > _SERIOUS_DIVERGENCES * draws.count
        consequence = (
            "so the sampler may be missing a sharply curved region. Raise the sampler's target acceptance, "
            "reparameterise the model, or move any wall in the likelihood into the prior."
            if serious
            else "which is too few to be a doubt. A higher target acceptance usually removes divergences."
        )
        yield serious, f"{count:,} of {draws.count:,} steps were divergent, {consequence}"

    if "reached_max_treedepth" in statistics:
        share = np.count_nonzero(draws.flat(statistics["reached_max_treedepth"])) / draws.count
        if share > _SATURATED_TREES:
            yield (
                False,
                f"{share:.0%} of the steps reached the largest tree depth. That costs time, not accuracy: "
                "raise the sampler's limit, or reparameterise the model.",
            )

    if "energy" in statistics and (fraction := _least_bfmi(statistics["energy"], draws.kept)) < _LOW_BFMI:
        yield (
            fraction < _SERIOUS_BFMI,
            f"The energy changes slowly (BFMI {fraction:.2f}, and should be above {_LOW_BFMI}), so the tails "
            "may be poorly explored. Reparameterise the model, or give heavy-tailed priors lighter tails.",
        )


def _least_bfmi(energy: np.ndarray, kept: np.ndarray | None) -> float:
    """The lowest Bayesian fraction of missing information among the chains (Betancourt, arXiv:1604.00695)."""
    least = np.inf
    for index, chain in enumerate(energy):
        chain = chain if kept is None else chain[kept[index]]
        if chain.size >= _BFMI_DRAWS and np.isfinite(chain).all() and (variance := chain.var()) > 0:
            least = min(least, np.square(np.diff(chain)).mean() / variance)
    return float(least)
