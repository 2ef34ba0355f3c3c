"""One expression a line, traced and compared with the plain call, in value and in gradient.

a and b are scalar parameters, v a vector of 5, m a 3 x 4 matrix; everything else is data.
"""

import cmath
import functools
import math
import operator

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import integrate, interpolate, linalg, ndimage, signal, sparse, special, stats
from scipy.spatial import distance

from batlab.compiler.ir.graph import has_jumps
from batlab.compiler.tracing import Untraceable

from .checks import Graph, agree
from .machine import rows

rng = np.random.default_rng(3)
POINT = {"a": 0.73, "b": 1.9, "v": np.array([0.4, -1.2, 2.3, 0.9, 1.55]), "m": rng.normal(size=(3, 4))}
x, y = np.array([0.1, 0.5, 1.1, 1.7, 3.0]), rng.normal(size=5)
grid = np.linspace(-2, 3, 11)
A = rng.normal(size=(5, 5))
frame = pd.DataFrame(
    {"x": x, "y": y, "gap": [1, np.nan, 3, 4, np.nan], "g": list("pqpqq")}, index=[7, 3, 9, 1, 0]
)
MODULES = (cmath, functools, math, distance, special, stats, integrate, interpolate, linalg, ndimage, signal)
NAMES = {
    **{module.__name__.rpartition(".")[2]: module for module in MODULES},
    "np": np, "sparse": sparse, "pd": pd, "xr": xr, "operator": operator, "P": np.polynomial,
    "x": x, "y": y, "grid": grid, "wave": np.sin(grid), "A": A, "S": A @ A.T + np.eye(5), "df": frame,
    "k": np.array([2, 0, 1, 1, 4]), "flag": x > 1, "gap": frame.gap.to_numpy(),
    "T": rng.normal(size=(2, 3, 4)),
    "da": xr.DataArray([1.0, np.nan, 2.5], dims="t", coords={"t": [10, 20, 30]}),
    "db": xr.DataArray(rng.normal(size=(2, 3)), dims=("site", "t"), coords={"t": [10, 20, 30]}),
    "record": np.array(list(zip(x, y)), dtype=[("x", float), ("y", float)]),
    "line": interpolate.interp1d(grid, np.sin(grid)),
    "cubic": interpolate.CubicSpline(grid**3, np.sin(grid)),
    "plane": interpolate.RegularGridInterpolator((grid, x), rng.normal(size=(11, 5))),
    "frozen": stats.gamma(2.5, scale=1.2), "cloud": stats.multivariate_normal(y, A @ A.T + np.eye(5)),
    "kde": stats.gaussian_kde(y),
}  # fmt: skip


def function(expression):
    return eval(f"lambda a, b, v, m: {expression}", dict(NAMES))


ELEMENTWISE = """
a * x + b / (x + 1) - v ** 2 ; 2 ** v ; abs(v) ** a ; -v % 0.7 ; v // 0.7 ; divmod(b, a) ; +a ; x ** a
10 ** a ; np.log10(b * x) + np.log2(b) + np.exp2(v) ; np.deg2rad(v) + np.degrees(a)
np.hypot(v, a) + np.arctan2(v, b) ; np.fmax(gap, a * 4) + np.fmin(a * gap, 2)
np.logaddexp(v, a) + np.logaddexp2(v, b) ; np.reciprocal(v) ; np.sinc(v) + np.sinc(a * (x - 0.5))
np.heaviside(v - a, 0.5) * b ; np.sign(v) * np.cbrt(v) ; np.i0(v) ; np.clip(v, a, b) ; v.clip(min=0)
x.clip(a, b) ; np.clip(x, None, a) ; np.round(v * a, 1) ; np.nan_to_num(gap * a) ; np.where(flag, a, 0)
np.where(v > a, 1, 2) ; np.select([x < a, x < b], [a * x, v], b) ; np.isclose(v, 0.9, 0.1)
np.piecewise(x, [x < a, x >= a], [lambda t: a * t, b])
np.piecewise(x, [x < 1], [lambda t: t * a, lambda t: b / t])
np.vectorize(lambda t, s: math.exp(-t * s))(x, a) ; np.add(v, a, dtype=float) ; np.choose(k % 2, [v, a * x])
(v > 0) + (v > 1) ; (v > 0) * 1 + (v > 1) ; ~(v > 0) & (x < b) | (v > 2) ; (v > 0) ^ flag ; (v > 0).sum() / 2
(b * x).astype(int) // 2 ; np.floor(v).astype(int) % 3 ; np.float64(a) ; x.astype(np.float32) * a ; k * a
k ** a ; np.divide(a, x - 0.5, out=np.zeros(5), where=x != 0.5) ; np.log(v, where=v > 0, out=np.zeros_like(v))
record["x"] * a ; [1, 2, 3, 4, 5] * v ; np.float64(2) * v ; np.isfinite(a / (x - 0.5)) ; np.copysign(a, v)
"""
PYTHON = """
math.exp(a) + math.log(b, 2) + math.sqrt(b) + math.erf(a) + math.lgamma(b) ; math.gamma(a) + math.atan2(a, b)
math.hypot(a, b, 2) + math.floor(b) + math.ceil(a) + math.pow(b, a)
math.sin(a) + math.acos(a) + math.log1p(a) ; math.fsum(t * a for t in x) ; math.prod(v) ; math.isclose(a, b)
math.fsum([0.1] * 10) * a ; math.pi * a ; sum(v) ; sum(m) ; sum(t * a for t in x) ; sum([a, b], 1.0)
sum(x) * a ; sum(v > 0) ; len(v) * a ; pow(a, 3) ; max(a, b) ; min(v) ; max(0, a - 1) ; max(t * a for t in y)
min(a, np.nan) ; np.isnan(min(np.nan, a)) ; max(v, key=abs) ; float(a) ** 2 ; int(b) * a
round(b) + round(a, 1) ; sorted([b, a]) ; v.tolist() ; a.item() ; (a > 0).item() + True ; any(v > 2)
all(t > -5 for t in v) ; a if any([a < 0, b < 0]) else b ; a if 0 < a < 1 and not b < 0 else b
a * isinstance(a, float) ; a * isinstance(v, np.ndarray) ; a * isinstance(x, np.ndarray)
a * isinstance(a, list) ; a * np.isscalar(a) ; a * hasattr(a, "__len__") ; a * hasattr(v, "__len__")
a * callable(x) ; a * (x.dtype == float) ; a * (type(v) is np.ndarray) ; a * (type(1.0) is float)
a * (type([]) == list) ; a * (v.dtype == np.float64) ; functools.reduce(operator.mul, v)
list(map(math.exp, v)) ; [s * t for s, t in zip(v, x)] ; list(reversed(v)) ; {"u": a, "w": b}["w"]
x[0].astype(float) * a ; a * np.finfo(float).eps ; a * np.issubdtype(v.dtype, np.floating)
"""
SHAPES = """
v[::-1] ; v[-1] ; v[k] ; v[flag] ; v[[0, 2]] ; m[1] ; m[:, 1:3] ; m[..., None] ; m[[0, 2], [1, 3]] ; m[1, -1]
v[2:2] ; m.T ; m.reshape(2, -1) ; m.ravel("F") ; m.T.flatten() ; m.swapaxes(0, 1) ; m.transpose(1, 0)
np.squeeze(m[:1]) ; np.array([a, b, 1]) ; np.array([[a, 0], [0, b]]) ; np.asarray([v, x])
np.array(a, ndmin=2) ; np.atleast_2d(v) ; np.full(3, a) ; np.full_like(x, a) ; np.full_like(k, b)
np.ones_like(v) * a ; np.ones(3) * a ; np.eye(2) * a ; np.linspace(a, b, 7)
np.linspace(0, b, 4, endpoint=False) ; np.logspace(a, b, 3) ; np.geomspace(a, b, 4)
np.concatenate([v, x, [a]]) ; np.stack([v, x], axis=1) ; np.vstack([v, x]) ; np.hstack([a, v])
np.append(v, a) ; np.column_stack([v, x]) ; np.r_[a, v, 0] ; np.c_[v, x] ; np.insert(v, 0, a)
np.delete(v, 1) ; np.tile(v, (2, 1)) ; np.repeat(v, k) ; np.roll(m, 1, 1) ; np.pad(v, 2)
np.pad(v, (1, 0), constant_values=a) ; np.pad(m, 1, "reflect") ; np.block([[m, m], [m, m * a]])
np.split(m, 2, 1) ; np.diag(v) ; np.diag(m) ; np.tril(m) ; np.triu(m, 1) ; np.flip(m) ; np.meshgrid(v, x)
np.broadcast_to(a, (2, 2)) ; np.take(m, [0, 2], axis=1) ; np.expand_dims(v, 0) ; np.vander(v, 3)
np.apply_along_axis(lambda r: r.sum() * a, 0, m) ; np.apply_along_axis(lambda r: r * a, 0, A)
np.shape(m)[0] * a ; x[np.argmax(v)] ; v[int(b)] ; A[int(b)] * a ; A[:, int(b)] * a ; A[int(b), int(a)]
y[(b * x).astype(int) - 1] ; np.take_along_axis(m, m.argsort(1), 1) ; m[np.arange(3), m.argmax(1)]
np.fromiter((a * t for t in x), float)
"""
REDUCTIONS = """
m.sum(0) ; np.sum(m, axis=(0, 1)) ; m.sum(-1, keepdims=True) ; np.sum(v, where=flag) ; np.sum([a, b])
v[:0].sum() ; m.prod(1) ; np.prod(m) ; m.mean(0) ; np.mean(v, where=v > 0) ; m.var(1, ddof=1) ; np.std(v)
m.max(0) ; np.min(m) ; np.max([a, b]) ; np.ptp(v) ; np.average(v, weights=x) ; np.average(x, weights=v)
np.average(m, 0, [1, 2, 3]) ; np.nansum(gap * v) ; np.nanmean(gap * v) ; np.nanstd(gap * v)
np.nanmax(gap * v) ; np.nanprod(gap * v) ; np.median(v) ; np.median(m, 1) ; np.percentile(v, [16, 84])
np.quantile(m, 0.3, 0) ; np.sort(m, 0) ; v.argsort() ; m.argmax() ; m.argmin(0) ; (m > 0).any(0)
np.all(m > -9) ; np.count_nonzero(v > 0) ; np.trace(m) ; np.cov(m) ; np.cumsum(m) ; m.cumsum(0)
np.cumprod(v) ; np.diff(m, axis=0) ; np.diff(v, 2) ; np.diff(v, prepend=0) ; np.ediff1d(v) ; np.gradient(v)
np.gradient(v, x) ; np.gradient(v, x, edge_order=2) ; np.gradient(m, a) ; np.corrcoef(v, x)
np.trapezoid(v, x) ; np.trapezoid(y, a * x) ; np.trapezoid(m, dx=a, axis=0) ; np.add.reduce(m)
np.add.outer(v, x) ; np.nanmedian(gap * v) ; np.median(m, 0, keepdims=True)
np.fromfunction(lambda i, j: a * i + j, (2, 2)) ; np.logaddexp.reduce(v) ; np.maximum.accumulate(v)
np.add.reduceat(v, [0, 2]) ; np.subtract.outer(x, v) ; np.bincount(k, v)
np.bincount(k, weights=v, minlength=7) ; np.histogram(x, [0, 1, 2, 3], weights=v)[0]
np.histogram(v, 3, (0, 3))[0] ; np.searchsorted(x, v) ; np.digitize(v, x) ; np.searchsorted(a * x, 1.0)
y[x < b].sum() ; v[v > 0].mean() ; np.log(v[v > 0]).sum() ; np.sum(v[v > a] * x[v > a]) ; len(x[x > a]) * b
v[v > 0].max() ; v[v > 0].std() ; m[m > 0].sum() ; A[v > 0].sum(0) ; x[np.where(v > 0)].sum()
x[x > a].size * b ; v[: int(b) + 1].sum() ; y[int(b) :].mean() * a ; sum(v[v > 0])
stats.norm.logpdf(y[x > a], b).sum() ; np.dot(v[v > 0], x[v > 0]) ; np.interp(v[v > 0], grid, wave).sum()
np.where(v > 0)[0].sum()
"""
ALGEBRA = """
A @ v ; v @ A ; A.dot(v) ; v.dot(x) ; m @ m.T ; np.dot(a, v) ; np.inner(v, x) ; np.outer(v, x) ; np.vdot(m, m)
T @ m.T ; m @ T.swapaxes(1, 2) ; v[:3] @ T ; np.dot(T, m.T) ; np.tensordot(T, m) ; np.tensordot(m, T, (0, 1))
np.kron(m, A) ; np.einsum("i,ij,j", v, A, v) ; np.einsum("ij,kj->ik", m, m)
np.einsum("...j,...j->...", T, m) ; np.einsum("ii", a * A) ; np.einsum("bij,ij->bi", T, m)
np.einsum("ij->j", m) ; np.einsum("i,j", v, x) ; np.cross(v[:3], m[:, 0])
np.linalg.solve(S + np.diag(v**2), y) ; np.linalg.solve(S, v) ; np.linalg.inv(a * S) ; np.linalg.det(a * A)
np.linalg.slogdet(A + np.diag(v)) ; np.linalg.slogdet(a * S).logabsdet ; np.linalg.cholesky(S + a * np.eye(5))
np.linalg.norm(v) ; np.linalg.norm(m, axis=1) ; np.linalg.norm(v, 1) ; np.linalg.norm(v, np.inf)
np.linalg.norm([a, b]) ; np.linalg.matrix_power(a * A, 3) ; np.linalg.multi_dot([v, A, v])
np.linalg.lstsq(A[:, :2], v)[0] ; np.linalg.det(np.array([a * S, b * A]))
np.linalg.solve(np.array([a * S, b * A]), v) ; np.linalg.det(m[:2, :2])
linalg.cho_solve(linalg.cho_factor(a * S), v) ; linalg.cho_solve(linalg.cho_factor(S, lower=True), v)
linalg.cholesky(a * S) ; linalg.solve_triangular(a * S, v, lower=True)
linalg.solve_triangular(a * S, y, trans="T") ; linalg.solve(a * S, y, assume_a="pos") ; linalg.solve(a * A, y)
linalg.inv(a * S) ; linalg.det(a * S) ; linalg.norm(v) ; linalg.toeplitz(a ** np.arange(4))
linalg.block_diag(m, a * A) ; distance.cdist(m, m * a) ; distance.cdist(m, m) ; linalg.expm(a * A)
linalg.expm(-30 * a * S) ; sparse.csr_array(A) @ v ; sparse.csr_matrix(A).dot(v) ; (a * A).flat[::6]
distance.squareform(distance.pdist(A / v, "sqeuclidean"))
"""
NUMERICS = """
special.eval_legendre(3, v) + special.eval_chebyt(2, v) + special.eval_hermite(4, v) ; special.kn(2, b)
special.spherical_jn(1, b * x) ; special.ellipk(a) ; special.ellipe(a) ; special.softplus(v)
np.interp(v, grid, wave) ; np.interp(v, x, y) ; np.interp(grid, x, v) ; np.interp(grid, a * x, y)
np.interp(a, x, y) ; np.interp(v, x, y, left=0, right=b) ; np.interp(v, x, y, period=3.3) ; np.polyval(v, x)
np.polyval([a, b, 1], x) ; np.poly1d(y)(a) ; np.poly1d([a, b])(x) ; np.polyfit(x, v, 2)
P.polynomial.polyval(x, v) ; P.Polynomial([a, b])(x) ; P.legendre.legval(x, v) ; P.chebyshev.chebval(a, y)
P.Chebyshev(v, domain=[0, 3])(x) ; P.Hermite(y)(v) ; P.laguerre.lagval(x, v)
P.hermite_e.hermeval(x, [a, b, a]) ; np.convolve(v, wave) ; np.convolve(wave, v[:4], "same")
np.convolve(v, wave, "valid") ; np.correlate(v, wave[:4], "same") ; np.correlate(v[:4], wave, "same")
signal.fftconvolve(v[:4], wave, "same") ; signal.lfilter([1, b], [2, -a], y)
ndimage.gaussian_filter1d(v, 1.2) ; ndimage.gaussian_filter(m, 0.8) ; integrate.trapezoid(v, x)
integrate.simpson(v, x=x) ; integrate.simpson(m, dx=a) ; integrate.simpson(v[:4], x=a * x[:4])
integrate.cumulative_trapezoid(v, x, initial=0) ; integrate.cumulative_simpson(v, x=x)
integrate.fixed_quad(lambda t: np.exp(-a * t), 0, b)[0] ; line(v) ; cubic(v) ; cubic(a, 1) ; plane((v, a))
plane([a, b]) ; interpolate.interp1d(x, v)(1.3) ; interpolate.interp1d(x, y, fill_value="extrapolate")(v)
interpolate.interp1d(x, y, bounds_error=False, fill_value=0)(v) ; interpolate.interp1d(grid, wave, "cubic")(v)
interpolate.interp1d(x, v, kind="cubic")([0.3, a]) ; interpolate.interp1d(grid, wave, "nearest")(v)
interpolate.interp1d(x, A)(b) ; interpolate.CubicSpline(x, v)(grid)
interpolate.CubicSpline(x, v, bc_type="natural")(a) ; interpolate.PchipInterpolator(x, y)(v)
interpolate.UnivariateSpline(grid, wave, s=0.01, ext=3)(v * 2)
interpolate.splev(v, interpolate.splrep(x, y)) ; interpolate.make_interp_spline(x, y)(v)
interpolate.InterpolatedUnivariateSpline(x, v)(grid) ; special.logsumexp(m, axis=1)
special.logsumexp(v, b=x) ; special.logsumexp([a, b]) ; special.softmax(m, 0) ; special.log_softmax(v)
special.xlogy(k, a) ; special.xlogy(b, x) ; special.xlog1py(k, -a) ; special.xlogy(a * k, k)
special.logit(a) + special.expit(v) + special.log_expit(v)
special.erf(v) + special.erfc(v) + special.digamma(b)
special.beta(a, b) + special.binom(b, 3) + special.poch(a, b) ; special.factorial(b) + special.comb(b + 3, k)
special.gammainc(a, x) + special.betainc(a, b, 0.3) ; special.voigt_profile(v, a, b) ; special.polygamma(1, b)
special.rel_entr(k, a) + special.kl_div(k, b) + special.entr(a)
special.huber(a, v) + special.pseudo_huber(a, v)
special.boxcox(x, a) + special.exprel(v) + special.loggamma(b)
special.j1(v) + special.kv(1.5, b) + special.i0e(v) ; special.wofz((x - a + 1j * b) / 2).real
np.real(special.wofz(v + 0.3j)) ; special.poch(1e6 * a, 0.5)
"""
COMPLEX = """
np.abs(1 / (x - a + 1j * b)) ** 2 ; (b * np.exp(1j * a * x)).real ; np.imag(np.sqrt(v + 1j * a))
abs(complex(a, b) ** 2) ; np.angle(a + 1j * v) ; abs(np.sum(np.exp(1j * v)))
(np.conj(a + 1j) * (x + 2j * b)).imag ; abs(A @ (v * 1j + a)) ; abs(cmath.exp(1j * a) + b)
np.log(a + 1j * v).real ; abs((1j * x * a) ** b) ; abs(np.array([a * 1j, b])[0])
"""
LABELLED = """
special.softplus(a * df.gap).sum() ; (a * df.gap).median() ; (a * df.x).map(math.exp) ; (a * df.x).tolist()
(a * df.gap).apply(np.exp).sum() ; (a * df.x).between(0.2, b)
(df.y - a * df.x).sum() ; a * df["x"] + df.y ; np.exp(a * df.x).values ; (df.gap * a).sum()
np.sum(a * df.gap) ; (df.gap * a).mean() ; (df.x * a).std() ; np.std(df.x * a) ; (df.x * v)[3]
(df.x * v).iloc[3] ; (a * df.x).loc[[9, 1]] ; (a * df.x)[df.y > 0].sum() ; (a * df.gap).cumsum().fillna(0)
(v * df.x).diff().sum() ; (a * df.x).shift(1).max() ; df[["x", "y"]] @ v[:2]
df[["x", "y"]].values.dot(v[:2]) ; df[["x", "y"]].dot(v[:2]) - df.y ; df.x.to_numpy() * a
(df[["x", "y"]] * a).sum() ; (df[["x", "y"]] * v[:2]).sum(axis=1) ; np.sum(df[["x", "gap"]] * a) ; df.x.mul(a)
(v * df.x).groupby(df.g).sum() ; (v * df.gap).groupby(df.g).mean() ; np.where(df.x > a, df.y, b)
sum(a * df.x) ; stats.norm.logpdf(df.y, a * df.x, b) ; np.clip(df.x * a, 0.2, 1).sum()
df.x.where(df.x > a, b) ; np.dot(df.x, v) ; v[(df.x > 1).astype(int)] ; sum(r.x * a for r in df.itertuples())
sum(r["y"] * a for _, r in df.iterrows())
sum(part.y.sum() * v[i] for i, (_, part) in enumerate(df.groupby("g"))) ; df.y[df.x > a].sum()
np.maximum(df.x, a) ; (df.y * b)[df.x > a].sum() ; df.x.apply(lambda t: a * t).sum()
df.g.map({"p": a, "q": b}) ; pd.Series(v).std() ; df[df.x > a].y.sum() ; df.loc[df.x > a, "y"].sum()
df.assign(r=df.y - a * df.x).r.sum() ; (da * a).sum() ; (db - a * da).sum("t")
((da * a + db) ** 2).mean("site").fillna(0) ; (a * db).sel(t=20) ; (b * db).T
float(np.exp(a * db).isel(site=0).sum()) ; (db * a).std() ; (da[:2] * a + db).sum() ; np.sum(db * v[:3])
da.values[0] * a ; (db * a).where(db > 0).sum() ; (a * db).cumsum("t") ; (a * db).diff("t")
xr.DataArray(v[:2], dims="site") * db
"""
STATISTICS = """
frozen.logpdf(b * x) ; frozen.cdf(v) ; frozen.ppf(a) ; stats.norm(a, b).sf(x)
stats.norm(loc=a).interval(0.9)
stats.gamma(b, scale=a).mean() + stats.gamma(b, scale=a).std() + stats.norm(a, b).median()
stats.uniform(a, b).support() ; stats.skellam.logpmf(k - 2, a, b)
integrate.fixed_quad(lambda t: stats.norm.pdf(t, a), 0, 1)[0] ; stats.poisson(b).pmf(k)
stats.Normal(mu=a, sigma=b).logpdf(x) ; stats.chi2.sf(b, 3) ; cloud.logpdf(v) ; kde(v)
stats.multivariate_normal.logpdf(y, v, S) ; stats.multivariate_normal(v, a * S).pdf(A) ; kde.logpdf(a)
stats.multivariate_normal.logpdf(A[:, :2], [a, b], [[b, a], [a, b]])
stats.multivariate_normal.logpdf(x, a, b) ; stats.multivariate_normal.logpdf(y, x, cov=v**2)
stats.multivariate_t.logpdf(A, v, a * S, df=b) ; stats.dirichlet.logpdf(x / x.sum(), v**2)
stats.dirichlet(x).logpdf(special.softmax(v)) ; stats.multinomial.logpmf(k, 8, special.softmax(v))
stats.rv_histogram(np.histogram(y, 3)).pdf(v)
"""
MASKED = """
np.sum((np.ma.masked_invalid(gap) - v) ** 2) ; (a * x + np.ma.masked_less(y, 0)).mean()
np.log(np.ma.masked_invalid(gap) * a)[1:].std() ; np.ma.sum(np.ma.sqrt(b / np.ma.masked_invalid(gap)))
(np.ma.masked_invalid(gap) * v * np.ma.masked_less(y, 0)).filled(7)
(np.ma.masked_less(y, 0) * v).compressed()
(a * df.gap).dropna().sum()
"""
TRANSFORMS = """
interpolate.RectBivariateSpline(x, x, A)(a, b) ; interpolate.RectBivariateSpline(x, x, A, ky=1).ev(v, b)
interpolate.RectBivariateSpline(x, grid[:4], A[:, :4])(a * x, [-1.9, -1])
interpolate.RectBivariateSpline(x, x, A).ev(a, b)
abs(np.fft.rfft(v)) ; np.fft.irfft(np.fft.rfft(v) * np.fft.rfft(x), 5) ; np.fft.fft(m, 6, axis=0).real
np.fft.ifft(v + 1j * a * x, norm="ortho").imag ; signal.convolve2d(m, A[:2, :3], mode="same")
signal.convolve2d(A, m) ; signal.fftconvolve(a * A, m[:2], mode="same") ; signal.convolve(A, m, "valid")
"""
TABLES = (ELEMENTWISE, PYTHON, SHAPES, REDUCTIONS, ALGEBRA, NUMERICS, COMPLEX, LABELLED, STATISTICS)
TABLES += (MASKED, TRANSFORMS)


@pytest.mark.parametrize("expression", [row for table in TABLES for row in rows(table)])
def test_an_expression_agrees_with_the_plain_call(expression):
    agree(function(expression), **POINT)


def test_a_result_that_numpy_would_mask_is_left_to_the_plain_call():
    graph = Graph(lambda a: np.log(np.ma.masked_less(x, 0.3) - a).sum(), a=0.2)
    graph.check()
    assert graph.defers(np.array([0.7]))


REFUSED = """
(df.x * a + df.y.sort_index()).sum() ; np.ma.masked_invalid(gap) * a ; (x * a).astype(np.float32)
np.dot(np.ma.masked_invalid(gap) * a, x) ; np.where(x > a, np.ma.masked_invalid(gap), b)
np.unique(v) ; np.linalg.eigvals(a * S).real ; np.arange(b * 3) ; [1, 2, 3][int(b)] ; v[v > 0] + x[x > a]
v[v > 0] ; v[v > 0][0] ; integrate.quad(np.exp, 0, a, full_output=1)[0] ; {a: 1}[a] ; sum(range(int(b)))
special.wofz(a + 1j).imag ; v.view(int)
"""


@pytest.mark.parametrize("expression", rows(REFUSED))
def test_what_cannot_be_right_is_refused(expression):
    with pytest.raises(Untraceable) as caught:
        Graph(function(expression), **POINT)
    assert "NameError" not in caught.value.reason  # a misspelt expression is refused too


SMOOTH = """
np.interp(v, x, y) ; np.sort(v) ; max(a, b) ; np.nansum(gap * v) ; (df.gap * a).mean() ; cubic(v) ; np.sinc(v)
special.logsumexp(v) ; special.xlogy(k, a) ; stats.expon.pdf(x, scale=a) ; stats.gamma.logpdf(x, a, scale=b)
stats.t.logpdf(y, b, a) ; stats.poisson.logpmf(k, b) ; stats.binom.logpmf(k, 5, a)
stats.lognorm.cdf(x, a, scale=b) ; stats.truncnorm.pdf(x, -a / b, (4 - a) / b, a, b)
stats.crystalball.pdf(y, a, b) ; np.linalg.det(a * A) ; stats.multivariate_normal.logpdf(y, v, a * S)
-np.inf if a < 0 else b ; (df.gap * a).max() ; np.median(v)
"""
JUMPING = (
    "np.where(x < a, 1, b) ; y[x < b].sum() ; stats.uniform.pdf(x, a, b) ; a if b > 1 else -a ; x[int(b)]"
)


@pytest.mark.parametrize("expression", rows(SMOOTH) + rows(JUMPING))
def test_only_real_jumps_count_as_jumps(expression):
    assert has_jumps(Graph(function(expression), **POINT).node) == (expression in rows(JUMPING))


def test_an_option_that_a_rule_lacks_is_named_with_its_function():
    with pytest.raises(Untraceable, match=r"argmax\(\) got an unexpected keyword argument 'keepdims'"):
        Graph(lambda v: np.argmax(v, keepdims=True), v=np.ones(3))
