"""Priors and posteriors as text and as HTML. Neither sets a colour, so both suit any theme."""

import html
from collections.abc import Sequence
from typing import Any

from batlab.model.calling import Call
from batlab.model.distributions.base import Distribution, brief
from batlab.model.hierarchy import Hierarchy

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
            rows.append(
                (name, "free", repr(item)) if isinstance(item, Distribution) else (name, "fixed", brief(item))
            )
        elif distributions is not None and name in distributions:
            shape = f", shape={distributions[name].shape}" if distributions[name].shape else ""
            text = f"{type(distributions[name]).__name__}(given {', '.join(item.entries)}{shape})"
            rows.append(
                (name, "hierarchical", text) if item.entries else (name, "free", repr(distributions[name]))
            )
        else:
            role = "function" if distributions is None else "derived"
            rows.append((name, role, f"function of {', '.join(item.entries) or 'nothing'}"))
    if len(entries) > _MOST_ROWS:
        rows.append(("...", "", f"{len(entries) - _MOST_ROWS} more"))
    return rows


def prior_text(entries: dict[str, Any], order: tuple[str, ...]) -> str:
    parts = [f"{name}={text}" for name, _, text in _rows(entries, order)]
    line = ", ".join(parts)
    return (
        f"Prior({line})"
        if len(line) <= 80
        else "Prior(\n" + "".join(f"    {part},\n" for part in parts) + ")"
    )


def prior_html(entries: dict[str, Any], order: tuple[str, ...]) -> str:
    header = "".join(f"<th{_LEFT}>{title}</th>" for title in ("Parameter", "Role", "Prior"))
    body = "".join(
        f"<tr><th{_LEFT}>{html.escape(name)}</th><td{_LEFT}>{role}</td><td{_LEFT}>{html.escape(text)}</td></tr>"
        for name, role, text in _rows(entries, order)
    )
    ignore = 'class="tex2jax_ignore mathjax_ignore"'  # a dollar sign in a name is no formula
    return f"<table {ignore}><thead><tr>{header}</tr></thead><tbody>{body}</tbody></table>"


def likelihood_text(terms: Sequence[Call]) -> str:
    return " + ".join(f"{term.name}({term.whole or ', '.join(term.entries)})" for term in terms) or "0"


def posterior_html(terms: Sequence[Call], prior: str) -> str:
    text = html.escape(likelihood_text(terms))
    return f"<div><p><strong>Posterior</strong> with log-likelihood <code>{text}</code></p>{prior}</div>"
