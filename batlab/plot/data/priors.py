"""The prior's density of one parameter, to draw beside its posterior."""

from typing import Any

import numpy as np

from batlab.model.prior import as_prior
from batlab.plot.data.subjects import as_samples
from batlab.plot.data.variable import Variable
from batlab.results import Samples

_CURVE_POINTS = 200
_DRAWS_PER_BIN = 400


class PriorCurves:
    """The marginals of `prior`; if that is True, of the prior that `samples` were drawn under."""

    def __init__(self, samples: Samples, prior: Any) -> None:
        if prior is True:
            prior = samples.target
            while isinstance(prior, Samples):
                prior = prior.target
            if prior is None:
                raise ValueError("These samples do not know their prior. Pass it: prior=batlab.Prior(...).")
        self._prior = as_prior(getattr(prior, "prior", prior))
        self._draws: Samples | None = None

    def density(self, variable: Variable, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """Points between the outer edges, and the density there. None if the parameter has no density."""
        layout = variable.samples.layout
        entry = layout.column_entries[variable.column]
        if variable.is_fixed or entry.name not in self._prior.keys():  # noqa: SIM118
            return None
        x = edges[0] + np.ptp(edges) * (np.arange(_CURVE_POINTS) + 0.5) / _CURVE_POINTS
        if hasattr(given := self._prior[entry.name], "logpdf"):
            inside = x if entry.period is None else variable.near(x, np.array(entry.period))
            points = np.multiply.outer(inside, np.ones(entry.shape))
            # The marginal of a multivariate, hierarchical or derived entry has no formula here.
            if _is_elementwise(given, points):
                element = variable.column - layout.slices[entry.name].start
                return x, np.exp(given.logpdf(points)).reshape(x.size, -1)[:, element]
        return self._from_draws(variable.name, edges)

    def _from_draws(self, name: str, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self._draws is None:
            self._draws = as_samples(self._prior)
        draws = Variable(self._draws, name)
        ends = edges[[0, -1]]
        bins = int(np.clip(draws.counts(ends)[0] // _DRAWS_PER_BIN, 1, 40))
        coarse = np.linspace(ends[0], ends[1], bins + 1)
        return np.repeat(coarse, 2)[1:-1], np.repeat(draws.counts(coarse) / draws.total / np.diff(coarse), 2)


def _is_elementwise(distribution: Any, points: np.ndarray) -> bool:
    try:
        return np.shape(distribution.logpdf(points)) == points.shape
    except ValueError:  # SciPy's Dirichlet refuses points off the simplex
        return False
