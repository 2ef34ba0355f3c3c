"""A SciPy distribution frozen with arguments that may depend on the parameters."""

from typing import Any

from ..dispatch import dispatch


class Frozen:
    """What ``scipy.stats.norm(mu, sigma)`` and its like give while tracing.

    It has ``dist``, ``args`` and ``kwds`` as SciPy's frozen distributions do, and their methods.
    """

    def __init__(self, dist: Any, /, *args: Any, **kwds: Any) -> None:
        self.dist, self.args, self.kwds = dist, args, kwds

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not callable(getattr(self.dist, name)):
            raise AttributeError(name)

        def method(*values: Any, **options: Any) -> Any:
            return dispatch(getattr(self.dist, name), *values, *self.args, **self.kwds, **options)

        method.__name__ = name
        return method
