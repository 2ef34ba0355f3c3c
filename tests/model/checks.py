import numpy as np


def central_differences(function, point, step=1e-6):
    slopes = {}
    for name, value in point.items():
        slope = np.zeros(np.shape(value))
        for index in np.ndindex(slope.shape):
            shift = np.zeros_like(slope)
            shift[index] = step
            ahead, behind = (function({**point, name: value + sign * shift}) for sign in (1, -1))
            slope[index] = (ahead - behind) / (2 * step)
        slopes[name] = slope
    return slopes


def assert_gradient_matches_density(target, z, step=1e-6, tolerance=1e-5):
    status, out = target.density_gradient(z)
    shifts = step * np.eye(len(z))
    numerical = (target.log_density(z + shifts) - target.log_density(z - shifts)) / (2 * step)
    assert status == 0
    np.testing.assert_allclose(out[0], target.log_density(z)[0], rtol=1e-10, atol=1e-10)
    np.testing.assert_allclose(out[2:], numerical, rtol=tolerance, atol=tolerance)


def opaque(x):
    """`x` by a route that neither the tracer nor numba follows."""
    return float.fromhex(float(x).hex())
