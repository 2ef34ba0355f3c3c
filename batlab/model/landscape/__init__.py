"""What a traced likelihood's graph shows about its modes, before any point is evaluated."""

from functools import cached_property

import numpy as np

from batlab.compiler import build
from batlab.compiler.autodiff.reverse import gradient
from batlab.compiler.ir.graph import TooLarge, walk
from batlab.compiler.ir.subgraph import substitute
from batlab.compiler.program import compile_graph
from batlab.compiler.runtime.native import Native, with_last_inputs
from batlab.model.backends.traced import TracedBackend
from batlab.model.dependence import inputs_read
from batlab.model.landscape.alternatives import Alternatives, find_alternatives
from batlab.model.landscape.kernels import kernel_positions
from batlab.model.landscape.mixing import mixes_terms
from batlab.model.landscape.periods import periodic_axes


class Landscape:
    """The signs of several modes. This base class knows of none, as for a likelihood that is not traced.

    Attributes
    ----------
    rugged_axes : tuple of int
        The unbounded coordinates that place a narrow kernel among the data, or that move a periodic term
        through well over one period.
    mixes_terms : bool
        Whether the likelihood takes the logarithm of a sum of terms that depend on the parameters, or
        their maximum or minimum, for each data point or as a whole.
    components : list of Native
        Where such a sum is of a few whole alternatives, the posterior with each of them alone in its
        place. They are called as `Target.density_gradient` is, and compiled when first asked for.
    """

    rugged_axes: tuple[int, ...] = ()
    mixes_terms = False

    @cached_property
    def components(self) -> list[Native]:
        return []


class TracedLandscape(Landscape):
    """The landscape of a graph. `centre` is a typical point of the prior."""

    def __init__(self, backend: TracedBackend, centre: np.ndarray) -> None:
        self._backend = backend
        found = backend.prior.once("landscape", lambda: _read_graph(backend, centre))
        self.rugged_axes, self.mixes_terms, self._alternatives = found

    @cached_property
    def components(self) -> list[Native]:
        backend, alternatives = self._backend, self._alternatives
        if not alternatives or not (
            program := backend.prior.once("components", lambda: self._compile(alternatives))
        ):
            return []
        always_answers = backend.graph.unless is None
        return [
            backend.prior.link((with_last_inputs(program, choice), always_answers), backend.plain_gradient)
            for choice in alternatives.choices
        ]

    def _compile(self, alternatives: Alternatives) -> Native | None:
        """One program for all components: its last inputs choose among the alternatives."""
        graph = self._backend.graph
        outputs = substitute(self._backend.outputs, alternatives.sums, alternatives.chosen)
        try:
            slopes = build.gather(gradient(outputs[0], graph.variable), np.arange(self._backend.space.size))
            return compile_graph([graph.variable, alternatives.choice], [*outputs, slopes], graph.unless)
        except (NotImplementedError, TooLarge):
            return None


def _read_graph(
    backend: TracedBackend, centre: np.ndarray
) -> tuple[tuple[int, ...], bool, Alternatives | None]:
    root, variable, size = backend.log_likelihood, backend.graph.variable, backend.space.size
    prior = {node.key for node in walk(backend.entries.values())}
    nodes = [node for node in walk([root], prior) if not node.is_constant]  # the likelihood's own work
    rugged = periodic_axes(nodes, variable, centre)
    if positions := kernel_positions(nodes):
        rugged |= inputs_read(positions, variable)[:size]
    alternatives = find_alternatives(root, nodes)
    return tuple(np.flatnonzero(rugged).tolist()), bool(alternatives) or mixes_terms(nodes), alternatives
