import base64
import gc
import json
import re
import sys
import warnings
import weakref
from xml.etree import ElementTree

import ipywidgets
import numpy as np
import pytest
from bokeh.model import Model
from ipywidgets.widgets.widget import _instances

import batlab as bat
from batlab.api.sampling import prepare
from batlab.plot.bokeh.notebook import FigureView
from batlab.samplers.options import Options
from batlab.widgets import sidebar
from batlab.widgets.parts import texts
from batlab.widgets.tracking import evidence
from tests.results.mixtures import labelled
from tests.widgets.helpers import (
    buttons,
    endless_run,
    exact_log_z,
    find,
    gaussian,
    markup,
    settled,
    shown_evidences,
    text,
    wait_for,
)

MARKUP = '<img src=x onerror="alert(1)">'


def choose(dashboard, view):
    find(dashboard, ipywidgets.ToggleButtons)[0].value = view
    return settled(dashboard)


def sources(dashboard):
    return find(settled(dashboard), FigureView)[0].sources


def python_posterior(on_call=lambda a: None):
    def log_likelihood(a):
        on_call(json.loads(json.dumps(a)))  # which no compiler follows
        return -0.5 * a**2

    return bat.Posterior(log_likelihood, bat.Prior(a=bat.Normal(0, 2)))


def test_finished_samples_get_their_exact_figures(samples):
    dashboard = settled(bat.Dashboard(samples))
    assert isinstance(dashboard, ipywidgets.Widget) and not buttons(dashboard)
    assert samples.verdict.headline in text(dashboard)
    for name in "ab":
        assert f"{samples.r_hat()[name]:.3f} {samples.ess()[name]:,.0f}" in text(dashboard)
    (ahmi, ahmi_error), (bridge, bridge_error) = shown_evidences(dashboard)
    assert ahmi == pytest.approx(bat.integrate(samples).log_z, abs=ahmi_error / 10)
    assert bridge == pytest.approx(exact_log_z(), abs=4 * bridge_error)


def test_pause_resume_stop_and_more_draws():
    run = endless_run(thin=10, draws=10**7)
    dashboard = bat.Dashboard(run)
    wait_for(lambda: "The verdict comes at the end" in text(dashboard))
    assert list(buttons(dashboard)) == ["Pause", "Stop"]
    buttons(dashboard)["Pause"].click()
    wait_for(lambda: list(buttons(dashboard)) == ["Resume", "Stop"])
    assert run.status == "paused" and "Converged" not in text(settled(dashboard))
    assert not dashboard._timer.busy
    buttons(dashboard)["Resume"].click()
    assert run.status == "sampling"
    wait_for(lambda: run.progress().draws > 1000)
    buttons(dashboard)["Stop"].click()
    wait_for(lambda: list(buttons(dashboard)) == ["More draws"])
    kept = run.progress().draws
    assert run.status == "stopped" and "partial" in text(settled(dashboard))
    assert "not reliable" in text(dashboard) and "agrees" not in text(dashboard)
    buttons(dashboard)["More draws"].click()
    assert run.result().arrays.value.shape[1] == 2 * kept
    assert "Converged" in text(settled(dashboard)) and "not reliable" not in text(dashboard)


def test_the_evidence_is_estimated_while_the_draws_grow():
    dashboard = bat.Dashboard(endless_run())
    ((value, error),) = wait_for(lambda: shown_evidences(dashboard))
    assert "Evidence so far" in text(dashboard)
    assert value == pytest.approx(exact_log_z(), abs=5 * error)


def test_a_run_that_holds_its_cell_offers_no_button():
    run = prepare(gaussian(), None, Options(1, draws=10**6, thin=1000), blocking=True, progress=False)
    run.resume()
    dashboard = bat.Dashboard(run)
    wait_for(lambda: "sampling" in text(dashboard))
    assert not buttons(dashboard)


def test_a_refused_extension_is_explained(monkeypatch):
    run = bat.start(gaussian(), draws=500, seed=1, progress=False)
    run.result()
    dashboard = settled(bat.Dashboard(run))
    monkeypatch.setattr("batlab.execution.store.memory_limit", lambda: 1000)
    buttons(dashboard)["More draws"].click()
    assert "Ask for fewer draws" in text(settled(dashboard))


@pytest.mark.filterwarnings("always::UserWarning")
def test_warnings_and_errors_show_as_text(tmp_path):
    def on_call(a):
        if armed.exists():
            warnings.warn(f"careful {MARKUP}", stacklevel=1)
            raise KeyError(MARKUP)

    armed = tmp_path / "armed"
    run = endless_run(python_posterior(on_call), thin=1)
    dashboard = bat.Dashboard(run)
    wait_for(lambda: run.progress().draws)
    armed.touch()
    wait_for(lambda: run.ended)
    shown = text(settled(dashboard))
    assert f"careful {MARKUP}" in shown and "KeyError" in shown and "in on_call" in shown
    assert "<img" not in markup(dashboard) and not buttons(dashboard)


def test_a_name_that_holds_html_stays_text():
    values = np.random.default_rng(0).normal(size=(2, 50, 1))
    dashboard = settled(bat.Dashboard(bat.Samples.from_arrays(values, [MARKUP])))
    saved = dashboard._repr_mimebundle_()["text/html"]
    assert MARKUP in text(dashboard) and "<img src=x" not in markup(dashboard) + saved
    image = ElementTree.fromstring(base64.b64decode(re.search('base64,([^"]*)', saved)[1]))
    assert MARKUP in image.itertext()


def test_a_slow_python_likelihood_is_cross_checked_only_on_request(monkeypatch):
    monkeypatch.setattr(evidence, "_QUICK_RUN_SECONDS", 0.0)
    run = bat.start(python_posterior(), draws=1500, seed=1, progress=False)
    run.result()
    dashboard = settled(bat.Dashboard(run))
    assert len(shown_evidences(dashboard)) == 1
    buttons(dashboard)["Cross-check by bridge sampling"].click()
    value, error = shown_evidences(settled(dashboard))[1]
    assert value == pytest.approx(-0.5 * np.log(5), abs=4 * error)
    assert list(buttons(dashboard)) == ["More draws"]


def test_a_live_estimate_never_calls_a_python_likelihood():
    samples = bat.sample(python_posterior(), draws=1500, seed=1, progress=False)
    assert bat.integrate(samples).details["model_calls"] > 0
    assert "model_calls" not in evidence._rough(samples).details


def test_a_doubt_about_the_samples_is_not_repeated_under_their_evidence(samples):
    few = samples.take(np.s_[:, :60])
    shown = text(settled(bat.Dashboard(few)))
    assert few.verdict.doubts and shown.count("(not reliable)") == 2
    assert {shown.count(" ".join(doubt.split())) for doubt in few.verdict.doubts} == {1}


def test_estimates_that_disagree_are_flagged():
    assert "5.0 errors apart" in texts.comparison(
        *(bat.Evidence(z, e, True, None) for z, e in [(0, 0.3), (2.5, 0.4)])
    )


def test_the_views_hold_the_draws(samples):
    dashboard = bat.Dashboard(samples)
    find(dashboard, ipywidgets.Dropdown)[0].value = "b"
    draws = samples["b"].values
    bars = sources(dashboard)["bars"]
    counts = np.histogram(draws, [*bars["left"], bars["right"][-1]])[0]
    assert bars["mass"] == pytest.approx(counts / draws.size)
    assert {"region 68.3%", "region 95.5%", "region 99.7%"} <= set(sources(dashboard))
    trace = sources(choose(dashboard, "Trace"))["trace"]
    assert trace["chain 3"] == pytest.approx(draws[3, np.array(trace["draw"], int)])
    find(dashboard, ipywidgets.Dropdown)[0].value = "a"
    assert sources(choose(dashboard, "Pair"))["region 68.3%"]["x"]
    history = sources(choose(dashboard, "Convergence"))["history"]
    assert history["draws"][-1] == 1000 and history["ess"][-1] > 4 * history["ess"][0]
    curve = sources(choose(dashboard, "Evidence"))["evidence"]
    assert curve["x"] == [125, 250, 500, 1000] and curve["error"][-1] < curve["error"][0]


def test_weights_count():
    samples = bat.Samples.from_arrays([[0.0], [1.0], [2.0]], ["k"], weight=[0.1, 0.2, 0.7])
    dashboard = settled(bat.Dashboard(samples))
    assert sources(dashboard)["bars"]["mass"] == pytest.approx([0.1, 0.2, 0.7])
    assert "k 1.60 ±" in text(dashboard)


def odd_samples():
    rng = np.random.default_rng(0)
    normal = rng.normal(size=(2, 200, 2))
    yield "no draws", bat.Samples.from_arrays(normal[:, :0])
    yield "one draw", bat.Samples.from_arrays(normal[:1, :1])
    yield "frozen and fixed", bat.Samples.from_arrays(np.ones((4, 50, 2)), ["a", "b"], fixed="b")
    yield "not finite", bat.Samples.from_arrays(np.where(normal > 1, [np.nan, np.inf], normal))
    yield "repeat counts", bat.Samples.from_arrays(1e-30 * normal, weight=rng.integers(0, 4, (2, 200)))
    yield "importance", bat.Samples.from_arrays(1e30 * normal, weight=rng.random((2, 200)), independent=True)


@pytest.mark.parametrize("samples", [pytest.param(samples, id=name) for name, samples in odd_samples()])
def test_every_view_copes_with_odd_draws(samples):
    dashboard, shown = bat.Dashboard(samples), []
    for view in find(dashboard, ipywidgets.ToggleButtons)[0].options:
        shown.append(json.dumps(sources(choose(dashboard, view)), allow_nan=False))
    assert len(set(shown)) == len(shown) >= 4
    assert samples.verdict.headline in text(dashboard)


def test_500_parameters_show_the_worst_and_can_be_searched():
    values = np.random.default_rng(0).normal(size=(4, 200, 500))
    values[:, :, 321] = values[:, :, 321].cumsum(axis=1)
    dashboard = settled(bat.Dashboard(bat.Samples.from_arrays(values)))
    assert re.findall(r"<td>(x\[\d+\])", markup(dashboard))[0] == "x[321]"
    assert "40 of 500" in text(dashboard)
    assert len(dashboard._repr_mimebundle_()["text/html"]) < 30_000
    find(dashboard, ipywidgets.Text)[0].value = "X[49"
    assert len(re.findall(r"<td>x\[", markup(settled(dashboard)))) == 11


def test_switching_the_parameter_500_times_leaves_nothing_behind(samples):
    def census():
        gc.collect()
        return (
            len(_instances),
            sum(issubclass(type(thing), Model) for thing in gc.get_objects()),
            sys.getallocatedblocks(),
        )

    dashboard = settled(bat.Dashboard(samples))
    chooser, view = find(dashboard, ipywidgets.Dropdown)[0], find(dashboard, FigureView)[0]
    for switch in range(520):
        if switch == 20:
            before = census()
        chooser.value = "ba"[switch % 2]
        settled(dashboard)
    widgets, models, blocks = census()
    assert (widgets, models) == before[:2]
    assert blocks - before[2] < 1000
    assert '"axis_label":"a"' in view.figure["item"]


def test_closing_frees_the_widgets_and_the_draws():
    before = len(_instances)
    samples = bat.Samples.from_arrays(np.random.default_rng(0).normal(size=(2, 50, 2)))
    dashboard, reference = settled(bat.Dashboard(samples)), weakref.ref(samples)
    dashboard.close()
    del samples, dashboard
    gc.collect()
    assert len(_instances) == before and reference() is None


def test_a_run_stopped_from_code_while_paused_wakes_its_dashboard():
    run = endless_run()
    run.pause()
    dashboard = settled(bat.Dashboard(run))
    run.stop()
    wait_for(lambda: run.ended)
    sidebar.announce_run(run)
    assert "stopped" in text(settled(dashboard))


def test_a_posterior_is_refused_with_the_remedy():
    with pytest.raises(TypeError, match=r"batlab.start\(posterior\)"):
        bat.Dashboard(gaussian())


@pytest.mark.parametrize(
    "algorithm", [bat.PriorImportance(), bat.Grid(), bat.Sobol(), bat.ParallelTempering()], ids=repr
)
def test_every_kind_of_run_can_be_followed(algorithm):
    run = bat.start(gaussian(), algorithm, seed=1, progress=False)
    dashboard = bat.Dashboard(run)
    headline = run.result().verdict.headline
    assert headline in text(settled(dashboard))
    value, error = shown_evidences(dashboard)[0]
    assert value == pytest.approx(exact_log_z(), abs=max(4 * error, 1e-3))


def test_a_run_warns_of_nan_values_and_leaves_its_doubts_to_the_verdict():
    posterior = bat.Posterior(lambda a: np.log(a) - a, bat.Prior(a=bat.Normal(1, 2)))
    run = bat.start(posterior, bat.MetropolisHastings(), draws=60, seed=1, progress=False)
    with pytest.warns(bat.ConvergenceWarning):
        doubts = run.result().verdict.doubts
    shown = texts.warnings_of(run)
    assert "NaN" in shown and doubts
    assert shown.count("batlab-banner") == 1 and "trustworthy" not in shown


def test_modes_are_listed_with_their_masses_and_names_stay_text():
    samples = labelled([0.7, 0.3], [[0.0], [9]], [1, 1], np.random.default_rng(0))
    samples = samples.replace(layout=bat.Samples.from_arrays([0], ["<b>"]).layout)
    shown = settled(bat.Dashboard(samples))._texts["modes"].value
    assert f"<td>{100 * samples.modes['mass'][0]:.2f} ± " in shown and "Search for modes" in shown
    assert "&lt;b&gt;" in shown
