"""The two real branches of Lambert's W, the solution of w exp(w) = z."""

import math
from typing import Any

import numpy as np

from batlab.compiler.llvm import functions as f
from batlab.compiler.llvm.calls import intrinsic, shared
from batlab.compiler.llvm.writer import Value, select
from batlab.compiler.primitives.elementwise import Elementwise

# In powers of p = sqrt(2 (e z + 1)) on the upper branch, and of -p on the lower.
_AT_BRANCH_POINT = (-1, 1, -1 / 3, 11 / 72, -43 / 540, 769 / 17280, -221 / 8505, 680863 / 43545600)
_SERIES_IS_EXACT, _SERIES_IS_NEAR = 0.015, 0.8  # below these p
_ITERATIONS = 2


@shared
def _lambert(z: Value, branch: Value) -> Value:
    lower = branch < 0
    p = intrinsic("sqrt")(2 * (z * math.e + 1))
    series = f.polynomial(select(lower, -p, p), _AT_BRANCH_POINT)
    first = f.log(select(lower, -z, z + 1))
    second = f.log(select(lower, -first, first + 1))
    far = select(lower, first - second + second / first, first * (1 - second / (2 + first)))
    w = select(p < _SERIES_IS_NEAR, series, select((abs(z) < 1e-3) & ~lower, z, far))
    for _ in range(_ITERATIONS):  # Fritsch's iteration, of fourth order
        residual = f.log(z / w) - w
        q = 2 * (1 + w) * (1 + w + residual * (2 / 3))
        w = w + w * (residual / (1 + w) * (q - residual) / (q - 2 * residual))
    return select(p >= _SERIES_IS_EXACT, select(z.equal(0) & ~lower, z, w), series)  # NaN below -1/e


def _reference(z: Any, branch: Any) -> Any:
    from scipy import special

    is_real = (z >= -1 / math.e) & (z < np.where(branch < 0, 0, np.inf))
    return np.where(is_real, special.lambertw(z, np.where(branch < 0, -1, 0)).real, np.nan)


# The lower branch is that of a negative second argument. The result is NaN where it is not real and finite.
Elementwise("lambertw", (lambda m, y, z, branch: m.exp(-y) / (1 + y), None), _lambert, _reference)
