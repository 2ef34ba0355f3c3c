import numpy as np
import pytest
from scipy import stats

from batlab.plot.data.chart import named_columns
from batlab.plot.data.variable import Variable
from batlab.widgets.dashboard import charts
from batlab.widgets.parts.figure import PanelFigure
from tests.plot.reading import normal, samples_of


@pytest.mark.parametrize("chart_of", [lambda x, y: charts.marginal(x), charts.pair], ids=["marginal", "pair"])
def test_more_draws_keep_the_figure_and_another_parameter_replaces_it(chart_of):
    view, seen = PanelFigure(), []
    for draws, names in ((0, "ab"), (1000, "ab"), (1000, "ba")):
        samples = samples_of(a=normal(2, draws), b=normal(2, draws, seed=1))
        view.draw(chart_of(*(Variable(samples, name, draws or np.nan) for name in names)))
        seen.append((view.figure, view.sources["region 68.3%"]["x"]))
    view.close()
    (first, nothing), (second, region), (third, _) = seen
    assert first is second and third != second
    assert nothing == [] and region


def test_live_regions_come_from_the_bins():
    samples = samples_of(a=stats.norm.ppf((np.arange(10_000) + 0.5) / 10_000))
    region = named_columns(charts.marginal(Variable(samples, "a", 10_000)))["region 68.3%"]
    assert region["x"][[0, -1]] == pytest.approx([-1, 1], abs=0.02)
