"""Binding: a model with its present data becomes a Target, which is reused while nothing changes."""

from typing import Any

from batlab.errors import ModelError
from batlab.model.binding.choice import BackendChoice
from batlab.model.likelihood import Likelihood
from batlab.model.prior import Prior, as_prior
from batlab.model.prior.frozen import EditDetector
from batlab.model.target import Target


class Binding:
    """A Target, and the means to tell whether the user's code and data have changed since it was made."""

    def __init__(self, prior: Prior, likelihood: Likelihood | None) -> None:
        choice = BackendChoice(prior, likelihood)
        self.target, self._prior = choice.target(), prior
        calls = likelihood.calls if likelihood else ()
        self.edits = EditDetector([*prior._entries.values(), *calls], choice.shared)

    def is_current(self, prior: Prior) -> bool:
        return prior is self._prior and self.edits.unchanged()


def bind(target: Any) -> Target:
    """A Posterior, Prior or distribution as a Target, on a snapshot of the data that it reaches now."""
    return target if isinstance(target, Target) else binding_of(target).target


def binding_of(model: Any) -> Binding:
    likelihood = getattr(model, "_likelihood", None)
    if callable(model) and not hasattr(model, "rvs"):
        raise ModelError(f"{model!r} is a function. Give it a prior: Posterior(log_likelihood, prior).")
    prior = model.prior if likelihood else as_prior(model)
    cache = (model if likelihood else prior)._cache
    known = cache.pop("binding", None)
    # One plain call as well, for what no snapshot sees, such as a file that the likelihood reads.
    if known is None or not known.is_current(prior) or known.target._model.changed_result():
        known = Binding(prior, likelihood)
    if known.edits.sees_all and known.target._model.repeatable:
        cache["binding"] = known
    return known
