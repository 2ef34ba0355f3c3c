"""`bind`: a model with its present data as a Target, made anew unless nothing has changed."""

from typing import Any

from batlab.errors import ModelError
from batlab.model.binder import Binder
from batlab.model.calling import Call
from batlab.model.likelihood import Likelihood
from batlab.model.prior import Prior, as_prior
from batlab.model.target import Target
from batlab.usercode import Snapshot


class Binding:
    """A Target, and the means to tell whether the user's code and data have changed since."""

    def __init__(self, prior: Prior, likelihood: Likelihood | None) -> None:
        binder = Binder(prior, likelihood)
        self.target, self._shared, self._prior = binder.target(), binder.shared, prior
        view = self._view(prior, likelihood)
        self._digest, self._originals = view.digest, view.originals
        self.is_self_contained = not (view.has_unknowns or view.assigned_globals or self._shared)

    def _view(self, prior: Prior, likelihood: Likelihood | None) -> Snapshot:
        items = [*prior._entries.values(), *(likelihood.calls if likelihood else ())]
        reached = [item.function if isinstance(item, Call) else item for item in items]
        return Snapshot(reached, shared=self._shared, copy_data=False)

    def is_current(self, prior: Prior, likelihood: Likelihood | None) -> bool:
        """Whether all that a snapshot can see is as it was."""
        if prior is not self._prior:
            return False
        view = self._view(prior, likelihood)
        return list(map(id, view.originals)) == list(map(id, self._originals)) and view.digest == self._digest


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
    if known is None or not known.is_current(prior, likelihood) or known.target._model.moved():
        known = Binding(prior, likelihood)
    if known.is_self_contained and known.target._model.repeatable:
        cache["binding"] = known
    return known
