"""A prior as text, and as HTML that sets no colour and so suits any theme."""

import html
from typing import Any

from batlab.model.calling import Call
from batlab.model.distributions.base import Distribution, brief
from batlab.model.prior.hierarchy import Hierarchy

_MOST_ROWS = 40
_LEFT = ' style="text-align:left"'


def _rows(entries: dict[str, Any], order: tuple[str, ...]) -> list[tuple[str, str, str]]:
    """Each entry's name, role and definition."""
    try:
        distributions = Hierarchy(entries, order).distributions
    except Exception:  # a repr must not fail; a run reports the error
        distributions = None
    rows = []
    for name, item in list(entries.items())[:_MOST_ROWS]:
        if not isinstance(item, Call):
            rows.append((name, "free" if isinstance(item, Distribution) else "fixed", brief(item)))
        elif distributions is not None and name in distributions:
            dist = distributions[name]
            shape = f", shape={dist.shape}" if dist.shape else ""
            text = f"{type(dist).__name__}(given {', '.join(item.entries)}{shape})"
            rows.append((name, "hierarchical", text) if item.entries else (name, "free", repr(dist)))
        else:
            role = "function" if distributions is None else "derived"
            rows.append((name, role, f"function of {', '.join(item.entries) or 'nothing'}"))
    if len(entries) > _MOST_ROWS:
        rows.append(("...", "", f"{len(entries) - _MOST_ROWS} more"))
    return rows


def prior_text(entries: dict[str, Any], order: tuple[str, ...]) -> str:
    parts = [f"{name}={text}" for name, _, text in _rows(entries, order)]
    line = ", ".join(parts)
    lines = "".join(f"    {part},\n" for part in parts)
    return f"Prior({line})" if len(line) <= 80 else f"Prior(\n{lines})"


def prior_html(entries: dict[str, Any], order: tuple[str, ...]) -> str:
    header = "".join(f"<th{_LEFT}>{title}</th>" for title in ("Parameter", "Role", "Prior"))
    body = "".join(
        f"<tr><th{_LEFT}>{html.escape(name)}</th><td{_LEFT}>{role}</td><td{_LEFT}>{html.escape(text)}</td></tr>"
        for name, role, text in _rows(entries, order)
    )
    ignore = 'class="tex2jax_ignore mathjax_ignore"'  # a dollar sign in a name is no formula
    return f"<table {ignore}><thead><tr>{header}</tr></thead><tbody>{body}</tbody></table>"
