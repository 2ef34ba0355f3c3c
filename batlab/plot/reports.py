"""One HTML file that tells what a run found and whether to trust it."""

from collections.abc import Mapping
from html import escape
from os import PathLike
from pathlib import Path
from typing import Any

from batlab.io.atomic import replacing
from batlab.plot.bokeh.page import html_page
from batlab.plot.chains import rank, trace
from batlab.plot.corners import corner
from batlab.plot.data.subjects import Labels, Names, as_samples
from batlab.results import Samples

_MOST_ROWS = 200


def report(
    samples: Samples,
    path: str | PathLike[str],
    *,
    title: str = "BATLab report",
    names: Names = None,
    labels: Labels = None,
    truth: Any = None,
    sections: Mapping[str, Any] | None = None,
) -> Path:
    """Write the verdict, the summary and the main plots as one HTML file that opens with no network.

    Parameters
    ----------
    samples
        What to report on.
    path
        The file to write, ending in ".html".
    title
        The heading.
    names, labels, truth
        As for `plot.corner`.
    sections
        More to show after the summary, by heading: text, a figure, a result such as an Evidence, or a
        list of these.

    Returns
    -------
    pathlib.Path
        The file written.
    """
    path = report_path(path)
    samples = as_samples(samples)
    parts = [samples.summary(max_rows=_MOST_ROWS)._repr_html_()]
    for heading, content in (sections or {}).items():
        parts += [f"<h2>{escape(str(heading))}</h2>"]
        parts += map(_part, content if isinstance(content, list) else [content])
    if samples.draws.count:
        parts += ["<h2>Marginal distributions</h2>", corner(samples, names, labels=labels, truth=truth)]
    if samples.draws.count and not samples.provenance.independent:
        parts += ["<h2>Chains</h2><p>Healthy chains overlap in one steady band.</p>"]
        parts += [trace(samples, names, labels=labels, width=820, height=170)]
        if samples.arrays.value.shape[0] > 1:
            parts += ["<h2>Ranks</h2><p>Healthy chains have flat histograms.</p>"]
            parts += [rank(samples, names, labels=labels)]
    if samples.algorithm is not None:
        parts += [f"<h2>Settings</h2><p><code>{escape(repr(samples.algorithm))}</code></p>"]
    with replacing(path) as temporary:
        temporary.write_text(html_page(title, parts), encoding="utf-8")
    return path


def report_path(path: str | PathLike[str]) -> Path:
    """`path`, if a report may be written there."""
    path = Path(path)
    # A mistyped name must not overwrite a file of samples with a web page.
    if path.suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"A report is an HTML file: end its name in .html, not {path.name!r}.")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: the folder {path.parent} does not exist.")
    return path


def _part(content: Any) -> Any:
    if hasattr(content, "references"):
        return content
    if hasattr(content, "_repr_html_"):
        return content._repr_html_()
    return f"<p>{escape(str(content))}</p>"
