"""A script that draws a page's figure in a headless browser: screenshot.py PAGE PICTURE SCALE."""

import contextlib
import shutil
import sys
from pathlib import Path
from typing import Any

_DRAWN = """async () => {
  const [views] = await window.figures
  const [view] = views.roots
  while (!view.model.document.is_idle) await new Promise((resume) => setTimeout(resume, 20))
  // With SVG output, the first layout gives a side legend nearly all of the width.
  for (const each of Bokeh.index.all_views()) if (each.frame) each.invalidate_layout()
  await view.ready
  for (const _ of [1, 2]) await new Promise(requestAnimationFrame)
  window.view = view
  return view.el
}"""
_AS_SVG = "view.export('svg').ctx.get_serialized_svg(true)"
_BARE = "body { max-width: none } .figure { overflow: visible; width: max-content; min-width: 900px }"


def _launch(playwright: Any) -> Any:
    from playwright.sync_api import Error

    programs = filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome")))
    choices = [{"executable_path": program} for program in programs]
    for choice in [*choices, {}, {"channel": "chrome"}, {"channel": "msedge"}]:
        with contextlib.suppress(Error):
            return playwright.chromium.launch(**choice)
    sys.exit("No Chromium, Chrome or Edge would start. Get one with `playwright install chromium`.")


def _capture(source: Path, picture: Path, scale: float) -> None:
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        page = _launch(playwright).new_page(device_scale_factor=scale, color_scheme="light")
        page.goto(source.as_uri(), timeout=300_000)  # a busy machine needs more than the usual 30 s
        page.add_style_tag(content=_BARE)
        element = page.evaluate_handle(_DRAWN).as_element()
        if picture.suffix == ".svg":
            picture.write_text(page.evaluate(_AS_SVG), encoding="utf-8")
        else:
            element.screenshot(path=picture)


if __name__ == "__main__":
    _capture(Path(sys.argv[1]), Path(sys.argv[2]), float(sys.argv[3]))
