"""The prior's own functions of a flat vector: compiled where they trace, otherwise called in Python."""

import threading
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from batlab.compiler import build
from batlab.compiler.autodiff.reverse import gradient
from batlab.compiler.ir.graph import Node, TooLarge
from batlab.compiler.program import compile_graph
from batlab.compiler.runtime.native import Native, with_last_inputs
from batlab.compiler.tracing import Symbolic, Untraceable, trace
from batlab.compiler.tracing.session import Suspect
from batlab.model.callbacks import Failures
from batlab.model.calling import Prepare, unchanged
from batlab.model.differences import differentiate
from batlab.model.prior.hierarchy import running_model
from batlab.model.prior.spaces import Space

Routine = Callable[[Any, Prepare], list[Any]]  # from a vector, of numbers or symbolic, to arrays
Program = tuple[Native, bool]  # machine code, and whether it can answer at every point
Made = TypeVar("Made")


class Cache(dict):
    """A dict that arrives empty when it is pickled or copied, as machine code cannot travel."""

    def __reduce__(self) -> tuple:
        return Cache, ()


class Graph(NamedTuple):
    """A traced routine. Its variable is the routine's vector, followed by the space's centring."""

    variable: Node
    outputs: list[Node]
    unless: Node | None
    paths: int
    suspects: list[Suspect]

    def gradient(self, node: Node, size: int) -> Node:
        """The derivative of `node` by the first `size` inputs."""
        return build.gather(gradient(node, self.variable), np.arange(size))

    def compile(self, outputs: list[Node] | None = None) -> Program:
        return compile_graph(self.variable, outputs or self.outputs, unless=self.unless), self.unless is None


def run_routine(routine: Routine, vector: np.ndarray) -> np.ndarray:
    with running_model():
        return np.concatenate([np.empty(0), *(np.ravel(value) for value in routine(vector, unchanged))])


class PriorCode:
    """The prior's C functions of a space's vector, each compiled when first used."""

    def __init__(self, space: Space, traceable: bool, programs: Cache) -> None:
        self.space, self.traceable, self._programs = space, traceable, programs
        self.columns, self.failures = space.hierarchy.layout.size, Failures()
        self._lock = threading.RLock()

    def once(self, name: str, make: Callable[[], Made]) -> Made:
        """What `make` returns, kept for every centring of this kind of space."""
        key = (type(self.space), name)
        if key not in self._programs:
            self._programs[key] = make()
        return self._programs[key]

    def trace(self, routine: Routine, inputs: int) -> Graph:
        variable = build.variable(inputs + self.space.centring.size)
        with running_model():
            traced = trace(lambda prepare: routine(Symbolic(variable), prepare))
        return Graph(variable, traced.outputs, traced.unless, traced.paths, traced.suspects)

    def graph(self, routine: Routine, inputs: int) -> Graph:
        return self.once(f"graph of {routine.__name__}", lambda: self.trace(routine, inputs))

    def link(self, program: Program, plain: Native) -> Native:
        """The program under this space's centring, with `plain` where only Python can answer."""
        (native, always_answers), centring = program, self.space.centring
        native = with_last_inputs(native, centring) if centring.size else native
        return native if always_answers else native.or_else(plain)

    def _compiled_or(self, plain: Native, name: str, make: Callable[[], Program]) -> Native:
        try:
            return self.link(self.once(name, make), plain) if self.traceable else plain
        except (Untraceable, TooLarge, NotImplementedError):
            return plain

    def native(self, routine: Routine, inputs: int, outputs: int) -> Native:
        def one_at_a_time(vector: np.ndarray) -> np.ndarray:
            with self._lock:
                return run_routine(routine, vector)

        plain = self.failures.native(one_at_a_time, inputs, outputs)
        return self._compiled_or(plain, routine.__name__, lambda: self.graph(routine, inputs).compile())

    def with_log_prior(self, vector: Any, prepare: Prepare) -> list[Any]:
        point, _, log_prior = self.space.enter(vector, prepare)
        return [log_prior, *point.values()]

    def with_log_base(self, vector: Any, prepare: Prepare) -> list[Any]:
        point, log_base, _ = self.space.enter(vector, prepare)
        return [log_base, *point.values()]

    def only_log_jacobian(self, vector: Any, prepare: Prepare) -> list[Any]:
        _, log_base, log_prior = self.space.enter(vector, prepare, self.space.hierarchy.only_reported())
        return [log_base - log_prior]

    @cached_property
    def constrain(self) -> Native:
        """The log-prior in the user's coordinates, then every column."""
        return self.native(self.with_log_prior, self.space.size, 1 + self.columns)

    @cached_property
    def forward(self) -> Native:
        """The log-prior in the space's coordinates, then every column."""
        return self.native(self.with_log_base, self.space.size, 1 + self.columns)

    @cached_property
    def log_jacobian(self) -> Native:
        return self.native(self.only_log_jacobian, self.space.size, 1)

    def agrees(self, vectors: np.ndarray) -> bool:
        """Whether the compiled prior gives every column and the log-prior as Python does."""
        plain, compiled = [], []
        for vector in vectors:
            status, out = self.constrain(vector)
            try:
                plain.append(run_routine(self.with_log_prior, vector))
                compiled.append(out)
            except Exception:
                if status == 0:
                    return False
        size = np.max(np.abs(plain), axis=0, where=np.isfinite(plain), initial=0.0)
        tolerance = 1e-9 * size + np.eye(1, 1 + self.columns)[0] * 1e-6
        with np.errstate(all="ignore"):
            near = np.abs(np.subtract(plain, compiled)) <= tolerance
        return not plain or bool(np.all(near | ~(np.isfinite(plain) | np.isfinite(compiled))))

    def pullback(self, scales: np.ndarray) -> Native:
        """From the vector and the likelihood's derivative by each column, to the density's gradient."""
        size, inputs = self.space.size, self.space.size + self.columns

        def linearised(both: Any, prepare: Prepare) -> list[Any]:
            log_base, *values = self.with_log_base(both, prepare)
            columns = np.concatenate([np.ravel(value) for value in values])
            return [log_base + np.sum(columns * both[size:inputs])]

        def by_differences(both: np.ndarray) -> np.ndarray:
            values, weights = partial(run_routine, self.with_log_base), np.append(1.0, both[size:])
            here = values(both[:size])
            return differentiate(lambda moved: weights @ (values(moved) - here), both[:size], 0.0, scales)

        def make() -> Program:
            graph = self.trace(linearised, inputs)
            return graph.compile([graph.gradient(graph.outputs[0], size)])

        return self._compiled_or(self.failures.native(by_differences, inputs, size), "pullback", make)
