"""Constructors of graph nodes. They check shapes, fold constants and drop identities."""

from batlab.compiler.build.elementwise import apply
from batlab.compiler.build.leaves import constant, variable
from batlab.compiler.build.linalg import cholesky, matmul, slogdet, solve, solve_triangular
from batlab.compiler.build.ordering import argsort, searchsorted
from batlab.compiler.build.reductions import cumprod, cumsum, reduce_max, reduce_sum
from batlab.compiler.build.shaping import (
    broadcast_to,
    concatenate,
    gather,
    positions,
    put,
    reshape,
    scatter,
    scatter_add,
    take,
    transpose,
)

__all__ = [
    "apply",
    "argsort",
    "broadcast_to",
    "cholesky",
    "concatenate",
    "constant",
    "cumprod",
    "cumsum",
    "gather",
    "matmul",
    "positions",
    "put",
    "reduce_max",
    "reduce_sum",
    "reshape",
    "scatter",
    "scatter_add",
    "searchsorted",
    "slogdet",
    "solve",
    "solve_triangular",
    "take",
    "transpose",
    "variable",
]
