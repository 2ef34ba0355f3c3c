"""What samplers and runs find out about their draws."""

import math
from typing import Any

from batlab.results.findings.finding import Finding, doubt, note, warning


@warning
def nan_likelihood(calls: int, point: str | None) -> str:
    where = f"at {calls:,} points, such as {point}" if calls > 1 else f"at 1 point, {point}"
    return (
        f"The log-likelihood was NaN {where}, which counted as zero density. If that is meant, return -inf "
        "there; if not, these draws miss part of the posterior."
    )


@doubt
def out_of_time(max_time: float, draws: int | None) -> str:
    when = "during burn-in" if draws is None else f"after {draws:,} draws per chain"
    return f"The run ended early: max_time={max_time:g} s ran out {when}."


@note
def time_limit_reached(max_time: float, draws: int) -> str:
    return f"max_time={max_time:g} s ended the run after {draws:,} draws per chain, which are enough."


@doubt
def only_forbidden(value: float) -> str:
    return (
        f"The log-likelihood, or a term of it, is {value:g} at every draw. If that stands for a forbidden "
        "region, the allowed one was never found: pass a point in it as init=, or narrow the prior. If it is "
        "an offset, subtract it, since it may have rounded the rest away."
    )


@doubt
def run_failed(error: str) -> str:
    return f"The run failed with {error}."


@note
def memory_full() -> str:
    return "The run ended early, because memory was full."


@note
def ess_shortfall(ess: float, wanted: float, draws: int, cause: str) -> str:
    reached = f"is {ess:,.0f}" if math.isfinite(ess) else "cannot be estimated"
    reason = {
        "cap": f"its limit of {draws:,} draws per chain. Set draws= higher to go further",
        "disagreement": f"{draws:,} draws per chain, because the chains disagree",
        "slow growth": f"{draws:,} draws per chain, because it grows too slowly to get there",
    }[cause]
    return f"The least bulk ESS {reached}, short of {wanted:,.0f}; the run ended at {reason}."


@doubt
def burn_in_draws() -> str:
    return "These are burn-in draws."


@doubt
def burn_in_unfinished(
    cycles: int, test: str, statistic: float, limit: float, tuned: bool, tempered: bool
) -> str:
    problem = "the chains were still drifting" if tuned else "the sampler was not yet tuned"
    if statistic > limit:
        problem = f"the chains did not agree ({test} {statistic:.3g}, above {limit})"
    remedy = "Raise max_cycles or cycle_length, or reparameterise the model"
    if not tempered:
        remedy += '; if it may have several modes, pass search="thorough"'
    return f"Burn-in reached its limit of {cycles} cycles and {problem}. {remedy}."


@doubt
def separate_modes(masses: list[float], places: list[str]) -> str:
    listed = (f"roughly {100 * min(m, 0.99):.2g}% of the mass near ({p})" for m, p in zip(masses[:3], places))
    return (
        f"The posterior seems to have {len(masses)} separate modes, and the chains do not move between them: "
        f"{'; '.join(listed)}. The draws do not weigh the modes correctly. Leave jumps=True, "
        "or sample each mode under a narrower prior and weigh them by their evidences."
    )


@doubt
def rare_jumps(mode: int, mass: float, entries: int) -> str:
    return (
        f"The chains rarely move between the modes: they entered mode {mode}, with about {mass:.0%} of "
        f"the mass, {entries} times. So the modes' shares may be wrong. Take more draws, or sample each mode "
        "under a narrower prior and weigh them by their evidences."
    )


@doubt
def unfinished_search(calls: int, basins: int) -> str:
    return (
        f"The search for modes ended, after {calls:,} calls of the likelihood and {basins:,} basins, while "
        'new ones were still turning up. A heavier mode may have been missed. Pass search="thorough", or '
        "narrow the prior."
    )


@note
def swapped_labels(groups: list[list[str]]) -> str:
    first, second, *_ = groups[0]
    return (
        f"Swapped labels: exchanging {'; '.join(', '.join(group) for group in groups[:4])} leaves the "
        "likelihood as it is. So modes come in copies, and these parameters' means say little. To keep one "
        f"copy, put them in order, such as {first} < {second}: give them separate ranges, or make the later "
        "one the earlier plus a positive gap."
    )


def on_search(report: dict[str, Any]) -> list[Finding]:
    """The findings that follow from ``metadata["search"]``."""
    findings = [] if report.get("complete", True) else [unfinished_search(report["calls"], report["basins"])]
    return findings + ([swapped_labels(report["swapped"])] if report.get("swapped") else [])


@note
def negligible_mode(place: str, log10_mass: float, restarted: list[int]) -> str:
    mass = f"about 1e{log10_mass:.0f} of the mass" if log10_mass > -300 else "next to no mass"
    if not restarted:
        return f"A local mode near ({place}) holds {mass} and was left out."
    who = f"Chains {', '.join(map(str, restarted))} were" if restarted[1:] else f"Chain {restarted[0]} was"
    return f"{who} restarted during burn-in, from a local mode or slope near ({place}) that holds {mass}."


@doubt
def coarse_grid(name: str, cells: float, needed: int) -> str:
    return (
        f"The grid is too coarse: along {name} the posterior covers only {cells:.1f} cells, where {needed} "
        "are needed. Raise points_per_axis, narrow the prior, or use MCMC."
    )


@doubt
def few_live_points(needed: int) -> str:
    return f"Few live points for so many dimensions: use at least {needed}."


@note
def idle_workers() -> str:
    return "Nested used one worker at a time. Nested(batch=8) would use eight."
