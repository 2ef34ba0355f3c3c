"""Adaptive cubature, by SciPy."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

import numpy as np

from batlab.errors import IntegrationError
from batlab.evidence.direct.integrand import CubeIntegrand
from batlab.evidence.direct.quasi_monte_carlo import sobol_estimate
from batlab.evidence.integrator import DirectIntegrator, Estimate
from batlab.results.findings import evidences
from batlab.results.findings.finding import Finding
from batlab.search.evaluator import Evaluator
from batlab.seeds import generator

_LEAST_SUBDIVISIONS = 64
_REGIONS_PER_CALL = 1 / 400  # SciPy's work on a region costs as much as hundreds of compiled calls
_CHECK_CALLS = 100_000


@dataclass(frozen=True, kw_only=True)
class Cubature(DirectIntegrator):
    """Adaptive Gauss-Kronrod or Genz-Malik cubature, for up to about six dimensions. It needs no samples.

    Its error is the rule's own bound, usually well above the true error. A short quasi-Monte Carlo
    integration checks that the rule has not overlooked something.

    `rtol` and `max_evaluations` are as for `QuasiMonteCarlo`. A dimension that needs more evaluations is
    refused at once.
    """

    rtol: float = 1e-4

    def estimate(self, evaluator: Evaluator, seed: int) -> Estimate:
        from scipy.integrate import cubature

        dimension, budget = evaluator.target.dimension, self.budget(evaluator)
        rule, nodes = _rule(dimension, budget)
        split_cost = 2**dimension * nodes
        if _LEAST_SUBDIVISIONS * split_cost > budget:
            raise IntegrationError(
                f"Cubature in {dimension} dimensions needs at least "
                f"{Decimal(_LEAST_SUBDIVISIONS * split_cost):.2g} evaluations of the model, and "
                f"max_evaluations is {budget:,}."
            )
        rng = generator(seed, "cubature")
        integrand = CubeIntegrand.around_posterior(evaluator, budget, rng, smooth=True)
        check = sobol_estimate(integrand, self.rtol, min(_CHECK_CALLS, budget // 10), rng)
        integrand = integrand.for_cubature()
        batched = _Batched(integrand)
        affordable = 0.9 * budget / (split_cost * len(integrand.modes))
        worthwhile = max(_LEAST_SUBDIVISIONS, budget * _REGIONS_PER_CALL / 2**dimension)
        result = cubature(
            batched,
            np.zeros(dimension),
            np.ones(dimension),
            rule=rule,
            rtol=self.rtol,
            max_subdivisions=int(min(affordable, worthwhile)),
            workers=batched.map,
        )
        found = integrand.estimate(result.estimate, result.error, subdivisions=result.subdivisions)
        return replace(found, doubts=found.doubts or _doubts(found, check, self.rtol))


def _rule(dimension: int, budget: int) -> tuple[str, int]:
    """SciPy's name for the best affordable rule, and its nodes in one region."""
    for order in (21, 15):
        if _LEAST_SUBDIVISIONS * (2 * order) ** dimension <= budget:
            return f"gk{order}", order**dimension
    if dimension == 1:
        return "gk15", 15  # the other rule needs two dimensions
    return "genz-malik", 2**dimension + 2 * dimension * (dimension + 1) + 1


def _doubts(found: Estimate, check: Estimate, rtol: float) -> list[Finding]:
    if abs(found.log_z - check.log_z) > 5 * np.hypot(found.error, check.error) + 1e-9:
        return [evidences.cubature_contradicted(check.log_z, check.error)]
    if found.error > max(rtol, 0.05):
        return [evidences.cubature_not_converged()]
    return check.doubts


class _Batched:
    """An integrand that evaluates all the regions of a subdivision in one batch, each node once.

    SciPy asks region by region. `map` runs its requests twice: first to note the nodes, then to answer.
    """

    def __init__(self, integrand: CubeIntegrand) -> None:
        self._integrand = integrand
        self._answer: Callable[[np.ndarray], np.ndarray] = integrand

    def __call__(self, nodes: np.ndarray) -> np.ndarray:
        return self._answer(nodes)

    def map(self, process: Callable[[Any], Any], regions: Iterable[Any]) -> list[Any]:
        regions, requests = list(regions), []

        def note(nodes: np.ndarray) -> np.ndarray:
            requests.append(nodes)
            return np.zeros(len(nodes))

        self._answer = note
        for region in regions:
            process(region)
        distinct, position = np.unique(np.vstack(requests), axis=0, return_inverse=True)
        values = self._integrand(distinct)[position.ravel()]
        answers = iter(np.split(values, np.cumsum([len(nodes) for nodes in requests])))
        self._answer = lambda nodes: next(answers)
        return [process(region) for region in regions]
