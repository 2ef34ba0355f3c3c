"""What every distribution offers to users, and to the prior that maps it to unbounded space."""

import copy
import html
from collections.abc import Callable
from contextvars import ContextVar
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from batlab.compiler.tracing import Selection
from batlab.errors import ModelError
from batlab.model.distributions.bijections import Standardised, WholeNumbers
from batlab.model.distributions.formulas import Array, is_symbolic, numeric, open_unit, shape_of
from batlab.model.point import Point
from batlab.model.units import PLAIN, differing_units, dimensionless, shared_unit, split_unit
from batlab.seeds import generator, resolve_seed

Shape = int | tuple[int, ...] | None
_ONE_SIGMA = 0.15865525393145707  # the normal distribution's mass below -1

# True while BATLab runs the user's functions. A sampler may then try any value, so an invalid
# parameter gives NaN, as it does in compiled code, where otherwise it raises at once.
evaluating: ContextVar[bool] = ContextVar("evaluating", default=False)


class Mapped(NamedTuple):
    """A point z of unbounded space, seen through a distribution's bijection.

    The two logarithms broadcast to the distribution's `_batch_shape`.
    """

    value: Array
    log_density: Array  # of z
    log_jacobian: Array  # log |d value / dz|


class Distribution:
    """A probability distribution, for use in a prior, in a likelihood or as a target of its own.

    A subclass gives `_logpdf`, `_support` and `_quantile`, and `_tails` so that it can be truncated. In place
    of `_quantile` it may bring its own bijection: `_forward`, `_inverse` and `_z_quantile`.

    Attributes
    ----------
    shape : tuple of int
        The shape of one draw.
    """

    shape: tuple[int, ...] = ()
    _parameters: tuple[str, ...] = ()  # the attributes that the repr shows
    _event_ndim = 0  # trailing axes that `logpdf` treats as one outcome
    _discrete = False
    _proper = True  # it integrates to one
    _simplex = False
    _circular = False
    _standard_z = False  # z has the same distribution whatever the parameters
    _elementwise = True  # parameters may gain a leading axis of draws
    _guards_itself = False  # `_logpdf` gives NaN for invalid parameters without a check
    _stacks = False  # `_parameters` are all its state, so several scalars can be one vector
    _fixed = True  # no parameter depends on another entry of the prior
    _valid: Array = True
    _in_units: tuple[str, ...] = ()  # the parameters that may have a physical unit: that of the values
    _physical_unit: str | None = None

    def logpdf(self, x: Any) -> Array:
        """The logarithm of the density at `x`, with every constant; -inf outside the support.

        Like SciPy's, it is element-wise and broadcasts: sum it for a likelihood. Masked values give 0.
        """
        if isinstance(x, Point) and not self._event_ndim:
            x = x.__each__()
        if isinstance(x, Selection) and not self.shape:  # data[mask], with a mask from the parameters
            return Selection(self.logpdf(x.rows), x.mask)
        if type(x) not in PLAIN or self._physical_unit:
            x = self._numbers_of(x)
        with np.errstate(all="ignore"):
            result = self._logpdf(numeric(x))
            result = result if self._guards_itself else self._guard(result)
        if isinstance(x, np.ma.MaskedArray):
            events = tuple(range(-self._event_ndim, 0))
            result = np.where(np.ma.getmaskarray(x).any(axis=events), 0.0, result)
        return result if is_symbolic(result) else np.asarray(result)[()]

    def logpmf(self, k: Any) -> Array:
        """For a distribution of counts, the logarithm of the probability of `k`: the same as `logpdf`."""
        if not self._discrete:
            raise ModelError(f"{self!r} is continuous. Use logpdf.")
        return self.logpdf(k)

    def pdf(self, x: Any) -> Array:
        """The density at `x`."""
        return np.exp(self.logpdf(x))

    def sample(self, n: Shape = None, seed: int | np.random.Generator | None = None) -> np.ndarray:
        """Independent draws, as an array of shape ``(n, *shape)``; without `n`, a single draw."""
        with np.errstate(all="ignore"):
            return np.asarray(self._draw(as_generator(seed), as_shape(n, "n")))[()]

    def __repr__(self) -> str:
        parts = [f"{name}={brief(getattr(self, name))}" for name in self._parameters]
        if self.shape:
            parts.append(f"shape={self.shape[0] if len(self.shape) == 1 else self.shape}")
        return f"{type(self).__name__}({', '.join(parts)})"

    def _repr_html_(self) -> str:
        return f"<code>{html.escape(repr(self))}</code>"

    @property
    def _support(self) -> tuple[Array, Array]:
        return -np.inf, np.inf

    @property
    def _batch_shape(self) -> tuple[int, ...]:
        return self.shape[: len(self.shape) - self._event_ndim]

    @property
    def _z_shape(self) -> tuple[int, ...]:
        return (*self.shape[:-1], self.shape[-1] - 1) if self._simplex else self.shape

    def _numbers_of(self, data: Any) -> Any:
        """Plain numbers are taken to be in the parameters' unit, except as counts."""
        numbers, unit = split_unit(data)
        if unit != self._physical_unit and (unit or self._discrete):
            name = type(self).__name__
            raise differing_units(f"The value given to {name}", unit, f"the {name}", self._physical_unit)
        return numbers

    def _logpdf(self, x: Array) -> Array:
        raise NotImplementedError

    def _quantile(self, u: np.ndarray) -> np.ndarray:
        """Draws from uniform numbers; for a univariate family, the inverse of `_tails`' first value."""
        return self._forward(self._z_quantile(u)).value

    def _upper_quantile(self, u: np.ndarray) -> np.ndarray:
        """The value with mass `u` above it."""
        return self._quantile(1 - u)

    def _tails(self, x: Array) -> tuple[Array, Array]:
        """The masses below and above `x`, which lies in the support; each is accurate where it is small."""
        raise NotImplementedError

    def _typical(self) -> tuple[Array, Array]:
        """A central value and a width, roughly."""
        low, middle, high = (self._quantile(np.array(u)) for u in (_ONE_SIGMA, 0.5, 1 - _ONE_SIGMA))
        return middle, (high - low) / 2

    def _log_mass(self, low: Array | None, high: Array | None) -> Array:
        """The logarithm of the mass between two points of the support; None is no limit."""
        if low is None:
            return 0.0 if high is None else np.log(self._tails(high)[0])
        below, above = self._tails(low)
        if high is None:
            return np.log(above)
        end_below, end_above = self._tails(high)
        # Two equal differences, each weighted by how little it cancels; a branch would not be smooth.
        return np.log((end_below - below) * above + (above - end_above) * below)

    def _quantile_between(self, u: np.ndarray, low: Array | None, high: Array | None) -> np.ndarray:
        mass = np.exp(self._log_mass(low, high))
        below = u * mass + (0.0 if low is None else self._tails(low)[0])
        above = (1 - u) * mass + (0.0 if high is None else self._tails(high)[1])
        return np.where(below < above, self._quantile(below), self._upper_quantile(above))

    def _bijection(self) -> Standardised | WholeNumbers:
        if self._discrete:
            return WholeNumbers()
        return self._fixed_bijection if self._fixed else Standardised(*self._support, *self._typical(), False)

    @cached_property
    def _fixed_bijection(self) -> Standardised:
        return Standardised(*self._support, *self._typical(), True)

    def _forward(self, z: Array) -> Mapped:
        """The bijection from unbounded space, where z has a spread of about one."""
        x, log_jacobian = self._bijection().forward(z)
        if self._event_ndim:
            log_jacobian = np.sum(log_jacobian, axis=-1)
        log_density = self._logpdf(x)
        # Rounding can land on a pole of the density, where there is no mass.
        return Mapped(x, np.where(log_density == np.inf, -np.inf, log_density) + log_jacobian, log_jacobian)

    def _inverse(self, x: Array) -> Array:
        return self._bijection().inverse(x)

    def _z_quantile(self, u: np.ndarray) -> np.ndarray:
        """The map that turns uniform numbers of shape ``(..., *_z_shape)`` into draws of z."""
        return self._inverse(self._quantile(u))

    def _draw(self, rng: np.random.Generator, size: tuple[int, ...]) -> np.ndarray:
        return self._forward(self._z_quantile(open_unit(rng.random((*size, *self._z_shape))))).value

    def _set(self, shape: Shape, *, infinite: bool = False, **parameters: Any) -> None:
        """Store parameters that broadcast against each other and against `shape`."""
        if not PLAIN.issuperset(map(type, parameters.values())):
            measured = {name: parameters[name] for name in self._in_units}
            numbers, self._physical_unit = shared_unit(measured, type(self).__name__)
            parameters |= numbers
        arrays = {name: self._read(name, value, infinite) for name, value in parameters.items()}
        vars(self).update(arrays)
        self._set_shape(shape, *map(shape_of, arrays.values()))

    def _read(self, name: str, value: Any, infinite: bool = False) -> Array:
        label = f"{type(self).__name__}'s {name}"
        if isinstance(value, Point):
            value = +value  # the whole point, mistaken for a number, raises its own error
        if value is None or isinstance(value, Distribution | str) or callable(value):
            raise ModelError(
                f"{label} must be a number or an array, not {value!r}. To make it depend on another "
                "parameter, write a function in the Prior, such as theta=lambda mu: Normal(mu, 1)."
            )
        array = numeric(dimensionless(value, label))
        if evaluating.get() or is_symbolic(array):
            return array
        if np.any(np.isnan(array) if infinite else ~np.isfinite(array)):
            raise ModelError(f"{label} must be finite, not {brief(array)}.")
        return array.copy()

    def _set_shape(self, shape: Shape, *needed: tuple[int, ...]) -> None:
        wanted = as_shape(shape, "shape")
        try:
            self.shape = np.broadcast_shapes(wanted, *needed) if any(needed) else wanted
        except ValueError:
            fits = False
        else:
            fits = shape is None or self.shape == wanted
        if not fits:
            asked = "each other" if shape is None else f"shape={wanted}"
            shapes = ", ".join(map(str, needed))
            raise ModelError(f"{type(self).__name__}'s parameters, of shapes {shapes}, do not fit {asked}.")

    def _require(self, condition: Array, rule: str) -> None:
        if not is_symbolic(condition):
            if condition is True or condition.all():
                return
            if not evaluating.get():
                raise ModelError(f"{self!r} is not a distribution: {rule}.")
        self._valid = condition if self._valid is True else np.logical_and(self._valid, condition)

    def _require_positive(self, *names: str) -> None:
        for name in names:
            self._require(getattr(self, name) > 0, f"{name} must be positive")

    def _guard(self, log_density: Array) -> Array:
        return log_density if self._valid is True else np.where(self._valid, log_density, np.nan)

    def _as_conditional(self) -> Self:
        """A copy whose bijection has one form whatever the parameters' values, known or symbolic."""
        twin = copy.copy(self)
        twin._fixed = False
        return twin

    def _replace_symbols(self, replace: Callable[[Array], Array]) -> Self:
        """A copy with `replace` applied to each symbolic parameter, in nested distributions too."""

        def visit(item: Any) -> Any:
            if isinstance(item, Distribution):
                return item._replace_symbols(replace)
            if isinstance(item, list):
                return [visit(element) for element in item]
            return replace(item) if is_symbolic(item) else item

        twin = copy.copy(self)
        vars(twin).update({name: visit(item) for name, item in vars(self).items() if name != "_valid"})
        return twin


def stack(distributions: list[Distribution]) -> Distribution:
    """Scalar distributions of one family as a single vector."""
    twin = copy.copy(distributions[0])
    for name in twin._parameters:
        setattr(twin, name, np.array([getattr(distribution, name) for distribution in distributions]))
    twin.shape = (len(distributions),)
    return twin


def as_shape(shape: Shape, label: str) -> tuple[int, ...]:
    if shape is None:
        return ()
    sizes = tuple(shape) if isinstance(shape, tuple | list) else (shape,)
    if not all(isinstance(size, int | np.integer) and size >= 0 for size in sizes):
        raise ModelError(f"{label} must be a whole number, or a tuple of them, not {shape!r}.")
    return tuple(map(int, sizes))


def as_generator(seed: int | np.random.Generator | None) -> np.random.Generator:
    return seed if isinstance(seed, np.random.Generator) else generator(resolve_seed(seed), "sample")


def brief(value: Any) -> str:
    """A short text for a parameter's value."""
    if is_symbolic(value):
        return "..."
    if isinstance(value, list):
        return f"[{', '.join(map(brief, value))}]"
    if not isinstance(value, float | np.ndarray):
        return repr(value)
    if np.size(value) > 8:
        return f"<array of shape {np.shape(value)}>"
    return brief(list(np.asarray(value))) if np.ndim(value) else f"{value:.12g}"
