"""From the keyword arguments of `explore` to controls."""

import inspect
import math
from collections.abc import Callable
from numbers import Integral, Real
from typing import Any

import ipywidgets

from batlab.widgets.parts.panel import styled

_STEPS = 100


def make_controls(build: Callable[..., Any], sliders: dict[str, Any]) -> dict[str, Any]:
    """A widget for each argument, starting from the function's default where it has one."""
    if not callable(build):
        raise TypeError(
            f"explore needs a function that returns a Posterior, not {type(build).__name__}. "
            "Write explore(lambda width: Posterior(...), width=(0.1, 10.0))."
        )
    signature = inspect.signature(build)
    try:
        signature.bind(**sliders)
    except TypeError as error:
        raise TypeError(
            f"The sliders do not fit the function's arguments {signature}: {error}. "
            "Give each one a range by name, such as width=(0.1, 10.0)."
        ) from None
    return {name: _control(name, given, signature.parameters.get(name)) for name, given in sliders.items()}


def _control(name: str, given: Any, argument: inspect.Parameter | None) -> Any:
    default = argument.default if argument else inspect.Parameter.empty
    if isinstance(given, tuple):
        given = _with_step(name, given)
    control = ipywidgets.interactive.widget_from_abbrev(given, default)
    if not isinstance(control, ipywidgets.ValueWidget) or not len(getattr(control, "options", [0])):
        raise TypeError(f"{name} must be (low, high), (low, high, step), a list or a widget, not {given!r}.")
    if control is not given and isinstance(control, ipywidgets.FloatSlider):
        places = next((n for n in range(5) if round(control.step, n) == control.step), None)
        control.readout_format = ".4g" if places is None else f".{places}f"
    control.description = control.description or name
    return styled(control, "slider")


def _with_step(name: str, ends: tuple[Any, ...]) -> tuple[Any, ...]:
    """ipywidgets would step by 0.1 whatever the range."""
    numbers = len(ends) in (2, 3) and all(isinstance(end, Real) and math.isfinite(end) for end in ends)
    if not (numbers and ends[0] < ends[1] and (len(ends) == 2 or ends[2] > 0)):
        raise ValueError(
            f"{name} must be (low, high) with low below high, or (low, high, step) with a positive step, "
            f"not {ends!r}. For a few choices, give a list."
        )
    if len(ends) == 3 or all(isinstance(end, Integral) for end in ends):
        return ends
    return (*ends, 10.0 ** math.floor(math.log10((ends[1] - ends[0]) / _STEPS)))
