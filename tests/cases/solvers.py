"""Four models with a solver or a long recursion inside. All priors are uniform.

`log_likelihood` is SciPy code as people write it. `in_jax` is a rewrite by hand in JAX and diffrax.
"""

import math
from types import SimpleNamespace as Model

import numpy as np
from scipy import integrate


def epidemic():
    days = np.arange(0.0, 41.0)

    def change(state, t, contact, recovery):
        susceptible, ill = state
        caught = contact * susceptible * ill / 5000
        return [-caught, caught - recovery * ill]

    def ill(contact, recovery, first):
        return integrate.odeint(change, [5000 - first, first], days, args=(contact, recovery))[:, 1]

    seen = np.random.default_rng(1).poisson(0.4 * ill(0.6, 0.2, 8.0))

    def log_likelihood(contact, recovery, first, reported):
        mean = reported * ill(contact, recovery, first)
        return np.sum(seen * np.log(mean) - mean)

    def in_jax(jax, contact, recovery, first, reported):
        import diffrax as dx

        term = dx.ODETerm(lambda t, y, _: jax.numpy.stack(change(y, t, contact, recovery)))
        path = dx.diffeqsolve(
            term,
            dx.Tsit5(),
            0.0,
            40.0,
            None,
            jax.numpy.stack([5000 - first, first]),
            saveat=dx.SaveAt(ts=days),
            stepsize_controller=dx.PIDController(1.5e-8, 1.5e-8),
            max_steps=512,
            throw=False,
        )
        mean = reported * path.ys[:, 1]
        return jax.numpy.sum(seen * jax.numpy.log(mean) - mean)

    bounds = {"contact": (0.3, 1.0), "recovery": (0.05, 0.3), "first": (1.0, 30.0), "reported": (0.1, 1.0)}
    return Model(log_likelihood=log_likelihood, in_jax=in_jax, bounds=bounds, truth=[0.6, 0.2, 8, 0.4])


def supernovae():
    rng = np.random.default_rng(2)
    z = np.sort(rng.uniform(0.02, 1.4, 100))

    def slowness(z, matter, w):
        return (matter * (1 + z) ** 3 + (1 - matter) * (1 + z) ** (3 + 3 * w)) ** -0.5

    def modulus(matter, w, offset):
        distance = np.array([integrate.quad(slowness, 0, one, args=(matter, w))[0] for one in z])
        return 5 * np.log10((1 + z) * distance) + offset

    seen = modulus(0.3, -1.0, 43.2) + rng.normal(0, 0.1, 100)

    def log_likelihood(matter, w, offset):
        return -0.5 * np.sum(((seen - modulus(matter, w, offset)) / 0.1) ** 2)

    def in_jax(jax, matter, w, offset):
        nodes, weights = np.polynomial.legendre.leggauss(21)
        distance = slowness(np.outer(z, nodes + 1) / 2, matter, w) @ weights * z / 2
        return -0.5 * jax.numpy.sum(((seen - 5 * jax.numpy.log10((1 + z) * distance) - offset) / 0.1) ** 2)

    bounds = {"matter": (0.0, 1.0), "w": (-3.0, 0.0), "offset": (42.0, 44.0)}
    return Model(log_likelihood=log_likelihood, in_jax=in_jax, bounds=bounds, truth=[0.3, -1, 43.2])


def orbit():
    rng = np.random.default_rng(3)
    t = np.sort(rng.uniform(0, 100, 120))

    def velocity(xp, anomaly, size, e, omega):
        true = 2 * xp.arctan2(xp.sqrt(1 + e) * xp.sin(anomaly / 2), xp.sqrt(1 - e) * xp.cos(anomaly / 2))
        return size * (xp.cos(true + omega) + e * xp.cos(omega))

    def model(period, passage, size, e, omega):
        mean = 2 * np.pi * (t - passage) / period
        anomaly, step = mean + e * np.sin(mean), np.ones_like(t)
        while np.abs(step).max() > 1e-10:
            step = (anomaly - e * np.sin(anomaly) - mean) / (1 - e * np.cos(anomaly))
            anomaly = anomaly - step
        return velocity(np, anomaly, size, e, omega)

    seen = model(17.0, 4.0, 30.0, 0.4, 1.0) + rng.normal(0, 3, 120)

    def log_likelihood(period, passage, size, e, omega):
        return -0.5 * np.sum(((seen - model(period, passage, size, e, omega)) / 3) ** 2)

    def in_jax(jax, period, passage, size, e, omega):
        xp = jax.numpy
        mean = 2 * np.pi * (t - passage) / period
        anomaly = mean + e * xp.sin(mean)
        for _ in range(6):
            anomaly = anomaly - (anomaly - e * xp.sin(anomaly) - mean) / (1 - e * xp.cos(anomaly))
        return -0.5 * xp.sum(((seen - velocity(xp, anomaly, size, e, omega)) / 3) ** 2)

    bounds = {
        "period": (16.5, 17.5),
        "passage": (2.0, 6.0),
        "size": (0.0, 60.0),
        "e": (0.0, 0.8),
        "omega": (0.0, 2.0),
    }
    return Model(log_likelihood=log_likelihood, in_jax=in_jax, bounds=bounds, truth=[17, 4, 30, 0.4, 1])


def kalman():
    rng = np.random.default_rng(4)
    level = np.zeros(5000)
    for i in range(1, 5000):
        level[i] = 0.9 * level[i - 1] + rng.normal(0, 0.5)
    seen = level + rng.normal(0, 0.8, 5000)

    def log_likelihood(memory, drift, noise):
        mean, variance, total = 0.0, 1.0, 0.0
        for value in seen:
            spread = variance + noise**2
            total -= 0.5 * (math.log(spread) + (value - mean) ** 2 / spread)
            gain = variance / spread
            mean = memory * (mean + gain * (value - mean))
            variance = memory**2 * variance * (1 - gain) + drift**2
        return total

    def in_jax(jax, memory, drift, noise):
        def step(state, value):
            mean, variance = state
            spread = variance + noise**2
            gain = variance / spread
            term = -0.5 * (jax.numpy.log(spread) + (value - mean) ** 2 / spread)
            return (
                memory * (mean + gain * (value - mean)),
                memory**2 * variance * (1 - gain) + drift**2,
            ), term

        return jax.lax.scan(step, (0.0, 1.0), seen)[1].sum()

    bounds = {"memory": (0.0, 1.0), "drift": (0.05, 2.0), "noise": (0.05, 2.0)}
    return Model(log_likelihood=log_likelihood, in_jax=in_jax, bounds=bounds, truth=[0.9, 0.5, 0.8])


ALL = {f.__name__: f for f in (epidemic, supernovae, orbit, kalman)}
