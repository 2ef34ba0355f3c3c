"""The traced backend: prior, bijection and likelihood as one graph, with its exact gradient."""

from functools import cached_property
from typing import Any

import numpy as np

from batlab.compiler import build
from batlab.compiler.derivative import gradient
from batlab.compiler.graph import Node, TooLarge, has_jumps
from batlab.compiler.native import Native
from batlab.compiler.program import compile_graph
from batlab.model.backends.plain import CompiledBackend
from batlab.model.backends.prior_code import PriorCode, trace_routine
from batlab.model.calling import Prepare
from batlab.model.likelihood import Likelihood


class TracedBackend(CompiledBackend):
    """Raises Untraceable if the model cannot be a graph."""

    def __init__(self, prior: PriorCode, likelihood: Likelihood, scales: np.ndarray) -> None:
        super().__init__(prior, likelihood, scales)

        def routine(vector: Any, prepare: Prepare) -> list[Any]:
            point, log_base, _ = prior.space.enter(vector, prepare)
            return [log_base, likelihood.total(point, prepare)]

        self._variable, self.graph = trace_routine(routine, self.space.size)
        log_base, log_likelihood = self.graph.outputs
        self._log_density, self._unless = build.apply("add", log_base, log_likelihood), self.graph.unless
        self._outputs = [self._log_density, log_likelihood]
        if self.space.skips_impossible:
            possible = build.apply("greater", log_base, build.constant(-np.inf))
            self._outputs = [build.apply("where", possible, node, log_base) for node in self._outputs]

    @cached_property
    def _gradient(self) -> Node | None:
        try:
            return gradient(self._log_density, self._variable)
        except (NotImplementedError, TooLarge):
            return None

    @property
    def exact_gradient(self) -> bool:
        return self._gradient is not None or super().exact_gradient

    @cached_property
    def smooth(self) -> bool:
        return not has_jumps(self._log_density)

    @cached_property
    def density(self) -> Native:
        return compile_graph(self._variable, self._outputs, unless=self._unless, fallback=self.plain_density)

    @cached_property
    def density_gradient(self) -> Native:
        plain = self.failures.native(self._values_and_gradient, self.space.size, 2 + self.space.size)
        if self._gradient is None:
            return plain
        try:
            outputs = [*self._outputs, self._gradient]
            return compile_graph(self._variable, outputs, unless=self._unless, fallback=plain)
        except TooLarge:
            return plain
