"""Whole HTML pages that hold Bokeh figures and open with no network."""

import html
import json
from collections.abc import Iterable
from typing import Any

from bokeh.embed.bundle import bundle_for_objs_and_resources
from bokeh.embed.util import OutputDocumentFor, standalone_docs_json
from bokeh.resources import INLINE

from batlab.plot.data.colors import INK

_STYLE = """
:root { color-scheme: light dark; --ink: #24292f; --rule: #d8dee4; --paper: #ffffff; }
@media (prefers-color-scheme: dark) { :root { --ink: #dfe3e8; --rule: #3a3f45; --paper: #111111; } }
body { margin: 0 auto; padding: 1.5rem 2rem 4rem; max-width: 68rem; background: var(--paper);
  color: var(--ink); font: 15px/1.5 system-ui, Helvetica, Arial, sans-serif; }
h1 { font-size: 1.8rem; margin: 0.5rem 0 1rem; }
h2 { font-size: 1.3rem; margin: 2.2rem 0 0.6rem; border-bottom: 1px solid var(--rule); }
h3 { font-size: 1.05rem; margin: 1.6rem 0 0.4rem; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: 0.25rem 0.7rem; text-align: right; border-bottom: 1px solid var(--rule); }
th:first-child, td:first-child { text-align: left; }
.figure { margin: 0.8rem 0; overflow-x: auto; }
"""
_NO_SCRIPT = "<noscript><p><b>The plots need JavaScript. In JupyterLab, click Trust HTML.</b></p></noscript>"
_SCRIPT = """
const ink = getComputedStyle(document.documentElement).getPropertyValue("--ink").trim()
window.figures = Promise.all([...document.querySelectorAll("script.figure-data")].map((data) => {
  const item = JSON.parse(data.textContent.replaceAll('"%s"', `"${ink}"`))
  return Bokeh.embed.embed_item(item, data.previousElementSibling)
}))
"""


def figure_json(shown: Any) -> dict[str, Any]:
    """What ``Bokeh.embed.embed_item`` takes. It ties the object to no document, so it can show again."""
    with OutputDocumentFor([shown], always_new=True):
        (document,) = standalone_docs_json([shown]).values()
    return {"target_id": None, "root_id": shown.id, "doc": document, "version": document["version"]}


def html_page(title: str, parts: Iterable[Any]) -> str:
    """One self-contained page, light or dark as the reader's system is.

    Parameters
    ----------
    title
        Plain text, for the tab and the heading.
    parts
        In order: Bokeh objects, and strings of HTML in which the caller has escaped all users' text.
    """
    parts = list(parts)
    figures = [part for part in parts if not isinstance(part, str)]
    body = "\n".join(part if isinstance(part, str) else _figure_html(part) for part in parts)
    scripts = ""
    if figures:
        bokeh_scripts, _ = bundle_for_objs_and_resources(figures, INLINE)
        body = f"{_NO_SCRIPT}\n{body}"
        scripts = f"{bokeh_scripts}\n<script>{_SCRIPT % INK}</script>"
    title = html.escape(title)
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<link rel="icon" href="data:,">\n<title>{title}</title>\n<style>{_STYLE}</style>\n</head>\n'
        f"<body>\n<h1>{title}</h1>\n{body}\n{scripts}\n</body>\n</html>\n"
    )


def _figure_html(shown: Any) -> str:
    # With no "<" left, no label can end the script element.
    data = json.dumps(figure_json(shown), separators=(",", ":")).replace("<", "\\u003c")
    return f'<div class="figure"></div><script class="figure-data" type="application/json">{data}</script>'
