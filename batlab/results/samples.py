"""Draws from a distribution, with what is known about how they were made."""

from __future__ import annotations

import copy
import dataclasses
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import cached_property
from operator import attrgetter
from typing import TYPE_CHECKING, Any

import numpy as np

from batlab.errors import ConvergenceWarning
from batlab.model.layout import Entry, Layout
from batlab.results.arrays import Arrays, check_weights, per_draw_array, read_only, real_array
from batlab.results.draws import Draws
from batlab.results.estimator import Estimator, Names
from batlab.results.naming import layout_of
from batlab.results.propagation import Bands, propagate
from batlab.results.provenance import Provenance
from batlab.results.regions import KINDS, LEVELS, check_region
from batlab.results.reporting.summary import Summary
from batlab.results.selection import takes_names
from batlab.settings import whole_number

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


def _recorded(field: str, doc: str) -> Any:
    return property(attrgetter(f"provenance.{field}"), doc=doc)


class Samples(Estimator):
    """Possibly weighted draws over (chain, draw, parameter).

    `sample` and `load` return Samples, and `Samples.from_arrays` wraps draws from anywhere else.
    ``samples["B"]`` and ``samples["B[0]"]`` are read-only DataArrays over (chain, draw, ...), and a list
    of names gives a Dataset.
    """

    algorithm = _recorded("algorithm", "The sampler, with its settings.")
    seed = _recorded("seed", "The seed that gives these draws again.")
    target = _recorded("target", "What was sampled; None for draws from arrays or a file.")
    metadata = _recorded("metadata", "A dict that files keep; add anything JSON-like to it.")
    evidence = _recorded("evidence", "The sampler's own Evidence, as from nested sampling; otherwise None.")
    burn_in: Samples | None = None  #: The burn-in draws, if the sampler was asked to keep them.

    def __init__(
        self,
        layout: Layout,
        values: np.ndarray,
        *,
        log_density: np.ndarray | None = None,
        weight: np.ndarray | None = None,
        statistics: Mapping[str, np.ndarray] | None = None,
        groups: Mapping[str, Mapping[str, np.ndarray]] | None = None,
        provenance: Provenance | None = None,
        burn_in: Samples | None = None,
    ) -> None:
        if values.ndim != 3 or values.shape[2] != layout.size:
            raise ValueError(f"values must have shape (chain, draw, {layout.size}), not {values.shape}.")
        self.layout = layout
        self.provenance = provenance or Provenance()
        # Read-only, since the verdict and the evidence are kept with the draws.
        self.arrays = Arrays(values, log_density, weight, statistics or {}, groups or {}).map(read_only)
        self.draws = Draws(layout, self.arrays)
        self.burn_in = burn_in

    @classmethod
    def from_arrays(
        cls,
        values: Any,
        parameters: Sequence[str] | None = None,
        log_density: Any = None,
        weight: Any = None,
        *,
        fixed: Collection[str] = (),
        independent: bool = False,
        metadata: Mapping[str, Any] | None = None,
    ) -> Samples:
        """Samples from a copy of plain arrays.

        Parameters
        ----------
        values : array of shape (chain, draw, parameter) or (draw, parameter)
        parameters : sequence of str, optional
            The flat names; "B[0]", "B[1]" make an array "B". By default a DataFrame's columns, or "x[0]", ...
        log_density : array of shape (chain, draw), optional
            The logarithm of likelihood x prior in these coordinates, with all its constants.
        weight : array of shape (chain, draw), optional
            Relative weights: repeat counts or importance weights.
        fixed : collection of str
            Parameters that are constant on purpose. Any other constant one counts as stuck.
        independent : bool
            True if the draws are not Markov chains, so that their order means nothing.
        metadata : mapping, optional
            Anything JSON-like to keep with the draws, in files too.
        """
        array = real_array(values, "values")
        if array.ndim not in (1, 2, 3):
            raise ValueError(
                f"values must be (chain, draw, parameter) or (draw, parameter), not {array.shape}."
            )
        array = array[None, :, None] if array.ndim == 1 else array[None] if array.ndim == 2 else array
        if parameters is None:
            parameters = getattr(values, "columns", Entry("x", array.shape[2:]).flat_names)
        names = [parameters] if isinstance(parameters, str) else [str(name) for name in parameters]
        if len(names) != array.shape[2] or not all(names):
            raise ValueError(
                f"values has shape {np.shape(values)}, with the parameters on its last axis, so it needs "
                f"{array.shape[2]} names that are not empty, but parameters is {names[:12]}."
            )
        weight = per_draw_array(weight, "weight", array.shape[:2])
        if weight is not None:
            check_weights(weight)
        return cls(
            layout_of(names, [fixed] if isinstance(fixed, str) else fixed),
            array,
            log_density=per_draw_array(log_density, "log_density", array.shape[:2]),
            weight=weight,
            provenance=Provenance(
                exact_density=log_density is not None,
                independent=bool(independent),
                metadata=copy.deepcopy(dict(metadata or {})),
            ),
        )

    @property
    def parameters(self) -> list[str]:
        """The flat names, in the prior's order."""
        return list(self.layout.names)

    @property
    def converged(self) -> bool:
        """False whenever the verdict has a doubt."""
        return self.verdict.converged

    @takes_names(*KINDS)
    def summary(
        self, level: float = 0.683, kind: str = "smallest", *, names: Names = None, max_rows: int | None = 30
    ) -> Summary:
        """The verdict and a table of estimates, with intervals as for `interval`.

        The result is a string that notebooks show as HTML. It has ``to_dataframe()``, ``to_markdown()``
        and ``to_latex()``. ``summary(["a", "b"])`` has only those rows, and the verdict on all parameters.
        """
        if isinstance(level, str) and level not in KINDS:
            self.column(level)  # which suggests the name that was meant
        check_region(level, kind)
        max_rows = None if max_rows is None else whole_number("max_rows", max_rows, 0)
        return Summary.of(self, self.columns(names), level, kind, max_rows)

    def propagate(
        self, f: Callable[..., Any], x: Any, *, levels: Sequence[float] = LEVELS, draws: int = 4000
    ) -> Bands:
        """The median and central credible bands of a fit function at `x`.

        Parameters
        ----------
        f : callable
            ``f(x, a, b)`` with parameters by name, or ``f(x, p)`` or ``f(p, x)`` with the whole point.
        x : array
            Passed to `f` whole.
        levels : sequence of float
            The probability that each band holds at each x.
        draws : int
            The most calls of `f` to make.
        """
        return propagate(self.draws, f, x, np.ravel(levels).tolist(), whole_number("draws", draws, 0))

    def as_prior(self, *names: Any) -> Any:
        """A distribution fitted to the draws of these entries, or of all free ones, for the next Prior."""
        from batlab.model.distributions.fitted.fitting import fit_distribution

        if not self.draws.count:
            raise ValueError("There are no draws to fit a prior to.")
        if not self.converged:
            warnings.warn(
                f"This prior rests on doubtful draws. {self.verdict.doubts[0]}", ConvergenceWarning, 2
            )
        names = tuple(name for given in names for name in np.ravel(given).tolist())
        names = names or tuple(entry.name for entry in self.layout.entries if entry.role == "free")
        entries, parts = zip(*map(self._select, names))
        columns = np.r_[parts]
        binding = self.provenance.binding
        bounds = None if binding is None else (binding.bounds[0][columns], binding.bounds[1][columns])
        values = self.draws.flat(self.arrays.value[:, :, columns])
        return fit_distribution(values, self.draws.weights, entries, bounds)

    def vouch_for_density(self, log_density: Any = None) -> Samples:
        """These draws, with your assurance that their log-density is likelihood x prior in their coordinates.

        Other programs' log-densities may lack constants or include a Jacobian, so an evidence from them
        is not `reliable` without this. Pass `log_density`, over (chain, draw), to replace the stored one.
        """
        log_density = self.arrays.log_density if log_density is None else log_density
        if (given := per_draw_array(log_density, "log_density", self.arrays.value.shape[:2])) is None:
            raise ValueError("These samples have no log-density. Pass one: vouch_for_density(log_density).")
        stale = () if log_density is self.arrays.log_density else ("log_ratio", "proposal_log_ratio")
        statistics = {name: array for name, array in self.arrays.statistics.items() if name not in stale}
        return self.replace(log_density=given, statistics=statistics, exact_density=True)

    def take(self, index: Any, *, copy: bool = False) -> Samples:
        """The draws at a NumPy index into (chain, draw), such as ``np.s_[:, ::2]``, with all that they carry.

        Slices share memory with these Samples, unless `copy` is set.
        """
        arrays = self.arrays.take(index)
        return self.replace(**_arguments(arrays.map(np.copy) if copy else arrays))

    def replace(self, **changes: Any) -> Samples:
        """These Samples with other arguments of the constructor, or other fields of their Provenance."""
        arguments = self.__getstate__()
        arguments.update({name: changes.pop(name) for name in arguments if name in changes})
        changes.setdefault("metadata", dict(arguments["provenance"].metadata))  # users add to it in place
        arguments["provenance"] = dataclasses.replace(arguments["provenance"], **changes)
        return Samples(**arguments)

    @cached_property
    def dataset(self) -> xr.Dataset:
        """``value(chain, draw, parameter)``, ``log_density``, ``weight`` and the sampler's statistics."""
        from batlab.results.reporting import tables

        return tables.dataset(self.layout, self.arrays)

    @takes_names()
    def to_dataframe(self, *, names: Names = None) -> pd.DataFrame:
        """A row per (chain, draw), with the parameters, ``log_density``, ``weight``, statistics."""
        from batlab.results.reporting import tables

        return tables.dataframe(self.layout, self.arrays, self.columns(names))

    def to_datatree(self) -> xr.DataTree:
        """The groups ``posterior`` and ``sample_stats``, for ArviZ. ArviZ ignores weights: resample first."""
        from batlab.results.reporting import tables

        if self.draws.weights is not None or self.draws.kept is not None:
            warnings.warn(
                "These draws are weighted, and ArviZ ignores weights. Resample first: sample(samples).",
                stacklevel=2,
            )
        return tables.datatree(self.layout, self.arrays)

    def __getitem__(self, name: str | list[str]) -> Any:
        import xarray as xr

        from batlab.results.reporting import tables

        if isinstance(name, list | tuple):
            return xr.Dataset({each: self[each] for each in name})
        entry, columns = self._select(name)
        return tables.entry_array(name, entry, self.arrays.value[:, :, columns])

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and (name in self.layout.slices or name in self._columns)

    def __iter__(self) -> Iterator[str]:
        return iter(self.layout.slices)

    def _ipython_key_completions_(self) -> list[str]:
        return list(self)

    def __getstate__(self) -> dict[str, Any]:
        """The constructor's arguments. The cached tables would multiply a pickle's size."""
        parts = {"layout": self.layout, "provenance": self.provenance, "burn_in": self.burn_in}
        return parts | _arguments(self.arrays)

    def __setstate__(self, state: dict[str, Any]) -> None:
        Samples.__init__(self, **state)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    def _select(self, name: str) -> tuple[Entry, slice]:
        """An entry or one of its elements, and the columns that it takes."""
        if name in self and name in self.layout.slices:
            return next(e for e in self.layout.entries if e.name == name), self.layout.slices[name]
        column = self.column(name)
        entry = dataclasses.replace(self.layout.column_entries[column], name=name, shape=(), simplex=False)
        return entry, slice(column, column + 1)


def _arguments(arrays: Arrays) -> dict[str, Any]:
    """These arrays under the names that the constructor of Samples gives them."""
    return {"values" if name == "value" else name: item for name, item in vars(arrays).items()}
