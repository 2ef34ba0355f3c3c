"""One layout for every result, as plain text and as HTML that suits light and dark themes."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

# Text keeps the page's colour and tints are translucent, so no theme needs to be known.
_TINTS = {True: "0,158,115", False: "213,94,0"}
_CELL = "padding:2px 10px;white-space:nowrap;font-variant-numeric:tabular-nums;text-align:"
_TEXT_WIDTH = 100


@dataclass(frozen=True)
class Card:
    """A title, a verdict with its reasons, and a table whose first row is the header."""

    title: str
    headline: str = ""
    trusted: bool = True
    doubts: Sequence[str] = ()
    table: Sequence[Sequence[str]] = ()
    notes: Sequence[str] = ()
    second_table: Sequence[Sequence[str]] = ()
    footer: str = ""

    def text(self) -> str:
        doubts = [line for doubt in self.doubts for line in _wrapped(doubt, "  - ")]
        notes = [line for note in self.notes for line in _wrapped(note, "Note: ")]
        tables = (["  ".join(row).rstrip() for row in aligned(t)] for t in (self.table, self.second_table))
        blocks = [
            [self.title, *_wrapped(self.headline, ""), *doubts],
            *tables,
            notes + _wrapped(self.footer, ""),
        ]
        return "\n\n".join("\n".join(block) for block in blocks if block)

    def html(self) -> str:
        parts = [f'<div style="font-weight:600;font-size:1.1em">{escape(self.title)}</div>']
        if self.headline:
            tint = _TINTS[self.trusted]
            doubts = "".join(f"<li>{escape(doubt)}</li>" for doubt in self.doubts)
            parts.append(
                f'<div style="margin:6px 0;padding:6px 10px;border-left:4px solid rgb({tint});'
                f'background:rgba({tint},0.13)">{escape(self.headline)}'
                + (f'<ul style="margin:4px 0 0;padding-left:20px">{doubts}</ul>' if doubts else "")
                + "</div>"
            )
        for header, *rows in filter(None, (self.table, self.second_table)):
            parts.append(
                '<div style="overflow-x:auto">'
                '<table style="border-collapse:collapse;margin:4px 0;color:inherit">'
                f'<thead style="border-bottom:1px solid #888">{_html_row(header, "th")}</thead>'
                f"<tbody>{''.join(_html_row(row, 'td') for row in rows)}</tbody></table></div>"
            )
        for note in filter(None, [*self.notes, self.footer]):
            parts.append(f'<div style="opacity:0.8;font-size:0.92em">{escape(note)}</div>')
        # The classes keep MathJax away from dollar signs in the user's names.
        return (
            '<div class="batlab-result tex2jax_ignore mathjax_ignore" style="max-width:62em;line-height:1.4">'
            f"{''.join(parts)}</div>"
        )


class Displayed:
    """Gives a result its text and HTML views, from its `_card`."""

    def _card(self) -> Card:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._card().text()

    def _repr_html_(self) -> str:
        return self._card().html()


def aligned(table: Sequence[Sequence[str]]) -> list[list[str]]:
    """Cells padded to their column's width: the first column to the left, the others to the right."""
    widths = [max(map(len, column)) for column in zip(*table)]
    return [[row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])] for row in table]


def _wrapped(text: str, lead: str) -> list[str]:
    return textwrap.wrap(
        text,
        _TEXT_WIDTH,
        initial_indent=lead,
        subsequent_indent=" " * len(lead),
        break_long_words=False,
        break_on_hyphens=False,
    )


def _html_row(cells: Sequence[str], tag: str) -> str:
    sides = ["left", *["right"] * (len(cells) - 1)]
    row = "".join(f'<{tag} style="{_CELL}{side}">{escape(cell)}</{tag}>' for cell, side in zip(cells, sides))
    return f"<tr>{row}</tr>"
