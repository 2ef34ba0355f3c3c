"""Posteriors with several modes, drawn anew for each seed.

Each has a `region` of the draws, its `share` of the mass and, where that is known, `log_z`.
"""

from functools import partial
from types import SimpleNamespace as Problem

import numpy as np
from scipy import special, stats

import batlab as bat

LOG_ROOT_2PI = 0.5 * np.log(2 * np.pi)


def pair(rng, size):
    """Masses of 0.4 and 0.6, one mode two or three times as narrow as the other."""
    centres, widths = rng.uniform(-7, 7, (2, size)), np.array([0.1, 0.3 if size < 10 else 0.2])
    heights = np.log([0.4, 0.6]) - size * np.log(widths * np.sqrt(2 * np.pi))

    def log_likelihood(x):
        return special.logsumexp(heights - 0.5 * np.sum((x - centres) ** 2, axis=1) / widths**2)

    def in_first(s):
        return np.linalg.norm(s["x"].values - centres[0], axis=-1) < 0.1 * (size**0.5 + 5)

    return Problem(
        log_likelihood=log_likelihood,
        prior={"x": bat.Uniform(-10, 10, shape=size)},
        log_z=-size * np.log(20),
        region=in_first,
        share=0.4,
    )


def spike(rng):
    """Half the mass is in a spike, 30 times as narrow as the slab that it stands on."""
    centre = rng.normal(0, 0.5, 4)

    def log_likelihood(x):
        return np.logaddexp(stats.norm.logpdf(x).sum(), stats.norm.logpdf(x, centre, 1 / 30).sum()) - np.log(
            2
        )

    def near(s):
        return np.linalg.norm(s["x"].values - centre, axis=-1) < 0.2

    return Problem(
        log_likelihood=log_likelihood,
        prior={"x": bat.Uniform(-10, 10, shape=4)},
        log_z=-4 * np.log(20),
        region=near,
        share=0.5,
    )


def slab(rng):
    """The reverse: every climb ends in the spike, and the half of the mass around it is easily lost."""
    centre = rng.uniform(-3, 3, 5)

    def log_likelihood(x):
        return np.logaddexp(
            stats.norm.logpdf(x, centre).sum(), stats.norm.logpdf(x, centre, 0.01).sum()
        ) - np.log(2)

    def near(s):
        return np.linalg.norm(s["x"].values - centre, axis=-1) < 0.07

    return Problem(
        log_likelihood=log_likelihood,
        prior={"x": bat.Uniform(-10, 10, shape=5)},
        log_z=-5 * np.log(20),
        region=near,
        share=0.5,
    )


def bump(rng):
    """A weak line somewhere in 2,000 channels of noise: every upward fluctuation is a mode."""
    channel = np.arange(2000.0)

    def line(place):
        return np.exp(-0.5 * ((channel - place) / 1.5) ** 2)

    y = 2.4 * line(rng.uniform(100, 1900)) + rng.normal(size=2000)

    def log_likelihood(place, height):
        return -0.5 * np.sum((y - height * line(place)) ** 2)

    places, heights = np.arange(0.05, 2000, 0.1), np.arange(0.01, 8, 0.02)
    overlap, norm = np.array([(line(p) @ y, line(p) @ line(p)) for p in places]).T
    log = (
        special.logsumexp(np.outer(overlap, heights) - 0.5 * np.outer(norm, heights**2), axis=1) - 0.5 * y @ y
    )
    best = places[log.argmax()]
    return Problem(
        log_likelihood=log_likelihood,
        prior={"place": bat.Uniform(0, 2000), "height": bat.Uniform(0, 8)},
        log_z=special.logsumexp(log) - np.log(places.size * heights.size),
        region=lambda s: abs(s["place"].values - best) < 5,
        share=special.softmax(log)[abs(places - best) < 5].sum(),
    )


def aliases(rng):
    """A period from 1 to 1,000 days, seen on 60 nights in four years. The amplitudes integrate out."""
    t = np.sort(rng.choice(1500, 60, replace=False) + rng.normal(0, 0.08, 60))
    t -= t.mean()
    y = 4 * np.sin(2 * np.pi * t / rng.uniform(1.1, 3) + rng.uniform(0, 6)) + rng.normal(0, 2, 60)

    def log_likelihood(period, a, b):
        angle = 2 * np.pi * t / period
        return -0.5 * np.sum((y - a * np.sin(angle) - b * np.cos(angle)) ** 2) / 4

    step = 2.5e-6
    rates, log = np.arange(1e-3 + step / 2, 1, step), []
    for part in np.array_split(rates, 50):
        angle = 2 * np.pi * np.outer(part, t)
        basis = np.stack([np.sin(angle), np.cos(angle)], axis=1)
        gram, pull = basis @ basis.swapaxes(1, 2) / 4 + np.eye(2) / 25, basis @ y / 4
        log.append(
            0.5
            * (
                np.sum(pull * np.linalg.solve(gram, pull[..., None])[..., 0], 1)
                - y @ y / 4
                - np.linalg.slogdet(25 * gram)[1]
            )
        )
    log = np.concatenate(log) + np.log(step / rates / np.log(1000))
    best = rates[log.argmax()]
    return Problem(
        log_likelihood=log_likelihood,
        prior={"period": bat.LogUniform(1, 1000), "a": bat.Normal(0, 5), "b": bat.Normal(0, 5)},
        log_z=special.logsumexp(log),
        region=lambda s: abs(1 / s["period"].values - best) < 5e-4,
        share=special.softmax(log)[abs(rates - best) < 5e-4].sum(),
    )


def labels(rng):
    """A mixture of three means whose labels may swap: six equal modes. The groups do not overlap."""
    groups = rng.normal(np.array([[-14.0], [0.0], [14.0]]) + rng.uniform(-1, 1, (3, 1)), 1, (3, 20))

    def log_likelihood(mu):
        return special.logsumexp(stats.norm.logpdf(groups.reshape(-1, 1), mu) - np.log(3), axis=1).sum()

    log_z = (
        stats.multivariate_normal(np.zeros(20), np.eye(20) + 100).logpdf(groups).sum()
        - 60 * np.log(3)
        + np.log(6)
    )
    return Problem(
        log_likelihood=log_likelihood,
        prior={"mu": bat.Normal(0, 10, shape=3)},
        log_z=log_z,
        region=lambda s: s["mu[0]"].values < -7,
        share=1 / 3,
    )


def in_a_box(parts, masses, size):
    """A mixture of normalised densities, well inside a uniform prior. The region is the first one's."""

    def terms(x):
        return [np.log(mass) + part(x) for part, mass in zip(parts, masses)]

    return Problem(
        log_likelihood=lambda x: special.logsumexp(np.array(terms(x))),
        prior={"x": bat.Uniform(-20, 20, shape=size)},
        log_z=-size * np.log(40),
        region=lambda s: np.argmax(terms(s["x"].values), axis=0) == 0,
        share=masses[0],
    )


def rotated(rng, size=6):
    """Three normal modes, each turned at random, with widths from 0.03 to 0.5."""

    def normal(centre, widths, turn):
        return lambda x: -(0.5 * ((x - centre) @ turn / widths) ** 2 + np.log(widths) + LOG_ROOT_2PI).sum(-1)

    turns = stats.ortho_group.rvs(size, 3, random_state=rng)
    parts = map(normal, rng.uniform(-9, 9, (3, size)), 0.03 * 16 ** rng.random((3, size)), turns)
    return in_a_box(list(parts), rng.dirichlet([4, 4, 4]), size)


def tilted_slab(rng):
    """A spike on a slab in three of six directions, none of them along an axis."""
    centre, turn = rng.uniform(-9, 9, 6), stats.ortho_group.rvs(6, random_state=rng)
    widths = np.array([[0.01, 0.005, 0.01, 0.02, 0.02, 0.05], [1, 1, 0.5, 0.02, 0.02, 0.05]])
    parts = [lambda x, w=w: stats.norm.logpdf((x - centre) @ turn, 0, w).sum(-1) for w in widths]
    return in_a_box(parts, [0.5, 0.5], 6)


def curved(rng, size=4):
    """Two modes, each bent into a parabola in every pair of its own, random axes."""

    def banana(centre, scale, turn):
        def log_density(x):
            y = (x - centre) @ turn / scale
            along, across = y[..., 0::2], (y[..., 1::2] - 0.6 * y[..., 0::2] ** 2) / 0.25
            return -0.5 * (along**2 + across**2).sum(-1) - size * (np.log(0.5 * scale) + LOG_ROOT_2PI)

        return log_density

    turns = stats.ortho_group.rvs(size, 2, random_state=rng)
    parts = map(banana, rng.uniform(-9, 9, (2, size)), rng.uniform(0.15, 0.4, 2), turns)
    return in_a_box(list(parts), [0.35, 0.65], size)


def heavy_tails(rng):
    """Two modes with Student-t tails."""
    centres = rng.uniform(-9, 9, (2, 3))
    parts = [lambda x, c=c, w=w: stats.t.logpdf(x, 2, c, w).sum(-1) for c, w in zip(centres, (0.03, 0.1))]
    return in_a_box(parts, [0.3, 0.7], 3)


def signs(rng, size=40):
    """The data know only products, so all signs may flip together."""
    products = rng.normal(size=size)
    return Problem(
        log_likelihood=lambda a, x: -0.5 * ((a * a - 4) / 0.1) ** 2 - 12.5 * np.sum((x * a - products) ** 2),
        prior={"a": bat.Normal(0, 3), "x": bat.Normal(0, 1, shape=size)},
        log_z=None,
        region=lambda s: s["a"].values > 0,
        share=0.5,
    )


def hierarchy(rng):
    """Groups scatter about the square of a parameter, whose prior favours one sign."""
    y, roots, spreads = rng.normal(2, 0.5, 12), np.linspace(-3, 3, 601), np.linspace(0.002, 3, 750)[:, None]
    log = stats.norm.logpdf(y, roots[:, None] ** 2, np.hypot(0.3, spreads)[..., None]).sum(axis=-1)
    log += stats.norm.logpdf(roots, 0.3) + stats.halfnorm.logpdf(spreads)
    prior = {"a": bat.Normal(0.3, 1), "tau": bat.HalfNormal(1), "u": lambda tau: bat.Normal(0, tau, shape=12)}
    return Problem(
        log_likelihood=lambda a, u: stats.norm.logpdf(y, a * a + u, 0.3).sum(),
        prior=prior,
        log_z=special.logsumexp(log) + np.log(0.01 * 2.998 / 749),
        region=lambda s: s["a"].values > 0,
        share=special.softmax(log)[:, roots > 0].sum(),
    )


def planets(rng):
    """Two Keplerian orbits with periods from 1 to 1,000 days, seen on 60 nights. Either may come first."""
    t = np.sort(rng.choice(1500, 60, replace=False) + rng.normal(0, 0.08, 60))
    t -= t.mean()

    def velocity(period, amplitude, e, omega, phase):
        mean = 2 * np.pi * t / period + phase
        anomaly = mean + e * np.sin(mean)
        for _ in range(4):
            anomaly = anomaly - (anomaly - e * np.sin(anomaly) - mean) / (1 - e * np.cos(anomaly))
        radius = 1 - e * np.cos(anomaly)
        along, across = (np.cos(anomaly) - e) / radius + e, np.sqrt(1 - e * e) * np.sin(anomaly) / radius
        return amplitude * (np.cos(omega) * along - np.sin(omega) * across)

    periods = np.exp(rng.uniform(np.log([1.1, 20]), np.log([10, 500])))
    y = velocity(periods[0], 8, 0.1, *rng.uniform(0, 6, 2)) + velocity(
        periods[1], 6, 0.2, *rng.uniform(0, 6, 2)
    )
    y += rng.normal(0, 1.7, 60)

    def log_likelihood(p):
        model = p.offset + velocity(p.P1, p.K1, p.e1, p.w1, p.M1) + velocity(p.P2, p.K2, p.e2, p.w2, p.M2)
        variance = 1.5**2 + p.jitter**2
        return -0.5 * np.sum((y - model) ** 2 / variance + np.log(variance))

    orbit = {"P": bat.LogUniform(1, 1000), "K": bat.Uniform(0, 30), "e": bat.Uniform(0, 0.7)}
    orbit |= {"w": bat.Periodic(), "M": bat.Periodic()}
    prior = {name + planet: distribution for planet in "12" for name, distribution in orbit.items()}
    return Problem(
        log_likelihood=log_likelihood,
        prior=prior | {"offset": bat.Normal(0, 10), "jitter": bat.HalfNormal(5)},
        log_z=None,
        region=lambda s: (
            (abs(s["P1"].values / periods[0] - 1) < 0.01) & (abs(s["P2"].values / periods[1] - 1) < 0.1)
        ),
        share=0.5,
    )


ALL = {f"pair_{size}": partial(pair, size=size) for size in (2, 5, 10)}
ALL |= {
    f.__name__: f
    for f in (
        spike,
        slab,
        bump,
        aliases,
        labels,
        rotated,
        tilted_slab,
        curved,
        heavy_tails,
        signs,
        hierarchy,
        planets,
    )
}
