"""A change of variables, with an exact Jacobian, under which a posterior is close to a standard normal."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np

from batlab.errors import IntegrationError
from batlab.evidence.transforms.conditionals import fit_conditionals
from batlab.evidence.transforms.marginals import fit_logarithms, fit_marginals
from batlab.evidence.transforms.whitening import fit_main_axes, fit_scaling, fit_whitening

_MAX_LAYERS = 5
_WORTH_A_LAYER = 0.95  # a layer must shrink the misfit by this factor
_GOOD_ENOUGH = 0.1


@dataclass(frozen=True)
class TrainingSet:
    """Equally weighted draws to fit a map to."""

    points: np.ndarray  # (dimension, n)
    log_density: np.ndarray
    redundancy: float  # rows per independent draw

    def __len__(self) -> int:
        return len(self.log_density)

    def take(self, rows: np.ndarray | slice) -> "TrainingSet":
        points = np.ascontiguousarray(self.points[:, rows])
        return TrainingSet(points, self.log_density[rows], self.redundancy)


class Bijection(Protocol):
    """An invertible map of (dimension, n) arrays."""

    def forward(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
        """The image, and ln |dy/dx|."""

    def inverse(self, y: np.ndarray) -> np.ndarray: ...


_Fit = Callable[[np.ndarray, float], Bijection | None]
_FITS: tuple[_Fit, ...] = (
    fit_whitening,
    fit_main_axes,
    fit_marginals,
    fit_conditionals,
    partial(fit_conditionals, backwards=True),
)


@dataclass(frozen=True)
class TransportMap:
    """Layers applied in turn. Their inverse takes standard normal draws to roughly the posterior."""

    layers: tuple[Bijection, ...]
    misfit: float  # the typical deviation of ln(posterior / approximation) over the draws it was fitted to

    def forward(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mapped points, and ln |dy/dx|."""
        log_jacobian = np.zeros(x.shape[1])
        with np.errstate(all="ignore"):
            for layer in self.layers:
                x, step = layer.forward(x)
                log_jacobian += step
        return x, log_jacobian

    def inverse(self, y: np.ndarray) -> np.ndarray:
        for layer in reversed(self.layers):
            y = layer.inverse(y)
        return y


def log_normal(y: np.ndarray) -> np.ndarray:
    """The standard normal log-density at (dimension, n) points."""
    return -0.5 * (np.einsum("ij,ij->j", y, y) + len(y) * np.log(2 * np.pi))


@dataclass(frozen=True)
class _Candidate:
    """The draws, and their log-density, after some layers."""

    layers: tuple[Bijection, ...]
    points: np.ndarray
    log_density: np.ndarray
    last_fit: _Fit | None = None
    misfit: float = np.inf

    def then(self, layer: Bijection, fit: _Fit | None) -> "_Candidate":
        points, log_jacobian = layer.forward(self.points)
        log_density = self.log_density - log_jacobian
        # Under a perfect map this ratio is the constant Z. Overfitting makes it vary more, not less, so
        # its spread can score a layer without held-out draws. The logarithm damps outliers.
        log_ratio = log_density - log_normal(points)
        misfit = float(np.expm1(np.log1p(np.abs(log_ratio - np.median(log_ratio))).mean()))
        return _Candidate((*self.layers, layer), points, log_density, fit, misfit)

    def improved(self, fits: list[_Fit], redundancy: float) -> "_Candidate | None":
        best, to_beat = None, _WORTH_A_LAYER * self.misfit
        for fit in fits:
            worth_trying = fit is not self.last_fit and to_beat > _GOOD_ENOUGH
            layer = fit(self.points, redundancy) if worth_trying else None
            candidate = self.then(layer, fit) if layer else self
            if candidate.misfit < to_beat:
                best, to_beat = candidate, candidate.misfit
        return best


def fit_transport(training: TrainingSet, *, smooth: bool = False) -> TransportMap:
    """Add whichever layer brings the density closest to a normal one, until none helps.

    With `smooth`, layers that have kinks or cover only part of the space are left out.
    """
    fits = [fit for fit in _FITS if not (smooth and fit is fit_marginals)]
    raw = _Candidate((), training.points, training.log_density)
    with np.errstate(all="ignore"):
        candidate = _add_layers(raw, fits, training.redundancy)
        if candidate.misfit > _GOOD_ENOUGH and not smooth and (logarithms := fit_logarithms(raw.points)):
            logged = _add_layers(raw.then(logarithms, None), fits, training.redundancy)
            candidate = logged if logged.misfit < candidate.misfit else candidate
    return TransportMap(candidate.layers, candidate.misfit)


def _add_layers(candidate: _Candidate, fits: list[_Fit], redundancy: float) -> _Candidate:
    scaling = fit_scaling(candidate.points)
    if scaling is None:
        raise IntegrationError(
            "A parameter does not move during a long stretch of the draws, so they say nothing of the "
            "posterior's volume. Mend the run: see its summary."
        )
    candidate = candidate.then(scaling, None)
    for _ in range(_MAX_LAYERS):
        if not (better := candidate.improved(fits, redundancy)):
            break
        candidate = better
    return candidate
