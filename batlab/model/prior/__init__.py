"""The prior: named entries that are free, fixed, hierarchical or derived."""

import graphlib
from collections.abc import Iterator, KeysView, Mapping
from typing import Any

import numpy as np

from batlab.errors import ModelError
from batlab.model.calling import Call, match
from batlab.model.distributions.base import as_generator, as_shape
from batlab.model.distributions.formulas import open_unit
from batlab.model.distributions.from_scipy import as_distribution
from batlab.model.names import check_name
from batlab.model.prior.code import Cache
from batlab.model.prior.display import prior_html, prior_text
from batlab.model.prior.frozen import EditDetector, FrozenPrior
from batlab.model.prior.hierarchy import Hierarchy, describe, invalid_draw
from batlab.model.prior.spaces import UnboundedSpace, UserSpace
from batlab.model.prior.unbounded import UnboundedPrior
from batlab.model.units import split_unit


class Prior:
    """The joint prior of a model's parameters, in the order written.

    Parameters
    ----------
    *mappings : mapping, Prior or the result of ``Samples.as_prior``
        Entries by name, for names that are no Python identifiers or to build on another prior.
    **entries
        Each is a distribution, a frozen `scipy.stats` distribution, a number or array (fixed), or a
        function of other entries by name. The function returns a distribution (hierarchical) or a value
        (derived). A keyword replaces an entry of the same name in `mappings`.

    Examples
    --------
    >>> prior = Prior(mu=Normal(0, 5), tau=HalfCauchy(5), theta=lambda mu, tau: Normal(mu, tau, shape=8))
    """

    def __init__(self, /, *mappings: Any, **entries: Any) -> None:
        self._given: dict[str, Any] = {}
        for mapping in mappings:
            if not hasattr(mapping, "keys"):
                raise ModelError(f"Name each entry of a Prior, as in Prior(x=...); {mapping!r} has no name.")
            if twice := [name for name in mapping.keys() if name in self._given]:  # noqa: SIM118
                raise ModelError(f"Two of the mappings given to Prior have an entry {twice[0]!r}.")
            self._given.update(mapping)
        self._given.update(entries)
        if not self._given:
            raise ModelError("A Prior needs at least one entry, such as Prior(x=Normal(0, 1)).")
        for name in self._given:
            check_name(name)
        self._entries = {name: self._classify(name, value) for name, value in self._given.items()}
        self._order, self._cache = self._parents_first(), Cache()
        if any("[" in name for name in self._given):
            self._hierarchy()  # raises if an array's element has the name of another entry

    def _classify(self, name: str, value: Any) -> Any:
        if isinstance(value, Call):
            if missing := [parent for parent in value.entries if parent not in self._given]:
                raise ModelError(f"{name!r} was fitted together with {missing[0]!r}, which this Prior lacks.")
            return value
        if (distribution := as_distribution(value)) is not None:
            return distribution
        if isinstance(value, type):
            raise ModelError(
                f"The entry {name!r} is the class {value.__name__}. Call it with its parameters."
            )
        if callable(value):
            others = [other for other in self._given if other != name]
            return match(value, others, f"The function for {name!r}", allow_whole=False)
        return _fixed(name, value)

    def _parents_first(self) -> tuple[str, ...]:
        parents = {
            name: item.entries if isinstance(item, Call) else () for name, item in self._entries.items()
        }
        try:
            return tuple(graphlib.TopologicalSorter(parents).static_order())
        except graphlib.CycleError as error:
            circle = " -> ".join(error.args[1])
            raise ModelError(f"Entries of the prior depend on each other in a circle: {circle}.") from None

    def _hierarchy(self) -> Hierarchy:
        return Hierarchy(self._entries, self._order)

    def logpdf(self, point: Mapping[str, Any]) -> float:
        """The log-density at `point`, which maps the names of the free entries to values."""
        hierarchy = self._hierarchy()
        return float(UserSpace(hierarchy).evaluate(hierarchy.free_vector(point)).log_prior)

    def sample(
        self, n: int | None = None, seed: int | np.random.Generator | None = None
    ) -> dict[str, np.ndarray]:
        """Independent draws of every entry, as arrays of shape ``(n, ...)``; without `n`, one point."""
        rng = as_generator(seed)
        if n is None:
            space = UnboundedSpace(self._hierarchy())
            point, log_base, _ = space.evaluate(space.quantile(open_unit(rng.random(space.size))))
            if np.isnan(log_base):
                raise invalid_draw(describe(point))
            return point
        (count,), (edits, prior) = as_shape(n, "n"), self._cache.get("unbounded", (None, None))
        if not (edits and edits.sees_all and edits.unchanged()):
            prior = UnboundedPrior(FrozenPrior(self._entries, self._order))
            self._cache["unbounded"] = EditDetector(self._entries.values()), prior
        prior.require_valid(z := prior.sample_prior(count, rng))
        values, layout = prior.to_user(z)[0], prior.layout
        return {e.name: values[:, layout.slices[e.name]].reshape(count, *e.shape) for e in layout.entries}

    def keys(self) -> KeysView[str]:
        """The names of the entries."""
        return self._given.keys()

    def __getitem__(self, name: str) -> Any:
        return self._given[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._given)

    def __len__(self) -> int:
        return len(self._given)

    def __repr__(self) -> str:
        return prior_text(self._entries, self._order)

    def _repr_html_(self) -> str:
        return prior_html(self._entries, self._order)


def as_prior(thing: Any) -> Prior:
    """A Prior as it is; a mapping as its entries; a lone distribution as the entry "x"."""
    if isinstance(thing, Prior):
        return thing
    if hasattr(thing, "keys"):
        return Prior(thing)
    if (distribution := as_distribution(thing)) is not None:
        return Prior(x=distribution)
    raise ModelError(f"Expected a Prior, such as Prior(x=Normal(0, 1)), or a distribution, not {thing!r}.")


def _fixed(name: str, value: Any) -> Any:
    if isinstance(value, tuple) and len(value) == 2 and all(np.isscalar(end) for end in value):
        raise ModelError(
            f"The entry {name!r} is the pair {value!r}. Write Uniform{value!r} for a range, or a list for "
            "two fixed numbers."
        )
    numbers = split_unit(value)[0]
    try:
        array = np.array(numbers)
    except ValueError:
        array = np.array(None)
    if array.dtype.kind not in "biuf" or np.isnan(array).any():
        raise ModelError(
            f"The entry {name!r} is {value!r}. An entry must be a distribution, a number, an array of "
            "numbers or a function of other entries. For a vector, give one distribution with shape=."
        )
    if array.dtype.kind == "f":
        return array.astype(float)[()]
    return array if array.ndim else array.item()  # a whole number stays usable as a size or an index
