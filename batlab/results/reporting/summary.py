"""The table of estimates with its verdict, as text, HTML, Markdown, LaTeX or a DataFrame."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from batlab.results.algorithms import algorithm_name
from batlab.results.estimator import Estimator
from batlab.results.modes.search_record import search_record
from batlab.results.modes.table import mode_rows
from batlab.results.regions import Interval
from batlab.results.text.cards import Card, aligned
from batlab.results.text.formatting import format_count, format_intervals, format_level, format_value

if TYPE_CHECKING:
    import pandas as pd

_INTERVAL_TITLES = {"upper": "upper limit", "lower": "lower limit"}
_DIAGNOSTICS = {"R-hat": ("r_hat", ".3f"), "ESS bulk": ("ess_bulk", ",.0f"), "ESS tail": ("ess_tail", ",.0f")}
_MAX_PIECES = 3
_LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}


class Summary(str):
    """The text of a summary, which notebooks show as HTML. Its exports leave out no row."""

    _samples: Estimator
    _columns: list[int]
    _level: float
    _kind: str
    _card: Card

    @classmethod
    def of(
        cls, samples: Estimator, columns: list[int], level: float, kind: str, max_rows: int | None
    ) -> Summary:
        verdict, total = samples.verdict, len(columns)
        shown = _columns_to_show(samples, columns, total if max_rows is None else max_rows)
        notes = list(verdict.notes)
        if len(shown) < total:
            notes.append(
                f"{len(shown)} of {total:,} parameters are shown, among them those that mix worst. "
                "summary(max_rows=None) and summary().to_dataframe() have them all."
            )
        table = _table(samples, shown, level, kind) if samples.draws.count else []
        modes, search = mode_rows(samples.partition), search_record(samples.provenance, samples.layout.size)
        judged = verdict.headline, verdict.converged, verdict.doubts
        card = Card(_title(samples), *judged, table, notes, modes, str(search or ""))
        summary = cls(card.text())
        summary._samples, summary._columns, summary._card = samples, columns, card
        summary._level, summary._kind = level, kind
        return summary

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self._card.html()

    def to_dataframe(self) -> pd.DataFrame:
        """A row of unrounded numbers per parameter; `low` and `high` are the outer ends of `interval`."""
        import pandas as pd

        rows = [_row(self._samples, c, self._level, self._kind) for c in self._columns]
        names = [self._samples.layout.names[column] for column in self._columns]
        return pd.DataFrame(rows, index=pd.Index(names, name="parameter"))

    def to_markdown(self) -> str:
        """The table in Markdown, followed by the verdict."""
        header, *rows = aligned([[_markdown(name), *cells] for name, *cells in self._whole_table()])
        rule = [":".ljust(len(header[0]), "-"), *(":".rjust(len(cell), "-") for cell in header[1:])]
        lines = [f"| {' | '.join(row)} |" for row in (header, rule, *rows)]
        doubts = [f"- {_markdown(doubt)}" for doubt in self._card.doubts]
        return "\n".join([*lines, "", self._card.headline, *([""] if doubts else []), *doubts]) + "\n"

    def to_latex(self) -> str:
        """The table as a LaTeX ``tabular`` that needs no package, with the verdict in a comment."""
        header, *rows = self._whole_table()
        cells = [list(map(_latex, header)), *([_latex(r[0]), *map(_latex_number, r[1:])] for r in rows)]
        first, *others = (" & ".join(row) + r" \\" for row in aligned(cells))
        begin = rf"\begin{{tabular}}{{l{'r' * (len(header) - 1)}}}"
        lines = [f"% {self._card.headline}", begin, r"\hline", first, r"\hline", *others, r"\hline"]
        return "\n".join([*lines, r"\end{tabular}"]) + "\n"

    def _whole_table(self) -> list[list[str]]:
        return _table(self._samples, self._columns, self._level, self._kind)


def _title(samples: Estimator) -> str:
    chains, draws, _ = samples.draws.arrays.value.shape
    if samples.draws.kept is None and chains > 1:
        size = f"{format_count(chains, 'chain')} of {format_count(draws, 'draw')}"
    else:
        size = format_count(samples.draws.count, "draw") + (f" in {chains} chains" if chains > 1 else "")
    weighted = "" if samples.draws.weights is None else ", weighted"
    origin = samples.provenance
    source = "" if origin.algorithm is None else f" by {algorithm_name(origin.algorithm)}"
    seed = "" if origin.seed is None else f", seed {origin.seed}"
    return f"Samples{source}: {size}{weighted}{seed}"


def _columns_to_show(samples: Estimator, columns: list[int], limit: int) -> list[int]:
    """The first columns, but with a third of the rows kept for those that mix worst."""
    layout, free = samples.layout, samples.layout.columns("free")
    worst = free[np.argsort(np.nan_to_num(samples.diagnostics["ess_bulk"][free]), kind="stable")]
    # A long fixed array must not crowd out what was sampled.
    ranked = [*worst[: limit // 3], *free, *layout.columns("derived"), *layout.columns("fixed")]
    asked = set(columns)
    shown = set([column for column in dict.fromkeys(ranked) if column in asked][:limit])
    return [column for column in columns if column in shown]


def _row(samples: Estimator, column: int, level: float, kind: str) -> dict[str, Any]:
    pieces = samples.interval(samples.layout.names[column], level, kind)
    return {
        "mean": samples.estimate(column, "mean"),
        "std": samples.estimate(column, "std"),
        "median": samples.estimate(column, "quantile", 0.5),
        "low": pieces[0][0] if pieces else math.nan,
        "high": pieces[-1][1] if pieces else math.nan,
        "interval": pieces,
        **{name: samples.diagnostics[name][column] for name in ("r_hat", "ess_bulk", "ess_tail")},
        "role": samples.layout.column_entries[column].role,
    }


def _table(samples: Estimator, columns: Iterable[int], level: float, kind: str) -> list[list[str]]:
    interval = f"{format_level(level)} {_INTERVAL_TITLES.get(kind, kind + ' interval')}"
    diagnostics = {"ESS": ("ess_bulk", ",.0f")} if samples.provenance.independent else _DIAGNOSTICS
    table = [["parameter", "mean", "std", "median", interval, *diagnostics]]
    for column in columns:
        row, name = _row(samples, column, level, kind), samples.layout.names[column]
        if row["role"] == "fixed":
            table.append([name, format_value(row["mean"], 0), "fixed", *[""] * (2 + len(diagnostics))])
            continue
        pieces = row["interval"]
        # Heavy tails and distant modes inflate the std, and must not cost the median its digits.
        scale = min([row["std"], *(high - low for low, high in pieces if high > low)])
        region = format_intervals(_heaviest(samples, column, pieces), scale)
        region += f" and {len(pieces) - _MAX_PIECES} more" if len(pieces) > _MAX_PIECES else ""
        name += " (derived)" if row["role"] == "derived" else ""
        moments = [format_value(row[key], row["std"]) for key in ("mean", "std")]
        mixing = ["-" if math.isnan(row[key]) else format(row[key], f) for key, f in diagnostics.values()]
        table.append([name, *moments, format_value(row["median"], scale), region, *mixing])
    return table


def _heaviest(samples: Estimator, column: int, pieces: list[Interval]) -> list[Interval]:
    """The few pieces that hold most, in rising order."""
    if len(pieces) <= _MAX_PIECES:
        return pieces
    held = np.histogram(samples.draws.column(column), np.ravel(pieces), weights=samples.draws.weights)[0][::2]
    return [pieces[index] for index in sorted(np.argsort(-held, kind="stable")[:_MAX_PIECES])]


def _markdown(text: str) -> str:
    return re.sub(r"([\\`*_|<>$&~!]|\](?=[(\[]))", r"\\\1", " ".join(text.splitlines()))


def _latex(text: str) -> str:
    escaped = "".join(_LATEX.get(character, character) for character in " ".join(text.splitlines()))
    return "{}" + escaped if text.startswith(("[", "*")) else escaped  # these would continue the \\ above


def _latex_number(text: str) -> str:
    def typeset(match: re.Match[str]) -> str:
        power = rf" \times 10^{{{int(match[2])}}}" if match[2] else ""
        return f"${match[1].replace(',', '{,}')}{power}$"

    return re.sub(r"(-?\d+(?:,\d{3})*(?:\.\d+)?)(?:e([+-]\d+))?", typeset, text)
