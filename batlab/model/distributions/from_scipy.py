"""SciPy's distributions as BATLab's: by a twin of our own where there is one, otherwise wrapped."""

import importlib
import pkgutil
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from batlab.compiler import tracing
from batlab.errors import ModelError
from batlab.model.distributions.base import Distribution, brief
from batlab.model.distributions.formulas import Array, is_symbolic, shape_of

_TWINS: dict[str, tuple[Callable[..., Distribution], dict[str, float]]] = {}


def scipy_twin(name: str, build: Callable[..., Distribution], **only_with: float) -> None:
    """Declare, in a distribution's own file, that it stands in for SciPy's family or class of this name.

    For a family, `build` gets the shape parameters, `loc` and `scale`, less those that `only_with` requires
    to have one value. For a class, such as "dirichlet_frozen", it gets the instance.
    """
    _TWINS[name] = build, only_with


@cache
def _load_twins() -> None:
    """Import every file of this folder, so that a twin is found whatever the user has imported."""
    for module in pkgutil.iter_modules([str(Path(__file__).parent)], f"{__package__}."):
        importlib.import_module(module.name)


class SciPyFamily(Distribution):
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
        low, high = (shifted(end, self.loc, self.scale) for end in self.family._get_support(*self.shapes))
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


class RandomVariable(Distribution):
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
    _load_twins()
    generic = (stats.rv_continuous, stats.rv_discrete)
    if isinstance(thing, generic):
        if thing.numargs or getattr(stats, thing.name, None) is thing:
            raise ModelError(f"Give scipy.stats.{thing.name} its parameters: stats.{thing.name}(...).")
        return SciPyFamily(thing, [], 0.0, 1.0)
    if hasattr(thing, "kwds") and isinstance(getattr(thing, "dist", None), generic):
        return _from_frozen(thing, stats)
    kind = type(thing).__name__
    if kind in _TWINS and type(thing).__module__.startswith("scipy."):
        return _TWINS[kind][0](thing)
    if hasattr(type(thing), "iccdf"):
        return RandomVariable(thing)
    if hasattr(type(thing), "logpdf") or hasattr(type(thing), "logpmf"):
        raise ModelError(
            f"A {kind} cannot be a prior. Give its parameters a wide Uniform or Normal prior, and add its "
            "logpdf to the likelihood."
        )
    return None


def require_distribution(thing: Any, user: str) -> Distribution:
    if (distribution := as_distribution(thing)) is None:
        raise ModelError(f"{user} needs distributions, such as Normal(0, 1), not {thing!r}.")
    if distribution._physical_unit:
        raise ModelError(
            f"{user} cannot keep the unit {distribution._physical_unit} of {thing!r}. Give plain numbers."
        )
    return distribution


def _from_frozen(frozen: Any, stats: Any) -> Distribution:
    family: Any = frozen.dist
    names = [name.strip() for name in family.shapes.split(",")] if family.shapes else []
    given = {"loc": 0.0, "scale": 1.0, **dict(zip([*names, "loc", "scale"], frozen.args)), **frozen.kwds}
    wrapped = SciPyFamily(family, [given[name] for name in names], given["loc"], given["scale"])
    name = family.name if type(getattr(stats, family.name, None)) is type(frozen.dist) else None
    if name == "vonmises":  # SciPy repeats its density along the whole line
        return SciPyFamily(stats.vonmises_line, wrapped.shapes, wrapped.loc, wrapped.scale)
    if name in _TWINS:
        (build, only_with), place = _TWINS[name], {"loc": wrapped.loc, "scale": wrapped.scale}
        if all(_is(place.pop(key), value) for key, value in only_with.items()):
            return build(*wrapped.shapes, *place.values())
    return wrapped


def _is(parameter: Array, value: float) -> bool:
    return not is_symbolic(parameter) and np.shape(parameter) == () and parameter == value


def shifted(end: Array, loc: Array, scale: Array) -> Array:
    return end if not is_symbolic(end) and np.isinf(end).all() else loc + scale * end
