import inspect
import json

import numpy as np
import pytest
from bokeh.models import GlyphRenderer, Plot

import batlab as bat
from batlab import plot
from batlab.model.layout import Entry, Layout
from batlab.plot.bokeh.page import figure_json
from batlab.plot.data.colors import LEVEL_SHADES
from batlab.plot.data.contours import region_outlines
from batlab.plot.data.pairs import Pair
from batlab.plot.data.variable import Variable
from tests.plot.reading import columns, legend, marked, normal, notes, panels, rings, samples_of
from tests.results.mixtures import labelled

X, Y, Z = normal(3, 100_000)
EVERY_PLOT = [plot.marginal, plot.joint, plot.corner, plot.trace, plot.rank, plot.autocorrelation]


def outlines_of(x, y, edges):
    counts = np.histogram2d(x, y, [edges, edges])[0]
    return region_outlines(edges, edges, counts, total=x.size, levels=list(LEVEL_SHADES), effective=x.size)


def radius(ring):
    x, y = ring
    return np.sqrt(abs(np.trapezoid(y, x)) / np.pi)


@pytest.mark.parametrize(("offset", "unit"), [(0, 1), (0, 1e-170), (6.23e7, 10)])
def test_contours_of_a_unit_gaussian_hold_their_mass_and_are_labelled_by_it(offset, unit):
    figure = plot.joint(samples_of(x=offset + unit * X, y=unit * Y))
    assert legend(figure) == ["68.3%", "95.5%", "99.7%"]
    for level, expected in (("68.3%", 1.516), ("95.5%", 2.490)):
        ((x, y),) = rings(figure, level)
        assert radius(((x - offset) / unit, y / unit)) == pytest.approx(expected, abs=0.02)


def test_the_outermost_region_of_a_short_run_is_not_frayed():
    edges = np.linspace(-5, 5, 46)
    frays = []
    for draws in np.random.default_rng(1).normal(size=(20, 2, 4000)):
        region = outlines_of(*draws, edges)[-1].arrays
        outlines = [np.array([x[0], y[0]]) for x, y in zip(region["x"][0], region["y"][0])]
        length = sum(np.hypot(*np.diff(outline)).sum() for outline in outlines)
        frays.append(length / (2 * np.pi * np.sqrt(-2 * np.log(1 - 0.997))))
    assert np.mean(frays) == pytest.approx(1, abs=0.05)


def test_contours_honour_weights():
    wide = 2 * normal(2, 100_000)
    samples = samples_of(x=wide[0], y=wide[1], weight=np.exp(-3 / 8 * (wide**2).sum(axis=0)))
    assert radius(*rings(plot.joint(samples), "68.3%")) == pytest.approx(1.516, abs=0.025)


def test_narrow_modes_are_not_blurred_into_wide_ones():
    figure = plot.joint(samples_of(x=0.1 * X + np.resize([-10, 10], X.size), y=Y))
    widths = [np.ptp(x) for x, _ in rings(figure, "68.3%")]
    assert widths == pytest.approx([0.303, 0.303], abs=0.06)  # half a bin


def test_heavy_tails_beyond_the_frame_shape_the_regions():
    x, y = np.random.default_rng(0).standard_cauchy((2, 200_000))
    figure = plot.joint(samples := samples_of(x=x, y=y))
    # The exact region is a cross, where (1 + x**2) (1 + y**2) is below its own quantile.
    limit = np.quantile((1 + x**2) * (1 + y**2), 0.955)
    xs, ys = max(rings(figure, "95.5%"), key=lambda ring: ring[0].size)
    assert np.minimum(abs(xs), abs(ys)).max() == pytest.approx(np.sqrt(np.sqrt(limit) - 1), rel=0.15)
    assert xs.max() == pytest.approx(np.sqrt(limit - 1), rel=0.25)  # the outer bins grow by 40%
    assert figure.x_range.end < xs.max()
    view = np.linspace(-10, 10, 41)
    cropped = Pair([Variable(samples, name) for name in "xy"], (view, view)).regions(LEVEL_SHADES, crop=True)
    assert max(max(outer) for outer, *_ in cropped[1].columns.arrays["x"][0]) == 10


def test_a_region_that_the_bins_cannot_hold_is_not_drawn():
    edges = np.linspace(-2, 2, 21)
    regions = outlines_of(X, Y, edges)
    assert [len(region.arrays["x"]) for region in regions] == [1, 0, 0]


@pytest.mark.parametrize("thickness", [0.2, 1e-3])
def test_a_thin_ridge_keeps_its_thickness(thickness):
    figure = plot.joint(samples_of(x=1e6 + X, y=7 - 3 * X + thickness * Y))
    ((x, y),) = rings(figure, "95.5%")
    assert radius((x - 1e6, (y - 7 + 3 * (x - 1e6)) / thickness)) == pytest.approx(2.49, abs=0.03)


def test_a_ridge_ends_at_its_bound():
    y = np.abs(X)
    (ring, *_) = rings(plot.joint(samples_of(x=y + 0.1 * Y, y=y)), "95.5%")
    assert ring[1].min() == pytest.approx(0, abs=1e-3)


def test_the_axes_are_not_swapped_and_a_region_reaches_its_bound():
    samples = samples_of(x=np.abs(X), y=10 + 3 * Y)
    ((x, y),) = rings(plot.joint(samples, "x", "y"), "68.3%")
    assert (x.min(), x.max()) == pytest.approx((0, 1.516), abs=0.04)
    assert (y.min(), y.max()) == pytest.approx((10 - 4.55, 10 + 4.55), abs=0.12)
    image = plot.joint(samples, heatmap=True, bins=(10, 21)).select_one({"name": "heat map"})
    (pixels,) = image.data_source.data["image"]
    assert pixels.shape == (21, 10)
    assert np.unravel_index(np.nanargmax(pixels), pixels.shape) == (10, 0)


def test_divergences_are_marked_where_they_happened():
    values = np.column_stack([X[:500], Y[:500]])[None]
    samples = bat.Samples(
        Layout((Entry("x"), Entry("y"))), values, statistics={"diverging": values[..., 0] > 2}
    )
    crosses = plot.joint(samples).select_one({"type": GlyphRenderer, "name": "divergences"})
    assert list(crosses.data_source.data["x"]) == list(X[:500][X[:500] > 2])


def test_corner_links_the_axes_of_each_parameter():
    grid = panels(plot.corner(samples_of(x=X, y=Y, z=5 + Z), truth={"x": 1, "z": 4}))
    assert set(grid) == {(0, 0), (1, 0), (1, 1), (2, 0), (2, 1), (2, 2)}
    assert grid[1, 0].y_range is grid[1, 1].x_range is grid[2, 1].x_range
    assert grid[2, 0].x_range is grid[0, 0].x_range
    assert (grid[2, 0].xaxis[0].axis_label, grid[2, 0].yaxis[0].axis_label) == ("x", "z")
    assert marked(grid[2, 0], "truth") == [1, 4]


def test_corner_of_one_parameter_is_one_histogram():
    (figure,) = plot.corner(samples_of(x=X)).select({"type": Plot})
    assert columns(figure, "bars")["mass"].sum() == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("count", [100, 500])
def test_corner_of_many_parameters_shows_a_few_with_a_note(count):
    names = [*Entry("theta", (count - 1,)).flat_names, "tau"]
    layout = plot.corner(bat.Samples.from_arrays(normal(2, 100, count), names))
    assert len(panels(layout)) == 15
    assert panels(layout)[4, 4].xaxis[0].axis_label == "tau"
    assert f"5 of {count} parameters are shown" in notes(layout)


def test_corner_compares_posteriors_with_different_parameters():
    null = bat.Samples.from_arrays(np.column_stack([0 * X, 8 + Y]), ["s", "b"], fixed=["s"])
    layout = plot.corner({"signal": samples_of(s=X, b=Y), "null": null})
    assert legend(layout) == ["signal", "null"]
    grid = panels(layout)
    assert [len(list(grid[i, i].select({"name": "bars"}))) for i in (0, 1)] == [1, 2]
    assert grid[1, 1].x_range.start < -3 and grid[1, 1].x_range.end > 11


@pytest.mark.parametrize("draw", EVERY_PLOT)
def test_size_does_not_follow_the_length_of_the_run(draw):
    short, long = (bat.Samples.from_arrays(normal(4, draws, 2)) for draws in (5_000, 100_000))
    short_size, long_size = (len(json.dumps(figure_json(draw(samples)))) for samples in (short, long))
    assert long_size < min(1.5 * short_size, 100_000)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("draw", EVERY_PLOT)
def test_zero_draws_give_an_empty_figure_that_says_so(draw):
    assert "There are no draws." in notes(draw(bat.Samples.from_arrays(np.empty((4, 0, 2)))))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("draw", EVERY_PLOT)
@pytest.mark.parametrize("shape", [(1, 1), (4, 50)])
def test_stuck_chains_are_said_to_be_so(draw, shape):
    figure = draw(samples_of(a=np.full(shape, 2.5), b=normal(*shape)))
    assert "a never moves from 2.5." in notes(figure)


def test_requests_that_cannot_be_drawn_are_refused():
    many = bat.Samples.from_arrays(normal(50, 20))
    with pytest.raises(ValueError, match="at most 15"):
        plot.corner(many, many.parameters)
    with pytest.raises(ValueError, match="two parameters"):
        plot.joint(samples_of(x=X))
    with pytest.raises(ValueError, match="one posterior"):
        plot.joint([many, many], heatmap=True)


def test_narrow_modes_are_marked_and_their_bars_are_shaded():
    samples = labelled([0.7, 0.3], [[1.37, 2], [3.7, -1]], [1e-5, 1e-5], np.random.default_rng(0))
    discs = inspect.unwrap(plot.joint)(samples).legend.entries["narrow mode"][0].columns.arrays
    assert discs["x"].tolist() == [1.37, 3.7] and discs["size"][0] > discs["size"][1]
    chart = inspect.unwrap(plot.marginal)(samples, levels=0.99)
    shaded = chart.marks[0].columns.arrays
    assert np.trapezoid(shaded["y"], shaded["x"]) == pytest.approx(1)
    assert "narrower than a bin" in chart.notes[-1]
