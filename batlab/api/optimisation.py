"""`find_mode`."""

import warnings
from typing import Any

from batlab.api.sampling import sample
from batlab.errors import ConvergenceWarning
from batlab.execution.run import Run
from batlab.model.binding import bind
from batlab.model.posterior import Posterior
from batlab.optimize.from_draws import mode_of
from batlab.optimize.optimisers import LBFGS, BestDraw, NelderMead, Optimiser
from batlab.results import Mode, Samples

_STARTING_DRAWS = 500  # per chain
_SIMPLEX_DIMENSIONS = 10


def default_optimiser(target: Any) -> Optimiser | BestDraw:
    """BestDraw without a model; Nelder-Mead for a small one that may not be smooth; otherwise L-BFGS."""
    model = target.provenance.binding if isinstance(target, Samples) else bind(target)
    if model is None:
        return BestDraw()
    smooth = model.exact_gradient and model.smooth
    return LBFGS() if smooth or model.dimension > _SIMPLEX_DIMENSIONS else NelderMead()


def find_mode(
    target: Any, algorithm: Optimiser | BestDraw | None = None, seed: int | None = None, *, init: Any = None
) -> Mode:
    """The point where likelihood x prior is largest, in the coordinates in which the prior is written.

    The best draw of each chain and the tops of the highest modes are refined, and the highest result wins.

    Parameters
    ----------
    target : Samples, Run, Posterior, Prior or distribution
        Anything but Samples or a Run is sampled briefly first.
    algorithm : an optimiser, optional
        ``default(find_mode, target)`` tells which is used if none is given.
    seed, init : optional
        For that brief sampling, as for `sample`.

    Warns
    -----
    ConvergenceWarning
        If the density has no maximum or the search did not settle; the Mode's `doubts` say the same.
    """
    if algorithm is not None and not isinstance(algorithm, Optimiser | BestDraw):
        raise TypeError(
            f"algorithm must be an optimiser such as LBFGS(), with the parentheses, not {algorithm!r}."
        )
    if isinstance(target, Run):
        target = target.result()
    if not isinstance(target, Samples):
        start = {"init": init} if isinstance(target, Posterior) else {}
        target = sample(target, draws=_STARTING_DRAWS, seed=seed, on_failure="ignore", **start)
    mode = mode_of(target, algorithm or default_optimiser(target))
    for doubt in mode.doubts:
        warnings.warn(doubt, ConvergenceWarning, stacklevel=2)
    return mode
