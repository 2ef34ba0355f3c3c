from playwright.sync_api import expect

from tests.browser.harness import drawn
from tests.browser.steps import (
    ENDLESS,
    WAITING,
    busy_cell,
    button,
    live,
    open_sidebar,
    wait_for_source,
    watch_it_grow,
)

MARKUP = "<img src=x onerror=alert(1)>"


def test_a_run_is_live_while_other_cells_work_and_its_buttons_steer_it(notebook):
    panel = live(notebook.run(ENDLESS))
    watch_it_grow(notebook, panel)
    expect(notebook.run("print(6 * 7, run.status)")).to_contain_text("42 sampling")
    expect(panel).to_contain_text("left")
    expect(panel).to_contain_text("Evidence so far")
    for label, status in [("Pause", "paused"), ("Resume", "sampling"), ("Stop", "stopped")]:
        button(panel, label).click()
        expect(panel.locator(".batlab-status")).to_have_text(status)
        assert notebook.value("run.status") == status
    expect(panel).to_contain_text("partial")


def test_a_finished_run_has_five_views_and_can_go_on(notebook):
    panel = live(notebook.run("run = bat.start(posterior, draws=1000, seed=1)\nrun"))
    expect(panel).to_contain_text("Bridge sampling agrees")
    panel.locator("select").first.select_option("b")
    notebook.wait_for(lambda: "b" in drawn(panel)["labels"], "the other marginal")
    button(panel, "Pair").click()
    panel.locator("select").last.select_option("a")
    notebook.wait_for(lambda: sorted(drawn(panel)["labels"]) == ["a", "b"], "the pair")
    for view, source in [("Trace", "trace"), ("Convergence", "history"), ("Evidence", "cross-check")]:
        button(panel, view).click()
        wait_for_source(notebook, panel, source)
    button(panel, "More draws").click()
    notebook.wait_for(lambda: 2000 in wait_for_source(notebook, panel, "evidence")["x"], "the new evidence")
    expect(panel).to_contain_text("2,000 draws per chain")
    # The figures that were switched away are gone from the browser's memory too.
    kept = "Bokeh.documents.length == document.querySelectorAll('.batlab-figure').length"
    notebook.wait_for(lambda: notebook.page.evaluate(kept), "one document for each figure")
    assert notebook.page.evaluate("Bokeh.index.roots.every((view) => view.el.isConnected)")


def test_stop_during_a_busy_cell_says_that_it_waits(notebook):
    panel = live(notebook.run(ENDLESS))
    wait_for_source(notebook, panel, "region 68.3%")
    with busy_cell(notebook):
        watch_it_grow(notebook, panel)
        stop = button(panel, "Stop").element_handle()
        assert WAITING in stop.evaluate("(button) => (button.click(), button.textContent)")
        expect(panel.locator(".batlab-status")).to_have_text("sampling")
    expect(panel.locator(".batlab-status")).to_have_text("stopped")
    expect(panel).not_to_contain_text(WAITING)


def test_a_background_warning_shows_in_its_dashboard_and_not_in_the_busy_cell(notebook):
    cell = notebook.run("""
        flag = pathlib.Path("warn-now")
        def noisy(a):
            if flag.exists():
                warnings.warn("the detector is warm")
            return -0.5 * json.loads(json.dumps(a)) ** 2
        run = bat.start(bat.Posterior(noisy, bat.Prior(a=bat.Normal(0, 2))), **endless)
        run
    """)
    expect(live(cell)).to_be_visible()
    with busy_cell(notebook, "flag.touch()") as other:
        expect(live(cell)).to_contain_text("the detector is warm")
    expect(other.locator(".jp-OutputArea-output")).to_have_count(0)


def test_a_blocking_sample_shows_progress_and_no_dead_button(notebook):
    newest = open_sidebar(notebook).locator(".batlab-run").first
    output = notebook.run("bat.sample(posterior, **endless)", wait=False).locator(".jp-OutputArea")
    expect(output).to_contain_text("of 10,000,000 draws per chain")
    expect(output.get_by_role("button")).to_have_count(0)
    expect(newest.get_by_role("button")).to_have_text(["Interrupt"])
    button(newest, "Interrupt").click()
    notebook.wait_for_cell()
    expect(output).to_contain_text("KeyboardInterrupt")
    expect(output.locator(".batlab-progress")).to_have_count(0)
    expect(newest).to_contain_text("stopped")


def test_the_posterior_follows_a_slider(notebook):
    panel = live(notebook.run("explorer = bat.explore(build, width=(0.5, 3.0))\nexplorer"))
    prior = wait_for_source(notebook, panel, "a: prior")
    expect(panel).to_contain_text("ln Z")
    before = panel.locator(".batlab-evidence b").inner_text()
    panel.locator(".noUi-base").click(position={"x": 1, "y": 2})
    narrow = wait_for_source(notebook, panel, "a: prior", other_than=prior)
    assert max(narrow["y"]) > 3 * max(prior["y"])
    expect(panel.locator(".batlab-evidence b")).not_to_have_text(before)


def test_a_search_and_names_that_hold_html(notebook):
    cell = notebook.run(f"""
        import numpy as np
        values = np.random.default_rng(0).normal(size=(2, 100, 50))
        odd = bat.Samples.from_arrays(values, [{MARKUP!r}, *map(str, range(49))])
        bat.Dashboard(odd)
    """)
    live(cell).get_by_placeholder("Find a parameter").fill("img")
    expect(live(cell).locator("tbody td:first-child")).to_have_text([MARKUP])
    notebook.wait_for(lambda: MARKUP in drawn(live(cell))["labels"], "the label")
    expect(notebook.page.locator("img[src=x]")).to_have_count(0)


def test_a_figure_shows_by_itself_with_latex_and_follows_the_theme(notebook):
    cell = notebook.run(r'bat.plot.marginal(posterior.prior, "a", labels={"a": r"$\alpha$"})')
    ink = "Bokeh.index.roots.find((view) => cell.contains(view.el))?.model.below[0].axis_line_color"
    notebook.wait_for(lambda: r"$$\alpha$$" in drawn(cell)["labels"], "the figure")
    light = cell.evaluate(f"(cell) => {ink}")
    notebook.set_theme("Dark")
    notebook.wait_for(lambda: cell.evaluate(f"(cell) => {ink}") not in (light, None), "light ink")
    notebook.set_theme("Light")
