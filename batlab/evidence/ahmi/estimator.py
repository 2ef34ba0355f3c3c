"""The AHMI estimate, its error, and the reasons to doubt it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from batlab.errors import IntegrationError
from batlab.evidence.ahmi.boundary import find_boundary
from batlab.evidence.ahmi.boxes import fit_boxes, ratio_cap
from batlab.evidence.ahmi.density_check import deviating_coordinates
from batlab.evidence.draws import DistinctDraws, ModelDensity
from batlab.evidence.integrator import Estimate, SampleIntegrator
from batlab.evidence.reference import Reference, fit_reference
from batlab.evidence.transforms.transport import TrainingSet
from batlab.evidence.variance import relative_variance
from batlab.numerics.weights import kish_size
from batlab.results.findings import evidences
from batlab.results.findings.finding import Finding
from batlab.seeds import generator
from batlab.settings import number_between, whole_number

# Fold i is evaluated with boxes fitted to fold _BOXES_FROM[i]. If A's boxes evaluate B, B's boxes never
# evaluate A: the two estimates would be correlated, and the error too small.
_BOXES_FROM = (3, 2, 0, 1)
_TRAINING_ROWS = 6000
_FIRST_PROBES = 250
_COSTLY_PROBES = 4000  # calls of a costly likelihood
_LEAST_TERMS = 50


@dataclass
class HeldOutFold:
    """A quarter of the draws, and the reference density that it is evaluated with."""

    rows: np.ndarray
    reference: Reference
    terms: np.ndarray  # reference / posterior at the rows, over exp(offset); zero where there is no support
    offset: float
    supports: Callable[[np.ndarray], np.ndarray] | None  # which points have support; None if all do
    probes: int = 0  # points drawn from the reference so far
    supported: int = 0

    @property
    def support(self) -> float:
        return self.supported / self.probes

    @property
    def support_variance(self) -> float:
        """The relative variance of `support`. It is above zero even if every probe had support."""
        if self.supports is None:
            return 0.0
        return (self.probes - self.supported + 0.25) / (max(self.supported, 1) * self.probes)

    def supported_probes(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Those of `count` draws from the reference that have support."""
        points = self.reference.sample(count, rng)
        return points if self.supports is None else points.compress(self.supports(points), axis=1)

    def measure_support(self, variance: float, budget: int, rng: np.random.Generator) -> None:
        """Probe until the four folds add at most an eighth to `variance`, or the budget is spent."""
        while self.probes < budget and (not self.probes or self.support_variance > variance / 2):
            count = min(budget - self.probes, max(_FIRST_PROBES, self.probes), 50_000)
            self.supported += self.supported_probes(count, rng).shape[1]
            self.probes += count
        if not self.supported:
            raise IntegrationError(
                "The model has no density in the boxes around the draws: the posterior is too thin for AHMI, "
                "or the draws are not from this model. Reparameterise it."
            )


@dataclass(frozen=True, kw_only=True)
class AHMI(SampleIntegrator):
    """Adaptive harmonic mean integration (arXiv:1808.08051), from draws alone.

    Boxes of bounded density ratio are built on one half of the draws. Together they form a normalised
    density g, and the mean of g / (likelihood x prior) over the other half estimates 1 / Z.

    Parameters
    ----------
    max_ratio
        The most that a draw may contribute, relative to the average draw in the boxes.
    seeds
        The most starting points to grow boxes from, for each mode.
    support_draws
        The most calls of the model, where the samples carry one, to measure how much of the boxes has
        support. By default as many as there are draws, or 4,000 on the python backend; fewer are made
        if they suffice.
    """

    max_ratio: float = 12.0
    seeds: int = 16
    support_draws: int | None = None

    def __post_init__(self) -> None:
        self.check("max_ratio", number_between, 1)
        self.check("seeds", whole_number)
        self.check("support_draws", whole_number, 100, optional=True)

    def estimate(self, draws: DistinctDraws, model: ModelDensity | None, seed: int) -> Estimate:
        draws.require_enough("AHMI", 40 + 12 * draws.dimension)
        rng = generator(seed, "ahmi")
        parts = draws.split(len(_BOXES_FROM))
        folds = [
            self._fold(draws, rows, draws.training(parts[source], _TRAINING_ROWS), model, rng)
            for rows, source in zip(parts, _BOXES_FROM)
        ]
        terms, offset = np.zeros(len(draws)), max(fold.offset for fold in folds)
        for fold in folds:
            terms[fold.rows] = fold.terms * np.exp(fold.offset - offset)
        variance = relative_variance(terms, draws.weight, draws.chain)
        costly = model is not None and model.evaluator.target.costly
        budget = self.support_draws or (_COSTLY_PROBES if costly else max(len(draws), 4000))
        for fold in folds:
            fold.measure_support(variance, budget // len(folds), rng)
            terms[fold.rows] /= fold.support
        support_variance = sum(fold.support_variance for fold in folds) / len(folds) ** 2
        error = float(np.sqrt(relative_variance(terms, draws.weight, draws.chain) + support_variance))

        def log_z(rows: np.ndarray | slice) -> float:
            return float(-offset - np.log(np.average(terms[rows], weights=draws.weight[rows])))

        halves = [log_z(np.concatenate(pair)) for pair in (parts[:2], parts[2:])]
        details = {
            "boxes": sum(fold.reference.boxes for fold in folds),
            "halves": halves,
            "share_of_samples_used": float(np.average(terms > 0, weights=draws.weight)),
            "share_of_boxes_supported": float(np.mean([fold.support for fold in folds])),
        }
        used = kish_size(terms * draws.weight)
        doubts = [evidences.few_draws_in_boxes(used)] if used < _LEAST_TERMS else []
        if abs(halves[0] - halves[1]) > 4 * 2 * error:  # their difference has twice the error
            doubts.append(evidences.halves_disagree(abs(halves[0] - halves[1])))
        if model is None:
            doubts += _doubts_without_model(draws, terms, folds, error, rng)
        return Estimate(log_z(slice(None)), error, doubts, details)

    def _fold(
        self,
        draws: DistinctDraws,
        rows: np.ndarray,
        training: TrainingSet,
        model: ModelDensity | None,
        rng: np.random.Generator,
    ) -> HeldOutFold:
        has_model = model is not None
        box_fit = partial(fit_boxes, seeds=self.seeds, max_ratio=self.max_ratio, has_model=has_model, rng=rng)
        reference = fit_reference(training, box_fit)
        points = draws.points.take(rows, axis=1)
        log_terms = reference.log_density(points) - draws.log_density[rows]
        if np.isfinite(log_terms).sum() < _LEAST_TERMS / 4:
            raise IntegrationError(
                f"AHMI found no boxes that hold draws from both halves of the run, in {draws.dimension} "
                "dimensions. Take more draws."
            )
        offset = float(np.quantile(log_terms[np.isfinite(log_terms)], 0.99))
        terms = np.exp(np.minimum(log_terms - offset, 100))
        if model:
            cap = ratio_cap(terms, self.max_ratio)

            def below_cap(x: np.ndarray) -> np.ndarray:
                return model.log_density(x) > reference.log_density(x) - (offset + np.log(cap))

            return HeldOutFold(rows, reference, terms * (terms <= cap), offset, below_cap)
        boundary = find_boundary(training, reference.sample(2 * len(training), rng), rng)
        supports = boundary.contain if boundary else None
        return HeldOutFold(rows, reference, terms * boundary.contain(points), offset, supports)


def _doubts_without_model(
    draws: DistinctDraws, terms: np.ndarray, folds: list[HeldOutFold], error: float, rng: np.random.Generator
) -> Iterator[Finding]:
    """Signs that the boxes hold space which the draws never visit."""
    probes = np.hstack([fold.supported_probes(min(len(draws) // 2, 12_500), rng) for fold in folds])
    spread = np.average(terms**2, weights=draws.weight) / np.average(terms, weights=draws.weight) ** 2
    if coordinates := deviating_coordinates(draws.points, terms * draws.weight, draws.chain, probes, error):
        yield evidences.boxes_not_filled([draws.names[j] for j in coordinates])
    elif spread > 10 and terms.max() > 50 * terms[terms > 0].mean():
        yield evidences.boxes_fit_poorly()
