"""The posterior: a log-likelihood in plain Python, and a prior."""

import html
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from batlab.errors import ModelError
from batlab.model.binding import bind, binding_of
from batlab.model.binding.explanation import Explanation, explain
from batlab.model.binding.user_density import UserDensity
from batlab.model.calling import match
from batlab.model.likelihood import Likelihood, name_terms
from batlab.model.prior import Prior, as_prior
from batlab.model.prior.code import Cache


class Posterior:
    """Likelihood x prior.

    A Posterior holds the functions and not their data: each run, and each of the methods below, sees the
    data as they are at that moment. A point is a dict of the free entries' values.

    Parameters
    ----------
    log_likelihood : callable, or a list of them to sum
        If all its required arguments name entries of the prior, it gets those by name. Otherwise its sole
        argument gets the whole point: ``p.a`` and ``p["a"]`` reach any entry; ``p[0]``, slices and unpacking
        go over the free entries in order; ``np.asarray(p)`` is their flat vector.
    prior : Prior
    gradient : callable, optional
        The gradient of the log-likelihood, called the same way, as a dict or a sequence in parameter order.
        It is used where the likelihood cannot be traced, after a check against finite differences.
    """

    def __init__(
        self,
        log_likelihood: Callable[..., Any] | Sequence[Callable[..., Any]],
        prior: Prior,
        gradient: Callable[..., Any] | None = None,
    ) -> None:
        if isinstance(log_likelihood, Prior):
            raise ModelError("The likelihood comes first: Posterior(log_likelihood, prior).")
        self.prior = as_prior(prior)
        names = list(self.prior)
        functions = log_likelihood if isinstance(log_likelihood, list | tuple) else [log_likelihood]
        terms = name_terms([match(function, names, "The likelihood") for function in functions])
        self._likelihood = Likelihood(
            terms, None if gradient is None else match(gradient, names, "gradient=")
        )
        self._cache = Cache()

    @property
    def backend(self) -> str:
        """How a run would evaluate the likelihood: "traced", "numba" or "python"."""
        return bind(self).backend

    def explain(self) -> Explanation:
        """Why this backend is used, which line stood in the way of a faster one, and a call's cost."""
        return explain(bind(self))

    def log_likelihood(self, point: Mapping[str, Any]) -> float:
        """The log-likelihood, through the backend in use."""
        density, vector = self._at(point)
        return density.values(vector)[1]

    def log_density(self, point: Mapping[str, Any]) -> float:
        """The logarithm of likelihood x prior, with no Jacobian; -inf outside the prior's support."""
        density, vector = self._at(point)
        return -np.inf if density.is_impossible(vector) else density.values(vector)[0]

    def gradient(self, point: Mapping[str, Any]) -> dict[str, Any]:
        """The gradient of `log_density` with respect to each free entry."""
        density, vector = self._at(point)
        return density.gradient(vector)

    def _at(self, point: Mapping[str, Any]) -> tuple[UserDensity, np.ndarray]:
        known = self._cache.get("density")
        if known and known.binding.is_current(self.prior):
            vector = known.vector(point)
            if known.agrees(vector):
                return known, vector
        fresh = self._cache["density"] = UserDensity(binding_of(self))
        fresh.agrees(vector := fresh.vector(point))
        return fresh, vector

    def _likelihood_text(self) -> str:
        terms = self._likelihood.terms.values()
        return " + ".join(f"{term.name}({term.whole or ', '.join(term.entries)})" for term in terms) or "0"

    def __repr__(self) -> str:
        return f"Posterior({self._likelihood_text()}, {self.prior!r})"

    def _repr_html_(self) -> str:
        text, prior = html.escape(self._likelihood_text()), self.prior._repr_html_()
        return f"<div><p><strong>Posterior</strong> with log-likelihood <code>{text}</code></p>{prior}</div>"
