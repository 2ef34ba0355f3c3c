"""Batched calls of the model, with progress, in pieces short enough for Ctrl-C."""

import time
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

from batlab.model.target import Target
from batlab.progress import Bar
from batlab.workers import Workers

_PIECE_SECONDS = 0.2


def call_density(target: Target, points: np.ndarray) -> np.ndarray:
    """Rows of [log-density, log-likelihood] at (n, dimension) points. NaN is kept; a failure raises."""
    status, done, out = target.density.batch(points)
    if status:
        raise target.failure(points[done])
    if np.isposinf(out).any():
        raise target.failure(points[np.isposinf(out).any(axis=1).argmax()])
    return out


class Evaluator:
    """Calls a Target here or on workers, and counts the calls."""

    def __init__(self, target: Target, bar: Bar, label: str, workers: Workers | None = None) -> None:
        self.target = target
        self.calls = 0
        self.nans = 0
        self.best_points: deque[np.ndarray] = deque(maxlen=8)  # the best point of each recent batch
        self._bar, self._label, self._workers = bar, label, workers
        self._least = self._piece = workers.size if workers else 1

    def __call__(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log-density and the log-likelihood at (dimension, n) unbounded points; NaN becomes -inf."""
        rows = np.flatnonzero(np.isfinite(points).all(axis=0))
        out = np.full((points.shape[1], 2), -np.inf)
        while len(rows):
            piece, rows = rows[: self._piece], rows[self._piece :]
            out[piece] = self._timed(np.ascontiguousarray(points.T[piece]))
            self.calls += len(piece)
            self._bar.show(f"{self._label}: {self.calls:,} calls of the model")
        self.nans += int(np.isnan(out[:, 1]).sum())
        log_density, log_likelihood = np.fmax(out, -np.inf).T
        if log_density.max(initial=-np.inf) > -np.inf:
            self.best_points.append(points[:, log_density.argmax()].copy())
        return log_density, log_likelihood

    def _timed(self, points: np.ndarray) -> np.ndarray:
        began = time.perf_counter()
        out = (
            self._workers.share_out(call_density, points)
            if self._workers
            else call_density(self.target, points)
        )
        fitting = len(points) * _PIECE_SECONDS / max(time.perf_counter() - began, 1e-6)
        if len(points) == self._piece or fitting < len(points):
            self._piece = int(np.clip(fitting, self._least, 16 * len(points)))
        return out


@contextmanager
def open_evaluator(target: Target, label: str, progress: bool, executor: Any) -> Iterator[Evaluator]:
    """An Evaluator with its own progress bar, and with workers if there is an executor."""
    with ExitStack() as stack:
        workers = None if executor is None else stack.enter_context(Workers(executor, target))
        yield Evaluator(target, stack.enter_context(Bar(progress)), label, workers)
