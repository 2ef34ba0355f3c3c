"""What burn-in tells the user."""

import re
from typing import TYPE_CHECKING

import numpy as np

from batlab.samplers.mcmc.algorithm import MCMC
from batlab.samplers.mcmc.review import Group

if TYPE_CHECKING:
    from batlab.model.target import Target

_LISTED = 3


def unfinished(algorithm: MCMC, group: Group) -> str:
    test = algorithm.convergence
    if group.statistic > test.threshold:
        problem = (
            f"the chains did not agree ({type(test).__name__} {group.statistic:.3g}, above {test.threshold})"
        )
    else:
        problem = "the chains were still drifting" if group.tuned else "the sampler was not yet tuned"
    remedy = "Raise max_cycles or cycle_length, or reparameterise the model"
    if not algorithm.crosses_modes:
        remedy += "; if it may have several modes, use ParallelTempering()"
    return f"Burn-in reached its limit of {algorithm.max_cycles} cycles and {problem}. {remedy}."


def separate_modes(target: "Target", groups: list[Group]) -> str:
    groups = sorted(groups, key=lambda group: -group.log_mass)
    shares = np.exp([group.log_mass - groups[0].log_mass for group in groups])
    places = [
        f"roughly {100 * share:.2g}% of the mass near {_place(target, group)}"
        for group, share in zip(groups[:_LISTED], np.minimum(shares / shares.sum(), 0.99))
    ]
    return (
        f"The posterior seems to have {len(groups)} separate modes, and the chains do not move between them: "
        f"{'; '.join(places)}. The draws do not weigh the modes correctly. Use parallel tempering: "
        "sample(posterior, ParallelTempering())."
    )


def abandoned(target: "Target", group: Group, heaviest: Group, chains: int) -> str:
    decades = (group.log_mass - heaviest.log_mass) / np.log(10)
    mass = f"about 1e{decades:.0f} of the mass" if decades > -300 else "next to no mass"
    place = f"near {_place(target, group)}"
    restarted = [str(chain) for chain in group.members if chain < chains]
    if not restarted:
        return f"A local mode {place} holds {mass} and was left out."
    who = f"Chains {', '.join(restarted)} were" if len(restarted) > 1 else f"Chain {restarted[0]} was"
    return f"{who} restarted during burn-in, from a local mode or slope {place} that holds {mass}."


def _place(target: "Target", group: Group) -> str:
    """A group's centre, without the digits that a short cycle cannot know."""
    text = target.describe(group.location[0])
    return "(" + re.sub(r"(?<=[=\[ -])\d+\.\d{4,}(e[-+]\d+)?", lambda m: f"{float(m[0]):.5g}", text) + ")"
