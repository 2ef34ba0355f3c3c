"""A prior's entries in the order of their dependence, with their shapes and places in flat vectors."""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np

from batlab.errors import ModelError
from batlab.model.calling import Call, Prepare, unchanged
from batlab.model.distributions.base import Distribution, brief, evaluating, stack
from batlab.model.distributions.formulas import Array, numeric, shape_of
from batlab.model.distributions.from_scipy import as_distribution
from batlab.model.distributions.location_scale import LocationScale
from batlab.model.layout import Entry, Layout, consecutive
from batlab.model.names import suggest

Visit = Callable[[str, Distribution], Array]


@contextmanager
def running_model() -> Iterator[None]:
    """Inside, floating-point trouble and invalid parameters give NaN silently, as in compiled code."""
    token = evaluating.set(True)
    try:
        with np.errstate(all="ignore"):
            yield
    finally:
        evaluating.reset(token)


class Hierarchy:
    """Walks the entries, parents first.

    Attributes
    ----------
    distributions : dict
        Each free entry's distribution, a hierarchical one at one typical point.
    z_slices, x_slices : dict
        Where each free entry lies in the unbounded vector, and in the vector of free values.
    """

    def __init__(self, entries: dict[str, Any], order: tuple[str, ...]) -> None:
        self.entries, self.order = entries, order
        self.distributions: dict[str, Distribution] = {}
        self.has_functions = any(isinstance(item, Call) for item in entries.values())
        self._laid_out = False
        with running_model():
            point = self.walk(self._typical_value)
        self.layout = Layout(tuple(self._describe(name, point[name]) for name in entries))
        self._laid_out = True
        self.free = tuple(name for name in entries if name in self.distributions)
        self.z_slices = consecutive({name: self.distributions[name]._z_shape for name in self.free})
        self.x_slices = consecutive({name: self.distributions[name].shape for name in self.free})
        self.dimension = sum(part.stop - part.start for part in self.z_slices.values())
        if twice := [name for name, count in Counter(self.layout.names).items() if count > 1]:
            raise ModelError(f"{twice[0]!r} names both an entry and an element of an array. Rename one.")

    def _typical_value(self, name: str, distribution: Distribution) -> Array:
        if 0 in distribution.shape:
            raise ModelError(f"The entry {name!r} has no elements: its shape is {distribution.shape}.")
        self.distributions[name] = distribution
        if distribution._discrete:
            return distribution._forward(distribution._z_quantile(np.full(distribution.shape, 0.6))).value
        return distribution._forward(np.full(distribution._z_shape, 0.1)[()]).value

    def _describe(self, name: str, value: Array) -> Entry:
        distribution = self.distributions.get(name)
        if distribution is None:
            is_derived = isinstance(self.entries[name], Call)
            return Entry(name, shape_of(value), "derived" if is_derived else "fixed")
        period = None
        if distribution._circular:
            low, high = (np.unique(end) for end in distribution._support)
            if not distribution._fixed or len(low) > 1 or len(high) > 1:
                raise ModelError(f"The Periodic entry {name!r} needs one fixed low and one fixed high.")
            period = (float(low[0]), float(high[0]))
        return Entry(name, distribution.shape, "free", period, distribution._simplex)

    def by_coordinate(self, flag: str) -> np.ndarray:
        """For each unbounded coordinate, this attribute of its distribution."""
        flags = [getattr(self.distributions[name], flag) for name in self.free]
        return np.repeat(flags, [part.stop - part.start for part in self.z_slices.values()])

    @property
    def centred(self) -> dict[str, tuple[int, ...]]:
        """The shapes of the hierarchical location-scale entries, which can be partly centred."""
        found = ((name, self.distributions[name]) for name in self.free)
        return {name: d.shape for name, d in found if isinstance(d, LocationScale) and not d._fixed}

    @cached_property
    def stacks(self) -> list[tuple[list[str], Distribution]]:
        """Scalar entries of one family as a vector, which compiles and runs faster than they do apart."""
        families = defaultdict(list)
        for name, distribution in self.distributions.items():
            if distribution._stacks and distribution._fixed and not distribution.shape:
                low, high = distribution._support
                families[type(distribution), low < 0, high > 0].append(name)
        groups = [names for names in families.values() if len(names) > 1]
        return [(names, stack([self.distributions[name] for name in names])) for names in groups]

    def only_reported(self, used: Collection[str] = ()) -> frozenset[str]:
        """The derived entries that neither a free entry nor one of `used` depends on."""
        needed = {*used, *self.free}
        for name in reversed(self.order):
            if name in needed and isinstance(item := self.entries[name], Call):
                needed.update(item.entries)
        return frozenset(name for name, item in self.entries.items() if isinstance(item, Call)) - needed

    def walk(self, visit: Visit, prepare: Prepare = unchanged, skip: Collection[str] = ()) -> dict[str, Any]:
        """The entries' values, in the order written; `visit` gives the free ones theirs."""
        point: dict[str, Any] = {}
        for name in self.order:
            item = self.entries[name]
            if name in skip:
                continue
            if isinstance(item, Call):
                item = self._resolve(name, item, point, prepare)
            point[name] = visit(name, item) if isinstance(item, Distribution) else item
        return {name: point[name] for name in self.entries if name in point}

    def _resolve(self, name: str, call: Call, point: dict[str, Any], prepare: Prepare) -> Any:
        try:
            result = call(point, (), prepare)
        except Exception as error:
            error.add_note(f"This came from the prior's function for {name!r}.")
            raise
        distribution = as_distribution(result)
        parts = result if isinstance(result, list | tuple) else [result]
        if distribution is None and any(
            part is None or isinstance(part, str | dict | Distribution) or callable(part) for part in parts
        ):
            raise ModelError(
                f"The function for {name!r} returned {result!r}, not one distribution or a value."
            )
        item = numeric(result) if distribution is None else distribution._as_conditional()
        if self._laid_out:
            known = self.layout.column_entries[self.layout.slices[name].start]
            if shape_of(item) != known.shape or (distribution is None) != (known.role == "derived"):
                raise ModelError(
                    f"The function for {name!r} must return the same kind of thing, of one shape, every time."
                )
        return item

    def point(self, columns: np.ndarray) -> dict[str, Any]:
        """One row of the layout as the likelihood sees it: fixed entries keep their type."""
        point = {}
        for entry, part in zip(self.layout.entries, self.layout.slices.values()):
            if entry.role == "fixed":
                point[entry.name] = self.entries[entry.name]
            else:
                point[entry.name] = columns[part].reshape(entry.shape) if entry.shape else columns[part.start]
        return point

    def free_vector(self, point: Mapping[str, Any]) -> np.ndarray:
        """The free values of a user's point, whose arrays may also come element by element."""
        if not hasattr(point, "keys"):
            raise ModelError(f"A point is a dict of values by name, such as {{'{self.order[0]}': 1.0}}.")
        given = dict(point)
        for name, value in given.items():
            if name not in self.entries and name not in self.layout.names:
                advice = suggest(name, self.entries)
                raise ModelError(f"The point has {name!r}, which the prior lacks. {advice}")
            fixed = self.entries.get(name)
            if isinstance(fixed, int | float | np.ndarray) and not np.allclose(value, fixed, 1e-9, 0):
                raise ModelError(f"The prior fixes {name!r} at {brief(fixed)}, but the point has {value}.")
        free = (entry for entry in self.layout.entries if entry.role == "free")
        return np.concatenate([np.empty(0), *(_read_entry(entry, given) for entry in free)])


def _read_entry(entry: Entry, given: dict[str, Any]) -> np.ndarray:
    if entry.name not in given:
        if not all(name in given for name in entry.flat_names):
            raise ModelError(f"The point has no value for {entry.name!r}.")
        return np.array([given[name] for name in entry.flat_names], dtype=float)
    value = np.asarray(given[entry.name])
    if value.dtype.kind not in "biuf":
        raise ModelError(f"The point gives {entry.name!r} the value {given[entry.name]!r}, not real numbers.")
    if value.shape not in ((), entry.shape):
        raise ModelError(f"{entry.name!r} has shape {entry.shape}, but the point gives it {value.shape}.")
    return np.full(entry.shape, value, dtype=float).ravel()


def take(vector: Array, part: slice, shape: tuple[int, ...]) -> Array:
    return vector[part].reshape(shape) if shape else vector[part.start]


def describe(point: Mapping[str, Any]) -> str:
    """A point as "a=1.2, b=[...]", with the digits needed to reproduce it."""
    return ", ".join(f"{name}={_digits(value)}" for name, value in point.items())


def invalid_draw(where: str) -> ModelError:
    return ModelError(
        f"A function of the prior gives a distribution with invalid parameters at {where}, so there is "
        "nothing to draw from. Restrict the entries that it takes, for example with Truncated."
    )


def _digits(value: Any) -> str:
    text = np.array2string(np.array(value), threshold=20, separator=", ", formatter={"all": "{:.10g}".format})
    return " ".join(text.split())
