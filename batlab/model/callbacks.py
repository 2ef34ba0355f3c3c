"""Python functions behind a C pointer, and the errors that cannot cross it."""

from collections.abc import Callable

import numpy as np

from batlab.compiler.runtime.native import Native

_KEPT = 16


class Failures:
    """The latest exceptions by the point that raised them: a second call may not raise again."""

    def __init__(self) -> None:
        self._errors: list[tuple[bytes, BaseException]] = []

    def native(self, function: Callable[[np.ndarray], object], inputs: int, outputs: int) -> Native:
        """`function` as a Native, whose status is 1 where it raises."""

        def callback(x: np.ndarray, out: np.ndarray) -> int:
            try:
                out[:] = function(x.copy())
            except BaseException as error:
                self._errors = [*self._errors[-_KEPT:], (x.tobytes(), error)]
                return 1
            return 0

        return Native.from_python(callback, inputs, outputs)

    def at(self, x: np.ndarray) -> BaseException | None:
        key = np.asarray(x, dtype=float).tobytes()
        return next((error for where, error in reversed(self._errors) if where == key), None)

    def latest(self) -> BaseException | None:
        return self._errors[-1][1] if self._errors else None
