"""The temperatures of parallel tempering, spaced so that all neighbours swap equally often.

The rule is that of Syed et al. 2022, "Non-reversible parallel tempering". Rung 0 is the posterior, with
beta 1, and the last is the prior, with beta 0.
"""

import numpy as np

_REJECTION = 0.45  # of swaps, which the number of rungs aims at
_FEWEST, _MOST = 4, 128


def first_ladder(precisions: np.ndarray, rungs: int | None) -> np.ndarray:
    """The best ladder for a normal likelihood with these precisions, the prior's being 1."""
    betas = np.append(np.geomspace(1, 0.1 / max(precisions.max(), 1), 64), 0)
    middles = (betas[1:] + betas[:-1])[:, None] / 2
    spreads = np.sqrt(
        ((precisions / (1 + middles * precisions)) ** 2).sum(axis=1) / 2
    )  # of the log-likelihood
    return respace(betas, -np.diff(betas) * spreads / np.sqrt(np.pi), rungs)


def respace(betas: np.ndarray, rejections: np.ndarray, rungs: int | None) -> np.ndarray:
    """A ladder that shares out equally the swaps rejected between these rungs."""
    barrier = np.append(0, np.cumsum(rejections + 1e-3))
    count = rungs or int(np.clip(np.ceil(barrier[-1] / _REJECTION) + 1, _FEWEST, _MOST))
    offset = betas[-2] / 2 if rejections[-1] < 0.9 else betas[-2] / 100  # puts the prior on the log scale
    spaced = np.exp(np.interp(np.linspace(0, barrier[-1], count), barrier, np.log(betas + offset))) - offset
    spaced[0], spaced[-1] = 1.0, 0.0
    return spaced


def nearest_rungs(old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """For each new beta, the old rung to take over from."""
    return np.rint(np.interp(-new, -old, np.arange(len(old)))).astype(int)
