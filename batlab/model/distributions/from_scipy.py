"""SciPy's distributions as BATLab's: by a native twin where there is one, otherwise wrapped."""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from batlab.compiler import tracing
from batlab.errors import ModelError
from batlab.model.distributions.base import Distribution, brief
from batlab.model.distributions.bounded import Beta, LogUniform, Uniform
from batlab.model.distributions.family import Family
from batlab.model.distributions.formulas import Array, is_symbolic, shape_of
from batlab.model.distributions.location_scale import Cauchy, LogNormal, Normal, StudentT
from batlab.model.distributions.multivariate import Dirichlet, MvNormal, MvStudentT
from batlab.model.distributions.positive import Exponential, Gamma, HalfCauchy, HalfNormal

_ANYWHERE: dict[str, Callable[..., Family]] = {
    "norm": Normal,
    "cauchy": Cauchy,
    "t": StudentT,
    "uniform": lambda loc, scale: Uniform(loc, loc + scale),
}
_FROM_ZERO: dict[str, Callable[..., Family]] = {
    "expon": Exponential,
    "halfnorm": HalfNormal,
    "halfcauchy": HalfCauchy,
    "gamma": Gamma,
    "lognorm": lambda s, scale: LogNormal(np.log(scale), s),
    "loguniform": lambda a, b, scale: LogUniform(a * scale, b * scale),
}


class SciPyFamily(Family):
    """A univariate family of `scipy.stats`, with its shape parameters, location and scale."""

    def __init__(self, family: Any, shapes: list[Any], loc: Any, scale: Any) -> None:
        self.family = family
        self.shapes = [self._read("shape parameter", value, infinite=True) for value in shapes]
        self.loc, self.scale = self._read("loc", loc), self._read("scale", scale)
        self._discrete = hasattr(family, "logpmf")
        self._set_shape(None, *map(shape_of, [*self.shapes, self.loc, self.scale]))
        self._require_positive("scale")
        if self._discrete:
            self._require(np.all((self.loc + getattr(family, "xk", 0)) % 1 == 0), "its values must be whole")
        if not is_symbolic(*self.shapes):
            self._require(~np.isnan(family.support(*self.shapes)[0]), "SciPy rejects its shape parameters")

    def __repr__(self) -> str:
        shapes = "".join(f"{brief(value)}, " for value in self.shapes)
        return f"scipy.stats.{self.family.name}({shapes}loc={brief(self.loc)}, scale={brief(self.scale)})"

    def _standard(self, method: str, *arguments: Array) -> Any:
        if is_symbolic(*arguments, *self.shapes):
            return getattr(tracing.Frozen(self.family, *self.shapes), method)(*arguments)
        return getattr(self.family, method)(*arguments, *self.shapes)

    @property
    def _support(self) -> tuple[Array, Array]:
        # The hook that SciPy's families override: unlike `support`, it leaves an infinite end known.
        low, high = (_shifted(end, self.loc, self.scale) for end in self.family._get_support(*self.shapes))
        return low, high

    def _logpdf(self, x: Array) -> Array:
        standard = self._standard("logpmf" if self._discrete else "logpdf", (x - self.loc) / self.scale)
        return standard - np.log(self.scale)

    def _tails(self, x: Array) -> tuple[Array, Array]:
        y = (x - self.loc) / self.scale
        return self._standard("cdf", y), self._standard("sf", y)

    def _quantile(self, u: np.ndarray) -> np.ndarray:
        return self.loc + self.scale * self._standard("ppf", u)

    def _upper_quantile(self, u: np.ndarray) -> np.ndarray:
        return self.loc + self.scale * self._standard("isf", u)

    def _typical(self) -> tuple[Array, Array]:
        return super()._typical() if self._fixed else (self.loc, self.scale)


class RandomVariable(Family):
    """One of SciPy's newer random variables, such as ``stats.truncate(stats.Normal(), lb=0)``."""

    def __init__(self, variable: Any) -> None:
        self.variable = variable
        self._set_shape(None, np.shape(variable.median()))
        self._discrete = bool(np.all(np.isinf(variable.pdf(variable.icdf(0.4)))))

    def __repr__(self) -> str:
        return str(self.variable)

    @property
    def _support(self) -> tuple[Array, Array]:
        return self.variable.support()

    def _logpdf(self, x: Array) -> Array:
        return self.variable.logpmf(x) if self._discrete else self.variable.logpdf(x)

    def _tails(self, x: Array) -> tuple[Array, Array]:
        return self.variable.cdf(x), self.variable.ccdf(x)

    def _quantile(self, u: np.ndarray) -> np.ndarray:
        return self.variable.icdf(u)


def as_distribution(thing: Any) -> Distribution | None:
    """`thing` as a BATLab distribution, or None if it is no distribution at all."""
    if isinstance(thing, Distribution):
        return thing
    stats = sys.modules.get("scipy.stats")
    if stats is None or isinstance(thing, type):
        return None
    generic = (stats.rv_continuous, stats.rv_discrete)
    if isinstance(thing, generic):
        if thing.numargs or getattr(stats, thing.name, None) is thing:
            raise ModelError(f"Give scipy.stats.{thing.name} its parameters: stats.{thing.name}(...).")
        return SciPyFamily(thing, [], 0.0, 1.0)
    if hasattr(thing, "kwds") and isinstance(getattr(thing, "dist", None), generic):
        return _from_frozen(thing, stats)
    kind = type(thing).__name__
    if kind == "multivariate_normal_frozen":
        return MvNormal(thing.mean, thing.cov)
    if kind == "multivariate_t_frozen":
        return MvStudentT(thing.df, thing.loc, thing.shape)
    if kind == "dirichlet_frozen":
        return Dirichlet(thing.alpha)
    if type(thing) is stats.Normal or kind == "StandardNormal":
        return Normal(thing.mu, thing.sigma)
    if type(thing) is stats.Uniform:
        return Uniform(thing.a, thing.b)
    if hasattr(type(thing), "iccdf"):
        return RandomVariable(thing)
    if hasattr(type(thing), "logpdf") or hasattr(type(thing), "logpmf"):
        raise ModelError(
            f"A {kind} cannot be a prior. Give its parameters a wide Uniform or Normal prior, and add its "
            "logpdf to the likelihood."
        )
    return None


def require_family(thing: Any, user: str) -> Family:
    distribution = as_distribution(thing)
    if not isinstance(distribution, Family):
        raise ModelError(f"{user} needs distributions, such as Normal(0, 1), not {thing!r}.")
    return distribution


def _from_frozen(frozen: Any, stats: Any) -> Family:
    from batlab.model.distributions.truncated import Truncated  # which itself takes SciPy's families

    family: Any = frozen.dist
    names = [name.strip() for name in family.shapes.split(",")] if family.shapes else []
    given = {"loc": 0.0, "scale": 1.0, **dict(zip([*names, "loc", "scale"], frozen.args)), **frozen.kwds}
    wrapped = SciPyFamily(family, [given[name] for name in names], given["loc"], given["scale"])
    shapes, loc, scale = wrapped.shapes, wrapped.loc, wrapped.scale
    name = family.name if type(getattr(stats, family.name, None)) is type(frozen.dist) else None
    if name in _ANYWHERE:
        return _ANYWHERE[name](*shapes, loc, scale)
    if name == "vonmises":  # SciPy repeats its density along the whole line
        return SciPyFamily(stats.vonmises_line, shapes, loc, scale)
    if name == "truncnorm":
        return Truncated(Normal(loc, scale), *(_shifted(end, loc, scale) for end in shapes))
    if _is(loc, 0) and name in _FROM_ZERO:
        return _FROM_ZERO[name](*shapes, scale)
    if _is(loc, 0) and _is(scale, 1) and name == "beta":
        return Beta(*shapes)
    return wrapped


def _is(parameter: Array, value: float) -> bool:
    return not is_symbolic(parameter) and np.shape(parameter) == () and parameter == value


def _shifted(end: Array, loc: Array, scale: Array) -> Array:
    return end if not is_symbolic(end) and np.isinf(end).all() else loc + scale * end
