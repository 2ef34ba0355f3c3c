"""What the dashboard and the sliders cost: ``python -m tests.benchmarks.dashboard [--quick] [--no-browser]``.

Run it on an idle machine. The times to a picture are taken in real JupyterLab, where Chromium is found.
"""

import argparse
import statistics
import tempfile
import time
from pathlib import Path

import numpy as np

import batlab as bat
from batlab.execution.run import Progress
from tests.browser import steps
from tests.browser.harness import Lab, Server, chromium, find_chromium
from tests.widgets.helpers import gaussian, settled


def report(what, value, goal):
    print(f"{what:<58}{value:>12}   (goal: {goal})", flush=True)


def slowdown(seconds, repeats):
    """Alternating runs of a cheap model, the hardest case: its draws arrive fastest."""

    def timed(draws, watched):
        began = time.perf_counter()
        run = bat.start(gaussian(), bat.MetropolisHastings(), draws=draws, thin=10, seed=1, progress=False)
        dashboard = bat.Dashboard(run) if watched else None
        while run.progress().draws < draws:
            time.sleep(0.005)
        elapsed = time.perf_counter() - began
        if dashboard:
            dashboard.close()
        run.result()
        return elapsed

    settled(bat.Dashboard(bat.sample(gaussian(), seed=1, progress=False))).close()
    timed(10_000, True)
    draws = int(100_000 * seconds / timed(100_000, False))
    ratios = [timed(draws, True) / timed(draws, False) for _ in range(repeats)]
    spread = f"{min(ratios):.2f} to {max(ratios):.2f}"
    report(f"sampling time with / without a dashboard ({spread})", f"{statistics.median(ratios):.3f}", "1.10")


def update_cost(total):
    """CPU seconds of one update with `total` draws stored, 2,000 of them new."""
    rng = np.random.default_rng(0)
    samples = bat.Samples.from_arrays(rng.normal(size=(4, total // 4 + 10_000, 2)))
    dashboard, costs = bat.Dashboard(samples.take(np.s_[:, :100])), []
    settled(dashboard)._timer.close()
    for draws in range(total // 4, total // 4 + 10_000, 500):
        dashboard._source = samples.take(np.s_[:, :draws])
        began = time.thread_time()
        dashboard._show_draws(Progress("sampling", "sampling", draws, None, 0.0, None))
        costs.append(time.thread_time() - began)
    dashboard.close()
    return statistics.mean(costs[2:])


_FIRST_PICTURE = """async (code) => {
    const before = new Set(window.Bokeh?.documents), began = performance.now();
    const index = panel.model.cells.length;
    const cell = { cell_type: 'code', source: code, metadata: { trusted: true } };
    panel.model.sharedModel.insertCell(index, cell);
    panel.content.activeCellIndex = index;
    void jupyterapp.commands.execute('notebook:run-cell');
    const isPicture = (doc) => !before.has(doc) && doc.is_idle && bars(doc)?.mass.some(Boolean);
    await until(() => window.Bokeh?.documents.some(isPicture));
    return (performance.now() - began) / 1000;
}"""
_UPDATES = """async (seconds) => {
    let count = 0;
    const source = Bokeh.documents.at(-1).get_model_by_name('bars');
    const progress = [...document.querySelectorAll('.batlab-part-progress')].at(-1);
    new MutationObserver(() => count++).observe(progress, { childList: true, subtree: true });
    let pictures = 0;
    source.properties.data.change.connect(() => pictures++);
    await new Promise((resolve) => setTimeout(resolve, 1000 * seconds));
    return [count / seconds, pictures / seconds];
}"""
_SLIDE = """async (position) => {
    const peak = () => Math.max(...Bokeh.documents.at(-1).get_model_by_name('a: prior').data.y);
    const before = peak(), began = performance.now();
    document.querySelector('.noUi-target').noUiSlider.set(position);
    await until(() => peak() !== before);
    return (performance.now() - began) / 1000;
}"""
_HELPERS = """
    const bars = (doc) => doc.get_model_by_name('bars')?.data;
    const until = async (condition) => { while (!condition()) await new Promise((r) => setTimeout(r, 5)); };
"""


def in_browser(repeats):
    with tempfile.TemporaryDirectory() as folder, Server(Path(folder)) as server, chromium() as browser:
        lab = Lab(browser, server)

        def measure(function, argument):
            return lab.on_notebook(f"{_HELPERS} return ({function})(argument)", argument)

        lab.open("benchmark.ipynb")
        lab.run(steps.MODEL)
        start = "run = bat.start(posterior, draws=2000)\nrun"
        report(
            "first picture, with a fresh kernel's imports, s", f"{measure(_FIRST_PICTURE, start):.2f}", "none"
        )
        lab.wait_for(
            lambda: "Bridge sampling" in lab.page.locator(".jp-Notebook").inner_text(), "the evidence"
        )
        times = [measure(_FIRST_PICTURE, start) for _ in range(repeats)]
        report("first picture of a later run, s", f"{statistics.median(times):.2f}", "1")
        measure(_FIRST_PICTURE, steps.ENDLESS)
        numbers, pictures = measure(_UPDATES, 5)
        report("updates a second: the numbers, the plot", f"{numbers:.1f}, {pictures:.1f}", "2")
        lab.run("run.stop()")
        lab.wait_for(
            lambda: (
                not lab.value("any(t.name == 'batlab-timer' for t in __import__('threading').enumerate())")
            ),
            "quiet",
        )
        steps.wait_for_source(lab, lab.run("bat.explore(build, width=(0.5, 3.0))"), "a: prior")
        times = []
        for width in np.linspace(0.6, 2.9, 2 * repeats):
            lab.page.locator(".batlab-output-live .batlab-evidence b").last.wait_for()
            times.append(measure(_SLIDE, width))
        report("slider to new posterior on the page, s", f"{statistics.median(times):.2f}", "0.3")
        lab.close_all()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--no-browser", action="store_true")
    options = parser.parse_args()
    repeats = 2 if options.quick else 5
    slowdown(1.5 if options.quick else 5.0, repeats)
    small, large = update_cost(10**5), update_cost(10**7)
    report(
        f"an update at 1e7 / at 1e5 draws ({1e3 * large:.1f} / {1e3 * small:.1f} ms)",
        f"{large / small:.2f}",
        "1",
    )
    if find_chromium() and not options.no_browser:
        in_browser(repeats)


if __name__ == "__main__":
    main()
