import nbformat
from nbconvert import HTMLExporter
from playwright.sync_api import expect

from tests.browser.harness import drawn
from tests.browser.steps import ENDLESS, MODEL, button, live, wait_for_source, wait_until_final, watch_it_grow

MILLION_STEPS = "long = bat.start(posterior, bat.MetropolisHastings(), draws=250_000, seed=1)\nlong"


def test_a_dashboard_outlives_reloads_and_its_kernel(lab, browser):
    lab.open("saving.ipynb")
    lab.run(MODEL)
    cell = lab.run(ENDLESS)
    wait_for_source(lab, live(cell), "region 68.3%")

    lab.reload()
    cell.scroll_into_view_if_needed()
    watch_it_grow(lab, live(cell))
    button(live(cell), "Stop").click()
    wait_until_final(lab, 2)

    size = lab.save().stat().st_size
    lab.run(MILLION_STEPS)
    wait_until_final(lab, 3)
    assert lab.save().stat().st_size - size < 30_000
    figure = lab.run("bat.plot.corner(long.result())")
    lab.wait_for(lambda: "image/png" in lab.outputs(4)[0]["data"], "the figure's picture")
    headline = lab.value("long.result().verdict.headline")

    lab.reload()
    lab.cell(3).scroll_into_view_if_needed()
    wait_for_source(lab, live(lab.cell(3)), "region 68.3%")
    path = lab.save()
    assert path.stat().st_size < 300_000

    lab.close_all()
    lab.open(path.name, kernel=False)
    expect(lab.cell(2).locator(".batlab-status")).to_have_text("stopped")
    expect(lab.cell(3).get_by_text(headline)).to_be_visible()
    expect(lab.cell(3).get_by_alt_text("The marginal of a")).to_be_visible()
    expect(live(lab.page)).to_have_count(0)
    figure.scroll_into_view_if_needed()
    lab.wait_for(lambda: drawn(figure)["sources"], "the saved figure")
    lab.close_all()

    # Any edit from outside makes the notebook untrusted, and then none of its scripts may run.
    saved = nbformat.read(path, 4)
    saved.cells[0].source = "# from a colleague"
    nbformat.write(saved, path.with_name("untrusted.ipynb"))
    lab.open("untrusted.ipynb", kernel=False)
    expect(lab.cell(3).get_by_text(headline)).to_be_visible()
    expect(lab.cell(3).get_by_alt_text("The marginal of a")).to_be_visible()
    expect(figure.get_by_alt_text("A saved figure")).to_be_visible()
    assert not drawn(figure)["sources"]
    lab.close_all()

    with browser.new_context(java_script_enabled=False, offline=True) as context:
        page = context.new_page()
        page.set_content(HTMLExporter().from_notebook_node(saved)[0])
        expect(page.get_by_text(headline)).to_be_visible()
        widths = [image.bounding_box()["width"] for image in page.locator(".jp-OutputArea img").all()]
    assert len(widths) == 3 and min(widths) > 200
