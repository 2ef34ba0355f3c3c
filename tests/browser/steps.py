"""Cells and checks that several browser tests share."""

import uuid
from contextlib import contextmanager

from tests.browser.harness import drawn

MODEL = """
import json, pathlib, time, warnings
import batlab as bat

def build(width=2.0):
    prior = bat.Prior(a=bat.Normal(0, width), b=bat.Normal(0, width))
    return bat.Posterior(lambda a, b: -0.5 * (a - 1) ** 2 - 0.5 * (b + a) ** 2, prior)

posterior = build()
endless = dict(algorithm=bat.MetropolisHastings(), draws=10**7, thin=300, threads=1, seed=1)
"""
ENDLESS = "run = bat.start(posterior, **endless)\nrun"
WAITING = "Waiting for the running cell"


def live(scope):
    """The widget in an output, as opposed to its saved HTML."""
    return scope.locator(".batlab-panel.jupyter-widgets")


def button(scope, label):
    return scope.get_by_role("button", name=label)


def wait_for_source(lab, scope, name, other_than=None):
    """The columns of a data source, once they are drawn, not empty and not `other_than`."""

    def columns():
        found = drawn(scope)["sources"].get(name)
        return found and all(found.values()) and found != other_than and found

    return lab.wait_for(columns, f"the data source {name!r}")


def watch_it_grow(lab, panel):
    """Wait for the plot and the table to change."""
    bars = wait_for_source(lab, panel, "region 68.3%")
    table = panel.locator("table").inner_text()
    wait_for_source(lab, panel, "region 68.3%", other_than=bars)
    lab.wait_for(lambda: panel.locator("table").inner_text() != table, "the numbers to change")


@contextmanager
def busy_cell(lab, first=""):
    """A cell that runs `first` and then goes on for as long as the block does."""
    began, release = (lab.server.root.parent / uuid.uuid4().hex for _ in range(2))
    touch = f"pathlib.Path({str(began)!r}).touch()"
    wait = f"while not pathlib.Path({str(release)!r}).exists(): time.sleep(0.05)"
    cell = lab.run(f"{first}\n{touch}\n{wait}", wait=False)
    try:
        lab.wait_for(began.exists, "the cell to begin")
        yield cell
    finally:
        release.touch()
    lab.wait_for_cell()


def open_sidebar(lab):
    lab.page.evaluate("jupyterapp.shell.activateById('batlab-runs')")
    return lab.page.locator("#batlab-runs")


def wait_until_final(lab, index):
    """Wait until a cell's saved dashboard has the evidence and its cross-check, which come last."""
    lab.wait_for(lambda: lab.outputs(index)[0]["data"]["text/html"].count("ln Z =") == 2, "the final view")
