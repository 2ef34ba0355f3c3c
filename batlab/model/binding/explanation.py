"""The text of `Posterior.explain`."""

import time

import numpy as np

from batlab.compiler.runtime.native import Native
from batlab.model.checks.tolerance import COARSE, MOST_POINTS, solver_error
from batlab.model.target import Target

_SUMMARIES = {
    "traced": "The prior and the likelihood are compiled together to machine code.",
    "numba": "The likelihood is compiled by numba.",
    "python": "The likelihood is called as plain Python, by one thread at a time.",
}
_TIMING_SECONDS = 0.02
_STARTS, _CLIMB_STEPS = 64, 100


class Explanation(str):
    """Text that a notebook or a prompt shows without quotes."""

    def __repr__(self) -> str:
        return str(self)


def explain(target: Target) -> Explanation:
    model = target._model
    lines = [f"Backend: {target.backend}. {_SUMMARIES[target.backend]}"]
    lines += [f"Not {backend}: {obstacle}" for backend, obstacle in model.obstacles.items()]
    lines += [f"Solver: {solver.description}." for solver in target._backend.solvers]
    if target._backend.solvers and (error := solver_error(target._backend, _near_a_mode(target))) > COARSE:
        lines.append(
            f"Tolerance: yours is coarse enough to move the posterior. Near a mode, SciPy's error in the "
            f"log-likelihood varies by {error:.2g}. BATLab's solver is not affected; tighten rtol and atol "
            "so that your own calls agree with it."
        )
    if point := target._gradient_mismatch:
        lines.append(f"Not the traced gradient: it disagrees with finite differences at {point}.")
    if not target.exact_gradient:
        lines.append(
            "Gradient: by finite differences. Pass gradient= to Posterior for an exact one, and NUTS."
        )
    else:
        lines.append("Gradient: exact" + ("." if target.joint_gradient else ", from gradient=."))
        if not target.smooth:
            lines.append("The density may jump as a parameter moves, so NUTS is not the default sampler.")
    z = model.reference[0] if model.reference else model.prior.probes[0]
    cost = f"One call takes {_time(target.density, z)}"
    if target.exact_gradient:
        cost += f", or {_time(target.density_gradient, z)} with the gradient"
    return Explanation("\n".join([*lines, f"{cost}."]))


def _near_a_mode(target: Target) -> np.ndarray:
    """A few points from a rough normal approximation of the posterior."""
    from scipy.optimize import minimize

    def depth(z: np.ndarray) -> float:
        status, out = target.density(z)
        return -out[0] if status == 0 and np.isfinite(out[0]) else np.inf

    def with_slope(z: np.ndarray) -> tuple[float, np.ndarray]:
        status, out = target.density_gradient(z)
        return (-out[0], -out[2:]) if status == 0 and np.isfinite(out).all() else (np.inf, 0 * z)

    rng = np.random.default_rng(0)
    start = min(target.sample_prior(_STARTS, rng), key=depth)
    with np.errstate(all="ignore"):
        found = minimize(with_slope, start, jac=True, method="BFGS", options={"maxiter": _CLIMB_STEPS})
        variances, axes = np.linalg.eigh(np.nan_to_num(found.hess_inv))
    steps = rng.normal(size=(MOST_POINTS, len(start))) * np.sqrt(np.abs(variances)) @ axes.T
    for step in steps:  # the optimiser's curvature is rough
        while depth(found.x + step) > found.fun + 2 + len(start) and np.abs(step).max() > 1e-12:
            step /= 2
    return found.x + steps


def _time(native: Native, z: np.ndarray) -> str:
    rows = 1
    while True:
        points, started = np.tile(z, (rows, 1)), time.perf_counter()
        status = native.batch(points)[0]
        seconds = time.perf_counter() - started
        if status or seconds > _TIMING_SECONDS / 4 or points.size > 1e6:
            break
        rows *= 4
    if seconds < _TIMING_SECONDS and not status:  # once more, with the memory warm
        started = time.perf_counter()
        native.batch(points)
        seconds = min(seconds, time.perf_counter() - started)
    if status:
        return "an unknown time, since it raises"
    units = ((1.0, "s"), (1e-3, "ms"), (1e-6, "µs"), (0.0, "ns"))
    size, unit = next(pair for pair in units if seconds / rows >= pair[0])
    return f"{float(f'{seconds / rows / (size or 1e-9):.2g}'):g} {unit}"
