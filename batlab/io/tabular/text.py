"""The lines of a text file in whatever encoding it was saved."""

import codecs
import re
from collections.abc import Generator
from pathlib import Path

from batlab.errors import FileFormatError

# The UTF-32 marks come first, because the little-endian one begins like UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_UNDECODED = re.compile("[\udc80-\udcff]")
_BINARY = re.compile("[\x00-\x08\x0e-\x19]")
_INVISIBLE = "\ufeff\u200b\x1a"  # marks left by joining files, and the end-of-file character of DOS

Line = tuple[int, str]


class TextFile:
    """Iterates over a file's (number, line) that are neither blank nor comments, and keeps the comments."""

    def __init__(self, path: Path, encoding: str | None) -> None:
        self.path, self._given = path, encoding
        self.comments: list[Line] = []  # without their "#"
        self.guessed: set[int] = set()  # the lines that were taken for Windows-1252

    def error(self, number: int, problem: str) -> FileFormatError:
        return FileFormatError(f"{self.path}, line {number}: {problem}")

    def __iter__(self) -> Generator[Line, None, None]:
        encoding, number = self._encoding(), 0
        try:
            errors = "surrogateescape" if encoding == "utf-8" else "strict"
            with self.path.open(encoding=encoding, errors=errors) as file:
                for number, line in enumerate(file, 1):
                    if line[0] in "0123456789-" and line.isascii():
                        yield number, line.rstrip("\n\x1a")
                    elif content := self._content(number, line):
                        yield number, content
        except UnicodeError as error:
            raise FileFormatError(
                f"{self.path} is truncated or is not {encoding} text, after line {number}. "
                "Copy it again, or name its code page with encoding=."
            ) from error

    def _content(self, number: int, line: str) -> str:
        if _UNDECODED.search(line):
            line = line.encode(errors="surrogateescape").decode("cp1252", errors="replace")
            self.guessed.add(number)
        if _BINARY.search(line):
            raise self.error(number, "this is binary data, so the file is damaged or is not a sample file.")
        line = line.rstrip("\n").strip(_INVISIBLE)
        # A spreadsheet quotes comments that hold its separator, and pads all lines with separators.
        if (bare := line.lstrip()).startswith(("#", '"#')):
            self.comments.append((number, bare.lstrip('"')[1:].rstrip(',;|"\t ').strip()))
            return ""
        return line if not bare.startswith("```") and bare.strip(",;|\"'\t \xa0") else ""

    def _encoding(self) -> str:
        with self.path.open("rb") as file:
            opening = file.read(256)
        for mark, encoding in _MARKS.items():
            if opening.startswith(mark):
                return encoding
        if self._given:
            try:
                return codecs.lookup(self._given).name
            except LookupError:
                raise ValueError(f'encoding must be a name such as "cp1251", not {self._given!r}.') from None
        even, odd = opening[::2].count(0), opening[1::2].count(0)
        if max(even, odd) > len(opening) / 4 > 8 * min(even, odd):
            return "utf-16-le" if odd > even else "utf-16-be"
        return "utf-8"
