"""Bridge sampling."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from batlab.errors import IntegrationError
from batlab.evidence.draws import DistinctDraws, ModelDensity
from batlab.evidence.integrator import Estimate, SampleIntegrator
from batlab.evidence.reference import Reference, fit_reference
from batlab.evidence.variance import effective_size, relative_variance, variance_of_sum
from batlab.numerics.weights import kish_size
from batlab.results import Samples
from batlab.results.findings import evidences
from batlab.seeds import generator
from batlab.settings import whole_number

# Each third is compared with a proposal fitted to the third before it. Two halves fitted for each other
# would give correlated estimates, and too small an error.
_PARTS = 3
_COSTLY_DRAWS = 6000
_BATCH_NUMBERS = 1_000_000
_LEAST_OVERLAP = 30
_PRECISE_ENOUGH = 0.02
_NO_OVERLAP = "The fit to the draws does not overlap the posterior, so there is no bridge. Take more draws."


@dataclass(frozen=True, kw_only=True)
class BridgeSampling(SampleIntegrator):
    """Meng and Wong's optimal bridge between the posterior and a normalised fit to its draws.

    It calls the model, and reaches hundreds of dimensions. A run that jumps between modes has recorded all
    that it needs, so then it calls nothing.

    Parameters
    ----------
    draws
        How many points to draw from the fit, each a call of the model. By default from 10,000 to 400,000,
        by the effective sample size and the error reached; or 6,000 on the python backend.
    """

    draws: int | None = None
    needs_model = True

    def __post_init__(self) -> None:
        self.check("draws", whole_number, 100, optional=True)

    def estimate(self, draws: DistinctDraws, model: ModelDensity | None, seed: int) -> Estimate:
        assert model is not None
        draws.require_enough("BridgeSampling", 40 + 3 * draws.dimension)
        rng = generator(seed, "bridge")
        parts, limit = draws.split(_PARTS), max(6000, 100 * draws.dimension)
        references = [fit_reference(draws.training(parts[part - 1], limit)) for part in range(_PARTS)]
        # ln(posterior / proposal), at the posterior's draws and at the proposal's
        at_draws, proposed = np.empty(len(draws)), np.empty(0)
        for rows, reference in zip(parts, references):
            fitted = reference.log_density(draws.points.take(rows, axis=1))
            at_draws[rows] = draws.log_density[rows] - fitted
        for total in self._totals(draws, model):
            count = (total - len(proposed)) // _PARTS
            more = [_propose(reference, model, count, rng) for reference in references]
            proposed = np.concatenate([proposed, *more])
            estimate = _bridge(at_draws, proposed, draws.weight, draws.chain, draws.effective)
            if estimate.error < _PRECISE_ENOUGH:
                break
        return estimate

    def _totals(self, draws: DistinctDraws, model: ModelDensity) -> list[int]:
        """The proposal's draws at each attempt."""
        if self.draws or model.evaluator.target.costly:
            return [self.draws or _COSTLY_DRAWS]
        first = int(np.clip(4 * draws.effective, 10_000, 100_000))
        return [total for total in (first, 4 * first, 16 * first) if total <= 400_000]


def has_recorded_ratios(samples: Samples) -> bool:
    """Whether these are the steps of chains that recorded the posterior's ratio to their own proposal."""
    recorded = samples.arrays.statistics.keys() >= {"log_ratio", "proposal_log_ratio"}
    return recorded and samples.arrays.weight is None and samples.provenance.ess_limit is None


def from_recorded_ratios(samples: Samples) -> Estimate:
    """The bridge to the chains' proposal. Each step has the ratio at its draw, and at a proposed point."""
    at_draws, proposed = (samples.arrays.statistics[name] for name in ("log_ratio", "proposal_log_ratio"))
    if at_draws.size < _LEAST_OVERLAP or not np.isfinite(at_draws).all():
        raise IntegrationError(_NO_OVERLAP)
    chain, weight = np.arange(len(at_draws)).repeat(at_draws.shape[1]), np.ones(at_draws.size)
    at_draws, proposed = at_draws.ravel(), np.fmax(proposed.ravel(), -np.inf)
    effective = min(effective_size(1.0 * (at_draws > np.median(at_draws)), weight, chain), len(weight))
    return _bridge(at_draws, proposed, weight, chain, effective, paired=True)


def _propose(reference: Reference, model: ModelDensity, count: int, rng: np.random.Generator) -> np.ndarray:
    ratios, batch = [], max(100, _BATCH_NUMBERS // model.evaluator.target.dimension)
    for start in range(0, count, batch):
        points = reference.sample(min(batch, count - start), rng)
        with np.errstate(invalid="ignore"):
            ratios.append(np.fmax(model.log_density(points) - reference.log_density(points), -np.inf))
    return np.concatenate(ratios)


def _bridge(
    at_draws: np.ndarray,
    proposed: np.ndarray,
    weight: np.ndarray,
    chain: np.ndarray | None,
    effective: float,
    *,
    paired: bool = False,
) -> Estimate:
    """Find the Z at which both sets of points give the same overlap of the two densities.

    If they are `paired`, each step has one of either, and a proposed point may have become the draw.
    """
    from scipy.optimize import brentq

    both = np.r_[at_draws, proposed]
    finite = both[np.isfinite(both)]
    odds, weight = effective / len(proposed), weight / weight.sum()

    def terms(log_z: float) -> tuple[np.ndarray, np.ndarray]:
        shift = np.log(odds) - log_z
        return expit(-(at_draws + shift)), expit(proposed + shift) / odds

    def excess(log_z: float) -> float:
        from_draws, from_proposal = terms(log_z)
        return float(weight @ from_draws - from_proposal.mean())

    centre = float(np.median(at_draws))
    low, high = max(finite.min(), centre - 1e4) - 40, min(finite.max(), centre + 1e4) + 40
    if not (np.isfinite(centre) and excess(low) < 0 < excess(high)):
        raise IntegrationError(_NO_OVERLAP)
    log_z = centre + brentq(lambda step: excess(centre + step), low - centre, high - centre)
    from_draws, from_proposal = terms(log_z)
    if not (from_draws.any() and from_proposal.any()):
        raise IntegrationError(_NO_OVERLAP)
    if paired:
        variance = variance_of_sum(from_draws / from_draws.sum() - from_proposal / from_proposal.sum(), chain)
    else:
        variance = relative_variance(from_draws, weight, chain)
        variance += np.var(from_proposal / from_proposal.mean()) / len(from_proposal)
    overlapping = min(kish_size(from_draws * weight), kish_size(from_proposal))
    doubts = [evidences.little_bridge_overlap(overlapping)] if overlapping < _LEAST_OVERLAP else []
    details = {"proposal_draws": len(proposed), "overlap": float(from_proposal.mean() * (1 + odds))}
    return Estimate(float(log_z), float(np.sqrt(variance)), doubts, details)
