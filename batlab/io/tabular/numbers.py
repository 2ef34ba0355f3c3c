"""Numbers as spreadsheets and other programs spell them."""

import math
import re
import unicodedata

_MISSING = ("na", "n/a", "#n/a", "null", "none", "-nan(ind)")
_WORDS = {"true": 1.0, "false": 0.0, "∞": math.inf, "-∞": -math.inf, **dict.fromkeys(_MISSING, math.nan)}
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,' \u2019])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d+)?")
_PLAIN = re.compile(r"[+-]?(?:(?:\d++[.,]?\d*|[.,]\d+)(?:[ed][+-]?\d+)?|inf|infinity|nan)")
_OTHER_MARK = {".": ",", ",": "."}


def _normal(cell: str) -> str:
    return unicodedata.normalize("NFKC", cell).strip().lower().replace("\N{MINUS SIGN}", "-")


def is_number(cell: str) -> bool:
    cell = _normal(cell)
    return cell in _WORDS or bool(_PLAIN.fullmatch(cell) or _GROUPED.fullmatch(cell))


class Numbers:
    """Reads the cells of one file, which must agree on a decimal mark."""

    def __init__(self, mark: str | None) -> None:
        self.mark, self._given = mark, mark is not None
        self.certain = self._given  # False while each mark seen could also separate thousands
        self.first = (0, "")  # the line and the cell that first showed the mark

    def parse(self, cell: str, line: int) -> float:
        """The value of a cell; ValueError says what is wrong with it."""
        text = _normal(cell)
        if text in _WORDS:
            return _WORDS[text]
        plain, grouped = _PLAIN.fullmatch(text), _GROUPED.fullmatch(text)
        if grouped and (not plain or (self._given and grouped[1] != self.mark)):
            self._saw(grouped[2] or _OTHER_MARK.get(grouped[1]), cell, line, certain=True)
            text = text.replace(grouped[1], "")
        elif plain:
            mark = "." if "." in text else "," if "," in text else None
            if not (self.mark and "e" in text):  # before an exponent, either mark can only be decimal
                self._saw(mark, cell, line, certain=not grouped)
        else:
            raise ValueError(f"{cell.strip()[:40]!r} is not a number. Mend it, or remove the line or column.")
        return float(text.replace(",", ".").replace("d", "e"))

    def _saw(self, mark: str | None, cell: str, line: int, certain: bool) -> None:
        if mark is None:
            return
        if self.mark is None:
            self.mark, self.first = mark, (line, cell.strip())
        if mark != self.mark:
            source = "decimal= says" if self._given else f"{self.first[1]!r} in line {self.first[0]} has"
            raise ValueError(
                f"{cell.strip()!r} is ambiguous, because {source} the decimal mark {self.mark!r}. "
                "Use one mark throughout, or name it with decimal= if the other separates thousands."
            )
        self.certain |= certain
