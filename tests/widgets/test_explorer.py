import threading

import ipywidgets
import numpy as np
import pytest
from scipy import stats

import batlab as bat
from batlab.plot.bokeh.notebook import FigureView
from batlab.widgets.explorer import widget as module
from tests.widgets.helpers import exact_log_z, find, gaussian, settled, shown_evidences, text, wait_for


def test_the_marginals_the_prior_and_the_evidence_follow_a_slider():
    listed = bat.runs()
    explorer = settled(bat.explore(lambda width=3.0: gaussian(width), width=(0.1, 5.0)))
    assert explorer.controls["width"].value == 3.0
    for width in (0.5, 2.0):
        explorer.controls["width"].value = width
        ((value, error),) = shown_evidences(settled(explorer))
        assert value == pytest.approx(exact_log_z(width), abs=4 * error)
        sources, variance = find(explorer, FigureView)[0].sources, width**2 / (1 + width**2)
        bars, prior = sources["b: bars"], sources["b: prior"]
        mean = np.dot(np.add(bars["left"], bars["right"]) / 2, bars["mass"])
        assert mean == pytest.approx(variance, abs=4 * np.sqrt(variance / explorer.samples.ess()["b"]))
        assert prior["y"] == pytest.approx(stats.norm.pdf(prior["x"], 0, width))
    assert bat.runs() == listed
    assert "width = 2" in explorer._repr_mimebundle_()["text/html"]


def test_a_newer_move_cancels_the_older_run(monkeypatch):
    started, prepare = [], module.prepare

    def endless_at_first(posterior, algorithm, options, **rest):
        if not started:
            options = module.Options(0, draws=10**6, thin=10**4)
        started.append(prepare(posterior, algorithm, options, **rest))
        return started[-1]

    monkeypatch.setattr(module, "prepare", endless_at_first)
    explorer = bat.explore(lambda width: gaussian(width), width=(0.1, 5.0))
    wait_for(lambda: "draws per chain" in text(explorer))
    explorer.controls["width"].value = 1.0
    settled(explorer)
    assert [run.status for run in started] == ["stopped", "done"]
    assert explorer.samples is started[1].result()


def test_moves_made_meanwhile_are_skipped():
    built, go = [], threading.Event()

    def build(n):
        built.append(n)
        go.wait()
        return gaussian(float(n))

    explorer = bat.explore(build, n=(1, 9))
    wait_for(lambda: built)
    for n in (6, 7, 8):
        explorer.controls["n"].value = n
    go.set()
    settled(explorer)
    assert built == [5, 8]


def test_a_setting_that_fails_says_why_and_shows_no_stale_result():
    explorer = settled(bat.explore(lambda width=1.0: gaussian(width), width=(-1.0, 2.0)))
    explorer.controls["width"].value = -1.0
    assert "no posterior for width = -1" in text(settled(explorer)) and "ModelError" in text(explorer)
    assert explorer.samples is None and not shown_evidences(explorer)
    assert find(explorer, FigureView)[0].figure is None
    explorer.controls["width"].value = 1.5
    assert "Converged" in text(settled(explorer)) and find(explorer, FigureView)[0].figure


def test_the_parameters_may_change_and_be_many():
    explorer = settled(bat.explore(lambda k=1: gaussian(names="abcdefgh"[:k]), k=(1, 8)))
    explorer.controls["k"].value = 8
    assert "6 of 8 parameters" in text(settled(explorer))


def test_the_kinds_of_control():
    own = ipywidgets.FloatLogSlider(1.0)
    controls = bat.explore(
        lambda **values: None, a=(1e-6, 5e-6), n=(1, 9), c=["x", "y"], on=True, own=own
    ).controls
    assert controls["a"].step == pytest.approx(1e-8) and controls["own"] is own
    assert [type(control.value) for control in controls.values()] == [float, int, str, bool, float]


def test_a_function_that_returns_no_posterior_is_told_so():
    assert "must return a Posterior, not NoneType" in text(settled(bat.explore(lambda w: None, w=(0.0, 1.0))))


@pytest.mark.parametrize(
    ("build", "sliders", "message"),
    [
        (lambda width: None, {"widht": (0, 1)}, "do not fit"),
        (lambda width: None, {"width": (2, 1)}, "low below high"),
        (lambda width: None, {"width": (0, np.inf)}, "low below high"),
        (lambda width: None, {"width": []}, "width must be"),
        (lambda width: None, {"width": None}, "width must be"),
        (gaussian(), {}, "needs a function"),
    ],
)
def test_bad_arguments_are_refused_at_once(build, sliders, message):
    with pytest.raises((TypeError, ValueError), match=message):
        bat.explore(build, **sliders)
