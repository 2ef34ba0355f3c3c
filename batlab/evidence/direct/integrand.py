"""The evidence as an integral over the unit cube, in which the posterior is neither narrow nor far away."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from batlab.errors import IntegrationError
from batlab.evidence.integrator import Estimate
from batlab.evidence.transforms.clusters import fit_modes
from batlab.evidence.transforms.periodic import PeriodicMap
from batlab.evidence.transforms.transport import TrainingSet, TransportMap
from batlab.results.findings import evidences
from batlab.results.findings.finding import Finding
from batlab.search.evaluator import Evaluator
from batlab.search.smc import Particles, run_smc

_PRIOR_SHARE = 0.05
_MAX_SEARCH_NUMBERS = 10_000_000
_EDGE = 1e-15


class _Student:
    """Four degrees of freedom: nearly normal, with longer tails and a quantile in closed form."""

    def quantile(self, probability: np.ndarray) -> np.ndarray:
        angle = np.arcsin(2 * probability - 1)
        root = 2 * np.sqrt(probability * (1 - probability))
        return 2 * np.sign(angle) * np.sqrt(2 * np.abs(np.sin(2 * angle / 3) * np.sin(angle / 3)) / root)

    def log_density(self, y: np.ndarray) -> np.ndarray:
        return np.log(3 / 8) - 2.5 * np.log1p(y**2 / 4)


class _Cauchy:
    """Wide enough to keep the posterior's tails off the cube's faces, where polynomial rules fail."""

    scale = 2.5

    def quantile(self, probability: np.ndarray) -> np.ndarray:
        return self.scale * np.tan(np.pi * (probability - 0.5))

    def log_density(self, y: np.ndarray) -> np.ndarray:
        return -np.log(np.pi * self.scale) - np.log1p((y / self.scale) ** 2)


@dataclass
class CubeIntegrand:
    """Importance sampling from a mixture of the fitted modes and the prior, in case a mode was missed.

    Each point of the cube is mapped into every component. The integral over the cube is exactly
    Z / exp(log_scale) however poor the fit, and is of order one.
    """

    evaluator: Evaluator
    periodic: PeriodicMap
    modes: tuple[tuple[float, TransportMap], ...]
    log_scale: float
    particles: np.ndarray  # the unbounded points that the modes were fitted to
    doubts: tuple[Finding, ...] = ()
    prior_share: float = _PRIOR_SHARE
    base: _Student | _Cauchy = field(default_factory=_Student)  # what the maps turn into each mode
    _total: float = field(default=0.0, init=False)  # of the values that `sampled` has returned
    _largest: float = field(default=0.0, init=False)

    @staticmethod
    def around_posterior(
        evaluator: Evaluator, budget: int, rng: np.random.Generator, *, smooth: bool = False
    ) -> "CubeIntegrand":
        """Locate the posterior and fit its modes; with `smooth`, only by maps that have no kinks."""
        prior_draws = min(budget // 10, _MAX_SEARCH_NUMBERS // evaluator.target.dimension)
        particles, best_from_prior = run_smc(evaluator, prior_draws, rng)
        periodic = PeriodicMap.fit(particles.points, evaluator.target.periods)
        points, log_jacobian = periodic.to_line(particles.points)
        training = TrainingSet(points, particles.log_density + log_jacobian, redundancy=1.5)
        modes = tuple((len(mode) / len(training), fit) for mode, fit in fit_modes(training, smooth=smooth))
        integrand = CubeIntegrand(evaluator, periodic, modes, particles.log_z, particles.points.T)
        return replace(integrand, doubts=integrand._overlooked(particles, best_from_prior))

    def _overlooked(self, particles: Particles, best_from_prior: Particles) -> tuple[Finding, ...]:
        """A doubt if the search saw a high likelihood where the modes that it kept put next to nothing."""
        line, log_jacobian = self.periodic.to_line(best_from_prior.points)
        with np.errstate(all="ignore"):
            fitted = np.logaddexp.reduce(list(self._log_fits(line, 1.0)))
        excess = best_from_prior.log_density + log_jacobian - self.log_scale - fitted
        high = best_from_prior.log_likelihood >= np.quantile(particles.log_likelihood, 0.1)
        stray = high & (excess > np.log(300) + self.dimension)
        if not stray.any():
            return ()
        where = self.evaluator.target.describe(best_from_prior.points[:, np.flatnonzero(stray)[-1]])
        return (evidences.unresolved_peak(where),)

    def for_cubature(self) -> "CubeIntegrand":
        """The same integral, smooth at the faces, and without the prior, where the posterior is a spike."""
        return replace(self, prior_share=0.0, base=_Cauchy())

    @property
    def dimension(self) -> int:
        return self.evaluator.target.dimension

    @property
    def calls_per_point(self) -> int:
        return len(self.modes) + (self.prior_share > 0)

    def estimate(self, integral: float, error: float, *more_doubts: Finding, **details: object) -> Estimate:
        """The evidence that an integral over the cube stands for."""
        if not 0 < integral < np.inf:
            raise IntegrationError(f"The integral came out as {integral:g}. Raise max_evaluations.")
        doubts = list(self.doubts)
        # A spike or a missed mode lets one value make up 1% of the integral, or 0.1% and most of its error.
        if self._largest > np.clip(0.7 * error / integral, 0.001, 0.01) * self._total:
            doubts.append(evidences.one_point_dominates(self._largest / self._total))
        doubts += more_doubts
        if np.log(integral) < -3:
            doubts.append(evidences.search_saw_more_evidence(float(1 / integral)))
        details["modes"] = len(self.modes)
        log_z = float(self.log_scale + np.log(integral))
        return Estimate(log_z, float(error / integral), doubts, details, self.particles)

    def __call__(self, unit: np.ndarray) -> np.ndarray:
        """The integrand at (n, dimension) points of the cube."""
        unit = np.clip(unit, _EDGE, 1 - _EDGE)
        y = self.base.quantile(np.ascontiguousarray(unit.T))
        shares = [share * (1 - self.prior_share) for share, _ in self.modes]
        with np.errstate(all="ignore"):
            images = [transport.inverse(y) for _, transport in self.modes]
        if self.prior_share:
            images.append(self.periodic.to_line(self.evaluator.target.from_unit_cube(unit).T)[0])
        line = np.hstack(images)
        points, log_jacobian = self.periodic.to_angles(line)
        log_density, log_likelihood = self.evaluator(points)
        with np.errstate(all="ignore"):
            fits = list(self._log_fits(line, 1 - self.prior_share))
            if self.prior_share:
                fits.append(np.log(self.prior_share) + log_density - log_likelihood + log_jacobian)
                shares.append(self.prior_share)
            log_ratio = log_density - self.log_scale + log_jacobian - np.logaddexp.reduce(fits)
        ratio = np.exp(np.minimum(np.fmax(log_ratio, -np.inf), 300))
        return np.array(shares) @ ratio.reshape(len(shares), -1)

    def sampled(self, unit: np.ndarray) -> np.ndarray:
        """The integrand at points of a Monte Carlo average. `estimate` then checks that none dominates."""
        values = self(unit)
        self._total += float(values.sum())
        self._largest = max(self._largest, float(values.max()))
        return values

    def _log_fits(self, points: np.ndarray, weight: float) -> Iterator[np.ndarray]:
        """The log-density of each mode's fit, scaled so that together they have this `weight`."""
        for share, transport in self.modes:
            y, log_jacobian = transport.forward(points)
            log_density = np.fmax(self.base.log_density(y).sum(axis=0) + log_jacobian, -np.inf)
            yield np.log(share * weight) + log_density
