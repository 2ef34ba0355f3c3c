"""A marginal as a plain image, for saved notebooks and exported pages, where no script runs."""

from base64 import b64encode
from html import escape

import numpy as np

from batlab.plot.bokeh.style import FONT
from batlab.plot.data.chart import Chart
from batlab.plot.data.colors import INK
from batlab.plot.data.marks import Area, Line, Mark
from batlab.results.text.formatting import format_value

_WIDTH, _HEIGHT, _MARGIN, _TOP, _BASE = 520, 300, 30, 34, 246


def _ticks(low: float, high: float) -> tuple[np.ndarray, float]:
    """A few round values between the ends, and their spacing."""
    unit = 10 ** np.floor(np.log10((high - low) / 5))
    step = next(factor * unit for factor in (1, 2, 5, 10) if (high - low) / (factor * unit) <= 6)
    return step * np.arange(np.ceil(low / step), np.floor(high / step) + 1), step


def sketch(chart: Chart) -> str:
    """An ``<img>`` of the areas and lines of a marginal's chart; empty if that has no draws."""
    name, lines = chart.x.label or "", [mark for mark in chart.marks if isinstance(mark, Line)]
    curves = [line.columns.arrays for line in lines]
    if not len(curves[0]["x"]):
        return ""
    low, high = min(curve["x"].min() for curve in curves), max(curve["x"].max() for curve in curves)
    peak = max(np.nanmax(curve["y"]) for curve in curves)

    def across(x: np.ndarray) -> np.ndarray:
        return _MARGIN + (x - low) / (high - low) * (_WIDTH - 2 * _MARGIN)

    def polyline(mark: Mark, look: str) -> str:
        y = _BASE - np.nan_to_num(mark.columns.arrays["y"]) / peak * (_BASE - _TOP)
        points = " ".join(f"{x:.1f},{y:.1f}" for x, y in zip(across(mark.columns.arrays["x"]), y))
        return f'<polyline points="{points}" {look}/>'

    parts = []
    for place, area in enumerate(mark for mark in chart.marks if isinstance(mark, Area)):
        fill, x = f'fill="{area.color}" fill-opacity="{area.alpha:.2f}"', _WIDTH - 260 + 80 * place
        parts += [polyline(area, fill), f'<rect x="{x}" y="6" width="14" height="14" {fill}/>']
        parts.append(f'<text x="{x + 40}" y="18">{escape(area.label or "")}</text>')
    for line in lines:
        parts.append(polyline(line, f'fill="none" stroke="{line.color}" stroke-width="{line.width}"'))
        if line.label:
            parts.append(f'<text x="{_WIDTH - 300}" y="18" fill="{line.color}">{escape(line.label)}</text>')
    ticks, step = _ticks(low, high)
    for tick, x in zip(ticks, across(ticks)):
        parts.append(f'<path d="M{x:.1f} {_BASE}v5" stroke="{INK}"/>')
        parts.append(f'<text x="{x:.1f}" y="{_BASE + 21}">{format_value(tick, step, 1)}</text>')
    image = (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {_WIDTH} {_HEIGHT}" width="{_WIDTH}" '
        f'height="{_HEIGHT}" fill="{INK}" font-family="{FONT}" font-size="14" text-anchor="middle">'
        f'{"".join(parts)}<path d="M{_MARGIN} {_BASE}H{_WIDTH - _MARGIN}" stroke="{INK}"/>'
        f'<text x="{_WIDTH / 2}" y="{_HEIGHT - 10}" font-size="16">{escape(name)}</text></svg>'
    )
    address = f"data:image/svg+xml;base64,{b64encode(image.encode()).decode()}"
    return f'<img class="batlab-sketch" alt="The marginal of {escape(name)}" src="{address}">'
