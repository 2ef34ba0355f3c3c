"""The univariate families of ``scipy.stats``.

Each family's formula is traced from the methods of its class (``_logpdf``, ``_cdf``, ``_argcheck``...), so
every family written in NumPy and ``scipy.special`` works, the user's own included. The handling of location,
scale, support and bad arguments is written here without branches.
"""

import functools
from typing import Any

import numpy as np
from scipy import stats

from batlab.compiler.ir.graph import walk

from ....values import (
    RULES,
    Frozen,
    Operand,
    Symbolic,
    as_array,
    continuous,
    dispatch,
    guard_any,
    lift,
    refuse,
    rule,
)

# For each cumulative function: its value below the support, and above it.
_TAILS = {"cdf": (0.0, 1.0), "sf": (1.0, 0.0), "logcdf": (-np.inf, 0.0), "logsf": (0.0, -np.inf)}


class _Member:
    """One member of a family. Where its arguments are invalid its scale is NaN, and so is every result."""

    def __init__(self, family: Any, args: tuple, kwds: dict) -> None:
        shapes, loc, scale = family._parse_args(*args, **kwds)
        self.family, self.shapes, self.loc = family, [as_array(x) for x in shapes], as_array(loc)
        valid = as_array(scale) > 0
        valid = valid & (self.hook("argcheck") != 0) if shapes else valid
        self.scale = np.where(valid, as_array(scale), np.nan)
        self.low, self.high = self.hook("get_support")

    def hook(self, name: str, *values: Any) -> Any:
        return dispatch(getattr(self.family, f"_{name}"), *values, *self.shapes)

    def at(self, name: str, z: Any) -> Any:
        """A method at standardised points. A formula in pieces may lose a NaN, which is put back."""
        result = self.hook(name, z)
        if isinstance(result, Symbolic):
            given = [x.node.key for x in (z, *self.shapes) if isinstance(x, Symbolic)]
            if not any(node.op == "where" for node in walk([result.node], given)):
                return result
        return _replaced(np.isnan(z), np.nan, result)

    def beyond(self, offset: Any, *, strictly: bool) -> tuple[Any, Any]:
        """Whether ``x - loc`` is below the support, and whether above; False for an end that it lacks."""

        def past(end: Any, compare: np.ufunc) -> Any:
            if not isinstance(end, Operand) and strictly and np.all(np.isinf(end)):
                return False
            if not isinstance(end, Operand) and np.all(end == 0):
                return compare(offset, 0)  # often known now, which keeps the graph smooth
            return compare(offset / self.scale, end)

        if strictly:
            return past(self.low, np.less), past(self.high, np.greater)
        return past(self.low, np.less_equal), past(self.high, np.greater_equal)


def _replaced(condition: Any, value: Any, result: Any) -> Any:
    if not isinstance(condition, Operand) and not np.any(condition):
        return result
    return np.where(condition, value, result)


def _density(name: str, family: Any, x: Any, *args: Any, **kwds: Any) -> Any:
    member = _Member(family, args, kwds)
    offset = as_array(x) - member.loc
    result = member.at(name, offset / member.scale)
    is_open = type(family)._support_mask is stats.rv_continuous._open_support_mask
    for outside in member.beyond(offset, strictly=not is_open):
        # A truncated family's window is almost always fixed, although its standardised ends move.
        outside = continuous(outside) if family.name.startswith("trunc") else outside
        result = _replaced(outside, 0.0 if name == "pdf" else -np.inf, result)
    return result / member.scale if name == "pdf" else result - np.log(member.scale)


def _cumulative(name: str, family: Any, x: Any, *args: Any, **kwds: Any) -> Any:
    member = _Member(family, args, kwds)
    offset = as_array(x) - member.loc
    result = member.at(name, offset / member.scale)
    guard_any(lift(np.any(np.isinf(member.scale))))  # the sign of the offset would not tell the side
    for outside, value in zip(member.beyond(offset, strictly=False), _TAILS[name]):
        result = _replaced(continuous(outside), value, result)
    return result + 0 * np.minimum(member.scale, 1.0)


def _quantile(name: str, family: Any, q: Any, *args: Any, **kwds: Any) -> Any:
    member, level = _Member(family, args, kwds), as_array(q)
    inside = level if isinstance(level, Operand) else np.where((level > 0) & (level < 1), level, 0.5)
    result = member.hook(name, inside)
    for edge, end in zip((0, 1) if name == "ppf" else (1, 0), (member.low, member.high)):
        result = _replaced(continuous(level == edge), end, result)
    return _replaced(~((level >= 0) & (level <= 1)), np.nan, result) * member.scale + member.loc


def _mass(name: str, family: Any, k: Any, *args: Any, **kwds: Any) -> Any:
    member = _Member(family, args, kwds)
    count = as_array(k) - member.loc
    result, nothing = member.hook(name, count), 0.0 if name == "pmf" else -np.inf
    result = _replaced((np.floor(count) < count) | (count < member.low), nothing, result)
    return _replaced(count > member.high, nothing, result) + 0 * member.scale


def _cumulative_mass(name: str, family: Any, k: Any, *args: Any, **kwds: Any) -> Any:
    member = _Member(family, args, kwds)
    count, (below, above) = as_array(k) - member.loc, _TAILS[name]
    result = _replaced(count < member.low, below, member.hook(name, count))
    if name == "logcdf":  # SciPy gives 0 above the support even for invalid arguments
        return _replaced(count >= member.high, above, result + 0 * member.scale)
    return _replaced(count >= member.high, above, result) + 0 * member.scale


@rule(stats.rv_continuous.support)
def support(family: Any, *args: Any, **kwds: Any) -> tuple:
    member = _Member(family, args, kwds)
    return member.low * member.scale + member.loc, member.high * member.scale + member.loc


def _moment(order: int, family: Any, *args: Any, **kwds: Any) -> Any:
    member = _Member(family, args, kwds)
    standard = member.hook("stats")[order - 1]
    if standard is None:
        raise refuse(f"the moments of scipy.stats.{family.name} cannot be traced")
    if order == 1:
        return standard * member.scale + member.loc
    return np.where(np.isnan(member.loc), np.nan, standard * member.scale**2)


for _kind, _names, _function in (
    (stats.rv_continuous, ("pdf", "logpdf"), _density),
    (stats.rv_continuous, _TAILS, _cumulative),
    (stats.rv_continuous, ("ppf", "isf"), _quantile),
    (stats.rv_discrete, ("pmf", "logpmf"), _mass),
    (stats.rv_discrete, _TAILS, _cumulative_mass),
):
    RULES.update({getattr(_kind, name): functools.partial(_function, name) for name in _names})
RULES |= {
    stats.rv_continuous.__call__: Frozen,
    stats.rv_continuous.freeze: Frozen,
    stats.rv_continuous.mean: functools.partial(_moment, 1),
    stats.rv_continuous.var: functools.partial(_moment, 2),
    stats.rv_continuous.std: lambda *args, **kwds: np.sqrt(_moment(2, *args, **kwds)),
    stats.Normal: lambda *, mu=0.0, sigma=1.0: Frozen(stats.norm, mu, sigma),
}
