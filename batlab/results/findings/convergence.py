"""What the diagnostics find out about draws. Where parameters are listed, the worst comes first."""

import math

from batlab.results.findings.finding import doubt, note
from batlab.results.text.formatting import format_count, format_names

_MORE_DRAWS = "Take more draws (draws=, target_ess= or run.extend)."


@doubt
def partial_draws() -> str:
    remedy = "Extend it, resume its checkpoint, or run it again."
    return f"The run ended early, so these draws are partial. {remedy}"


@note
def only_partial() -> str:
    return "The draws so far pass every other check."


@doubt
def no_draws() -> str:
    return "No draw was finished."


@doubt
def draws_not_finite(names: list[str]) -> str:
    return f"Some draws of {format_names(names)} are NaN or infinite. Check what produced them."


def worth(draws: int, ess: float) -> str:
    return f"{format_count(draws, 'draw')} are worth {ess:,.0f} independent ones of equal weight"


@doubt
def low_weighted_ess(draws: int, ess: float, needed: int) -> str:
    return (
        f"The effective sample size (ESS) is too low: {worth(draws, ess)}, and {needed} are needed. "
        "Take more draws, or sample the posterior with MCMC."
    )


@doubt
def chains_too_short(length: int) -> str:
    return f"With {format_count(length, 'draw')} per chain, convergence cannot be tested. {_MORE_DRAWS}"


@note
def single_chain() -> str:
    return "There is one chain, so R-hat compares its halves and cannot see a mode that it missed."


@doubt
def stuck_chains(names: list[str], stuck: int, chains: int) -> str:
    return (
        f"Stuck: {format_names(names)} never moved in {stuck} of {format_count(chains, 'chain')}, "
        "so no ESS is claimed. Look for a spike or a wall in the likelihood, or start elsewhere with "
        "init=. A value that is meant to be constant should be fixed."
    )


@doubt
def copied_chains() -> str:
    return (
        "Some chains are copies of each other, so their agreement shows nothing and the ESS is too high. "
        "Give each chain a seed of its own, or leave the copies out."
    )


@doubt
def chains_disagree(
    names: list[str], r_hat: float, limit: float, modes_of: str | None, tempered: bool = False
) -> str:
    search = 'sample with search="thorough"' + (" and more temperatures" if tempered else "")
    remedy = (
        f"Run longer; if that does not help, reparameterise the model, or {search} in case of several modes."
        if modes_of is None
        else f"They sit in separate modes of {modes_of}, so the share of each mode is arbitrary. To weigh "
        f"the modes, {search}, and leave jumps=True."
    )
    return (
        f"The chains disagree on {format_names(names)}: R-hat is up to {r_hat:.3f}, "
        f"and should be below {limit}. {remedy}"
    )


@note
def r_hat_by_chance(limit: float) -> str:
    return f"The largest R-hat is above {limit}, but by no more than chance explains here."


@doubt
def low_ess(names: list[str], ess: float, needed: int, separate_modes: bool) -> str:
    return (
        f"The effective sample size (ESS) of {format_names(names)} is too low: "
        f"down to {math.floor(ess)}, where {needed} is needed in the bulk and the tails. "
        + ("More draws will not help while the chains stay apart." if separate_modes else _MORE_DRAWS)
    )


@doubt
def many_divergences(count: int, steps: int) -> str:
    return (
        f"{count:,} of {steps:,} steps were divergent, so the sampler may be missing a sharply curved "
        "region. Raise the sampler's target acceptance, reparameterise the model, or move any wall in the "
        "likelihood into the prior."
    )


@note
def few_divergences(count: int, steps: int) -> str:
    return (
        f"{count:,} of {steps:,} steps were divergent, which is too few to be a doubt. "
        "A higher target acceptance usually removes divergences."
    )


@note
def tree_depth_reached(share: float) -> str:
    return (
        f"{share:.0%} of the steps reached the largest tree depth. That costs time, not accuracy: "
        "raise the sampler's limit, or reparameterise the model."
    )


@note
def low_bfmi(bfmi: float, limit: float) -> str:
    return (
        f"The energy changes slowly (BFMI {bfmi:.2f}, and should be above {limit}), so the tails "
        "may be poorly explored. Reparameterise the model, or give heavy-tailed priors lighter tails."
    )
