import json
import re

import numpy as np
from playwright.sync_api import expect

import batlab as bat
from batlab.widgets.tutorials import FOLDER, tutorial_files
from tests.browser.harness import drawn
from tests.browser.steps import MODEL, WAITING, busy_cell, button, live, open_sidebar, watch_it_grow


def from_palette(lab, label):
    lab.command("apputils:activate-command-palette")
    lab.page.locator(".lm-CommandPalette-input").fill(label)
    lab.page.locator(".lm-CommandPalette-item", has_text=label).click()


def from_launcher(lab, label):
    lab.command("launcher:create")
    lab.page.locator(".jp-LauncherCard[data-category=BATLab]:visible", has_text=label).click()


def wait_until_open(lab, path):
    lab.name = path
    lab.wait_for_kernel()


def test_the_sidebar_and_a_tab_through_a_reload_and_a_restart(lab):
    sidebar = open_sidebar(lab)
    rows, tab = sidebar.locator(".batlab-run"), lab.page.locator(".batlab-tab")
    lab.open("sidebar.ipynb")
    lab.run(MODEL + "run = bat.start(posterior, **endless)")
    expect(rows).to_contain_text(re.compile(r"sampling.*R-hat1\.0\d\dESS[\d,]+"))
    button(rows, "Open dashboard in a tab").click()
    watch_it_grow(lab, live(tab))

    lab.reload()
    expect(rows).to_contain_text("sampling")
    watch_it_grow(lab, live(tab))
    with busy_cell(lab):
        button(rows, "Stop").click()
        expect(rows).to_contain_text(WAITING)
    expect(rows.locator(".batlab-status")).to_have_text("stopped")
    expect(live(tab)).to_contain_text("Bridge check")

    lab.open("plain.ipynb")
    assert lab.value("'batlab' in __import__('sys').modules") is False
    expect(rows).to_have_count(0)
    expect(sidebar.get_by_text("Runs of the current notebook")).to_be_visible()
    assert not re.search(r"\bcomm\b", lab.server.log.read_text())  # as in "No such comm target"

    lab.open("sidebar.ipynb")
    expect(rows).to_have_count(1)
    lab.on_notebook("await panel.sessionContext.restartKernel()")
    expect(rows).to_have_count(0)
    expect(live(tab)).to_have_count(0)
    expect(tab.locator(".batlab-status")).to_have_text("stopped")
    lab.page.locator(".lm-DockPanel-tabBar .lm-TabBar-tab", has_text="Run 1").locator(
        ".lm-TabBar-tabCloseIcon"
    ).click()
    lab.wait_for_kernel()
    lab.run(MODEL + "run = bat.start(posterior, draws=1000, seed=1)")
    expect(rows.locator(".batlab-status")).to_have_text("done")
    from_palette(lab, "Open Dashboard in a Tab")
    expect(live(tab)).to_contain_text("Converged")


def test_the_template_and_the_tutorials_never_overwrite(lab):
    root, first = lab.server.root, f"{FOLDER}/{tutorial_files()[0].name}"
    from_launcher(lab, "New Analysis")
    wait_until_open(lab, "analysis.ipynb")
    from_palette(lab, "BATLab: New Analysis")
    wait_until_open(lab, "analysis-2.ipynb")
    assert "bat.start(posterior" in (root / "analysis-2.ipynb").read_text()

    from_launcher(lab, "Tutorials")
    wait_until_open(lab, first)
    lab.close_all()
    edited = json.loads((root / first).read_bytes()) | {"cells": []}
    (root / first).write_text(json.dumps(edited))
    (root / FOLDER / tutorial_files()[-1].name).unlink()
    from_palette(lab, "BATLab: Tutorials")
    wait_until_open(lab, first)
    assert json.loads((root / first).read_bytes()) == edited
    assert sorted(file.name for file in (root / FOLDER).glob("*.ipynb")) == [f.name for f in tutorial_files()]


def test_open_with_shows_a_sample_file_and_never_writes_to_it(lab):
    path, name = lab.server.root / "my draws & more.nc", "<img src=x>"
    bat.save(bat.Samples.from_arrays(np.random.default_rng(0).normal(size=(4, 500, 2)), ["mu", name]), path)
    content = path.read_bytes()
    lab.command("filebrowser:go-to-path", path="/")
    lab.page.evaluate("jupyterapp.shell.activateById('filebrowser')")
    lab.command("filebrowser:refresh")
    lab.page.locator(".jp-DirListing-item", has_text=path.name).click(button="right")
    for item in ("Open With", "BATLab Samples"):
        lab.page.locator(".lm-Menu-itemLabel", has_text=item).click()
    viewer = lab.page.locator(".batlab-samples")
    expect(viewer).to_contain_text("Converged")
    expect(viewer.get_by_role("cell", name=name)).to_be_visible()
    lab.wait_for(lambda: {"mu", name} <= set(drawn(viewer)["labels"]), "the corner plot")

    viewer.click(position={"x": 5, "y": 5})
    lab.command("docmanager:save")
    assert path.read_bytes() == content
