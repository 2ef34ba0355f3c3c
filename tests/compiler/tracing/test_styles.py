"""Whole likelihoods, as physicists, astronomers and ecologists write them."""

import abc
import copy
import dataclasses
import enum
import functools
import logging
import math
import warnings
from collections import defaultdict, namedtuple
from math import exp, log, pi
from types import SimpleNamespace
from typing import NamedTuple

import numba
import numpy as np
import pandas as pd
import pytest
import scipy
from numpy import array, sqrt, zeros
from scipy import constants, special, stats
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import interp1d
from scipy.linalg import cho_factor, cho_solve

import batlab as bat
from tests.cases import likelihoods

from . import checks
from .checks import agree

rng = np.random.default_rng(11)
t = np.sort(rng.uniform(0.1, 9.9, 24))
error = rng.uniform(0.2, 0.5, t.size)
y = 1 + 0.4 * t + rng.normal(0, error)
counts = rng.poisson(6, t.size)
seen = rng.random((8, 3)) < 0.4
plots = pd.DataFrame({"site": rng.integers(0, 3, t.size), "cover": t, "count": counts})
logger = logging.getLogger("an.analysis")
STYLES = {}


def style(**point):
    def register(function):
        STYLES[function.__name__] = (function, point)
        return function

    return register


def flat_prior(theta):
    slope, offset, log_excess = theta
    return 0.0 if -5 < slope < 5 and 0 < offset < 10 and -9 < log_excess < 1 else -np.inf


@style(theta=np.array([0.4, 1.1, -2.0]))
def line_with_its_prior_inside(theta, x=t, observed=y):
    prior = flat_prior(theta)
    if not np.isfinite(prior):
        return -np.inf
    line = theta[0] * x + theta[1]
    variance = error**2 + line**2 * np.exp(2 * theta[-1])
    value = -0.5 * np.sum((observed - line) ** 2 / variance + np.log(variance))
    return -np.inf if np.isnan(value) else prior + value


@style(p=np.array([0.4, 1.0, 0.8, 3.0, 1.0]))
def outlier_mixture(p):
    if not all(
        low < value < high for value, (low, high) in zip(p, [(0, 2), (-3, 3), (0, 1), (-9, 9), (-5, 5)])
    ):
        return -np.inf
    *line, good, centre, log_spread = p
    wide = np.exp(log_spread) + error**2
    inlier = stats.norm(np.polyval(line, t), error).logpdf(y) + np.log(good)
    return np.logaddexp(inlier, np.log(1 - good) - 0.5 * ((y - centre) ** 2 / wide + np.log(wide))).sum()


@style(period=3.3, amplitude=2.0, e=0.3, omega=0.8)
def radial_velocity(period, amplitude, e, omega):
    mean_anomaly = np.mod(2 * np.pi * t / period, 2 * np.pi)
    anomaly = mean_anomaly.copy()
    for _ in range(6):
        anomaly -= (anomaly - e * np.sin(anomaly) - mean_anomaly) / (1 - e * np.cos(anomaly))
    true = 2 * np.arctan2(sqrt(1 + e) * np.sin(anomaly / 2), sqrt(1 - e) * np.cos(anomaly / 2))
    return -0.5 * np.sum((y - amplitude * (np.cos(true + omega) + e * np.cos(omega))) ** 2)


@style(matter=0.3, hubble=70.0, curvature=0.05)
def supernova_distances(matter, hubble, curvature):
    z = np.linspace(0, 1.1, 40)
    rate = np.sqrt(matter * (1 + z) ** 3 + curvature * (1 + z) ** 2 + 1 - matter - curvature)
    comoving = interp1d(z, cumulative_trapezoid(1 / rate, z, initial=0), kind="cubic")(t / 10)
    if curvature > 0:
        comoving = np.sinh(np.sqrt(curvature) * comoving) / np.sqrt(curvature)
    elif curvature < 0:
        comoving = np.sin(np.sqrt(-curvature) * comoving) / np.sqrt(-curvature)
    residual = 40 + y - 5 * np.log10(constants.c / 1e3 / hubble * (1 + t / 10) * comoving) - 25
    return -0.5 * residual.T.dot(np.linalg.inv(np.diag(error**2))).dot(residual)


@style(centre=5.0, width=2.2, depth=0.3)
def box_transit(centre, width, depth):
    flux = np.ones_like(t)
    phase = np.abs(t - centre)
    flux[phase < width] -= depth * (1 - (phase[phase < width] / width) ** 2)
    return -np.sum((y - flux) ** 2)


@style(theta=np.array([0.2, 0.1, 0.4]))
def quasi_periodic_process(theta):
    height, decay, period = 10**theta
    lag = np.subtract.outer(t, t)
    kernel = height * np.exp(-(np.sin(np.pi * lag / period) ** 2) - lag**2 / (2 * decay**2))
    kernel[np.diag_indices_from(kernel)] += error**2
    try:
        factor, flag = cho_factor(kernel)
    except np.linalg.LinAlgError:
        return -np.inf
    return -0.5 * np.dot(y, cho_solve((factor, flag), y)) - np.sum(np.log(np.diag(factor)))


@style(index=1.5, steep=2.5, knee=4.4)
def broken_power_law(index, steep, knee):
    flux = np.empty(t.shape)
    low = t < knee
    flux[low] = (t[low] / knee) ** -index
    flux[~low] = (t[~low] / knee) ** -steep
    return np.sum(counts * np.log(flux) - flux - scipy.special.gammaln(counts + 1))


@style(signal=20.0, background=90.0, mu=4.0, sigma=0.8, tau=6.0)
def extended_unbinned_fit(signal, background, mu, sigma, tau):
    def density(x, low=0.0, high=10.0):
        peak = stats.truncnorm.pdf(x, (low - mu) / sigma, (high - mu) / sigma, mu, sigma)
        return signal + background, signal * peak + background * stats.truncexpon(high / tau, low, tau).pdf(x)

    total, values = density(t)
    return np.sum(np.log(values + np.finfo(float).tiny)) - total


@style(mass=4.0, width=0.9, phase=0.6)
def interfering_resonances(mass, width, phase):
    amplitude = np.zeros(t.size, dtype=complex)
    for m, coupling in [(mass, 1.0), (7.0, 0.5 * np.exp(1j * phase))]:
        amplitude += coupling / (m**2 - t**2 - 1j * m * width)
    return np.log(np.abs(amplitude) ** 2).sum()


@style(yields=np.array([1.1, 0.8]), pull=0.2)
def template_fit(yields, pull):
    from scipy.stats import poisson

    templates = {"signal": np.exp(-t / 3), "background": np.full(t.size, 5.0)}
    expected = sum(n * shape for n, shape in zip(yields, templates.values()))
    expected *= 1.1**pull if pull > 0 else 0.95**-pull
    expected[expected < 1e-9] = 1e-9
    assert expected.shape == counts.shape and (expected > 0).all()
    return poisson.logpmf(counts, expected).sum() + bat.Normal(0, 1).logpdf(pull)


@style(rate=2.0, slope=0.1, effect=np.array([0.1, -0.2, 0.3]), size=4.0)
def counts_in_a_table(rate, slope, effect, size):
    rows = plots.copy()
    rows["mean"] = np.exp(np.log(rate) + slope * rows.cover + effect[rows.site])
    rows["term"] = stats.nbinom.logpmf(rows["count"], size, size / (size + rows["mean"]))
    return rows.term.sum()


@style(occupied=0.6, detect=0.4)
def occupancy(occupied, detect):
    total = 0.0
    for history in seen:
        chance = occupied * np.prod(np.where(history, detect, 1 - detect))
        total += log(chance if history.any() else chance + 1 - occupied)
    return total


@style(stay=0.8, means=np.array([2.0, 4.0]))
def hidden_markov_chain(stay, means):
    transition = array([[stay, 1 - stay], [1 - stay, stay]])
    belief, total = np.array([0.5, 0.5]), 0
    for value in y:
        belief = belief.dot(transition) * stats.norm.pdf(value, means)
        total += np.log(belief.sum())
        belief /= belief.sum()
    return total


@style(noise=0.3, drift=0.2)
def kalman_filter(noise, drift):
    step, state, spread, total = np.eye(2), zeros((2, 1)), np.eye(2), 0.0
    step[0, 1] = drift
    observe = np.array([[1.0, 0.0]])
    for value in y[:8]:
        state, spread = step @ state, step @ spread @ step.T + noise * np.identity(2)
        innovation, variance = value - observe @ state, observe @ spread @ observe.T + 0.1
        gain = spread @ observe.T @ np.linalg.inv(variance)
        state, spread = state + gain @ innovation, (np.eye(2) - gain @ observe) @ spread
        total -= 0.5 * (innovation**2 / variance + np.log(variance)).item()
    return total


@style(infect=0.9, recover=0.3)
def epidemic_by_runge_kutta(infect, recover):
    def slope(u):
        healthy, ill = u
        return np.array([-infect * healthy * ill, infect * healthy * ill - recover * ill])

    path = np.zeros((t.size, 2))
    path[0, :] = 0.99, 0.01
    for i, h in enumerate(np.diff(t)):
        path[i + 1] = path[i] + h * slope(path[i] + h / 2 * slope(path[i]))
    return stats.poisson(100 * path[:, 1]).logpmf(counts).sum()


@style(growth=0.5, capacity=9.0)
def population_in_a_list(growth, capacity):
    sizes = [2.0]
    while len(sizes) < len(counts):
        sizes.append(max(sizes[-1] * exp(growth * (1 - sizes[-1] / capacity)), 1e-3))
    return -np.sum((np.log(sizes) - np.log1p(counts)) ** 2) / (2 * pi)


@style(switch=11.4, early=5.0, late=7.0)
def change_point(switch, early, late):
    rate = np.empty(len(counts))
    rate[: int(switch)], rate[int(switch) :] = early, late
    return special.xlogy(counts, rate).sum() - rate.sum()


@style(v=np.array([1.0, 2.0, 3.0, 4.0]))
def views_share_memory(v):
    grid = np.zeros((2, 4))
    first, flat, separate = grid[0], grid.reshape(-1), grid[[0]]
    grid[0] = v
    first *= 2
    flat[5] = v[0]
    tail, square = v[1:], v.reshape(2, 2).T
    tail += 1
    square[0, 1] = 7
    np.multiply(grid[1], v, out=grid[1])
    np.add.at(flat, [0, 0, 7], v[:3])
    np.fill_diagonal(grid, v[3])
    whole = np.zeros(2, int)
    whole[0] = v[3] * 1.3
    scalar = v[0]
    np.atleast_1d(scalar)[0] = 9
    return np.concatenate([flat, v, separate[0], tail, whole, [scalar], copy.deepcopy(first)])


class Shape(enum.Enum):
    LINE = 1


class Band(NamedTuple):
    x: np.ndarray
    weight: float = 2.0

    def scaled(self, a):
        return np.zeros(len(self.x)) + self.x * math.exp(a) * self.weight


@dataclasses.dataclass(frozen=True, slots=True)
class Settings:
    floor: float
    link: object = math.exp


class Model(abc.ABC):
    shape = Shape.LINE

    def __init__(self, x):
        self.x, self.settings = x, Settings(0.1)

    @abc.abstractmethod
    def curve(self, a): ...

    @functools.cached_property
    def centred(self):
        return self.x - self.x.mean()

    @staticmethod
    def penalty(a):
        return math.fabs(a)

    def __call__(self, a):
        return -self.settings.link(self.penalty(a)) - np.sum((y - self.curve(a)) ** 2)


class Line(Model):
    def curve(self, a):
        return a * self.centred if self.shape is Shape.LINE and isinstance(self, Model) else None

    def __call__(self, a):
        return super().__call__(a) + Settings(a).floor


def timed(function):
    @functools.wraps(function)
    def wrapper(*args, **kwargs):
        logger.debug("called with %s", args)
        return function(*args, **kwargs)

    return wrapper


@numba.njit
def jitted(x, a):
    out = np.empty_like(x)
    for i in numba.prange(len(x)):
        out[i] = math.exp(-a * x[i])
    return out


@functools.cache
def cached_grid(n):
    return np.linspace(0, 1, n)


Pair = namedtuple("Pair", "left right")
REGISTRY = {
    "models": [Line(t), Line(t).__call__, timed(lambda a: math.log(a))],
    "bands": SimpleNamespace(red=Band(t), both=Pair(t, math.sqrt)),
    "groups": defaultdict(list, first=[functools.partial(stats.norm.logpdf, y[0], scale=2)]),
    "bent": np.vectorize(lambda x, a: math.atan(a * x)),
}


@style(a=0.4)
def helpers_of_every_kind(a):
    with np.errstate(divide="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        terms = [model(a) for model in REGISTRY["models"]]
    bands = REGISTRY["bands"]
    terms += [bands.red.scaled(a).sum(), bands.both.right(a), REGISTRY["groups"]["first"][0](a), Line(t)(a)]
    terms += [jitted(t, a).sum(), cached_grid(5).dot(np.full(5, a)), REGISTRY["bent"](t, a).sum()]
    return np.array([*terms, likelihoods.math_in_a_loop(a, a, a), checks.np.exp(a), np.sum(Pair(a, a))])


@pytest.mark.parametrize("name", STYLES)
def test_a_style_agrees_with_the_plain_call(name):
    function, point = STYLES[name]
    agree(function, **point)


REQUIRED = [name for name, case in likelihoods.CASES.items() if case[2] == "traced"]


@pytest.mark.parametrize("name", [*REQUIRED, "gaussian_process", "edits_its_argument", "swallows_errors"])
def test_a_shared_case_agrees_with_the_plain_call(name):
    function, point, _ = likelihoods.CASES[name]
    takes_whole_point = name in ("one_argument", "unpacked_with_guard")
    agree(
        (lambda **entries: function(likelihoods.Point(**entries))) if takes_whole_point else function, **point
    )


@pytest.mark.parametrize(
    "function",
    [
        lambda p: -np.sum(np.asarray(p) ** 2),
        lambda p: -np.eye(3).dot(p) @ np.array(p),
        lambda p: -np.sum(np.square(p[1])) - p["a"] * p.fixed.dot(p.v),
        lambda p: (lambda a, v, fixed: a * v @ fixed)(**p),
    ],
)
def test_the_whole_point_traces(function):
    prior = bat.Prior(a=bat.Normal(0, 1), v=bat.Normal(0, 1, shape=2), fixed=np.array([1.0, 2.0]))
    assert bat.Posterior(function, prior).backend == "traced"
