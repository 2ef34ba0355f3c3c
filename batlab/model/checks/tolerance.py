"""Whether SciPy's solvers, at the user's tolerances, would give another posterior than the compiled ones."""

import numpy as np

from batlab.model.backends.comparison import plain_call
from batlab.model.backends.plain import PythonBackend
from batlab.model.checks import Note

COARSE = 0.1  # an error that varies by this much can shift a mean by as many standard deviations
MOST_POINTS = 8


def solver_error(backend: PythonBackend, z: np.ndarray) -> float:
    """How much the plain call's error varies between some of these points. A constant one is harmless."""
    errors = []
    for row in z[:: max(1, len(z) // MOST_POINTS)][:MOST_POINTS]:
        status, out = backend.density(row)
        if status == 0:
            errors.append(plain_call(backend.space, backend.likelihood, row).log_likelihood - float(out[1]))
    finite = [error for error in errors if np.isfinite(error)]
    return float(np.std(finite, ddof=1)) if len(finite) > 1 else 0.0


def coarse_tolerance(backend: PythonBackend, z: np.ndarray) -> list[Note]:
    """A note if that matters at these points of the posterior."""
    error = solver_error(backend, z) if backend.solvers else 0.0
    return [Note("coarse_tolerance", {"error": error})] if error > COARSE else []
