"""A change of variables, with an exact Jacobian, under which a posterior is close to a standard normal."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np

from batlab.errors import IntegrationError
from batlab.evidence.conditionals import fit_conditionals
from batlab.evidence.draws import Training
from batlab.evidence.logarithms import fit_logarithms
from batlab.evidence.marginals import fit_marginals
from batlab.evidence.whitening import fit_main_axes, fit_scaling, fit_whitening

_MAX_LAYERS = 5
_WORTH_A_LAYER = 0.95  # a layer must shrink the misfit by this factor
_GOOD_ENOUGH = 0.1


class Layer(Protocol):
    """An invertible map of (dimension, n) arrays."""

    def forward(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
        """The image, and ln |dy/dx|."""

    def inverse(self, y: np.ndarray) -> np.ndarray: ...


_Fit = Callable[[np.ndarray, float], Layer | None]
_FITS: tuple[_Fit, ...] = (
    fit_whitening,
    fit_main_axes,
    fit_marginals,
    fit_conditionals,
    partial(fit_conditionals, backwards=True),
)


@dataclass(frozen=True)
class Warp:
    """Layers applied in turn. A standard normal pulled back through them approximates the posterior."""

    layers: tuple[Layer, ...]
    misfit: float  # the typical deviation of ln(posterior / approximation) over the draws it was fitted to

    def forward(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The warped points, and ln |dy/dx|."""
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
class _Stage:
    """The draws, and their log-density, after some layers."""

    layers: tuple[Layer, ...]
    points: np.ndarray
    log_density: np.ndarray
    last_fit: _Fit | None = None
    misfit: float = np.inf

    def then(self, layer: Layer, fit: _Fit | None) -> "_Stage":
        points, log_jacobian = layer.forward(self.points)
        log_density = self.log_density - log_jacobian
        # Under a perfect warp this ratio is the constant Z. Fitting noise makes it vary more, not less,
        # so its spread judges a layer without held-out draws. The logarithm keeps outliers from deciding.
        log_ratio = log_density - log_normal(points)
        misfit = float(np.expm1(np.log1p(np.abs(log_ratio - np.median(log_ratio))).mean()))
        return _Stage((*self.layers, layer), points, log_density, fit, misfit)

    def improved(self, fits: list[_Fit], redundancy: float) -> "_Stage | None":
        best, to_beat = None, _WORTH_A_LAYER * self.misfit
        for fit in fits:
            layer = (
                fit(self.points, redundancy) if fit is not self.last_fit and to_beat > _GOOD_ENOUGH else None
            )
            stage = self.then(layer, fit) if layer else self
            if stage.misfit < to_beat:
                best, to_beat = stage, stage.misfit
        return best


def fit_warp(training: Training, *, smooth: bool = False) -> Warp:
    """Add whichever layer brings the density closest to a normal one, until none helps.

    With `smooth`, layers that have kinks or cover only part of the space are left out.
    """
    fits = [fit for fit in _FITS if not (smooth and fit is fit_marginals)]
    raw = _Stage((), training.points, training.log_density)
    with np.errstate(all="ignore"):
        stage = _add_layers(raw, fits, training.redundancy)
        if stage.misfit > _GOOD_ENOUGH and not smooth and (logarithms := fit_logarithms(raw.points)):
            logged = _add_layers(raw.then(logarithms, None), fits, training.redundancy)
            stage = logged if logged.misfit < stage.misfit else stage
    return Warp(stage.layers, stage.misfit)


def _add_layers(stage: _Stage, fits: list[_Fit], redundancy: float) -> _Stage:
    scaling = fit_scaling(stage.points)
    if scaling is None:
        raise IntegrationError(
            "A parameter does not move during a long stretch of the draws, so they say nothing of the "
            "posterior's volume. Mend the run (see its summary), or use QuasiMonteCarlo on the Posterior."
        )
    stage = stage.then(scaling, None)
    for _ in range(_MAX_LAYERS):
        better = stage.improved(fits, redundancy)
        if better is None:
            break
        stage = better
    return stage
