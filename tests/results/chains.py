"""Synthetic chains whose autocorrelation is known."""

import numpy as np
from scipy.signal import lfilter


def autoregressive(rng, shape, phi):
    """Stationary unit normal AR(1) chains over (chain, draw, ...); their time is (1 + phi)/(1 - phi)."""
    noise = rng.normal(size=shape)
    noise[:, 1:] *= np.sqrt(1 - phi**2)
    return lfilter([1], [1, -phi], noise, axis=1)


def repeating(rng, shape, phi=0.8, acceptance=0.25):
    """Unit normal chains over (chain, draw, column) that repeat their draws as Metropolis chains do."""
    moves = np.cumsum(rng.random(shape[:2]) < acceptance, axis=1)
    visited = autoregressive(rng, (shape[0], moves.max() + 1, shape[2]), phi)
    return np.take_along_axis(visited, moves[:, :, None], axis=1)
