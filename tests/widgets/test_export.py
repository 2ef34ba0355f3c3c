"""Notebooks that run with no browser, as under nbconvert."""

import json

import nbformat
import pytest
from nbclient import NotebookClient
from nbconvert import HTMLExporter

from batlab.plot.bokeh.notebook import FIGURE_TYPE
from batlab.widgets.tutorials import TEMPLATE


@pytest.fixture(scope="module")
def executed():
    """The template of the launcher, and then a million steps with the dashboard on."""
    notebook = nbformat.read(TEMPLATE, 4)
    notebook.cells += map(
        nbformat.v4.new_code_cell,
        [
            "long = bat.start(posterior, bat.MetropolisHastings(), draws=250_000, seed=1)\nlong",
            "verdict = long.result().verdict",
            "print(verdict.headline)",
        ],
    )
    return NotebookClient(notebook, timeout=280).execute()


def outputs_of(notebook, last_line):
    return next(cell.outputs for cell in notebook.cells if cell.source.splitlines()[-1] == last_line)


def test_a_saved_dashboard_is_small_and_does_not_grow_with_its_run(executed):
    short, long = (len(json.dumps(outputs_of(executed, name))) for name in ("run", "long"))
    assert long < 1.3 * short
    assert long + len(json.dumps(executed.metadata)) / 2 < 150_000  # two dashboards share the metadata


def test_the_exported_page_shows_the_final_state(executed):
    dashboard_only = nbformat.v4.new_notebook(cells=[executed.cells[-3]], metadata=executed.metadata)
    page, _ = HTMLExporter().from_notebook_node(dashboard_only)
    headline = executed.cells[-1].outputs[0].text.strip()
    shown = page.partition('type="application/vnd.jupyter.widget-state+json"')[0]
    for part in (headline, "250,000 draws per chain", "Bridge sampling agrees", "The marginal of intercept"):
        assert part in shown


def test_a_figure_carries_no_copy_of_bokehjs(executed):
    (output,) = outputs_of(executed, "bat.plot.corner(samples)")
    assert FIGURE_TYPE in output.data and "embed_item" in output.data["text/html"]
    assert len(json.dumps(output)) < 300_000


def test_nothing_is_printed_on_the_way(executed):
    streams = [out for cell in executed.cells[:-1] for out in cell.get("outputs", []) if "text" in out]
    assert not streams
