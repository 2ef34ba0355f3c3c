"""Reads numbers back out of Bokeh figures."""

import numpy as np
from bokeh.models import ColumnDataSource, GlyphRenderer, Legend, Plot, Title

import batlab as bat


def samples_of(weight=None, **columns):
    values = np.stack([np.asarray(column, float) for column in columns.values()], axis=-1)
    return bat.Samples.from_arrays(values, list(columns), weight=weight)


def normal(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def columns(figure, name):
    (source,) = figure.select({"type": ColumnDataSource, "name": name})
    return source.data


def marked(figure, kind):
    (renderer,) = figure.select({"type": GlyphRenderer, "name": kind})
    return [values[0] for values in renderer.data_source.data.values()]


def shaded(figure, level):
    """The area and the outer ends of a one-dimensional region, without the regions inside it."""
    region = columns(figure, f"region {level}")
    return np.trapezoid(region["y"], region["x"]), region["x"].min(), region["x"].max()


def rings(figure, level):
    region = columns(figure, f"region {level}")
    return [(np.array(xs[0]), np.array(ys[0])) for xs, ys in zip(region["x"][0], region["y"][0])]


def legend(figure):
    return [item.label.value for each in figure.select({"type": Legend}) for item in each.items]


def notes(figure):
    return " ".join(" ".join(title.text for title in figure.select({"type": Title, "name": "notes"})).split())


def panels(layout):
    """A grid's figures by (row, column), without the one that holds the legend."""
    if isinstance(layout, Plot):
        return {(0, 0): layout}
    return {(row, column): plot for plot, row, column, *_ in layout.children if plot.name != "key"}
