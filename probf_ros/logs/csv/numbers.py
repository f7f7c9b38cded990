"""Numbers as people and spreadsheets write them. What could mean two things is refused."""

import math
import re
from collections.abc import Iterable

_MISSING = frozenset(("", "-", "na", "n/a", "#n/a", "null", "none"))
_PLAIN = str.maketrans({"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u2019": "'"})
_NUMERIC = re.compile(r"[+-]?[.,]?\d[\d.,' ]*([eE][+-]?\d+)?")
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?P<mark>[.,' ])\d{3}((?P=mark)\d{3})*")


class NoNumber(ValueError):
    """Carries the rest of a sentence about a cell."""


def _plain(cell: str) -> str:
    return cell.translate(_PLAIN).strip().removeprefix("'")  # a spreadsheet's mark for "keep as text"


def looks_numeric(cell: str) -> bool:
    return bool(_NUMERIC.fullmatch(_plain(cell)))


def find_decimal(cells: Iterable[str]) -> str | None:
    """The decimal mark, from the first cell that leaves no doubt about it."""
    for cell in map(_plain, cells):
        marks = re.findall("[.,]", cell)
        if marks and marks.count(marks[-1]) == 1 and _NUMERIC.fullmatch(cell) and not _EITHER.fullmatch(cell):
            return str(marks[-1])
    return None


class Numbers:
    """Reads the cells of one file, which must keep to one decimal mark."""

    def __init__(self, decimal: str | None, stated: bool) -> None:
        self.decimal = decimal
        self._stated = stated

    def __call__(self, cell: str) -> float:
        """The cell's value; NaN where it says that there is none."""
        if self.decimal == "." and "_" not in cell:
            try:
                return float(cell)
            except ValueError:
                pass
        cell = _plain(cell)
        if cell.casefold() in _MISSING:
            return math.nan
        if cell.casefold().lstrip("+-") in ("nan", "inf", "infinity"):
            return float(cell.lstrip("+-")) * (-1 if cell[0] == "-" else 1)
        if not _NUMERIC.fullmatch(cell):
            raise NoNumber("is not a number")
        self.decimal = self.decimal or find_decimal([cell])
        whole, mark, fraction = cell.partition(self.decimal or ".")
        if _EITHER.fullmatch(whole) and not mark and not self._stated:
            raise NoNumber("could have a decimal mark or a thousands separator; set 'csv.decimal'")
        if grouped := _GROUPED.fullmatch(whole):
            whole = whole.replace(grouped["mark"], "")
        try:
            return float(f"{whole}.{fraction}" if mark else whole.replace(".", "!"))
        except ValueError:
            raise NoNumber(f"is not a number with the decimal mark '{self.decimal or '.'}'") from None
