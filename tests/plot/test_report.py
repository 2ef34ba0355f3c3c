import numpy as np
import pytest

import batlab as bat
from batlab import plot
from tests.plot.reading import normal, samples_of


def test_a_report_holds_the_verdict_the_summary_and_its_own_scripts(tmp_path):
    samples = samples_of(a=normal(2, 500) + np.array([[0], [9]]))
    evidence = bat.Evidence(-12.5, 0.25, True, None)
    path = bat.report(samples, tmp_path / "r.html", title="Ångström <i>", sections={"Z<": [evidence, "a<b"]})
    page = path.read_text(encoding="utf-8")
    assert samples.summary()._repr_html_() in page and not samples.converged
    assert all(text in page for text in ("<h1>Ångström &lt;i&gt;</h1>", "Z&lt;", "-12.50", "<p>a&lt;b</p>"))
    assert page.count('class="figure-data"') == 3
    assert "<script src" not in page and len(page) < 1_500_000


def test_a_report_of_no_draws_says_so(tmp_path):
    page = bat.report(bat.Samples.from_arrays(np.empty((4, 0, 2))), tmp_path / "r.html").read_text("utf-8")
    assert "no draws" in page and "figure-data" not in page


@pytest.mark.parametrize(
    "write",
    [bat.report, lambda samples, path: plot.save(plot.marginal(samples), path)],
    ids=["report", "save"],
)
def test_a_wrong_name_is_refused_and_nothing_is_overwritten(write, tmp_path):
    samples, kept = samples_of(a=normal(100)), tmp_path / "run.nc"
    kept.write_text("draws")
    with pytest.raises(ValueError, match=r"\.html"):
        write(samples, kept)
    with pytest.raises(FileNotFoundError, match="does not exist"):
        write(samples, tmp_path / "absent" / "r.html")
    assert kept.read_text() == "draws"


def test_a_figure_can_be_written_twice_and_then_put_in_a_layout(tmp_path):
    from bokeh.embed import file_html
    from bokeh.layouts import row

    figure = plot.marginal(samples_of(a=normal(100)))
    for name in ("a.html", "b.html"):
        assert figure.id in plot.save(figure, tmp_path / name).read_text("utf-8")
    assert figure.id in file_html(row(figure), "cdn")


def test_a_picture_without_playwright_gives_the_install_command(tmp_path, monkeypatch):
    monkeypatch.setattr("importlib.util.find_spec", lambda name: None)
    with pytest.raises(ImportError, match="pip install playwright"):
        plot.save(plot.marginal(samples_of(a=normal(100))), tmp_path / "a.png")
