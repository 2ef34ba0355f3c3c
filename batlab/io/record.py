"""The description of Samples that every format of ours stores beside the draws. See docs/files.md."""

import dataclasses
import json
import math
import platform
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any, get_args

import numpy as np

from batlab.errors import FileFormatError, ModelError
from batlab.io.encoding import MOST_COLUMNS, decode, encode, numeric_type, recorded_shape
from batlab.model.layout import Entry, Layout, Role
from batlab.results import Provenance, Samples
from batlab.results.arrays import check_weights
from batlab.results.findings.files import file_edited
from batlab.results.findings.finding import doubts_in
from batlab.results.naming import stored_entries

FORMAT_VERSION = 1
VERSION_KEY = "batlab_format_version"
RECORD_KEY = "batlab_record"
CHECKSUM_KEY = "batlab_checksum"  # of the record
_DAMAGE = (OSError, ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RuntimeError)
_CHECKED_AT_ONCE = 1 << 20
_ARRAYS = ("value", "log_density", "weight", "statistics")

Record = dict[str, Any]


def record_attributes(samples: Samples, *, embed_burn_in: bool, **extras: Any) -> dict[str, Any]:
    """The format's version, the record as ASCII JSON, and its checksum. `extras` are one format's own."""
    versions = {name: import_module(name).__version__ for name in ("batlab", "numpy", "numba")}
    versions["python"] = platform.python_version()
    text = json.dumps({**_describe(samples, embed_burn_in), "versions": versions, **extras}, allow_nan=False)
    return {VERSION_KEY: FORMAT_VERSION, RECORD_KEY: text, CHECKSUM_KEY: f"{zlib.crc32(text.encode()):08x}"}


def parse_record(text: bytes, checksum: str | None) -> Record:
    """The record with this text. Files of the first release have no checksum."""
    if checksum is not None and int(checksum, 16) != zlib.crc32(text):
        raise ValueError("its record fails its checksum")
    record = json.loads(text)
    recorded_shape([record["chains"], record["draws"]])
    return record


def checksum_of(arrays: Iterable[np.ndarray]) -> int:
    """The CRC-32 of the numbers in (chain, ...) arrays, as little-endian doubles with one kind of NaN."""
    checksum = 0
    for chain in (chain for array in arrays if array.size for chain in array):
        for part in np.array_split(chain, chain.size // _CHECKED_AT_ONCE + 1):
            numbers = part.astype("<f8", order="C")
            numbers[np.isnan(numbers)] = np.nan
            checksum = zlib.crc32(numbers.ravel().data, checksum)
    return checksum


def _describe(samples: Samples, embed_burn_in: bool) -> Record:
    arrays, burn_in = samples.arrays, None
    encode(samples.metadata, "samples.metadata")  # raises for what a file cannot hold
    if samples.burn_in is not None:
        burn_in = _describe(samples.burn_in, embed_burn_in)
        if embed_burn_in:
            burn_in["arrays"] = encode({name: getattr(samples.burn_in.arrays, name) for name in _ARRAYS})
    return {
        "chains": arrays.value.shape[0],
        "draws": arrays.value.shape[1],
        "entries": [dataclasses.asdict(entry) for entry in samples.layout.entries],
        "has_log_density": arrays.log_density is not None,
        "has_weight": arrays.weight is not None,
        "statistics": {name: array.dtype.name for name, array in arrays.statistics.items()},
        **encode(samples.provenance.to_plain()),
        "burn_in": burn_in,
    }


def check_version(version: Any, path: Path) -> None:
    """Refuse a file of a format that this BATLab does not know yet."""
    with damage_reported(path):
        if float(version) > FORMAT_VERSION:
            raise FileFormatError(
                f"{path} has format version {version}, newer than the version {FORMAT_VERSION} that this "
                "BATLab reads. Upgrade BATLab."
            )


@contextmanager
def damage_reported(path: Path) -> Iterator[None]:
    """Turns what goes wrong while a file's content is interpreted into a FileFormatError."""
    try:
        yield
    except (FileFormatError, ModelError):
        raise
    except _DAMAGE as error:
        state = "truncated" if "truncated" in str(error) else "damaged or truncated"
        raise FileFormatError(f"{path} is {state}: copy or save it again. ({error})") from error


def recorded_layout(record: Record) -> Layout:
    entries = tuple(_entry(**fields) for fields in record["entries"])
    if sum(entry.size for entry in entries) > MOST_COLUMNS or len({e.name for e in entries}) < len(entries):
        raise ValueError("its parameters are too many, or share a name")
    return Layout(entries)


def _entry(name: Any, shape: list[int], role: Role, period: Any, simplex: bool, **newer: Any) -> Entry:
    low, high = (0.0, 1.0) if period is None else map(float, period)
    if role not in get_args(Role) or not 0 < high - low < math.inf:
        raise ValueError(f"the parameter {name!r} is described wrongly")
    return Entry(str(name), recorded_shape(shape), role, period and (low, high), bool(simplex))


def _provenance(record: Record) -> Provenance:
    return Provenance.from_plain(decode({**record, "burn_in": None}))


def restore(
    record: Record,
    value: np.ndarray,
    log_density: np.ndarray | None,
    weight: np.ndarray | None,
    statistics: Mapping[str, np.ndarray],
    burn_in: Samples | None = None,
) -> Samples:
    """The Samples that a record describes, around the arrays read from its file."""
    if record["burn_in"] and "arrays" in record["burn_in"]:
        burn_in = restore(record["burn_in"], **decode(record["burn_in"]["arrays"]))
    if weight is not None:
        weight = np.asarray(weight, float)
        check_weights(weight)
    # A placeholder column of NaN or 1 is dropped, unless someone has edited it.
    has_density = log_density is not None and (record["has_log_density"] or not np.isnan(log_density).all())
    has_weight = weight is not None and (record["has_weight"] or (weight != 1).any())
    return Samples(
        recorded_layout(record),
        value,
        log_density=log_density if has_density else None,
        weight=weight if has_weight else None,
        statistics={
            name: statistics[name].astype(numeric_type(code), copy=False)
            for name, code in record["statistics"].items()
        },
        provenance=_provenance(record),
        burn_in=burn_in,
    )


def edited(record: Record, foreign: Samples) -> Samples:
    """`foreign`, read from a file that no longer fits its record, with what still holds of that record."""
    stored = stored_entries(recorded_layout(record))
    recorded = {(name, entry.shape): entry for key, entry in stored.items() for name in (key, entry.name)}
    entries = tuple(recorded.get((entry.name, entry.shape), entry) for entry in foreign.layout.entries)
    old = _provenance(record)
    provenance = Provenance(
        independent=old.independent,
        partial=old.partial,
        findings=(*doubts_in(old.findings), file_edited(), *foreign.provenance.findings),
        metadata=old.metadata,
        ess_limit=old.ess_limit,
    )
    return foreign.replace(layout=Layout(entries), provenance=provenance)
