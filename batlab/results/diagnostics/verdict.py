"""Whether samples can be trusted, in plain words, and what to do if not."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from statistics import NormalDist

import numpy as np

from batlab.results import estimates
from batlab.results.algorithms import algorithm_name
from batlab.results.diagnostics.chains import MIN_DRAWS
from batlab.results.draws import MIN_ESS, Draws
from batlab.results.findings import convergence
from batlab.results.findings.finding import Finding, doubts_in, notes_in, texts
from batlab.results.provenance import Provenance
from batlab.results.text.formatting import format_count

R_HAT_LIMIT = 1.01
_MIN_IMPORTANCE_ESS = 100
_FALSE_ALARMS = 0.005  # the share of healthy runs whose worst R-hat passes its limit by chance
_SERIOUS_DIVERGENCES = 0.005  # share of draws; healthy runs of hierarchical models have a few
_SATURATED_TREES = 0.01
_SERIOUS_BFMI, _LOW_BFMI = 0.2, 0.3
_BFMI_DRAWS = 100  # per chain; fewer give too noisy a ratio


@dataclass(frozen=True)
class Verdict:
    """A judgement in one sentence, the doubts behind it, and notes that do not affect it."""

    headline: str
    doubts: tuple[str, ...]
    notes: tuple[str, ...]
    findings: tuple[Finding, ...] = field(repr=False, compare=False)  # the doubts and notes, with their codes

    @classmethod
    def of(cls, headline: str, found: list[Finding]) -> "Verdict":
        return cls(headline, texts(doubts_in(found)), texts(notes_in(found)), tuple(found))

    @property
    def converged(self) -> bool:
        return not self.doubts

    def __str__(self) -> str:
        return " ".join([self.headline, *self.doubts, *self.notes])


def judge(draws: Draws, provenance: Provenance, table: dict[str, np.ndarray]) -> Verdict:
    """The verdict on `draws`, given each field of Diagnosis by column."""
    found = [convergence.partial_draws()] if provenance.partial else []
    found += provenance.findings
    if not draws.count:
        return Verdict.of("Not converged: there are no draws.", [*found, convergence.no_draws()])

    roles = np.array([entry.role for entry in draws.layout.column_entries], dtype=str)
    broken = table["not_finite"] > 0
    if names := _names(draws, broken & (roles == "free")):
        found.append(convergence.draws_not_finite(names))
    if names := _names(draws, broken & (roles == "derived")):
        found.append(convergence.draws_not_finite(names).with_severity("note"))
    if provenance.independent:
        passed = _judge_independent(draws, provenance, found)
    else:
        passed = _judge_chains(draws, table, roles == "free", found, algorithm_name(provenance.algorithm))
        if provenance.ess_limit is None:  # resampled draws are not steps, and carry their source's doubts
            found += _hamiltonian_findings(draws)
    doubts = doubts_in(found)
    if provenance.partial and len(doubts) == 1:
        found.append(convergence.only_partial())
    return Verdict.of("Not converged: do not trust these estimates yet." if doubts else passed, found)


def shortage(draws: Draws, provenance: Provenance, table: dict[str, np.ndarray]) -> float:
    """Roughly how many times as many draws the ESS and R-hat need; at most 1 if they raise no doubt."""
    if provenance.independent:
        return _MIN_IMPORTANCE_ESS / draws.kish_size if draws.kish_size else 1.0
    ess = np.minimum(table["ess_bulk"], table["ess_tail"])
    judged = np.isfinite(ess)
    if not judged.any():
        return 1.0
    disagree = _disagreeing(draws, table["r_hat"], ess, len(draws.chains(int(judged.argmax())))).any()
    return max(MIN_ESS / float(ess[judged].min()), 1.4 if disagree else 1.0)


def _judge_independent(draws: Draws, provenance: Provenance, found: list[Finding]) -> str:
    """Add to `found`, and return the headline for the case that there is no doubt."""
    effective = min(draws.kish_size, provenance.ess_limit or math.inf)
    if effective == draws.count:
        return f"Converged: {format_count(draws.count, 'independent draw')}, with no chains to check."
    if effective < _MIN_IMPORTANCE_ESS:
        found.append(convergence.low_weighted_ess(draws.count, effective, _MIN_IMPORTANCE_ESS))
    return f"Converged: {convergence.worth(draws.count, effective)}."


def _judge_chains(
    draws: Draws, table: dict[str, np.ndarray], free: np.ndarray, found: list[Finding], sampler: str
) -> str:
    """Add to `found`, and return the headline for the case that there is no doubt."""
    if not free.any():
        return "Converged: no parameter is free, so there is nothing to check."
    chains, length = draws.chains(int(free.argmax())).shape
    if length < MIN_DRAWS:
        found.append(convergence.chains_too_short(length))
        return ""
    if chains == 1:
        found.append(convergence.single_chain())
    if names := _names(draws, free & (table["frozen_chains"] > 0)):
        found.append(convergence.stuck_chains(names, int(table["frozen_chains"][free].max()), chains))
    ess = np.minimum(table["ess_bulk"], table["ess_tail"])
    judged = np.isfinite(ess)
    if not judged.any():
        return ""
    if (judged & free).any() and _has_copies(draws.chains(int((judged & free).argmax()))):
        found.append(convergence.copied_chains())
    r_hat = np.where(judged, table["r_hat"], 0.0)
    worst, least_ess = r_hat.max(), float(ess[judged].min())
    split = None
    if worst > R_HAT_LIMIT:
        high = _disagreeing(draws, r_hat, ess, chains)
        if names := _names(draws, high, -r_hat):
            split, tempered = _split_parameter(draws, r_hat), sampler == "ParallelTempering"
            found.append(
                convergence.chains_disagree(names, float(r_hat[high].max()), R_HAT_LIMIT, split, tempered)
            )
        elif least_ess >= MIN_ESS:
            found.append(convergence.r_hat_by_chance(R_HAT_LIMIT))
    if names := _names(draws, ess < MIN_ESS, ess):
        found.append(convergence.low_ess(names, least_ess, MIN_ESS, split is not None))
    agree = "the chains agree" if chains > 1 else "the chain's halves agree"
    return (
        f"Converged: {agree} (largest R-hat {worst:.3f}) and hold enough draws (least ESS {least_ess:,.0f})."
    )


def _has_copies(chains: np.ndarray) -> bool:
    alike: dict[bytes, np.ndarray] = {}
    for chain in chains:
        first = alike.setdefault(chain[:: len(chain) // 16 + 1].tobytes(), chain)
        if first is not chain and np.array_equal(first, chain):
            return True
    return False


def _disagreeing(draws: Draws, r_hat: np.ndarray, ess: np.ndarray, chains: int) -> np.ndarray:
    judged = np.isfinite(ess)
    return judged & (r_hat > _r_hat_limit(ess / draws.ess_factor, 2 * chains, int(judged.sum())))


def _r_hat_limit(ess: np.ndarray, halves: int, parameters: int) -> np.ndarray:
    """1.01, or the little more that the worst of so many healthy parameters reaches by chance.

    For chains that have mixed, R-hat**2 - 1 is about halves / ESS times a chi-squared variable over its
    degrees of freedom. A low ESS earns no allowance, because chains that disagree lower it too.
    """
    spread = 2 / (9 * (halves - 1))
    deviate = -NormalDist().inv_cdf(_FALSE_ALARMS / (2 * parameters))
    chi_squared = (1 - spread + deviate * math.sqrt(spread)) ** 3  # Wilson and Hilferty's approximation
    return np.maximum(R_HAT_LIMIT, np.sqrt(1 + chi_squared * halves / np.fmax(ess, max(1000, 125 * halves))))


def _split_parameter(draws: Draws, r_hat: np.ndarray) -> str | None:
    """A parameter in which the chains sit in separate modes, if one of the worst is such."""
    for column in np.argsort(-r_hat)[:3]:
        if r_hat[column] > 1.1 and _in_separate_modes(draws.chains(column)):
            return draws.layout.names[column]
    return None


def _in_separate_modes(chains: np.ndarray) -> bool:
    """Whether two chains have each settled, in ranges that do not meet."""
    length = chains.shape[1] // 2
    early, late = (
        np.quantile(half, [0.05, 0.5, 0.95], axis=1) for half in (chains[:, :length], chains[:, length:])
    )
    settled = (early[0] < late[1]) & (late[1] < early[2])
    return bool(settled.any() and late[0, settled].max() > late[2, settled].min())


def _hamiltonian_findings(draws: Draws) -> Iterator[Finding]:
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
        if chain.size >= _BFMI_DRAWS and np.isfinite(chain).all() and (spread := estimates.std(chain, None)):
            least = min(least, np.square(np.diff(chain) / spread).mean())
    return float(least)


def _names(draws: Draws, chosen: np.ndarray, rank: np.ndarray | None = None) -> list[str]:
    """The names of the chosen columns, those of lowest `rank` first."""
    columns = np.flatnonzero(chosen)
    if rank is not None:
        columns = columns[np.argsort(rank[columns], kind="stable")]
    return [draws.layout.names[column] for column in columns]
