"""astropy's Quantities, against the plain call."""

import math
import subprocess
import sys

import numpy as np
import pytest
from scipy import integrate, interpolate, special, stats

import batlab as bat
from batlab.compiler.tracing import Untraceable
from batlab.model.binding import bind
from batlab.usercode import digest

from .checks import Graph, agree
from .machine import function_of, rows

u, c = pytest.importorskip("astropy.units"), pytest.importorskip("astropy.constants")
rng = np.random.default_rng(18)
POINT = {"a": 0.73, "b": 1.9, "v": np.array([0.4, -1.2, 2.3, 0.9, 1.55]), "m": rng.normal(size=(3, 4))}
t, d, lam = np.arange(1.0, 6) * u.s, np.linspace(1, 3, 5) * u.km, np.linspace(400, 900, 5) * u.nm


@u.quantity_input
def distance(speed: u.km / u.s, time: u.s) -> u.m:
    return speed * time


def in_place(a, v):
    x, y, plain = np.zeros(5) * u.m, np.zeros(5) * u.m, np.zeros(5)
    x += a * d
    x[1], x[2], x[3], y[0] = a * u.km, 0, 2 * u.km, a * u.cm
    x *= 2 / u.s
    plain[0], plain[1:] = a * u.km / u.m, v[1:] * u.km
    return x.value + y.value + plain


NAMES = {
    "u": u, "c": c, "t": t, "d": d, "lam": lam, "distance": distance, "in_place": in_place, "math": math,
    "integrate": integrate, "interpolate": interpolate, "special": special, "stats": stats,
    "Angle": pytest.importorskip("astropy.coordinates").Angle,
    "Planck18": pytest.importorskip("astropy.cosmology").Planck18,
    "table": pytest.importorskip("astropy.table").QTable({"d": d}),
}  # fmt: skip
CALLS = """
(a * u.km).to(u.m).value ; (v * u.km / t).to("m/s").value ; (d - a * u.m / u.s * t).value
(a * d / u.m).decompose().value ; (a * c.G * c.M_sun / c.c**2).to_value(u.km)
(a * c.h * c.c / lam).cgs.value ; (a * u.eV).si.value ; np.exp(-t / (b * u.min)).value
np.expm1(c.h * c.c / (lam * c.k_B * b * 3000 * u.K)).value ; np.sin(v * u.deg).value
np.arctan2(v * u.m, d).to(u.deg).value ; np.sqrt(b * d * u.m).to_value(u.m) ; ((a * d) ** 2).to_value(u.m**2)
(2 ** (a * d / u.km)).value ; ((d / u.km) ** a).value ; ((d / u.m).decompose() ** a).value
u.Quantity(v, "km").to_value("m") ; u.Quantity(a, unit=u.s).value ; u.Quantity([a * u.m, b * u.km]).value
u.Quantity(a * u.m, u.km).value ; (v << u.m).value ; ((v * u.m) << u.km).value ; ([a, b] * u.m).value
(u.m * a).value ; (u.m / a).value ; (a / u.s).to(u.Hz).value ; (np.float64(2) * u.m * a).value
(np.ones(5) << u.m).value * a ; (3 * u.Jy * (d / u.m) ** a + d * u.mJy / u.km).to_value(u.mJy)
np.sum((d / u.m) ** a).decompose().value ; float(np.sum((d / u.m) ** a)) ; np.log((d / u.m) ** v).value
((d / u.m) ** a).si.value ; (b * lam).to(u.Hz, equivalencies=u.spectral()).value
(a * u.deg_C).to(u.K, u.temperature()).value
(v * u.Jy).to(u.erg / u.s / u.cm**2 / u.AA, u.spectral_density(lam)).value
(a * u.deg).to_value("", u.dimensionless_angles()) ; u.km.to(u.m, a)
(a * d).to((a * t).unit * u.m / u.s).value ; np.sum(a * d).value ; (a * d).mean().value
np.var(v * d).to_value(u.m**2) ; np.diff(v * d).value ; np.concatenate([a * d, v * u.m]).value
np.where(v > 0, d, a * u.m).value ; np.where(v > 0, d, 0).value ; np.clip(v * u.km, 0 * u.m, 500 * u.m).value
np.interp(b * 1e3 * u.m, d, t).value ; np.interp(a, np.arange(5), t).value ; np.trapezoid(v * u.Jy, lam).value
np.dot(d, v).value ; np.dot(d, v * u.m).value ; (d @ v).value ; d.dot(v).value
np.linspace(a * u.m, b * u.km, 4).value ; np.maximum(v * u.km, 100 * u.m).value
np.linalg.norm(v * u.m).value ; np.linalg.solve(m[:, :3] * u.m, v[:3] * u.km).value ; (v * u.m)[1:3].value
d[v > 0].sum().value ; (v * u.m)[v * u.m > 1 * u.cm].sum().value ; np.sort(v * u.m).value
np.hypot(a * u.m, d).value ; np.abs(np.fft.rfft(v * u.m)).value ; (m * u.m).T.value
(m * u.m).reshape(-1).value ; np.zeros_like(a * d).value + a ; np.average(v * u.m, weights=t).value
np.round(d / u.m * a).value ; np.cumsum(v * d).value ; np.outer(d, v).value ; float(a * u.km / u.m)
math.exp(a * u.m / u.km) ; np.array([a * u.km / u.m, b]) ; np.asarray(a * d) ; np.array(a * d / u.m)
stats.norm.logpdf(d, a * u.km, b * u.km) ; stats.norm.logpdf(d.value, (a * u.m).to_value(u.km))
stats.poisson.logpmf(3, b * t / u.s) ; special.erf(a * d / u.Mm).value ; integrate.simpson(v * u.m, x=t)
integrate.trapezoid(v * u.m, t).value ; sum(v * u.m).value ; max(a * u.km, b * u.m).value ; abs(v * u.m).value
(a if a * u.km > b * u.m else b)
a * isinstance(a * u.m, u.Quantity) * hasattr(a * u.m, "unit") * len(v * u.m)
(a * Planck18.luminosity_distance([0.1, 0.5])).to_value(u.Gpc) ; (a * table["d"]).value
distance(a * u.km / u.s, t).value ; in_place(a, v) ; np.cos(a * Angle([1, 2], "deg")).value
(a * u.mag + 1 * u.mag).value ; (a * c.e.si).value ; np.log10(b * d / u.m).value
abs(1 / (a * u.ohm + 1j * u.kohm)).value ; interpolate.interp1d(d, t)(b * u.km) ; u.Quantity(v).value
"""
REFUSED = """
((d / u.m) ** a).value ; np.asarray((d / u.m) ** a) ; (d**a).value ; (a * u.ABmag).to(u.Jy).value
(a * u.m + b * u.s).value
"""


@pytest.mark.parametrize("call", rows(CALLS))
def test_a_call_agrees_with_the_plain_one(call):
    graph = agree(function_of(call, POINT, **NAMES), **POINT)
    np.testing.assert_allclose(graph.value(graph.start), graph.plain(graph.start), rtol=1e-12)  # at any scale


@pytest.mark.parametrize("call", rows(REFUSED))
def test_a_unit_that_varies_or_does_not_fit_is_refused(call):
    with pytest.raises(Untraceable, match=r"unit|quantit"):
        Graph(function_of(call, POINT, **NAMES), **POINT)


def test_a_likelihood_with_units_is_traced_and_sees_a_change_of_unit():
    data = {"way": 2 * t.value * u.km}

    def likelihood(speed):
        return -0.5 * np.sum(((data["way"] - speed * u.km / u.s * t) / (100 * u.m)) ** 2)

    posterior = bat.Posterior(likelihood, bat.Prior(speed=bat.Uniform(0, 5)))
    for unit in (u.km, u.hm):
        data["way"] = 2 * t.value * unit
        target = bind(posterior)
        assert target.backend == "traced"
        assert target.density(np.zeros(1))[1][1] == pytest.approx(float(likelihood(2.5)))


def test_astropy_is_not_imported():
    program = """
import sys, numpy as np
from tests.compiler.tracing.checks import Graph
Graph(lambda a: np.sum(a * np.ones(3) + 1j).real, a=1.0)
assert "astropy" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", program], check=True)


def test_a_digest_follows_a_unit_and_not_its_use():
    speed = u.km / u.fortnight
    before = digest([speed])
    assert speed.decompose().physical_type == "speed"
    assert digest([speed]) == before != digest([u.km / u.s])
    assert digest([d]) != digest([d.value * u.m])


def test_the_users_own_quantity_is_not_written_to():
    buffer = np.zeros(5) * u.m
    with pytest.raises(Untraceable, match="in place"):
        Graph(lambda v: np.copyto(buffer, v * u.km) or buffer.value, v=POINT["v"])
    assert not buffer.value.any()
