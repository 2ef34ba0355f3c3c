"""Draws from normal mixtures, with the labels and ratios that a run which jumps between modes records."""

import numpy as np
from scipy import special, stats

import batlab as bat


def log_mixture(x, masses, centres, widths):
    terms = stats.norm.logpdf(x[..., None, :], centres, widths[:, None]).sum(axis=-1)
    return special.logsumexp(terms + np.log(masses), axis=-1)


def labelled(masses, centres, widths, rng, *, stay=0.0, draws=2000):
    """Four chains, which keep their mode for another step with probability `stay`."""
    masses, centres, widths = map(np.asarray, (masses, centres, widths))
    fresh = np.where(rng.random((4, draws)) < stay, 0, np.arange(draws))
    mode = rng.choice(len(masses), (4, draws), p=masses / masses.sum())
    mode = np.take_along_axis(mode, np.maximum.accumulate(fresh, axis=1), axis=1)
    x = rng.normal(centres[mode], widths[mode][..., None])
    heights = log_mixture(centres, masses, centres, widths)
    tops = [{"point": top.tolist(), "log_density": float(height)} for top, height in zip(centres, heights)]
    search = {"effort": "thorough", "calls": 12_000, "climbs": 400, "basins": len(tops), "complete": True}
    samples = bat.Samples.from_arrays(
        x, log_density=log_mixture(x, masses, centres, widths), metadata={"search": search | {"modes": tops}}
    )
    return samples.replace(statistics={"mode": mode})


def aliases(rng):
    """A few heavy modes and many light ones, each 100,000 times as narrow as their range."""
    masses = 1 / np.arange(1, 151) ** 1.3
    masses, widths = masses / masses.sum(), np.exp(rng.normal(0, 0.3, 150)) * 1e-3
    centres = np.c_[rng.uniform(0, 100, 150), rng.normal(0, 0.01, 150)]
    return labelled(masses, centres, widths, rng), masses, centres[:, 0], widths


def spike_on_slab(rng):
    masses, widths = np.array([0.5, 0.5]), np.array([1.0, 0.003])
    centres = np.array([[0, 0], rng.normal(0, 1.5, 2)])
    return labelled(masses, centres, widths, rng), masses, centres[:, 0], widths


def rotated_modes(rng):
    """Unlabelled, separate modes that share a long axis which is no coordinate's. Also their masses."""
    count, dimension = rng.integers(2, 5), rng.integers(1, 9)
    masses = np.sort(rng.dirichlet(np.full(count, 8)))[::-1]
    x = rng.normal(size=(8000, dimension))
    x[:, 0] += 9 * rng.permutation(count)[rng.choice(count, 8000, p=masses)]
    x[:, 1:] *= np.exp(rng.uniform(0, 4, dimension - 1))
    rotation = np.linalg.qr(rng.normal(size=(dimension, dimension)))[0]
    return bat.Samples.from_arrays((x @ rotation).reshape(4, 2000, -1)), masses
