"""The coordinates that move a periodic term through many periods, such as a frequency does."""

import numpy as np

from batlab.compiler import build
from batlab.compiler.ir.graph import Node, walk
from batlab.compiler.ir.interpret import evaluate
from batlab.compiler.ir.subgraph import Compound
from batlab.model.dependence import inputs_read

_ROUNDING = dict.fromkeys(("floor", "rint", "trunc"), 1.0)  # x - floor(x) is a modulo; an index is not
_PERIODS = dict.fromkeys(("sin", "cos", "j0", "j1"), 2 * np.pi) | {"tan": np.pi} | _ROUNDING
_FEWEST_TURNS = 1.5  # a phase or an angle makes one
_REACH = 3.0  # of a coordinate, over nearly all of its prior
_MOST_NODES, _MOST_ELEMENTS = 5000, 2e7  # to evaluate in NumPy, at all points together


def periodic_axes(nodes: list[Node], variable: Node, centre: np.ndarray) -> np.ndarray:
    """A flag for each coordinate. Where it would take long to count the turns, all that enter have it."""
    periodic = [node for node in nodes if node.op in _PERIODS or node.op in ("remainder", "fmod")]
    in_arithmetic = {arg.key for node in nodes if node.op in ("subtract", "multiply") for arg in node.args}
    turns = [_turns(node) for node in periodic if node.op not in _ROUNDING or node.key in in_arithmetic]
    if not turns:
        return np.zeros(len(centre), bool)
    flags, below = inputs_read(turns, variable)[: len(centre)].copy(), walk(turns)
    points = 1 + 2 * flags.sum()
    if points * len(below) > _MOST_NODES or points * sum(node.size for node in below) > _MOST_ELEMENTS:
        return flags
    if any(isinstance(node.primitive, Compound) for node in below):  # a loop is slow in NumPy
        return flags

    def turns_at(axis: int, value: float) -> np.ndarray:
        point = np.append(centre, np.zeros(variable.size - len(centre)))
        point[axis] = value
        return np.concatenate([part.ravel() for part in evaluate(turns, {variable: point})])

    middle = turns_at(0, centre[0])
    for axis in np.flatnonzero(flags).tolist():
        seen = [turns_at(axis, -_REACH), middle, turns_at(axis, _REACH)]
        with np.errstate(invalid="ignore"):
            flags[axis] = np.any(np.fmax.reduce(seen) - np.fmin.reduce(seen) > _FEWEST_TURNS)
    return flags


def _turns(node: Node) -> Node:
    """The argument of a periodic operation, in periods."""
    period = build.constant(_PERIODS[node.op]) if node.op in _PERIODS else node.args[1]
    return build.apply("divide", node.args[0], period)
