"""Whether samples can be trusted, in plain words, and what to do if not."""

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from batlab.results.diagnostics import MIN_DRAWS
from batlab.results.draws import MIN_ESS, Draws
from batlab.results.formatting import format_count, format_names
from batlab.results.hamiltonian import hamiltonian_findings
from batlab.results.provenance import Provenance

R_HAT_LIMIT = 1.01
_MIN_IMPORTANCE_ESS = 100
_FALSE_ALARMS = 0.005  # the share of healthy runs whose worst R-hat passes its limit by chance
_MORE_DRAWS = "Take more draws (draws=, target_ess= or run.extend)."


@dataclass(frozen=True)
class Verdict:
    """A judgement in one sentence, the doubts behind it, and notes that do not affect it."""

    headline: str
    doubts: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def converged(self) -> bool:
        return not self.doubts

    def __str__(self) -> str:
        return " ".join([self.headline, *self.doubts, *self.notes])


def judge(draws: Draws, provenance: Provenance, table: dict[str, np.ndarray]) -> Verdict:
    """The verdict on `draws`, given each field of Diagnosis by column."""
    doubts, notes = list(provenance.doubts), list(provenance.notes)
    if provenance.partial:
        remedy = "Extend it, resume its checkpoint, or run it again."
        doubts.insert(0, f"The run ended early, so these draws are partial. {remedy}")
    if not draws.count:
        return Verdict("Not converged: there are no draws.", (*doubts, "No draw was finished."), tuple(notes))

    roles = np.array([entry.role for entry in draws.layout.column_entries], dtype=str)
    broken = table["not_finite"] > 0
    for role, findings in (("free", doubts), ("derived", notes)):
        if names := _names(draws, broken & (roles == role)):
            findings.append(f"Some draws of {names} are NaN or infinite. Check what produced them.")
    if provenance.independent:
        passed = _judge_independent(draws, provenance, doubts)
    else:
        passed = _judge_chains(draws, table, roles == "free", doubts, notes)
        for serious, finding in hamiltonian_findings(draws):
            (doubts if serious else notes).append(finding)
    if provenance.partial and len(doubts) == 1:
        notes.append("The draws so far pass every other check.")
    headline = "Not converged: do not trust these estimates yet." if doubts else passed
    return Verdict(headline, tuple(doubts), tuple(notes))


def shortage(draws: Draws, provenance: Provenance, table: dict[str, np.ndarray]) -> float:
    """About what multiple of the draws would dispel the doubts on ESS and R-hat; without any, at most 1."""
    if provenance.independent:
        return _MIN_IMPORTANCE_ESS / draws.kish_size if draws.kish_size else 1.0
    ess = np.minimum(table["ess_bulk"], table["ess_tail"])
    judged = np.isfinite(ess)
    if not judged.any():
        return 1.0
    disagree = _disagreeing(draws, table["r_hat"], ess, len(draws.chains(int(judged.argmax())))).any()
    return max(MIN_ESS / float(ess[judged].min()), 1.4 if disagree else 1.0)


def _judge_independent(draws: Draws, provenance: Provenance, doubts: list[str]) -> str:
    effective = min(draws.kish_size, provenance.ess_limit or math.inf)
    if effective == draws.count:
        return f"Converged: {format_count(draws.count, 'independent draw')}, with no chains to check."
    worth = f"{format_count(draws.count, 'draw')} are worth {effective:,.0f} independent ones of equal weight"
    if effective < _MIN_IMPORTANCE_ESS:
        doubts.append(
            f"The effective sample size (ESS) is too low: {worth}, and {_MIN_IMPORTANCE_ESS} are needed. "
            "Take more draws, or sample the posterior with MCMC."
        )
    return f"Converged: {worth}."


def _judge_chains(
    draws: Draws, table: dict[str, np.ndarray], free: np.ndarray, doubts: list[str], notes: list[str]
) -> str:
    """Add the chains' doubts and notes, and return the headline for the case that there is no doubt."""
    if not free.any():
        return "Converged: no parameter is free, so there is nothing to check."
    chains, length = draws.chains(int(free.argmax())).shape
    if length < MIN_DRAWS:
        doubts.append(
            f"With {format_count(length, 'draw')} per chain, convergence cannot be tested. {_MORE_DRAWS}"
        )
        return ""
    if chains == 1:
        notes.append("There is one chain, so R-hat compares its halves and cannot see a mode that it missed.")
    if names := _names(draws, free & (table["frozen_chains"] > 0)):
        frozen = table["frozen_chains"][free].max()
        doubts.append(
            f"Stuck: {names} never moved in {frozen:.0f} of {format_count(chains, 'chain')}, "
            "so no ESS is claimed. Look for a spike or a wall in the likelihood, or start elsewhere with "
            "init=. A value that is meant to be constant should be fixed."
        )
    ess = np.minimum(table["ess_bulk"], table["ess_tail"])
    judged = np.isfinite(ess)
    if not judged.any():
        return ""
    if (judged & free).any() and _has_copies(draws.chains(int((judged & free).argmax()))):
        doubts.append(
            "Some chains are copies of each other, so their agreement shows nothing and the ESS is too high. "
            "Give each chain a seed of its own, or leave the copies out."
        )
    r_hat = np.where(judged, table["r_hat"], 0.0)
    worst, scarcest = r_hat.max(), ess[judged].min()
    apart = None
    if worst > R_HAT_LIMIT:
        high = _disagreeing(draws, r_hat, ess, chains)
        if high.any():
            apart = _split_parameter(draws, r_hat)
            doubts.append(_disagreement(draws, np.where(high, r_hat, 0.0), apart))
        elif scarcest >= MIN_ESS:
            notes.append(
                f"The largest R-hat is above {R_HAT_LIMIT}, but by no more than chance explains here."
            )
    if scarcest < MIN_ESS:
        doubts.append(
            f"The effective sample size (ESS) of {_names(draws, ess < MIN_ESS, ess)} is too low: "
            f"down to {math.floor(scarcest)}, where {MIN_ESS} is needed in the bulk and the tails. "
            + (_MORE_DRAWS if apart is None else "More draws will not help while the chains stay apart.")
        )
    agree = "the chains agree" if chains > 1 else "the chain's halves agree"
    return (
        f"Converged: {agree} (largest R-hat {worst:.3f}) and hold enough draws (least ESS {scarcest:,.0f})."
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


def _disagreement(draws: Draws, r_hat: np.ndarray, apart: str | None) -> str:
    finding = (
        f"The chains disagree on {_names(draws, r_hat > 0, -r_hat)}: R-hat is up to {r_hat.max():.3f}, "
        f"and should be below {R_HAT_LIMIT}."
    )
    if apart is None:
        return (
            f"{finding} Run longer; if that does not help, reparameterise the model, "
            "or use ParallelTempering in case it has several modes."
        )
    return (
        f"{finding} They sit in separate modes of {apart}, so the share of each mode is arbitrary. "
        "Use parallel tempering, which moves between modes: sample(posterior, ParallelTempering())."
    )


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


def _names(draws: Draws, chosen: np.ndarray, rank: np.ndarray | None = None) -> str:
    """The chosen columns as in a sentence, those of lowest `rank` first."""
    columns = np.flatnonzero(chosen)
    if rank is not None:
        columns = columns[np.argsort(rank[columns], kind="stable")]
    return format_names([draws.layout.names[column] for column in columns])
