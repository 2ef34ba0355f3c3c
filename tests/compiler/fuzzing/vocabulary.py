"""A template for each traced operation. Element-wise ones come straight from the compiler's tables.

In a template S, V, M and A stand for any scalar, vector, square matrix or array, and the names of `DERIVED`
for values made from those. `PREAMBLE` and `programs.data` define the other names.
"""

import cmath
import itertools
import math
import operator

import numpy as np
from scipy import fft, special

from batlab.compiler.primitives import OPERATIONS
from batlab.compiler.tracing.dispatch import LOADERS, RULES
from batlab.compiler.tracing.values import FORMULAS
from tests.compiler.tracing import test_distributions as families

PREAMBLE = """
import cmath, math, operator
import numpy as np
from numpy import inf, nan, polynomial
from scipy import fft, integrate, interpolate, linalg, ndimage, signal, sparse, special, stats
from scipy.spatial import distance

def real(z):
    return np.array(z, float)[()]

def changed(z, change):
    z = np.array(z, float)
    change(z)
    return z

def moderate(z):  # some of SciPy's series run on without end for other arguments
    return np.clip(np.nan_to_num(z), -30, 30)

def looped(step, state, rows):
    for row in np.resize(rows, 300):
        state = step(state, row)
    return state
"""


def rows(text):
    return [part.strip() for line in text.strip().splitlines() for part in line.split(" ; ")]


# Mostly inside a function's domain, and sometimes anything.
DERIVED = {
    "POS": rows("0.2 + S**2 ; np.exp(np.sin(S)) ; 1.5 + np.cos(S) ; 2 + S ; S"),
    "UNIT": rows("special.expit(S) ; 0.5 + 0.4 * np.sin(S) ; S"),
    "POSV": rows("0.2 + V**2 ; np.exp(np.sin(V)) ; V**2 ; V"),
    "UNITV": rows("special.expit(V) ; 0.5 + 0.4 * np.sin(V) ; V"),
    "SHARES": rows("special.softmax(V) ; special.softmax(V) ; w / w.sum() ; V"),
    "RISING": rows("np.cumsum(0.2 + V**2) - 2 ; grid + S ; grid * POS ; grid ; V"),
    "SPD": rows("cov * POS ; cov + np.diag(V**2) ; cov + 0.1 * M ; M"),
    "WHOLE": rows("np.floor(V) ; np.floor(1 + np.sin(V)) ; np.floor(3 * V)"),
    "COUNT": rows("k ; k ; k - 1 ; k / 2 ; np.floor(V)"),
}
# These make the zeros, ties and NaN in the data meet infinite slopes and sums, so they are drawn more often.
COMMON = rows("""
A * A ; A + A ; A - A ; A / A ; S * x ; V * y ; M * D ; D @ V ; M @ V ; V @ M ; M @ M ; np.sqrt(A)
np.cbrt(A) ; np.sqrt(np.abs(A)) ; np.sqrt(POS * x**2) ; np.log(POSV) ; np.exp(A) ; POSV ** UNIT ; np.nansum(A)
np.nansum(M, 0) ; np.cumsum(V) ; np.cumprod(V) ; np.where(np.isfinite(x), V, S)
np.nan_to_num(A, posinf=1, neginf=2) ; (lambda z: z - z[0])(V) ; (lambda z: z - z.min())(V)
(lambda z: z / z.max())(V) ; np.arcsin(np.cos(S * x))
""")
ELEMENTWISE = rows("""
np.where(V > S, V, A) ; np.where(A, A, S) ; np.divmod(A, S) ; np.modf(A) ; np.clip(A, S, S)
np.clip(V, None, V) ; np.round(A, 1) ; np.around(A) ; np.fix(A) ; np.nan_to_num(A, nan=2, posinf=3, neginf=4)
np.sinc(A) ; np.i0(A) ; np.select([V > S, V < 0], [V, S], S) ; np.choose(WHOLE.astype(int), [V, V, S])
np.choose(k, [V, S, V]) ; np.piecewise(V, [x < 0, x > 1], [lambda z: z**2, 3.0, np.sin])
np.isclose(A, A, 0.3) ; np.allclose(V, V, 1) ; np.array_equal(V, V) ; np.isposinf(A) ; np.isneginf(A)
np.ldexp(V, k) ; np.vectorize(math.atan)(V) ; np.divide(S, x, out=np.zeros(n), where=x != 0)
(V > S) & (V < 1) | (V > 2) ^ ~(V > 0) ; A ** 2 ; A ** 3 ; A ** -1 ; A ** 0.5 ; A ** -0.5 ; A ** 0 ; A ** 1.5
2 ** A ; w ** S ; WHOLE.astype(int) // k ; WHOLE.astype(int) ** k ; np.errstate(all="ignore") and V
special.kn(k, POS) ; special.eval_legendre(3, A) ; special.eval_chebyt(2, A) ; special.eval_hermite(3, A)
special.polygamma(0, A) ; special.polygamma(1, A) ; special.multigammaln(A, 3)
special.multigammaln(1 + POS, 2) ; special.spherical_jn(1, POSV) ; special.spherical_jn(0, V)
special.factorial(A) ; special.comb(POS + 3, k) ; special.softplus(A) ; special.wofz(V + 1j * POS).real
""")
PYTHON = rows("""
math.log(S, S) ; math.fsum(V) ; math.prod(V) ; math.isclose(S, S, rel_tol=0.5) ; math.hypot(S, S) ; int(S)
float(S) / float(S) ; float(S) ** float(S) ; float(S) % float(S) ; float(S) // float(S) ; round(S) ; max(S, S)
min(V) ; sum(V) ; S if S > 0 else S ; S * (type(V) is np.ndarray) ; abs(complex(S, S))
cmath.phase(complex(S, S)) ; cmath.rect(S, S).imag ; abs(S / (np.sin(V) + 1j)) ; np.angle(V + 1j * S)
np.real(np.exp(1j * V)) ; np.imag(V * 1j) ; np.sqrt(V + 1j * POS).real ; np.log(POS + 1j * V).imag
""")
CREATION = rows("""
np.asarray(V) ; np.asanyarray(V) ; np.ascontiguousarray(V) ; np.asarray_chkfinite(V)
np.array([S, S], ndmin=2) ; np.fromiter(V, float) ; np.full(n, S) ; np.full_like(x, S)
np.zeros_like(V) + np.ones_like(V) * S ; np.copy(M) ; np.empty_like(V).size * S ; np.linspace(S, S, n)
np.linspace(S, S, n, endpoint=False) ; np.geomspace(POS, POS, n) ; np.logspace(S, S, n) ; np.astype(V, int)
np.shape(V)[0] * np.ndim(V) * np.size(V) * S ; np.float64(S)
S * np.isscalar(S) * np.iterable(V) * np.isrealobj(V) + np.iscomplexobj(V)
S * (np.result_type(V, 1) == float) ; np.int64(S) ; np.int32(S) ; np.bool_(S)
np.fromfunction(lambda i: i * S, (n,)) ; np.vander(V, 3)
""")
INDEXING = rows("""
V[1] ; V[k] ; M[0] ; M[:, -1] ; V[::-1] ; V[int(S)] ; V[WHOLE.astype(int)] ; M[int(S), int(S)]
V[V > 0].sum() ; V[V > S].mean() ; V[V > 0].max() ; V[: int(S)].sum() ; np.take(V, WHOLE.astype(int))
np.nonzero(V)[0].sum()
np.take(V, np.floor(9 * np.sin(grid * np.nansum(np.sign(V)))).astype(int), mode="wrap")
np.take(M, WHOLE.astype(int), 1, mode="clip") ; np.flatnonzero(V > 0).sum()
np.take_along_axis(M, np.argsort(M, 1, stable=True), 1) ; np.bincount(k, V, n)
np.bincount(WHOLE.astype(int), V, n) ; changed(V, lambda z: operator.setitem(z, V > 0, S))
changed(V, lambda z: operator.setitem(z, int(S), S)) ; changed(V, lambda z: operator.setitem(z, k, V))
changed(V, lambda z: np.copyto(z, V, where=V > 0)) ; changed(V, lambda z: np.putmask(z, V > 0, V))
changed(V, lambda z: np.place(z, x > 0, S)) ; changed(M, lambda z: np.fill_diagonal(z, V))
changed(V, lambda z: np.add.at(z, k, V)) ; changed(V, lambda z: np.subtract.at(z, WHOLE.astype(int), V))
""")
SHAPING = rows("""
np.reshape(M, -1) ; np.ravel(M, "F") ; np.transpose(M) ; np.matrix_transpose(M) ; np.swapaxes(M, 0, 1)
np.moveaxis(M, 0, 1) ; np.rollaxis(M, 1) ; np.expand_dims(V, 0) ; np.broadcast_to(V, (n, n)) ; np.flip(M)
np.fliplr(M) ; np.flipud(M) ; np.rot90(M) ; np.roll(V, 1) ; np.tile(V, 2) ; np.repeat(V, k) ; np.diagonal(M)
np.delete(V, 1) ; np.resize(V, (n, n)) ; np.split(M, [1])[1] ; np.array_split(V, 2)[0] ; np.hsplit(M, [2])[0]
np.vsplit(M, [2])[1] ; np.dsplit(M[None], [1])[0] ; np.unstack(M)[1] ; np.squeeze(M[:1]) ; np.diag(V)
np.diag(M) ; np.lib.stride_tricks.sliding_window_view(V, 2) ; np.concatenate([V, V]) ; np.stack([V, V], 1)
np.hstack([S, V]) ; np.vstack([V, M]) ; np.dstack([V, V]) ; np.column_stack([V, V]) ; np.tril(M)
np.triu(M, 1) ; np.diagflat(V) ; np.atleast_1d(S) ; np.atleast_2d(V) ; np.atleast_3d(M) ; np.block([[M], [V]])
np.insert(V, 1, S) ; np.append(V, S) ; np.pad(V, 1, constant_values=S) ; np.pad(V, 2, "reflect")
np.broadcast_arrays(S, V) ; np.meshgrid(V, V)[1] ; np.apply_along_axis(np.sum, 0, M) ; linalg.toeplitz(V)
linalg.circulant(V) ; linalg.hankel(V, V) ; linalg.block_diag(M, S)
""")
REDUCTIONS = rows("""
np.sum(A) ; np.sum(M, 0, where=D > 0) ; np.prod(A) ; np.prod(M, 1) ; np.log(np.prod(POSV)) ; np.max(A)
np.amax(M, 0) ; np.min(A) ; np.amin(M, 1) ; np.max(V, where=V > 0, initial=-1) ; np.any(A) ; np.all(M, 0)
np.mean(M, 0) ; np.var(A) ; np.std(M, 1, ddof=1) ; np.average(V, weights=V) ; np.ptp(V) ; np.count_nonzero(V)
np.trace(M) ; np.cumsum(M, 0) ; np.cumprod(M, 1) ; np.nanprod(V) ; np.nancumsum(V) ; np.nancumprod(V)
np.nanmean(M, 0) ; np.nanvar(V) ; np.nanstd(M, 1, ddof=1) ; np.nanmax(M, 0) ; np.nanmin(V) ; np.add.reduce(M)
np.logaddexp.reduce(V) ; np.cov(M) ; np.maximum.accumulate(V) ; np.logaddexp.accumulate(V)
np.add.reduceat(V, [0, 2]) ; np.subtract.outer(V, V) ; np.corrcoef(V, V) ; special.logsumexp(M, 0)
special.logsumexp(V, b=POSV) ; special.softmax(M, 1) ; special.log_softmax(V) ; np.sort(V) ; np.sort(M, 0)
np.argsort(V, stable=True) ; np.argmax(M, 0) ; np.argmin(V) ; np.quantile(V, 0.3) ; np.percentile(M, 75, 0)
np.median(V) ; np.median(M, 1) ; np.nanmedian(V) ; np.searchsorted(RISING, V)
np.searchsorted(RISING, V, "right") ; np.digitize(V, RISING) ; np.histogram(V, RISING, weights=V)[0]
np.histogram(V, 3, (-1, 2), density=True)[0]
""")
ALGEBRA = rows("""
np.matmul(V, V) ; np.linalg.matmul(M, D) ; np.tensordot(M, M) ; np.dot(M, V) ; np.inner(M, V)
np.kron(V, V[:2]) ; np.cross(V[:3], V[:3]) ; np.einsum("ij,j,i->i", M, V, V) ; np.einsum("ij,kj", M, M)
np.outer(V, V) ; np.vdot(V, V) ; np.vecdot(M, V) ; np.matvec(M, V) ; np.linalg.multi_dot([M, M, V])
sparse.csr_array(np.triu(cov)) @ V ; np.linalg.cholesky(SPD) ; np.linalg.solve(SPD, V) ; np.linalg.solve(M, M)
np.linalg.inv(SPD) ; np.linalg.det(M) ; np.linalg.det(M[:2, :2]) ; np.linalg.slogdet(SPD)
np.linalg.matrix_power(M, 3) ; np.linalg.norm(V) ; np.linalg.norm(M, axis=0) ; np.linalg.norm(V, 1)
np.linalg.norm(M, 3, 1) ; np.linalg.norm(V, inf) ; np.linalg.lstsq(cov[:, :2], V)[0] ; linalg.cholesky(SPD)
linalg.cho_solve(linalg.cho_factor(SPD), V) ; linalg.solve_triangular(SPD, V, lower=True)
linalg.solve_triangular(SPD, M, trans="T", unit_diagonal=True)
linalg.solve_triangular(SPD, V, lower=True, check_finite=False) ; linalg.solve(SPD, V) ; linalg.inv(SPD)
linalg.solve(SPD, V, assume_a="pos") ; linalg.solve(SPD, V, assume_a="sym") ; linalg.det(M) ; linalg.norm(V)
linalg.expm(M / n) ; distance.cdist(M, M) ; distance.cdist(M, M, "cityblock")
distance.squareform(distance.pdist(M))
""")
CALCULUS = rows("""
np.diff(V, prepend=S) ; np.diff(M, 2, 0) ; np.ediff1d(V) ; np.gradient(V)
np.gradient(V, RISING, edge_order=2) ; np.gradient(M, POS, axis=0) ; np.trapezoid(V, grid)
np.trapezoid(M, V) ; integrate.trapezoid(V, dx=S) ; integrate.cumulative_trapezoid(V, RISING, initial=0)
integrate.simpson(V, x=RISING) ; integrate.simpson(M, dx=S)
integrate.cumulative_simpson(V, x=grid, initial=0) ; integrate.fixed_quad(lambda t: np.cos(S * t), S, S)[0]
np.convolve(V, V[:3], "same") ; np.convolve(V, V)[:n] ; np.correlate(V, V[:2])
signal.convolve(V, V[:3], "same") ; signal.fftconvolve(V, V, "same") ; signal.oaconvolve(V, V[:2])
signal.convolve2d(M, M[:2, :3], "same") ; signal.lfilter(V[:2], [1, UNIT], V)
ndimage.gaussian_filter(M, 0.4) ; ndimage.gaussian_filter1d(V, 0.5) ; ndimage.uniform_filter1d(V, 3)
ndimage.convolve1d(V, w[:3]) ; ndimage.correlate1d(M, w[:2]) ; np.fft.fft(V).imag
np.fft.ifft(V + 1j * V).real ; np.fft.rfft(M).real ; np.fft.irfft(V)
""")
# The signs of vectors may follow the last bit, so only their products are compared.
SPECTRAL = rows("""
np.linalg.eigvalsh(M) ; np.linalg.eigh(M)[1] ** 2 ; abs(np.linalg.eigh(M + 1j * M.T, "U")[1]) ** 2
(lambda e: e[1] * np.tanh(e[0]) @ e[1].T)(linalg.eigh(M)) ; linalg.eigh(M, SPD)[0]
linalg.eigvalsh(M, lower=False) ; np.linalg.svd(M)[0] ** 2
(lambda e: e[0] * np.tanh(e[1]) @ e[2])(linalg.svd(M[:, :3], False)) ; np.linalg.svdvals(M)
linalg.svdvals(M[:2])
""")
RARER = rows("""
special.lambertw(A).real ; special.lambertw(-0.3 * UNITV, -1).real ; special.zeta(A)
special.zeta(1 + POS, POSV) ; special.polygamma(2, A)
special.hyp2f1(moderate(S), moderate(S), moderate(POS), -POSV)
special.hyp1f1(moderate(S), moderate(POS), moderate(V)) ; abs(1 / (A + 1j))
signal.correlate(V, V[:3], "same") ; signal.lfilter(V[:2], POS, M, 0)
signal.lfilter(V[:3], V[:2], V, zi=V[:2])[1] ; np.fft.fftshift(V) ; np.fft.ifftshift(M) ; fft.fftshift(M, 0)
fft.ifftshift(V) ; np.fft.fftfreq(n, POS) ; np.fft.rfftfreq(n, POS)
""")
INTERPOLATION = rows("""
np.interp(V, RISING, V) ; np.interp(A, grid, V, left=S, right=S) ; np.interp(V, grid, V, period=7)
np.polyval(V, A) ; np.polyval(V[:1], V) ; np.poly1d(V[:3])(V) ; np.poly1d(w)(V) ; np.polyfit(grid, V, 2)
polynomial.Legendre(w)(V) ; interpolate.interp1d(RISING, V)(S)
interpolate.interp1d(grid, V, fill_value="extrapolate")(V)
interpolate.interp1d(grid, V, "cubic", bounds_error=False)(V)
interpolate.interp1d(grid, w, bounds_error=False)(V)
interpolate.interp1d(grid, w, "nearest", fill_value="extrapolate")(V)
interpolate.interp1d(grid, w, "previous")(S) ; interpolate.CubicSpline(grid, V)(V)
interpolate.CubicSpline(grid, w)(V, 1) ; interpolate.PchipInterpolator(grid, w)(A)
interpolate.make_interp_spline(grid, V)(V) ; interpolate.make_interp_spline(grid, w)(V)
interpolate.InterpolatedUnivariateSpline(grid, V)(V) ; interpolate.UnivariateSpline(grid, w, ext=3)(V)
interpolate.splev(V, interpolate.splrep(grid, w), ext=1)
interpolate.RectBivariateSpline(grid, grid, cov).ev(V, V)
interpolate.RectBivariateSpline(grid, grid, cov)(RISING, S)
interpolate.RegularGridInterpolator((grid, grid), cov)((S, S))
interpolate.RegularGridInterpolator((grid, grid), cov, bounds_error=False, fill_value=0)((V, V))
""")
STATISTICS = rows("""
stats.norm(S, POS).logpdf(V) ; stats.gamma.freeze(POS).cdf(V) ; stats.uniform.support(S, POS)
stats.gamma.mean(POS, S) ; stats.gamma.var(POS) ; stats.norm.std(S, POS)
stats.Normal(mu=S, sigma=POS).logpdf(V) ; stats.skellam.pmf(COUNT, POS, POS) ; stats.gaussian_kde(w).logpdf(V)
stats.gaussian_kde(w).pdf(V) ; stats.gaussian_kde(w).evaluate(V)
""")
LOOPS = rows("""
looped(lambda s, r: np.sqrt(s + r**2), V * x * 0, V) ; looped(lambda s, r: np.tanh(M @ s / n**2), V, w)
looped(lambda s, r: np.maximum(s / 2, r), S, V)
looped(lambda s, r: np.where(np.isfinite(r), s / 2 + r, s), V, V)
[np.sqrt(POS * r**2) for r in np.resize(V, 20)] ; sum(np.fmax(r * S, 0) for r in np.resize(V, 20))
""")
SERIES = {
    "polynomial.polyval": "Polynomial", "chebyshev.chebval": "Chebyshev", "legendre.legval": "Legendre",
    "laguerre.lagval": "Laguerre", "hermite.hermval": "Hermite", "hermite_e.hermeval": "HermiteE",
}  # fmt: skip
# The point, the parameters, and fixed parameters for a frozen form.
MULTIVARIATE = {
    "multivariate_normal.pdf": ("V", "V, SPD", "w, cov"),
    "multivariate_t.pdf": ("V", "V, SPD, POS", "w, cov, 3"),
    "dirichlet.pdf": ("SHARES", "POSV", "w"),
    "multinomial.pmf": ("COUNT", "k.sum(), SHARES", "k.sum(), w / w.sum()"),
}
# Those whose arguments are not all real numbers have their templates above.
_NOT_OF_REALS = {"ldexp", "kn", "eval_legendre", "eval_chebyt", "eval_hermite"}
_OF_TWO = {"atan2", "copysign", "pow", "fmod"}
_FOURIER = {"np.fft": np.fft, "fft": fft}
SUBPACKAGES = (
    "fft",
    "special",
    "stats",
    "linalg",
    "integrate",
    "signal",
    "spatial",
    "ndimage",
    "interpolate",
)


def _ufuncs():
    for name in sorted({*OPERATIONS, *FORMULAS} - _NOT_OF_REALS):
        for prefix, module in (("np", np), ("special", special)):
            if isinstance(ufunc := getattr(module, name, None), np.ufunc):
                yield f"{prefix}.{name}({', '.join(['A'] * ufunc.nin)})"
                yield f"{prefix}.{name}({', '.join(['POS'] * (ufunc.nin - 1) + ['UNITV'])})"
                break


def _builtins():
    for name, function in vars(math).items():
        if callable(function) and function in RULES and name not in ("fsum", "prod", "isclose", "__loader__"):
            yield f"math.{name}({'S, S' if name in _OF_TWO else 'S'})"
    for name in ("exp", "log", "sqrt", "sin", "cos"):
        assert getattr(cmath, name) in RULES
        yield f"cmath.{name}(complex(S, S)).real"
    for name in ("floordiv", "mod", "pow", "lt", "le", "gt", "ge", "eq", "ne", "neg", "pos", "abs"):
        assert getattr(operator, name) in RULES
        yield f"operator.{name}({'A' if name in ('neg', 'pos', 'abs') else 'A, A'})"


def _series():
    for function, kind in SERIES.items():
        yield f"polynomial.{function}(V, V[:4])"
        yield f"polynomial.{kind}(V[:3], domain=[0, 3])(V)"


def _transforms():
    for kind, suffix in itertools.product(("fft", "rfft", "hfft", "dct", "dst"), ("", "2", "n")):
        for name in (f"{kind}{suffix}", f"i{kind}{suffix}"):
            yield from (
                f"{prefix}.{name}(M).real" for prefix, module in _FOURIER.items() if hasattr(module, name)
            )


def _families():
    def shapes(usual):
        return "".join(f", {value} * POS" if value > 1 or value < 0 else ", UNIT" for value in usual)

    for name, usual in (families.CONTINUOUS | families.DENSITY_ONLY).items():
        cumulative = ("cdf", "sf", "logcdf", "logsf") if name in families.CONTINUOUS else ()
        for method in ("pdf", "logpdf", *cumulative):
            yield f"stats.{name}.{method}(V{shapes(usual)}, S, POS)"
        for method in ("ppf", "isf") if cumulative and name not in ("skewnorm", "exponnorm", "f") else ():
            yield f"stats.{name}.{method}(UNITV{shapes(usual)})"
    for name, usual in (families.DISCRETE | families.MASS_ONLY).items():
        for method in (
            "pmf",
            "logpmf",
            *(("cdf", "sf", "logcdf", "logsf") if name in families.DISCRETE else ()),
        ):
            yield f"stats.{name}.{method}(COUNT{', 3' * (name in families.TRIALS)}{shapes(usual)})"
    for name, (point, free, fixed) in MULTIVARIATE.items():
        family, density = name.split(".")
        for method in (density, f"log{density}"):
            yield f"stats.{family}.{method}({point}, {free})"
            yield f"stats.{family}({free}).{method}({point})"
            yield f"stats.{family}({fixed}).{method}({point.replace('COUNT', 'WHOLE')})"


def load_rules():
    for module in ("numpy.fft", "numpy.polynomial", *[f"scipy.{name}" for name in SUBPACKAGES]):
        for load in LOADERS:
            load(module)


load_rules()
ARRAYS = [*CREATION, *INDEXING, *SHAPING, *REDUCTIONS, *ALGEBRA, *CALCULUS, *INTERPOLATION, *_series()]
ARRAYS += [*LOOPS, *SPECTRAL, *RARER, *_transforms()]
# Each group with its share of the statements.
GROUPS = [
    (COMMON, 0.3),
    ([*_ufuncs(), *_builtins(), *ELEMENTWISE, *PYTHON], 0.25),
    (ARRAYS, 0.35),
    ([*_families(), *STATISTICS], 0.1),
]
TEMPLATES = [template for group, _ in GROUPS for template in group]
