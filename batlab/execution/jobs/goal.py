"""How many draws a run aims for. It is revised only when they are reached, so timing never enters."""

import math
from dataclasses import dataclass

import numpy as np

from batlab.execution.store import Store
from batlab.results import Samples
from batlab.results.diagnostics.verdict import shortage
from batlab.results.findings.finding import Finding
from batlab.results.findings.runs import ess_shortfall
from batlab.samplers.options import Options

_DEFAULT_ESS = 4000
_COSTLY_ESS = 1000
_FEWEST_DRAWS = 100  # per chain, for a first estimate of the ESS
_CAP_BYTES = 1 << 30


@dataclass
class Goal:
    """Draws per chain, raised in stages while a bulk ESS is short of `ess` or the verdict wants more."""

    draws: int
    ess: float | None = None
    first: int = 0
    cap: int = 0
    demanded: bool = False  # the user named the ESS, so falling short of it is a doubt
    shortfall: Finding | None = None

    def revise(self, ess: float, r_hat: float, shortage: float = 1.0) -> bool:
        """Given the `standing` at `draws`, whether to go on, to a raised `draws`."""
        wanted = self.ess
        if wanted is None:
            return False
        if ess >= wanted and shortage <= 1:
            self.ess = None
            return False
        needed = self.draws * max(wanted / ess, shortage) if ess > 0 else math.inf  # NaN, if frozen, too
        if self.draws >= self.cap:
            cause = "cap"
        elif self.draws >= 16 * self.first and not r_hat < 1.3:
            cause = "disagreement"
        elif self.draws >= 64 * self.first and needed > 4 * self.cap:
            cause = "slow growth"
        else:
            raised = min(max(1.08 * needed, 1.15 * self.draws), 4 * self.draws)
            self.draws = min(self.cap, 50 * math.ceil(raised / 50))
            return True
        if not ess >= wanted:  # otherwise the verdict says what is left
            self.shortfall = ess_shortfall(ess, wanted, self.draws, cause)
        self.ess = None
        return False


def standing(samples: Samples) -> tuple[float, float, float]:
    """The least bulk ESS and the largest R-hat, NaN if a free parameter is stuck, and the `shortage`."""
    table = samples.diagnostics
    judged = np.isfinite(table["ess_bulk"])
    judged[samples.layout.columns("free")] = True
    if not judged.any():
        return math.inf, 1.0, 1.0
    r_hat = 1.0 if samples.provenance.independent else float(table["r_hat"][judged].max())
    return float(table["ess_bulk"][judged].min()), r_hat, shortage(samples.draws, samples.provenance, table)


def first_goal(options: Options, costly: bool, uses_gradient: bool, store: Store) -> Goal:
    """The goal that the options ask for; a MemoryError if it cannot be held.

    Without `draws`, the cap is a multiple of what independent draws would need, within 1 GiB.
    """
    if options.draws is not None and options.target_ess is None:
        if options.max_time is None:  # else `draws` may just stand for "as many as there is time for"
            store.check_fit(options.draws)
        return Goal(options.draws)
    ess = options.target_ess or (_COSTLY_ESS if costly else _DEFAULT_ESS)
    independent = max(_FEWEST_DRAWS, math.ceil(ess / options.chains))
    patience = 100 if uses_gradient else 1000
    cap = options.draws or max(
        min(patience * independent, _CAP_BYTES // store.bytes_per_draw), 4 * independent
    )
    first = min(cap, independent)
    store.check_fit(first)
    return Goal(first, ess, first, min(cap, store.most_draws), demanded=options.target_ess is not None)
