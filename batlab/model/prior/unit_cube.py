"""The map from the unit cube to draws from the prior in unbounded space, for many points at once."""

from typing import Any

import numpy as np

from batlab.compiler.runtime.native import Native, with_last_inputs
from batlab.compiler.tracing import Untraceable
from batlab.model.calling import Prepare
from batlab.model.distributions.base import Distribution
from batlab.model.distributions.formulas import open_unit
from batlab.model.prior.code import PriorCode
from batlab.model.prior.hierarchy import running_model
from batlab.model.prior.spaces import UnboundedSpace


class UnitCube:
    """The inverse-CDF map of a non-centred space.

    For most entries the distribution of z does not depend on the parents, and NumPy maps all rows at once.
    For the others, compiled code first gives each row's parameters.
    """

    def __init__(self, space: UnboundedSpace, code: PriorCode) -> None:
        self._space, hierarchy = space, space.hierarchy
        self._order = [name for name in hierarchy.order if name in hierarchy.distributions]
        self._dependent: dict[str, tuple[Distribution, Native]] = {}
        self._row_by_row = False
        if not all(distribution._fixed for distribution in hierarchy.distributions.values()):
            self._row_by_row = not (code.traceable and self._compile_parameters(code))

    def _compile_parameters(self, code: PriorCode) -> bool:
        """Whether every entry could be prepared for whole batches."""
        seen: list[dict[str, tuple[Any, Any]]] = []

        def record(vector: Any, prepare: Prepare) -> list[Any]:
            seen.append(self._space.conditionals(vector, prepare))
            return [0.0]

        try:
            graph = code.trace(record, self._space.size)
        except Untraceable:
            return False
        if graph.paths > 1:
            return False
        for name, (distribution, _) in seen[-1].items():
            if not distribution._standard_z and (symbols := _symbols(distribution)):
                if not distribution._elementwise:
                    return False
                native, _ = graph.compile([symbol.node for symbol in symbols])
                self._dependent[name] = distribution, with_last_inputs(native, self._space.centring)
        return True

    def __call__(self, cube: np.ndarray) -> np.ndarray:
        cube, hierarchy = open_unit(cube), self._space.hierarchy
        if self._row_by_row:
            return np.array([self._space.quantile(u) for u in cube]).reshape(cube.shape)
        z = np.zeros(cube.shape)
        for name in self._order:
            distribution, part = hierarchy.distributions[name], hierarchy.z_slices[name]
            if name in self._dependent:
                symbolic, native = self._dependent[name]
                distribution = _with_rows(symbolic, native.batch(z)[2])
            with running_model():
                noise = distribution._z_quantile(cube[:, part].reshape(len(cube), *distribution._z_shape))
            z[:, part] = noise.reshape(len(cube), part.stop - part.start)
        return z


def _symbols(distribution: Distribution) -> list[Any]:
    found: list[Any] = []
    distribution._replace_symbols(found.append)
    return found


def _with_rows(distribution: Distribution, rows: np.ndarray) -> Distribution:
    """The distribution with a leading axis of draws in place of each symbolic parameter."""
    start = 0

    def next_columns(symbol: Any) -> np.ndarray:
        nonlocal start
        padding = (1,) * (len(distribution.shape) - symbol.ndim)
        return rows[:, start : (start := start + symbol.size)].reshape(len(rows), *padding, *symbol.shape)

    return distribution._replace_symbols(next_columns)
