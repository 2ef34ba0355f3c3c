"""Finds the header and the separator of a table of numbers, and reads its rows."""

import csv
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, islice, zip_longest

import numpy as np

from batlab.errors import FileFormatError
from batlab.io.assembly import require_memory
from batlab.io.tabular.numbers import Numbers, is_number
from batlab.io.tabular.text import Line, TextFile

_SEPARATORS = ("\t", ";", ",", "|", " ")
PREAMBLE = 100  # lines in which the header must lie
_BLOCK_CELLS = 200_000
_WITH_LABELS, _WITH_GAPS = ("chain", "index"), ("log_density", "statistic", "index")
_COMMAS = re.compile(r",(?![\d, ]{0,100}+\])")  # not those in a name such as m[0,1]
_BLANKS = re.compile(r'"((?:[^"]|"")*)"|([^ \t]+)')


@dataclass(frozen=True)
class Header:
    line: int
    names: list[str]  # empty for a column that has none
    separator: str


@dataclass(frozen=True)
class NumberTable:
    header: Header
    cells: np.ndarray  # (row, column)
    lines: np.ndarray  # the line of each row
    restarts: list[int]  # the lines that repeat the header, as in files joined end to end
    text_columns: set[int]  # the columns of text, whose cells are NaN


def split(line: str, separator: str) -> list[str]:
    """The cells of a line, without the empty ones at its end."""
    if separator == " ":
        return [quoted.replace('""', '"') or bare for quoted, bare in _BLANKS.findall(line)]
    cells = _COMMAS.split(line) if separator == "," and "[" in line else line.split(separator)
    if '"' in line:
        with suppress(csv.Error):
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    while cells and not cells[-1].strip():
        cells.pop()
    return [cell.strip() for cell in cells]


def read_table(
    text: TextFile, lines: Iterator[Line], decimal: str | None, meaning: Callable[[str], str]
) -> NumberTable:
    """The table in `lines`. `meaning` says from a column's name what it is for."""
    opening = list(islice(lines, PREAMBLE))
    header = _find_header(text, opening)
    _refuse_two_headers(text, opening, header, meaning)
    body = [line for line in opening if line[0] > header.line]
    if body:
        rows = text.path.stat().st_size * len(body) // sum(len(line) + 1 for _, line in body)
        require_memory(rows * len(header.names), text.path, "Thin its rows first, or keep fewer draws.")
    meanings = [meaning(name) for name in header.names]
    text_columns = [column for column in _text_columns(body, header) if meanings[column] == "parameter"]
    for column in text_columns:
        meanings[column] = "text"
    reader, rest = _RowReader(text, header, Numbers(decimal), meanings), chain(body, lines)
    blocks = [(np.empty((0, len(header.names))), np.empty(0, int))]
    # The first lines are read cell by cell, which settles the decimal mark for the quick reading of the rest.
    size = 20
    while block := list(islice(rest, size)):
        blocks.append(reader.read(block))
        size = max(1, min(4 * size, _BLOCK_CELLS // len(header.names)))
    numbers = reader.numbers
    if numbers.mark == "," and not numbers.certain and header.separator != ";":
        line, cell = numbers.first
        raise text.error(
            line, f'the comma in {cell!r} is ambiguous. Pass decimal="," or, for thousands, ".".'
        )
    cells, line_numbers = map(np.concatenate, zip(*blocks))
    return NumberTable(header, cells, line_numbers, reader.restarts, set(text_columns))


def _text_columns(body: list[Line], header: Header) -> list[int]:
    """The columns that begin with remarks or other words, and with nothing like a number."""
    rows = [row for _, line in body[:20] if (row := split(line, header.separator)) != header.names]
    columns = islice(zip_longest(*rows, fillvalue=""), len(header.names))
    return [
        index
        for index, cells in enumerate(columns)
        if len(rows) > 1
        and any(cells)
        and not any(is_number(cell) or re.match(r"\W*\d", cell) for cell in cells)
    ]


def _find_header(text: TextFile, opening: list[Line]) -> Header:
    """Try each separator, and take the line of names with the most numbers under it."""
    if not opening:
        raise FileFormatError(f"{text.path} is empty or truncated: it has no header and no draws.")
    candidates = [found for separator in _SEPARATORS if (found := _candidate(text, opening, separator))]
    if candidates:
        return max(candidates, key=lambda candidate: candidate[0])[1]
    for number, line in opening:
        if any(_all_numbers(split(line, separator)) for separator in _SEPARATORS):
            raise text.error(
                number, "these numbers have no header above them. Add a line that names each column."
            )
    number, line = opening[-1]
    if len(opening) == 1 and len(names := split(line, ",")) > 1:
        return Header(number, names, ",")
    raise FileFormatError(
        f"{text.path} is not a sample file: no numbers under a header were found at its start."
    )


def _refuse_two_headers(
    text: TextFile, opening: list[Line], header: Header, meaning: Callable[[str], str]
) -> None:
    """A line of units under the names looks just like names under a title."""
    above = split(dict(opening).get(header.line - 1, ""), header.separator)
    has_special_name = any(meaning(name) not in ("parameter", "index") for name in header.names)
    if len(above) == len(header.names) > 1 and not has_special_name:
        raise text.error(
            header.line,
            f"either this or line {header.line - 1} could be the header. Remove the other, or put # first.",
        )


def _all_numbers(cells: list[str]) -> bool:
    return bool(cells) and all(is_number(cell) for cell in cells if cell)


def _candidate(text: TextFile, opening: list[Line], separator: str) -> tuple[tuple[int, ...], Header] | None:
    rows = [split(line, separator) for _, line in opening]
    counts = [sum(map(is_number, row[:50])) for row in rows]
    most = sorted(counts)[len(counts) // 2] or max(counts)
    if counts[1:2] == [0] and rows[1] and not _all_numbers(rows[0]):  # "Run 17", then names
        counts[0] = 0
    # A title may hold a number too, but not as large a share of them as the draws do.
    start = next(
        (i for i, n in enumerate(counts) if n and 2 * n >= min(len(rows[i]), 50) and n >= most - 1), None
    )
    if start is None:
        return None
    body = rows[start:]
    width = sorted(map(len, body))[len(body) // 2]
    above = [(opening[i][0], rows[i]) for i in reversed(range(start))]
    comments = [(n, split(c, separator)) for n, c in reversed(text.comments) if n < opening[start][0]]
    for number, names in [*above[:1], *comments[:1]]:  # np.savetxt writes its header as a comment
        if separator != "," and len(names) == width - 1 and [row[0] for row in body[:2]] == ["1", "2"]:
            names = ["", *names]  # R names its rows and not their column
        if len(names) == 1 and len(split(dict(opening).get(number, ""), ",")) > 1:
            continue  # several names over too few numbers, not one name over decimal commas
        fitting = sum(len(row) == len(names) for row in body)
        if (fitting or (len(names) > 1 < width and (number, names) in above)) and not _all_numbers(names):
            return (fitting > 0, sum(counts[start:]) * len(names) // width), Header(number, names, separator)
    return None


class _RowReader:
    def __init__(self, text: TextFile, header: Header, numbers: Numbers, meanings: list[str]) -> None:
        self.text, self.header, self.numbers, self.meanings = text, header, numbers, meanings
        self.restarts: list[int] = []
        self._labels: dict[str, float] = {}

    def read(self, block: list[Line]) -> tuple[np.ndarray, np.ndarray]:
        """The cells and the line numbers of a block's rows."""
        with suppress(ValueError):
            return self._read_plain([line for _, line in block]), np.array([number for number, _ in block])
        rows = {number: row for number, line in block if (row := self._row(number, line)) is not None}
        return np.array(list(rows.values())).reshape(-1, len(self.meanings)), np.array(list(rows), int)

    def _read_plain(self, lines: list[str]) -> np.ndarray:
        mark, separator = self.numbers.mark, self.header.separator
        if not (mark == "." or (mark and self.numbers.certain and separator != ",")):
            raise ValueError("the decimal mark is not settled")
        if mark == ",":
            if any("." in line for line in lines):
                raise ValueError("two decimal marks")
            lines = [line.replace(",", ".") for line in lines]
        cells = np.loadtxt(lines, delimiter=separator if separator != " " else None, comments=None, ndmin=2)
        if cells.shape != (len(lines), len(self.meanings)):
            raise ValueError("a row does not fit the header")
        return cells

    def _row(self, number: int, line: str) -> list[float] | None:
        names, separator = self.header.names, self.header.separator
        cells = split(line, separator)
        if cells == names:
            self.restarts.append(number)
            return None
        if len(cells) < len(names) and separator != " " and line.count(separator) >= len(names) - 1:
            cells += [""] * (len(names) - len(cells))
        if len(cells) != len(names):
            cause = "Is the file truncated?" if len(cells) < len(names) else "Is a name missing?"
            if len(cells) > len(names) and separator == ",":
                cause += " Decimal commas need quotes or another separator."
            raise self.text.error(
                number, f"it has {len(cells)} values, but line {self.header.line} names {len(names)}. {cause}"
            )
        row = []
        for name, role, cell in zip(names, self.meanings, cells):
            try:
                row.append(self._cell(cell, role, number))
            except ValueError as error:
                raise self.text.error(number, f"in column {name!r}, {error}") from None
        return row

    def _cell(self, cell: str, role: str, number: int) -> float:
        if role == "text" or (role in _WITH_GAPS and not cell):
            return np.nan
        if not cell:
            raise ValueError("the value is missing. Fill it in, write nan, or remove the line.")
        if role in _WITH_LABELS and not is_number(cell):
            return self._labels.setdefault(cell, 2.0**52 + len(self._labels))
        return self.numbers.parse(cell, number)
