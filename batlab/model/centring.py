"""Partial centring of hierarchical location-scale entries.

Suppose the data measure an element as `anchor` with error 1 / `sharpness`. Given its parents the element
is then normal with a known mean and width, and z counts in those. With no sharpness this is the
non-centred form, and with much it is the centred one; either way no funnel is left.
"""

from typing import NamedTuple

import numpy as np

from batlab.model.distributions.numerics import Array

_SHARPNESS_GRID = np.concatenate([[0.0], np.geomspace(0.2, 1e4, 28)])  # in units of 1 / sigma
_LEAST_GAIN = 0.02  # nats a draw and element, beyond what fitting noise gives
_MOST_DRAWS = 400


class Centring(NamedTuple):
    sharpness: Array
    anchor: Array

    def _shrink_and_shift(self, mu: Array, sigma: Array) -> tuple[Array, Array]:
        ratio = sigma * self.sharpness
        shrink = 1 / np.sqrt(1 + ratio * ratio)
        return shrink, shrink * ratio * self.sharpness * (self.anchor - mu)

    def forward(self, z: Array, mu: Array, sigma: Array) -> tuple[Array, Array]:
        """The non-centred coordinate, and the log-Jacobian."""
        shrink, shift = self._shrink_and_shift(mu, sigma)
        return shrink * (z + shift), np.log(shrink)

    def inverse(self, noise: Array, mu: Array, sigma: Array) -> Array:
        shrink, shift = self._shrink_and_shift(mu, sigma)
        return noise / shrink - shift


def fit_centring(noise: np.ndarray, mu: np.ndarray, sigma: np.ndarray, current: Centring) -> Centring | None:
    """The centring under which draws (draw, element) depend least on their parents.

    It is None if that is no better than `current`. Each element's loss is the entropy of a normal
    fitted to z, plus the log-Jacobian: a shift and a scale are left to the sampler's metric.
    """
    stride = max(1, len(noise) // _MOST_DRAWS)
    noise, mu, sigma = noise[::stride], mu[::stride], sigma[::stride]
    typical, middle = np.median(sigma, axis=0), np.median(mu + sigma * noise, axis=0)
    best, least = Centring(np.zeros_like(middle), np.zeros_like(middle)), np.full_like(middle, np.inf)
    for ratio in _SHARPNESS_GRID:
        sharpness = ratio / typical
        start = Centring(sharpness, middle)
        # z is linear in the anchor, so least squares finds the one that brings z nearest to zero.
        slope = sigma * sharpness / np.sqrt(1 + (sigma * sharpness) ** 2)
        move = np.sum(start.inverse(noise, mu, sigma) * slope, axis=0) / np.sum(slope * slope, axis=0)
        candidate = Centring(sharpness, middle + move / sharpness if ratio else np.zeros_like(middle))
        loss = _loss(candidate, noise, mu, sigma) + (2 / len(noise) if ratio else 0.0)
        better = loss < least
        best = Centring(*(np.where(better, new, old) for new, old in zip(candidate, best)))
        least = np.where(better, loss, least)
    gain = np.sum(_loss(current, noise, mu, sigma) - least)
    return best if gain > _LEAST_GAIN * np.sqrt(noise.shape[1]) + noise.shape[1] / len(noise) else None


def _loss(centring: Centring, noise: np.ndarray, mu: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    log_jacobian = -0.5 * np.log1p((sigma * centring.sharpness) ** 2)
    z = centring.inverse(noise, mu, sigma)
    return 0.5 * np.mean(z * z, axis=0) + np.mean(log_jacobian, axis=0)
