"""The traced backend: prior, bijection and likelihood as one graph, with its exact gradient."""

from functools import cached_property
from typing import Any

import numpy as np

from batlab.compiler import build
from batlab.compiler.control.solved import solvers_in
from batlab.compiler.ir.graph import Node, TooLarge, walk
from batlab.compiler.runtime.native import Native
from batlab.model.backends.plain import PythonBackend
from batlab.model.backends.smoothness import is_smooth
from batlab.model.calling import Prepare
from batlab.model.likelihood import Likelihood
from batlab.model.prior.code import PriorCode, Program

_SECONDS_AN_OPERATION = 1e-9


class TracedBackend(PythonBackend):
    """Raises Untraceable if the model cannot be a graph."""

    name, compiled, costly = "traced", True, False

    def __init__(self, prior: PriorCode, likelihood: Likelihood, scales: np.ndarray) -> None:
        super().__init__(prior, likelihood, scales)

        def factors(vector: Any, prepare: Prepare) -> list[Any]:
            hierarchy = prior.space.hierarchy
            unused = hierarchy.only_reported(likelihood.reads(hierarchy.entries))
            point, log_base, _ = prior.space.enter(vector, prepare, unused)
            return [log_base, *likelihood.evaluate(point, prepare), *(point[name] for name in hierarchy.free)]

        self.graph = prior.graph(factors, self.space.size)
        log_base, self.log_likelihood, *rest = self.graph.outputs
        self._terms, values = rest[: len(likelihood.terms)], rest[len(likelihood.terms) :]
        self.entries = dict(zip(self.space.hierarchy.free, values))  # the node of each free one
        self._log_density = build.apply("add", log_base, self.log_likelihood)
        self.outputs = [self._log_density, self.log_likelihood]
        self.solvers = prior.once("solvers", lambda: solvers_in([self.log_likelihood]))
        if self.solvers:  # a solution far below its tolerance may have the wrong sign, and so no logarithm
            undefined = build.apply("isnan", self.log_likelihood)
            self.graph = self.graph._replace(
                unless=build.apply("logical_or", self.graph.unless or undefined, undefined)
            )
        if self.space.skips_impossible:
            possible = build.apply("greater", log_base, build.constant(-np.inf))
            self.outputs = [build.apply("where", possible, node, log_base) for node in self.outputs]

    @property
    def _gradient(self) -> Node | None:
        def make() -> Node | None:
            try:
                return self.graph.gradient(self._log_density, self.space.size)
            except (NotImplementedError, TooLarge):
                return None

        return self.prior.once("gradient", make)

    @cached_property
    def cost(self) -> float:  # type: ignore[override]
        return _SECONDS_AN_OPERATION * sum(node.primitive.cost(node) for node in walk(self.outputs))

    @property
    def has_traced_gradient(self) -> bool:
        return self._gradient is not None

    @property
    def exact_gradient(self) -> bool:
        return self.has_traced_gradient or super().exact_gradient

    @property
    def smooth(self) -> bool:
        if not all(solver.smooth for solver in self.solvers):
            return False
        variable = self.graph.variable
        return self.prior.once("smooth", lambda: is_smooth(self._log_density, variable, self.space.size))

    @cached_property
    def density(self) -> Native:
        program = self.prior.once("density", lambda: self.graph.compile(self.outputs))
        return self.prior.link(program, self.plain_density)

    @cached_property
    def terms(self) -> Native:
        program = self.prior.once("terms", lambda: self.graph.compile(self._terms))
        return self.prior.link(program, self.plain_terms())

    @cached_property
    def density_gradient(self) -> Native:
        def make() -> Program | None:
            try:
                return self.graph.compile([*self.outputs, self._gradient]) if self._gradient else None
            except TooLarge:
                return None

        program = self.prior.once("density and gradient", make)
        return self.plain_gradient if program is None else self.prior.link(program, self.plain_gradient)
