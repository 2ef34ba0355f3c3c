"""Partial centring of hierarchical location-scale entries.

Suppose the data measure an element as `anchor` with error 1 / `sharpness`. Given its parents the element
is then normal with a known mean and width, and z counts in those. With no sharpness this is the
non-centred form, and with much it is the centred one; either way no funnel is left.
"""

from typing import NamedTuple

import numpy as np

from batlab.model.distributions.formulas import Array

_STRENGTHS = np.r_[np.geomspace(0.3, 10, 11), 20, 50, 200, 1e3, 1e4]  # sharpnesses, in units of 1 / sigma
_LEAST_GAIN = 0.02  # nats a draw, beyond what fitting noise gives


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
        ratio = sigma * self.sharpness
        return shrink * (z + shift), -0.5 * np.log(1 + ratio * ratio)

    def inverse(self, noise: Array, mu: Array, sigma: Array) -> Array:
        shrink, shift = self._shrink_and_shift(mu, sigma)
        return noise / shrink - shift


def fit_centring(noise: np.ndarray, mu: np.ndarray, sigma: np.ndarray, current: Centring) -> Centring | None:
    """The centring under which draws (draw, element) are likeliest; None if `current` is about as good."""
    count, elements = noise.shape
    typical = np.median(sigma, axis=0)
    sharpness, anchor, least = np.zeros(elements), np.zeros(elements), 0.5 * np.mean(noise**2, axis=0)
    middle = np.mean(mu + sigma * noise, axis=0)
    relative, offset = sigma / typical, (middle - mu) / typical
    for strength in _STRENGTHS:
        ratio = strength * relative
        stretch = np.sqrt(1 + ratio * ratio)
        slope = ratio / stretch
        # z is linear in the anchor, so least squares finds the one that brings z nearest to zero.
        z = noise * stretch - slope * (strength * offset)
        move = np.einsum("ij,ij->j", z, slope) / np.einsum("ij,ij->j", slope, slope)
        loss = _loss(z - move * slope, stretch) + 2 / count  # Akaike's penalty for two fitted numbers
        better = loss < least
        sharpness[better] = strength / typical[better]
        anchor[better], least[better] = (middle + move * typical / strength)[better], loss[better]
    stretch = np.sqrt(1 + (sigma * current.sharpness) ** 2)
    gain = np.sum(_loss(current.inverse(noise, mu, sigma), stretch) - least)
    return Centring(sharpness, anchor) if gain > _LEAST_GAIN * np.sqrt(elements) + elements / count else None


def _loss(z: np.ndarray, stretch: np.ndarray) -> np.ndarray:
    """Minus the mean log-density of each element's draws, if z is standard normal."""
    return 0.5 * np.einsum("ij,ij->j", z, z) / len(z) - np.mean(np.log(stretch), axis=0)
