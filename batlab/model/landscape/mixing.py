"""Whether a likelihood is a mixture: the logarithm of a sum of terms, or their maximum or minimum."""

from batlab.compiler.ir.graph import Node

_PASSING_A_SUM = {"add", "subtract", "multiply", "gather", "reshape", "concatenate", "cumprod", "where"}


def mixes_terms(nodes: list[Node]) -> bool:
    """`nodes` are those that depend on the parameters, arguments first."""
    sums: set[bytes] = set()  # the sums of several such terms, and their multiples
    for node in nodes:
        several = sum(not arg.is_constant for arg in node.args) > 1
        if node.op == "max" or (several and node.op in ("logaddexp", "maximum", "minimum")):
            return True
        if node.op in ("log", "log1p") and node.args[0].key in sums:
            return True
        carried = node.args if node.op in _PASSING_A_SUM else node.args[: node.op == "divide"]
        is_sum = node.op in ("sum", "matmul") or (several and node.op == "add")
        if is_sum or any(arg.key in sums for arg in carried):
            sums.add(node.key)
    return False
