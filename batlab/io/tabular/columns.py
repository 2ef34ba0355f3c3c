"""Samples from a table that no record describes, by the names of its columns."""

import re
from collections.abc import Collection

import numpy as np

from batlab.errors import FileFormatError
from batlab.io.assembly import from_rows, numbered
from batlab.io.tabular import stan
from batlab.io.tabular.table import NumberTable
from batlab.io.tabular.text import TextFile
from batlab.results import Provenance, Samples
from batlab.results.arrays import valid_weights
from batlab.results.findings.files import encoding_guessed, text_columns
from batlab.results.naming import layout_of

_SPELLINGS = {
    "chain": ("chain", "chainid", "walker"),
    "draw": ("draw", "iteration"),
    "weight": ("weight", "weights"),
    "log_weight": ("logweight", "logweights"),
    "log_density": ("logdensity", "logd", "lp", "logprob", "logposterior"),
}
_MEANINGS = {word: meaning for meaning, words in _SPELLINGS.items() for word in words}
_RIVALS = {"weight": "log_weight", "log_weight": "weight"}
_FLAGS = ("diverging", "hit_wall", "reached_max_treedepth")
_STATISTICS = (*_FLAGS, "accepted", "tree_depth", "n_steps", "energy", "step_size", "acceptance_rate")
_GUARDED = re.compile(r"'+[=+\-@#\s]")


def guarded(name: str) -> str:
    """A name that a spreadsheet shows as text rather than run as a formula, and that is no comment."""
    return f"'{name}" if _GUARDED.match(f"'{name}") else name


def spelling(name: str) -> str:
    """A name without the capitals and the marks between words, which people change freely."""
    return re.sub(r"[ ._-]", "", name.casefold())


def meaning(name: str, parameters: Collection[str]) -> str:
    """What a column is for: a key of _SPELLINGS, "statistic", "index" or "parameter"."""
    if name in parameters:
        return "parameter"
    if not name or re.fullmatch(r"Unnamed: \d+", name):
        return "index"
    return _MEANINGS.get(spelling(name), "statistic" if name.endswith("__") else "parameter")


def interpret(text: TextFile, table: NumberTable, known: Collection[str]) -> Samples:
    """The samples in a table, in which the columns `known` are parameters whatever their names suggest."""
    if not len(table.cells):
        raise FileFormatError(f"{text.path} is empty or truncated: it has a header but no draws.")
    is_stan = "lp__" in map(str.lower, table.header.names) and "lp__" not in known
    if is_stan:  # a Stan variable may be called lp or weights
        variables = (name for name in table.header.names if re.fullmatch(r"\w*[^_]", name))
        known = {name for name in variables if name.lower() not in ("chain", "draw")}
    special, statistics, parameters = _sort_columns(text, table, known)
    if is_stan:
        table = stan.without_warmup(text, table)
        parameters = stan.array_elements(parameters)
    columns = {name: table.cells[:, index] for name, index in special.items()}
    chain, order = _chains(text, table, columns.pop("chain", None), columns.pop("draw", None))
    if (log_weight := columns.pop("log_weight", None)) is not None:
        with np.errstate(invalid="ignore"):
            columns["weight"] = np.exp(log_weight - np.nanmax(log_weight))
    if "weight" in columns and (bad := ~valid_weights(columns["weight"])).any():
        raise text.error(
            table.lines[bad.argmax()],
            "the weight is negative or not finite. Rename the column if it is a parameter, or a log_weight.",
        )
    for name, index in statistics.items():
        name = stan.STATISTICS.get(name.lower(), name)
        columns[name] = table.cells[:, index] > 0 if name in _FLAGS else table.cells[:, index]
    found = []
    if left_out := [table.header.names[index] for index in sorted(table.text_columns)]:
        found.append(text_columns(left_out))
    if table.header.line in text.guessed:
        found.append(encoding_guessed([name for name in parameters if not name.isascii()]))
    cut_short = is_stan and stan.is_cut_short(text, np.bincount(chain))
    provenance = Provenance(findings=tuple(found), partial=cut_short)
    values = table.cells[:, list(parameters.values())]
    return from_rows(layout_of(list(parameters)), values, chain, order, columns, provenance, text.path)


def _sort_columns(
    text: TextFile, table: NumberTable, known: Collection[str]
) -> tuple[dict[str, int], dict[str, int], dict[str, int]]:
    """The positions of the columns with a special meaning, of the statistics and of the parameters."""
    names, line = table.header.names, table.header.line
    special: dict[str, int] = {}
    statistics: dict[str, int] = {}
    parameters: dict[str, int] = {}
    # Samples.to_dataframe() puts its statistics last, under their own names.
    trailing = names[names.index("weight") + 1 :] if "weight" in names else []
    exported = set(trailing) if {"accepted", "diverging"} & set(trailing) else set()
    for index, name in enumerate(names):
        if index in table.text_columns:
            continue
        kind = meaning(name, known)
        if kind == "index":
            if (table.cells[:, index] % 1 > 0).any():
                raise text.error(line, f"column {index + 1} has no name. Name it, or remove it.")
        elif kind == "statistic" or (name in exported and name in _STATISTICS):
            statistics[name.removesuffix("__")] = index
        elif kind == "parameter":
            name = name[1:] if _GUARDED.match(name) else name
            if parameters.setdefault(name, index) != index:
                raise text.error(line, f"two columns are named {name!r}. Rename one.")
        else:
            rival = special.get(kind, special.get(_RIVALS.get(kind, "")))
            if rival is not None and kind != "draw":
                raise text.error(line, f"both {names[rival]!r} and {name!r} could be the {kind}. Rename one.")
            if kind in ("chain", "draw") and (odd := ~(table.cells[:, index] % 1 == 0)).any():
                raise text.error(
                    table.lines[odd.argmax()],
                    f"{name!r} is not a whole number here. Rename the column if it is a parameter.",
                )
            special[kind] = index
    return special, statistics, parameters


def _chains(
    text: TextFile, table: NumberTable, labels: np.ndarray | None, draw: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """The chain of each row, and the order that sorts the rows by chain and draw."""
    part = np.searchsorted(table.restarts, table.lines)
    if labels is None and draw is not None and np.unique(draw).size < draw.size:
        part = part + np.cumsum(np.diff(draw, prepend=draw[0]) < 0)  # the count starts again with each chain
    chain = numbered(part if labels is None else labels)
    if draw is None:
        return chain, np.argsort(chain, kind="stable")
    order = np.lexsort((draw, chain))
    if (twice := (np.diff(chain[order]) == 0) & (np.diff(draw[order]) == 0)).any():
        first, second = table.lines[order[twice.argmax() :][:2]]
        raise text.error(
            second,
            f"it has the same chain and draw as line {first}. Remove it, or give each chain its own label in "
            "a column named chain.",
        )
    return chain, order
