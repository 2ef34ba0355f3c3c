"""Evaluation of a graph with NumPy: the reference for the machine code."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from batlab.compiler.ir.graph import Node, variable, walk


def evaluate(outputs: Sequence[Node], inputs: Mapping[Node, Any] | np.ndarray) -> list[np.ndarray]:
    """The outputs' values for those of the inputs. A bare vector is the value of the unnamed input."""
    if not isinstance(inputs, Mapping):
        inputs = {variable(np.size(inputs)): inputs}
    values: dict[bytes, Any] = {x.key: np.asarray(v, dtype=float).reshape(x.shape) for x, v in inputs.items()}
    with np.errstate(all="ignore"):
        for node in walk(outputs, known=values):
            value = node.primitive.value(node, *[values[arg.key] for arg in node.args])
            values[node.key] = value if isinstance(value, list) else np.asarray(value, dtype=float)
    return [values[node.key] for node in outputs]
