"""The prior's own functions of a flat vector: compiled where they trace, otherwise called in Python."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from batlab.compiler import build
from batlab.compiler.derivative import gradient
from batlab.compiler.graph import Node, TooLarge
from batlab.compiler.native import Native
from batlab.compiler.program import compile_graph
from batlab.compiler.tracing import Symbolic, Traced, Untraceable, trace
from batlab.model.backends.callbacks import Failures
from batlab.model.backends.differences import differentiate
from batlab.model.calling import Prepare, unchanged
from batlab.model.distributions.base import evaluating
from batlab.model.hierarchy import running_model
from batlab.model.spaces import Space

Routine = Callable[[Any, Prepare], list[Any]]


def trace_routine(routine: Routine, inputs: int) -> tuple[Node, Traced]:
    """The input variable, and the graph of what `routine` makes of it."""
    variable = build.variable(inputs)
    token = evaluating.set(True)
    try:
        return variable, trace(lambda prepare: routine(Symbolic(variable), prepare))
    finally:
        evaluating.reset(token)


def run_routine(routine: Routine, vector: np.ndarray) -> np.ndarray:
    with running_model():
        return np.concatenate([np.empty(0), *(np.ravel(value) for value in routine(vector, unchanged))])


class PriorCode:
    """Natives of a space's vector, each compiled when first used."""

    def __init__(self, space: Space, traceable: bool, failures: Failures) -> None:
        self.space, self.traceable, self.failures = space, traceable, failures
        self.columns = space.hierarchy.layout.size

    def native(self, routine: Routine, inputs: int, outputs: int) -> Native:
        plain = self.failures.native(lambda vector: run_routine(routine, vector), inputs, outputs)
        try:
            if self.traceable and inputs:
                variable, graph = trace_routine(routine, inputs)
                return compile_graph(variable, graph.outputs, unless=graph.unless, fallback=plain)
        except (Untraceable, TooLarge):
            pass
        return plain

    def with_log_prior(self, vector: Any, prepare: Prepare) -> list[Any]:
        point, _, log_prior = self.space.enter(vector, prepare)
        return [log_prior, *point.values()]

    def with_log_base(self, vector: Any, prepare: Prepare) -> list[Any]:
        point, log_base, _ = self.space.enter(vector, prepare)
        return [log_base, *point.values()]

    @cached_property
    def constrain(self) -> Native:
        """The log-prior in the user's coordinates, then every column."""
        return self.native(self.with_log_prior, self.space.size, 1 + self.columns)

    @cached_property
    def forward(self) -> Native:
        """The log-prior in the space's coordinates, then every column."""
        return self.native(self.with_log_base, self.space.size, 1 + self.columns)

    def only_log_jacobian(self, vector: Any, prepare: Prepare) -> list[Any]:
        _, log_base, log_prior = self.space.enter(vector, prepare)
        return [log_base - log_prior]

    @cached_property
    def log_jacobian(self) -> Native:
        return self.native(self.only_log_jacobian, self.space.size, 1)

    def pullback(self, scales: np.ndarray) -> Native:
        """From the vector and the likelihood's slope along each column, to the density's gradient."""
        size, inputs = self.space.size, self.space.size + self.columns

        def linearised(both: Any, prepare: Prepare) -> list[Any]:
            log_base, *values = self.with_log_base(both[:size], prepare)
            return [log_base + np.sum(np.concatenate([np.ravel(value) for value in values]) * both[size:])]

        def by_differences(both: np.ndarray) -> np.ndarray:
            here = run_routine(self.with_log_base, both[:size])
            weights = np.concatenate([[1.0], both[size:]])
            return differentiate(
                lambda v: weights @ (run_routine(self.with_log_base, v) - here), both[:size], 0.0, scales
            )

        plain = self.failures.native(by_differences, inputs, size)
        try:
            if self.traceable:
                variable, graph = trace_routine(linearised, inputs)
                slopes = build.gather(gradient(graph.outputs[0], variable), np.arange(size))
                return compile_graph(variable, [slopes], unless=graph.unless, fallback=plain)
        except (Untraceable, TooLarge, NotImplementedError):
            pass
        return plain
