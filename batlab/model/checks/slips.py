"""Whether the steps that the tracer suspects, a skipped NaN or a value cut to an integer, do happen."""

from collections.abc import Sequence

import numpy as np

from batlab.compiler import build
from batlab.compiler.ir.graph import Input, Node, TooLarge, walk
from batlab.compiler.program import compile_graph
from batlab.compiler.runtime.native import Native
from batlab.compiler.tracing.session import Suspect
from batlab.model.backends.traced import TracedBackend
from batlab.model.checks import Note
from batlab.model.prior.hierarchy import describe

_HOPELESS = -1e30  # below this log-likelihood, a NaN is an overflow at a point that does not matter
_KEEPING_NUMBERS = {
    "add", "subtract", "multiply", "negative", "square", "absolute", "exp", "sin", "cos", "tanh", "expit",
    "maximum", "minimum", "gather", "reshape", "concatenate", "sum", "matmul",
}  # fmt: skip


def worth_checking(backend: TracedBackend) -> list[Suspect]:
    """The suspects, less those sums whose terms no parameter could make NaN."""
    if not backend.graph.suspects:
        return []
    prior = {node.key for node in walk(backend.entries.values())}

    def may_make_nan(node: Node) -> bool:
        if node.is_constant:
            return node.size == 1 and bool(np.isnan(node.attr).all())
        if node.op == "divide":
            return not (node.args[1].is_constant or node.args[1].key in prior)
        return node.op not in _KEEPING_NUMBERS

    def is_worth(suspect: Suspect) -> bool:
        nodes = walk([suspect.values, suspect.used], prior)
        if any(isinstance(node.primitive, Input) for node in nodes):  # it lies in the body of a loop
            return False
        return suspect.kind != "skipped_nan" or any(map(may_make_nan, nodes))

    return list(filter(is_worth, backend.graph.suspects))


def find_slips(backend: TracedBackend, suspects: Sequence[Suspect], z: np.ndarray) -> list[Note]:
    """A note for each line whose slip happens at one of these points.

    Missing data are NaN at every point, so only a count of NaN above the least one is a slip.
    """
    native = backend.prior.once("slips", lambda: _counter(backend, suspects))
    if native is None:
        return []
    out = native.batch(np.hstack([z, np.tile(backend.space.centring, (len(z), 1))]))[2]
    anywhere, counted = np.split(out[:, 1:], 2, axis=1)
    always = [least if s.kind == "skipped_nan" else 0 for s, least in zip(suspects, anywhere.min(axis=0))]
    happens = (counted > always) & (out[:, :1] > _HOPELESS)
    notes: dict[tuple[str, str], Note] = {}
    for suspect, rows in zip(suspects, happens.T):
        if rows.any() and (suspect.kind, suspect.line) not in notes:
            point = backend.space.evaluate(z[rows.argmax()]).point
            where = describe({name: point[name] for name in backend.space.hierarchy.free})
            notes[suspect.kind, suspect.line] = Note(suspect.kind, {"line": suspect.line, "point": where})
    return list(notes.values())


def _counter(backend: TracedBackend, suspects: Sequence[Suspect]) -> Native | None:
    """The log-likelihood, then each suspect's count of faulty values, then its count of those in use."""
    faulty = [_faulty(suspect) for suspect in suspects]
    used = [build.apply("logical_and", flags, suspect.used) for flags, suspect in zip(faulty, suspects)]
    try:
        outputs = [backend.log_likelihood, *map(build.reduce_sum, faulty + used)]
        return compile_graph(backend.graph.variable, outputs)
    except TooLarge:
        return None


def _faulty(suspect: Suspect) -> Node:
    if suspect.kind == "skipped_nan":
        return build.apply("isnan", _with_zero_log_zero(suspect.values))
    fraction = build.apply("subtract", suspect.values, build.apply("trunc", suspect.values))
    return build.apply("greater", build.apply("absolute", fraction), build.constant(0.0))


def _with_zero_log_zero(root: Node) -> Node:
    """The same values, but for 0 log 0 = 0: skipping that NaN is a usual way to write the limit."""
    copies: dict[bytes, Node] = {}
    for node in walk([root]):
        copy = node.with_args([copies[arg.key] for arg in node.args])
        if copy.op == "multiply" and "log" in (copy.args[0].op, copy.args[1].op):
            factor, zero = copy.args[copy.args[0].op == "log"], build.constant(0.0)
            copy = build.apply("where", build.apply("equal", factor, zero), zero, copy)
        copies[node.key] = copy
    return copies[root.key]
