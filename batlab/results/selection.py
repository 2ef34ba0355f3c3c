"""Letting the methods of Samples take the names of parameters, as in ``samples.mean(["a", "b"])``."""

import functools
from collections.abc import Callable, Iterable
from typing import Any


def _are_names(argument: Any, samples: Any, options: tuple[str, ...]) -> bool:
    if isinstance(argument, str):
        return not options or (argument in samples and argument not in options)
    listed = isinstance(argument, Iterable) and getattr(argument, "ndim", 1) == 1
    return listed and hasattr(argument, "__len__") and any(isinstance(item, str) for item in argument)


def takes_names(*options: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Pass names that stand among a method's positional arguments as its keyword `names`.

    `options` are the strings that its other arguments take.
    """

    def decorate(method: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(method)
        def with_names(samples: Any, *arguments: Any, **keywords: Any) -> Any:
            named = [argument for argument in arguments if _are_names(argument, samples, options)]
            if not named:
                return method(samples, *arguments, **keywords)
            others = [argument for argument in arguments if not any(argument is each for each in named)]
            lists = ([each] if isinstance(each, str) else each for each in named)
            names = named[0] if len(named) == 1 else [name for each in lists for name in each]
            return method(samples, *others, names=names, **keywords)

        return with_names

    return decorate
