"""The colours of every plot."""

from collections.abc import Sequence
from typing import NamedTuple

from batlab.results.regions import LEVELS

# A grey that reads on white and on JupyterLab's dark background. Pages and saved files, which know their
# background, swap it for a stronger one.
INK = "#777779"
# Okabe and Ito's colours, which stay apart under the common colour-vision deficiencies.
SERIES = ("#2483c5", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#56b4e9", "#b8ad1f", "#8f8f8f")

Palette = str | Sequence[str]


class Shade(NamedTuple):
    """How one region is filled."""

    color: str
    alpha: float


def region_shades(palette: Palette, count: int) -> list[Shade]:
    """A fill for each of `count` nested regions, the innermost first."""
    if palette == "default":
        return fading(SERIES[0], count)
    colors = ["#2ca02c", "#f5d800", "#e3322b"] if palette == "bat" else palette
    if isinstance(colors, str):
        raise ValueError(f'palette must be "default", "bat" or a list of colours, not {palette!r}.')
    if len(colors) < count:
        raise ValueError(f"The palette has {len(colors)} colours, and this plot needs {count}.")
    return [Shade(color, 0.9) for color in colors[:count]]


def fading(color: str, count: int, strongest: float = 0.85) -> list[Shade]:
    """One hue that fades outwards, so that the order holds on any background and in greyscale."""
    return [Shade(color, strongest * 0.27 ** (i / max(count - 1, 2))) for i in range(count)]


def series_color(index: int) -> str:
    """The colour of a chain or of one posterior among several."""
    return SERIES[index % len(SERIES)]


LEVEL_SHADES = dict(zip(LEVELS, fading(SERIES[0], len(LEVELS))))
