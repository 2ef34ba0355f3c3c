"""Which outputs of a loop's body depend on which inputs. The first `states` of both are the loop's states."""

from collections.abc import Iterable, Sequence

from batlab.compiler.ir.graph import Node, walk
from batlab.compiler.ir.subgraph import Subgraph


def _inputs_read(body: Subgraph) -> list[set[int]]:
    """For each output, the positions of the inputs that it depends on."""
    reads = {node.key: {position} for position, node in enumerate(body.inputs)}
    for node in walk(body.outputs, known=reads):
        reads[node.key] = set().union(*[reads[arg.key] for arg in node.args])
    return [reads[node.key] for node in body.outputs]


def needed(body: Subgraph, states: int, outputs: Iterable[int]) -> tuple[list[int], list[int]]:
    """The positions of the states that these outputs depend on, and of the stacked ones among them."""
    reads, found = _inputs_read(body), set(outputs)
    while more := {j for i in found for j in reads[i] if j < states} - found:
        found |= more
    return sorted(i for i in found if i < states), sorted(i for i in found if i >= states)


def moved(body: Subgraph, states: int, inputs: Iterable[int]) -> tuple[list[int], list[int]]:
    """The positions of the states, and of the stacked outputs, that depend on these inputs."""
    reads, found = _inputs_read(body), set(inputs)
    while more := {i for i in range(states) if reads[i] & found} - found:
        found |= more
    return sorted(i for i in found if i < states), [i for i in range(states, len(reads)) if reads[i] & found]


def spread(positions: list[int], nodes: Sequence[Node], length: int) -> list[Node | None]:
    """A list with the nodes at these positions, and None elsewhere."""
    placed = dict(zip(positions, nodes, strict=True))
    return [placed.get(position) for position in range(length)]
