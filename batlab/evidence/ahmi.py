"""Adaptive harmonic mean integration."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from batlab.errors import IntegrationError
from batlab.evidence.boxes import ceiling, fit_boxes
from batlab.evidence.draws import Draws, ModelDensity, Training
from batlab.evidence.integrator import Estimate, SampleIntegrator, check_between, check_count
from batlab.evidence.mismatch import find_mismatch
from batlab.evidence.reference import fit_reference
from batlab.evidence.series import relative_variance
from batlab.evidence.support import Floor, Quarter
from batlab.evidence.walls import find_walls
from batlab.results.estimates import kish_size
from batlab.seeds import generator

# Each quarter is evaluated with boxes from a quarter of the other half. Were two parts to build for each
# other, the chance by which both miss the true shape would enter twice, and the error would be too small.
_BUILDERS = (3, 2, 0, 1)
_TRAINING_ROWS = 6000
_SLOW_PROBES = 4000  # calls of a likelihood on the python backend
_LEAST_TERMS = 50
_ALTERNATIVES = "BridgeSampling reaches further, and QuasiMonteCarlo needs no draws; both need the Posterior."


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
        check_between("max_ratio", self.max_ratio, 1)
        check_count(self, "seeds", 1)
        check_count(self, "support_draws", 100)

    def estimate(self, draws: Draws, model: ModelDensity | None, seed: int) -> Estimate:
        draws.require_enough("AHMI", 40 + 12 * draws.dimension, _ALTERNATIVES)
        rng = generator(seed, "ahmi")
        parts = draws.split(len(_BUILDERS))
        quarters = [
            self._quarter(draws, rows, draws.training(parts[builder], _TRAINING_ROWS), model, rng)
            for rows, builder in zip(parts, _BUILDERS)
        ]
        terms, offset = np.zeros(len(draws)), max(quarter.offset for quarter in quarters)
        for quarter in quarters:
            terms[quarter.rows] = quarter.terms * np.exp(quarter.offset - offset)
        variance = relative_variance(terms, draws.weight, draws.chain)
        budget = self.support_draws or (_SLOW_PROBES if model and model.slow else max(len(draws), 4000))
        for quarter in quarters:
            quarter.measure_support(variance, budget // len(quarters), rng)
            terms[quarter.rows] /= quarter.support
        support_variance = sum(quarter.support_variance for quarter in quarters) / len(quarters) ** 2
        error = float(np.sqrt(relative_variance(terms, draws.weight, draws.chain) + support_variance))

        def log_z(rows: np.ndarray | slice) -> float:
            return float(-offset - np.log(np.average(terms[rows], weights=draws.weight[rows])))

        halves = [log_z(np.concatenate(pair)) for pair in (parts[:2], parts[2:])]
        details = {
            "boxes": sum(quarter.reference.boxes for quarter in quarters),
            "halves": halves,
            "share_of_samples_used": float(np.average(terms > 0, weights=draws.weight)),
            "share_of_boxes_supported": float(np.mean([quarter.support for quarter in quarters])),
        }
        doubts = _doubts(terms * draws.weight, halves, error)
        if model is None:
            doubts += _doubts_without_model(draws, terms, quarters, error, rng)
        return Estimate(log_z(slice(None)), error, doubts, details)

    def _quarter(
        self,
        draws: Draws,
        rows: np.ndarray,
        training: Training,
        model: ModelDensity | None,
        rng: np.random.Generator,
    ) -> Quarter:
        guarded = model is not None
        box_fit = partial(fit_boxes, seeds=self.seeds, max_ratio=self.max_ratio, guarded=guarded, rng=rng)
        reference = fit_reference(training, box_fit)
        points = draws.points.take(rows, axis=1)
        log_terms = reference.log_density(points) - draws.log_density[rows]
        if np.isfinite(log_terms).sum() < _LEAST_TERMS / 4:
            raise IntegrationError(
                f"AHMI found no boxes that hold draws from both halves of the run, in {draws.dimension} "
                f"dimensions. Check that the run has converged, and take more draws. {_ALTERNATIVES}"
            )
        offset = float(np.quantile(log_terms[np.isfinite(log_terms)], 0.99))
        terms = np.exp(np.minimum(log_terms - offset, 100))
        if model:
            cap = ceiling(terms, self.max_ratio)
            return Quarter(
                rows, reference, terms * (terms <= cap), offset, Floor(model, offset + np.log(cap))
            )
        walls = find_walls(training, reference.sample(2 * len(training), rng), rng)
        return Quarter(rows, reference, terms * walls.contain(points), offset, walls)


def _doubts(mass: np.ndarray, halves: list[float], error: float) -> list[str]:
    doubts = []
    if kish_size(mass) < _LEAST_TERMS:
        doubts.append(
            f"The estimate rests on about {kish_size(mass):.0f} draws, too few to tell its error. Take more "
            "draws, or use BridgeSampling."
        )
    if abs(halves[0] - halves[1]) > 4 * 2 * error:
        doubts.append(
            f"The two halves of the draws disagree, by {abs(halves[0] - halves[1]):.2g} in ln Z. Run longer."
        )
    return doubts


def _doubts_without_model(
    draws: Draws, terms: np.ndarray, quarters: list[Quarter], error: float, rng: np.random.Generator
) -> list[str]:
    """Signs that the boxes hold space which the draws never visit."""
    remedy = "Sample the Posterior itself and integrate those samples, or take more draws."
    count = min(len(draws) // 2, 12_500)
    probes = np.hstack([quarter.supported_probes(count, rng) for quarter in quarters])
    if coordinates := find_mismatch(draws.points, terms * draws.weight, draws.chain, probes, error):
        return [
            f"The draws of {draws.describe(coordinates)} do not fill the boxes as their log-density says "
            "they should. Either the posterior has a hole or a curved edge, which AHMI cannot measure "
            f"without the model, or the log-density is not that of these draws. {remedy}"
        ]
    spread = np.average(terms**2, weights=draws.weight) / np.average(terms, weights=draws.weight) ** 2
    if spread > 10 and terms.max() > 50 * terms[terms > 0].mean():
        return [
            "The boxes fit this posterior poorly: a few draws of very low density weigh heavily, so there "
            f"may be parts that no draw reached, and Z may be too high. {remedy}"
        ]
    return []
