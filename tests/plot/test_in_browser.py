"""Pages and pictures, as Chromium draws them."""

import os
import struct
from xml.etree import ElementTree

import pytest

import batlab as bat
from batlab import plot
from tests.browser.harness import chromium, find_chromium
from tests.plot.reading import normal, samples_of

pytestmark = pytest.mark.skipif(
    not find_chromium() and not os.environ.get("BATLAB_REQUIRE_BROWSER"), reason="Chromium is not installed"
)

MARKUP = '</script><img src="x" class="injected"> @top{safe}'
SVG_TEXT = "{http://www.w3.org/2000/svg}text"


def test_a_report_opens_offline_with_latex_typeset_and_markup_as_text(tmp_path):
    samples = samples_of(**{MARKUP: normal(2, 500), "b": normal(2, 500, seed=1)})
    comparison = plot.marginal({MARKUP: samples, "other": samples_of(b=9 + normal(500))}, "b", title=MARKUP)
    options = {"title": MARKUP, "labels": {"b": r"$\sqrt{\beta}$"}, "sections": {MARKUP: comparison}}
    path = bat.report(samples, tmp_path / "r.html", **options)
    problems = []
    with chromium() as browser:
        page = browser.new_page(viewport={"width": 1200, "height": 1200}, offline=True)
        page.set_default_timeout(120_000)
        page.on(
            "console", lambda message: message.type in ("error", "warning") and problems.append(message.text)
        )
        page.on("pageerror", lambda error: problems.append(str(error)))
        page.on(
            "request", lambda r: r.url.startswith((path.as_uri(), "blob:", "data:")) or problems.append(r.url)
        )
        page.goto(path.as_uri())
        page.wait_for_function("Bokeh.documents.length == 4 && Bokeh.documents.every((d) => d.is_idle)")
        typeset = """[...Bokeh.index.all_views()]
            .filter((view) => view.model.axis_label?.startsWith("$$"))
            .map((view) => view._axis_label_view.svg_image?.width > 0)"""
        assert set(page.evaluate(typeset)) == {True}
        x, y = page.evaluate(
            """(id) => {
                const view = Bokeh.index.get_one_by_id(id), box = view.el.getBoundingClientRect()
                return [box.x + view.frame.x_scale.compute(0), box.y + view.frame.y_scale.compute(0.05)]
            }""",
            comparison.id,
        )
        page.mouse.move(x, y, steps=3)
        assert page.locator(".bk-tooltip-row-label").first.text_content() == MARKUP + ": "
        assert page.locator(".bk-Legend .bk-label").first.text_content() == MARKUP
        assert page.locator("h1").text_content() == MARKUP
        assert page.locator(".injected").count() == 0
    assert problems == []


def test_a_corner_plot_is_saved_as_vectors_with_readable_ticks(tmp_path):
    a, b = normal(2, 2000)
    figure = plot.corner(samples_of(a=6.23e7 + 10 * a, b=3e-30 + 1e-30 * b), labels={"a": r"$\alpha$"})
    root = ElementTree.parse(plot.save(figure, tmp_path / "corner.svg")).getroot()
    texts = {element.text for element in root.iter(SVG_TEXT)}
    assert {"62300000", "62300020", "4\u00d710⁻³⁰", "b", "68.3%"} <= texts
    assert {each.output_backend for each, *_ in figure.children} == {"canvas"}


def test_a_legend_leaves_a_saved_svg_its_room(tmp_path):
    figure = plot.marginal(samples_of(a=normal(2000)), x_range=(-4, 4), width=700)
    root = ElementTree.parse(plot.save(figure, tmp_path / "a.svg")).getroot()
    place = {element.text: float(element.get("x")) for element in root.iter(SVG_TEXT)}
    assert place["4"] - place["\u22124"] > 450


def test_a_png_has_the_pixels_asked_for(tmp_path):
    figure = plot.marginal(samples_of(a=normal(2000)), width=400, height=250)
    picture = plot.save(figure, tmp_path / "a.png", scale=2).read_bytes()
    assert picture[1:4] == b"PNG"
    assert struct.unpack(">II", picture[16:24]) == (800, 500)
