"""Which algorithm a function uses when it is given none."""

from collections.abc import Callable
from typing import Any

from batlab.api import integration, optimisation, sampling


def default(function: Callable[..., Any], target: Any) -> Any:
    """The algorithm that `function` would use on `target`.

    Parameters
    ----------
    function
        `sample`, `start`, `integrate`, `bayes_factor` or `find_mode`.
    target
        What it would be given. `sample` uses NUTS on a Posterior whose gradient is exact and whose density
        is smooth, MetropolisHastings on any other, IID on a Prior or distribution, and Resample on Samples.
    """
    if function in (sampling.sample, sampling.start):
        return sampling.default_sampler(target)
    if function in (integration.integrate, integration.bayes_factor):
        return integration.default_integrator(target)
    if function is optimisation.find_mode:
        return optimisation.default_optimiser(target)
    raise TypeError(
        f"default takes the function sample, integrate or find_mode, as in default(sample, posterior), "
        f"not {function!r}."
    )
