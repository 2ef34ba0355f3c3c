"""A fitted function with its credible bands, over the data."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

import batlab
from batlab.plot.data.chart import Axis, Chart, legend_of
from batlab.plot.data.colors import SERIES, Palette, region_shades
from batlab.plot.data.marks import Area, Columns, Line, Mark, Points, Segments
from batlab.plot.data.subjects import as_samples, checked_levels
from batlab.plot.drawing import drawn
from batlab.results import Samples
from batlab.results.propagation import fit_caller
from batlab.results.text.formatting import format_level

_CURVE_POINTS = 300
_CURVE_DRAWS = 2000
_MOST_POINTS = 5000
_ONE_SIGMA = 0.8413447460685429  # the normal distribution's mass below +1


@drawn
def fit(
    samples: Any,
    f: Callable[..., Any],
    x: Any = None,
    *,
    data: Sequence[Any] | None = None,
    histogram: Sequence[Any] | None = None,
    levels: float | Sequence[float] | None = None,
    x_label: str = "x",
    y_label: str = "y",
    palette: Palette = "default",
    **options: Any,
) -> Chart:
    """A function of the parameters: its central credible bands and its best fit, over the data.

    The bands hold the function, not new measurements, so data may well lie outside them.

    Parameters
    ----------
    samples
        Samples; or a Prior, to see which curves it allows.
    f
        ``f(x, a, b)`` with parameters by name, or ``f(x, p)``, as for `Samples.propagate`.
    x
        Where to evaluate `f`. By default across the data.
    data
        Measurements, as ``(x, y)`` or ``(x, y, y_error)``.
    histogram
        Counted events, as the ``(counts, edges)`` of ``np.histogram``, drawn with 68.3% Poisson intervals.
        `f` then gives the count expected in a bin.
    levels, palette, **options
        As for `marginal`.
    x_label, y_label
        LaTeX goes between dollar signs.

    Notes
    -----
    The best fit is `f` at the global mode. For a prior, and for samples with no log-density, the line is
    the median of `f` at each x, and is labelled so.
    """
    samples, levels = as_samples(samples), checked_levels(levels, "central")
    points = _points(data, histogram)
    if x is None and points is None:
        raise ValueError("Say where to draw the function: pass x, data=(x, y) or histogram=(counts, edges).")
    if x is None and points is not None:
        spacing = np.geomspace if options.get("x_axis_type") == "log" else np.linspace
        x = spacing(np.nanmin(points["x"]), np.nanmax(points["x"]), _CURVE_POINTS)
    x = np.asarray(x, float)
    if x.ndim != 1 or not x.size:
        raise ValueError(f"x must be a one-dimensional array of points, not one of shape {x.shape}.")
    curves = _curve_marks(samples, f, x, levels, palette) if samples.draws.count else []
    notes, dots = [] if curves else ["There are no draws."], []
    if points is not None:
        stride = -(-points["x"].size // _MOST_POINTS)
        dots = _data_marks({name: column[::stride] for name, column in points.items()})
        notes += [f"One data point in {stride:,} is shown."] if stride > 1 else []
    legend = legend_of([*dots, *curves[-1:], *curves[:-1]])
    chart = Chart(Axis(x_label, padding=0.03), Axis(y_label), curves + dots, legend, notes=notes)
    return chart.with_options(options)


def _curve_marks(
    samples: Samples, f: Callable[..., Any], x: np.ndarray, levels: list[float], palette: Palette
) -> list[Mark]:
    """The bands, and last the central line."""
    bands = samples.propagate(f, x, levels=levels, draws=_CURVE_DRAWS)
    if bands.median.shape != x.shape:
        raise ValueError(
            f"f must return one value for each of the {x.size} x, not shape {bands.median.shape}."
        )
    label, central = "median", bands.median
    if samples.arrays.log_density is not None and not _is_prior(samples):
        row = np.concatenate([np.ravel(value) for value in batlab.find_mode(samples).point.values()])
        label, central = "best fit", np.broadcast_to(fit_caller(f, samples.layout)(x.copy(), row), x.shape)
    order = np.argsort(x)  # the data's own x may be passed unsorted
    columns = {"x": x[order], "central": np.asarray(central, float)[order]}
    marks: list[Mark] = []
    inner = None
    for number, (level, shade) in enumerate(zip(levels, region_shades(palette, len(levels)))):
        low, high = (end[order] for end in bands.bands[level])
        columns |= {f"low{number}": low, f"high{number}": high}
        # Translucent bands must not overlap, so each leaves out the one inside it.
        strips = [(low, high)] if inner is None else [(low, inner[0]), (inner[1], high)]
        outline = Columns(dict(zip("xy", _outline(x[order], strips))))
        marks.append(Area(outline, color=shade.color, alpha=0.85 * shade.alpha, label=format_level(level)))
        inner = low, high
    ends = [(format_level(level), f"{{low{n}}} to {{high{n}}}") for n, level in enumerate(levels)]
    color = SERIES[1] if palette == "default" else SERIES[0]
    line = Line(Columns(columns, "curves"), ("x", "central"), color=color, width=2.5, label=label)
    line.tooltip, line.tooltip_by_x = (("x", "{x}"), (label, "{central}"), *ends), True
    return [*marks, line]


def _outline(x: np.ndarray, strips: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """The x and y of the polygons between pairs of curves, where those are finite, with NaN between them."""
    rings = [np.empty((2, 0))]
    for below, above in strips:
        finite = np.flatnonzero(np.isfinite(below) & np.isfinite(above))
        for run in np.split(finite, np.flatnonzero(np.diff(finite) > 1) + 1):
            back = run[::-1]
            rings.append(np.array([[*x[run], *x[back], np.nan], [*below[run], *above[back], np.nan]]))
    return np.concatenate(rings, axis=1)[:, :-1]


def _is_prior(samples: Samples) -> bool:
    target = samples.target
    return target is not None and not isinstance(target, Samples) and not hasattr(target, "log_likelihood")


def _points(data: Sequence[Any] | None, histogram: Sequence[Any] | None) -> dict[str, np.ndarray] | None:
    if data is not None and histogram is not None:
        raise ValueError("Pass data= or histogram=, not both.")
    if histogram is not None:
        return _counted_points(*(np.asarray(part, float) for part in histogram[:2]))
    if data is None:
        return None
    parts = [np.asarray(part, float) for part in data]
    paired = len(parts) in (2, 3) and parts[0].shape == parts[1].shape
    if not paired or parts[0].ndim != 1 or not parts[0].size:
        raise ValueError("data is (x, y) or (x, y, y_error), with x and y one-dimensional and equally long.")
    x, y, *error = parts
    if error and (error[0].shape not in ((), x.shape) or np.any(error[0] < 0)):
        raise ValueError("y_error is one number, or one for each point, and none is negative.")
    return {"x": x, "y": y, **({"low": y - error[0], "high": y + error[0]} if error else {})}


def _counted_points(counts: np.ndarray, edges: np.ndarray) -> dict[str, np.ndarray]:
    from scipy.special import gammaincinv

    if counts.ndim != 1 or edges.shape != (counts.size + 1,) or np.any(counts < 0):
        raise ValueError(
            "histogram is (counts, edges), as np.histogram returns it: one more edge than counts."
        )
    low = np.where(counts > 0, gammaincinv(counts, 1 - _ONE_SIGMA), 0.0)
    high = gammaincinv(counts + 1, _ONE_SIGMA)
    return {"x": (edges[1:] + edges[:-1]) / 2, "y": counts, "low": low, "high": high}


def _data_marks(points: dict[str, np.ndarray]) -> list[Mark]:
    columns, size = Columns(points, "data"), 7 if points["x"].size < 200 else 3
    dots = Points(columns, size=size, label="data", tooltip=(("x", "{x}"), ("data", "{y}")))
    return [dots, Segments(columns, width=1.2, label="data")] if "low" in points else [dots]
