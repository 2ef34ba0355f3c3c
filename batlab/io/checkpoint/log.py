"""The container of a checkpoint: checksummed records that are only ever appended. See docs/runs.md."""

import json
import math
import os
import struct
import zlib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from batlab.errors import FileFormatError
from batlab.io.atomic import replacing
from batlab.io.encoding import numeric_type, recorded_shape
from batlab.io.input_file import InputFile

MAGIC = b"\x89BATLab-checkpoint\r\n\x1a\n"
VERSION = 1
_WORD = struct.Struct("<I")
_LENGTHS = struct.Struct("<QQ")  # of a record's JSON and of its arrays
_BLOCK = 1 << 20

Entry = tuple[dict[str, Any], dict[str, np.ndarray]]


class Stored(NamedTuple):
    """An array that is still in the file."""

    offset: int
    dtype: np.dtype
    shape: tuple[int, ...]

    @property
    def size(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize

    def read(self, file: BinaryIO, into: np.ndarray | None = None) -> np.ndarray:
        """The whole array, or as many rows as the contiguous array `into` has."""
        array = np.empty(self.shape, self.dtype) if into is None else into
        file.seek(self.offset)
        if file.readinto(array.reshape(-1).view(np.uint8)) != array.nbytes:  # type: ignore[attr-defined]
            raise ValueError("an array is cut short")
        return array


class Record(NamedTuple):
    """A record whose checksum is right, and where in the file it ends."""

    content: dict[str, Any]
    arrays: dict[str, Stored]
    end: int


def read_records(file: BinaryIO, path: Path) -> Iterator[Record]:
    """The whole records. An unfinished last one, as a kill leaves it, is passed over."""
    size = os.fstat(file.fileno()).st_size
    opening = file.read(len(MAGIC) + _WORD.size)
    if not opening.startswith(MAGIC):
        what = "is empty" if not opening else "is truncated" if MAGIC.startswith(opening) else "is not one"
        raise FileFormatError(f"Expected a BATLab checkpoint, but {path} {what}.")
    version = int.from_bytes(opening[len(MAGIC) :], "little")
    if version > VERSION:
        raise FileFormatError(
            f"{path} is a checkpoint of format version {version}, newer than the {VERSION} that this "
            "BATLab reads. Upgrade BATLab."
        )
    start = len(opening)
    while start + _LENGTHS.size + _WORD.size <= size:
        file.seek(start)
        lengths = file.read(_LENGTHS.size)
        if file.read(_WORD.size) != _WORD.pack(zlib.crc32(lengths)):
            return _expect_nothing_more(file, path, start)
        text_size, array_size = _LENGTHS.unpack(lengths)
        offset = file.tell() + text_size
        end = offset + array_size + _WORD.size
        if end > size:
            return
        text = file.read(text_size)
        checksum = zlib.crc32(text)
        for done in range(0, array_size, _BLOCK):
            checksum = zlib.crc32(file.read(min(_BLOCK, array_size - done)), checksum)
        if file.read(_WORD.size) != _WORD.pack(checksum):
            return _expect_nothing_more(file, path, start)
        content = json.loads(text)
        yield Record(content, _locate(content.pop("arrays"), offset, array_size), end)
        start = end


def _expect_nothing_more(file: BinaryIO, path: Path, start: int) -> None:
    """A power cut can leave the last record wrong, or zeros. With anything else after it, it is damage."""
    while block := file.read(_BLOCK):
        if block.strip(b"\0"):
            raise FileFormatError(
                f"The checkpoint {path} is damaged at byte {start:,}. A copy cut to that length holds the "
                "run up to there."
            )


def _locate(listing: list[Any], offset: int, size: int) -> dict[str, Stored]:
    arrays, end = {}, offset + size
    for name, code, shape in listing:
        arrays[name] = stored = Stored(offset, numeric_type(code), recorded_shape(shape))
        offset += stored.size
        if offset > end:
            raise ValueError(f"the array {name!r} is described wrongly")
    return arrays


def _encode(content: dict[str, Any], arrays: dict[str, np.ndarray]) -> list[Any]:
    listing = [[name, array.dtype.str, array.shape] for name, array in arrays.items()]
    text = json.dumps({**content, "arrays": listing}, allow_nan=False).encode()
    parts = [np.ascontiguousarray(array).reshape(-1).view(np.uint8).data for array in arrays.values()]
    checksum = zlib.crc32(text)
    for part in parts:
        checksum = zlib.crc32(part, checksum)
    lengths = _LENGTHS.pack(len(text), sum(map(len, parts)))
    return [lengths, _WORD.pack(zlib.crc32(lengths)), text, *parts, _WORD.pack(checksum)]


class Log:
    """Appends to a checkpoint, keeping it open and locked at no other time."""

    def __init__(self, path: Path, end: int) -> None:
        """Take over a file whose whole records end at `end`."""
        self.path, self._end = path, end
        with path.open("r+b") as file:
            self._seen = _signature(file)

    @classmethod
    def create(cls, path: Path, entries: Sequence[Entry]) -> "Log":
        """Begin a checkpoint where there is no file, or an empty one. It appears whole or not at all."""
        if path.exists() and (path.stat().st_size or not path.is_file()):
            if path.is_file() and InputFile(path).opening.startswith(MAGIC):
                raise FileExistsError(
                    f"{path} holds another run's checkpoint. Continue that with batlab.resume(path, "
                    "posterior), or delete it, or choose another name."
                )
            raise FileExistsError(f"{path} exists and is not a checkpoint. Choose another name.")
        parts = [MAGIC, _WORD.pack(VERSION), *(part for entry in entries for part in _encode(*entry))]
        with replacing(path) as temporary:
            end = temporary.write_bytes(b"".join(parts))
        return cls(path, end)

    def append(self, content: dict[str, Any], arrays: dict[str, np.ndarray]) -> None:
        """Add a record. After an OSError the file still holds all earlier ones."""
        with self.path.open("r+b", buffering=0) as file:
            if _signature(file) != self._seen:
                raise OSError("another run or program has written to it")
            try:
                self._end = _write(file, self._end, _encode(content, arrays))
            finally:
                self._seen = _signature(file)


def _signature(file: Any) -> tuple[int, bytes]:
    size = file.seek(0, os.SEEK_END)
    file.seek(max(0, size - 16))
    return size, file.read()


def _write(file: Any, start: int, parts: list[Any]) -> int:
    try:
        file.truncate(start)
        file.seek(start)
        for whole in parts:
            part = memoryview(whole)
            while part:
                part = part[file.write(part) :]
        os.fsync(file.fileno())
    except BaseException:
        with suppress(OSError):
            file.truncate(start)
        raise
    return file.tell()
