"""The constructors of graph nodes, in one place. They check shapes, fold constants and drop identities."""

# ruff: noqa: F401
from batlab.compiler.control.scan import scan
from batlab.compiler.control.while_loop import while_loop
from batlab.compiler.ir.graph import constant, variable
from batlab.compiler.primitives.cumulative import cumprod, cumsum
from batlab.compiler.primitives.elementwise import apply
from batlab.compiler.primitives.fourier import fourier
from batlab.compiler.primitives.linalg import cholesky, slogdet, solve, solve_triangular
from batlab.compiler.primitives.products import matmul
from batlab.compiler.primitives.reductions import reduce_max, reduce_sum
from batlab.compiler.primitives.scattering import put, scatter, take
from batlab.compiler.primitives.shaping import (
    broadcast_to,
    concatenate,
    gather,
    positions,
    reshape,
    transpose,
)
from batlab.compiler.primitives.spectral import eigh, hermitian_eigh, svd
