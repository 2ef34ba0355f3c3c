"""CSV: a header and a row per draw, between comment lines that hold the record and mark the end."""

import base64
import math
import re
import warnings
from collections.abc import Iterator
from contextlib import closing
from functools import partial
from itertools import chain, islice
from pathlib import Path

import numpy as np

from batlab.errors import FileFormatError
from batlab.io.input_file import InputFile
from batlab.io.record import (
    CHECKSUM_KEY,
    RECORD_KEY,
    VERSION_KEY,
    Record,
    check_version,
    checksum_of,
    damage_reported,
    edited,
    parse_record,
    record_attributes,
    restore,
)
from batlab.io.tabular.columns import guarded, interpret, meaning, spelling
from batlab.io.tabular.table import PREAMBLE, NumberTable, read_table
from batlab.io.tabular.text import TextFile
from batlab.results import Samples
from batlab.results.findings.files import numbers_changed
from batlab.results.naming import unused_name

_END = "batlab_end"
_SIZE_KEY = "batlab_size"
_RECORD_WIDTH = 4000  # well within what a spreadsheet's cell holds
_BLOCK_CELLS = 200_000


def write(samples: Samples, path: Path) -> None:
    arrays, names = samples.arrays, _column_names(samples)
    chains, draws, _ = arrays.value.shape
    attributes = record_attributes(samples, embed_burn_in=True, columns=names, checksum=_checksum(samples))
    # In base64 the record has no separator, quote or formula for a spreadsheet to act on.
    record = base64.b64encode(attributes[RECORD_KEY].encode()).decode()
    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.writelines(f"# {key} = {attributes[key]}\n" for key in (VERSION_KEY, CHECKSUM_KEY))
        for start in range(0, len(record), _RECORD_WIDTH):
            file.write(f"# {RECORD_KEY} = {record[start : start + _RECORD_WIDTH]}\n")
        file.write(",".join(map(_quoted, names)) + "\n")
        block = max(1, _BLOCK_CELLS // len(names))
        for chain_index in range(chains):
            for start in range(0, draws, block):
                file.writelines(_lines(samples, chain_index, range(start, min(start + block, draws))))
        file.write(_closing_lines(file.tell()))


def _closing_lines(size: int | str) -> str:
    return f"# {_SIZE_KEY} = {size}\n# {_END}\n"


def _checksum(samples: Samples) -> int:
    return checksum_of([samples.arrays.value, *samples.arrays.sample_stats().values()])


def _column_names(samples: Samples) -> list[str]:
    """chain, draw, the parameters, log_density, weight and the statistics, each different from the others."""
    parameters: dict[str, None] = {}
    for name in samples.parameters:
        printable = "".join(c if c.isprintable() else "_" for c in name).strip() or "_"
        parameters[unused_name(guarded(printable), parameters)] = None
    others = ["chain", "draw", "log_density", "weight", *(f"{name}__" for name in samples.arrays.statistics)]
    others = [unused_name(guarded(name), parameters) for name in others]
    return [*others[:2], *parameters, *others[2:]]


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"' if re.search('[,;"#| ]', name) else name


def _lines(samples: Samples, chain_index: int, draws: range) -> Iterator[str]:
    arrays, rows = samples.arrays, (chain_index, slice(draws.start, draws.stop))
    columns = [
        [chain_index] * len(draws),
        draws,
        *arrays.value[rows].T.tolist(),
        [math.nan] * len(draws) if arrays.log_density is None else arrays.log_density[rows].tolist(),
        [1] * len(draws) if arrays.weight is None else arrays.weight[rows].tolist(),
        *((a[rows].astype(int) if a.dtype == bool else a[rows]).tolist() for a in arrays.statistics.values()),
    ]
    # repr gives the fewest digits that read back as the same double.
    return (",".join(map(repr, row)) + "\n" for row in zip(*columns))


def recognises(file: InputFile) -> bool:
    return True


def read(file: InputFile) -> Samples:
    file.refuse_unless_text()
    text = TextFile(file.path, file.encoding)
    with closing(iter(text)) as lines:
        first = list(islice(lines, PREAMBLE))
        record = _record(text, ends_early=len(first) < PREAMBLE)
        known = record["parameters"] if record else set()
        try:
            table = read_table(text, chain(first, lines), file.decimal, partial(meaning, parameters=known))
        except FileFormatError:
            if record:  # a missing end is the better explanation
                for _ in lines:
                    pass
                _require_end(text)
            raise
    if record is None:
        _refuse_damage(text)
        return interpret(text, table, known)
    _require_end(text)
    with damage_reported(file.path):
        own = _read_own(record, table)
        if own and ("checksum" not in record or record["checksum"] == _checksum(own)):
            return own
        _refuse_damage(text)
        if own is None:
            return edited(record, interpret(text, table, known))
    warnings.warn(str(changed := numbers_changed(file.path.name)), stacklevel=3)
    return own.replace(findings=(*own.provenance.findings, changed))


def _refuse_damage(text: TextFile) -> None:
    """Of a file whose content has changed. Damage leaves its size as it was, and an edit hardly ever does."""
    for size in _values(text, _SIZE_KEY):
        if size == str(text.path.stat().st_size - len(_closing_lines(size))):
            raise FileFormatError(
                f"{text.path} is damaged: its content is not what BATLab wrote. Copy or save it again. "
                f"If you changed it on purpose, delete the line '# {_SIZE_KEY}' at its end."
            )


def _values(text: TextFile, key: str) -> list[str]:
    matches = (re.fullmatch(rf"[\s,;]*{key}[\s,;]*=[\s,;]*(\S*)", comment) for _, comment in text.comments)
    return [match[1] for match in matches if match]


def _record(text: TextFile, ends_early: bool) -> Record | None:
    versions, pieces, checksums = (_values(text, key) for key in (VERSION_KEY, RECORD_KEY, CHECKSUM_KEY))
    if not (any(versions) or checksums):
        return None
    for version in versions:
        check_version(version, text.path)
    if ends_early:
        _require_end(text)
    with damage_reported(text.path):
        record = parse_record(base64.b64decode("".join(pieces)), checksums[0] if checksums else None)
        record["parameters"] = set(record["columns"][2 : -2 - len(record["statistics"])])
    return record


def _require_end(text: TextFile) -> None:
    if not any(comment.endswith(_END) for _, comment in text.comments):
        raise FileFormatError(
            f"{text.path} is truncated: its last line, '# {_END}', is missing. Copy or save it again, or add "
            "that line to load the rows that are left."
        )


def _read_own(record: Record, table: NumberTable) -> Samples | None:
    """None if rows or columns were added or removed. Their order does not matter."""
    shape, names = (record["chains"], record["draws"]), record["columns"]
    found = {name: i for i, name in enumerate(table.header.names) if name and i not in table.text_columns}
    if sorted(found) != sorted(names):
        found = {spelling(name): index for name, index in found.items()}
        names = [spelling(name) for name in names]
    if sorted(found) != sorted(names) or len(table.cells) != math.prod(shape):
        return None
    chain_column, draw_column, *others = (found[name] for name in names)
    places = table.cells[:, chain_column] * shape[1] + table.cells[:, draw_column]
    order = np.argsort(places, kind="stable")
    if not np.array_equal(places[order], np.arange(places.size)):
        return None
    size = len(others) - 2 - len(record["statistics"])
    values = table.cells[np.ix_(order, np.array(others[:size], int))].reshape(*shape, size)
    log_density, weight, *statistics = (table.cells[order, column].reshape(shape) for column in others[size:])
    return restore(record, values, log_density, weight, dict(zip(record["statistics"], statistics)))
