"""Numbers as they are written in a table: with currency signs, groups of digits, or not at all."""

import math
import re
from collections.abc import Iterable
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple

from pdifmp_sweeps.errors import SpecError

_MISSING = {"", "-", "--", "---", "\u2013", "\u2014", ".", "?", "na", "n/a", "n.a.", "#n/a", "<na>"}
_MISSING |= {"nan", "nat", "null", "none", "n/d", "#value!", "#div/0!", "#num!", "#ref!", "#name?"}
_MISSING |= {"++", "<empty>"}

_NARROWED = {0xFEE0 + code: code for code in range(0x21, 0x7F)}  # full-width forms
_MONEY = r"(?:[A-Z]{0,2}\$|[€£¥₹₩]|USD|EUR|GBP|JPY|CHF|INR|CAD|AUD|HKD)"
_CURRENCY = re.compile(rf"(?<![\w$]){_MONEY}\s*(?=[+-]?[\d.,])|(?<=\d)\s*{_MONEY}$")
_SPACED = re.compile(r"(?<=\d)[ '\u00a0\u202f\u2019](?=\d{3}(\D|$))")
_USUAL = re.compile(r"-?(\d+|(0|\d{4,})\.\d+|\d+\.(\d\d?|\d{4,}))")
_GROUPED_POINT = re.compile(r"[+-]?[1-9]\d{0,2}((,\d{2,3})*,\d{3}\.\d*|(,\d{2,3})+,\d{3})")
_GROUPED_COMMA = re.compile(r"[+-]?[1-9]\d{0,2}((\.\d{3})+,\d*|(\.\d{3}){2,})")  # 1.234,5
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}(\s*%)?")  # 1,234 and 1.234
_DECIMAL = re.compile(r"[+-]?\d*([.,])\d+([eE][+-]?\d+)?\s*%?")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,3})?", re.ASCII)


class _Written(NamedTuple):
    text: str  # with a decimal point, unless it is in doubt
    decimal: str = ""
    grouping: str = ""
    doubtful: str = ""  # the mark that may be either


def is_missing(cell: Any) -> bool:
    if isinstance(cell, str):
        return len(cell) < 9 and cell.lower() in _MISSING
    return str(cell).lower() in _MISSING  # NaN and pandas' other gaps


def is_number(cell: Any) -> bool:
    """In any notation."""
    if not isinstance(cell, str):
        return isinstance(cell, Real | Decimal)
    written = _examine(cell)
    return bool(written.doubtful or _NUMBER.fullmatch(written.text.removesuffix("%").rstrip()))


class Notation:
    """1,234 or 1.234 is read as a table's other numbers suggest.

    In a market's export, which one program wrote, any decimal mark settles the other mark too.
    """

    def __init__(self, cells: Iterable[Any], delimiter: str, uniform: bool) -> None:
        self._known = {cell: _examine(cell) for cell in {c for c in cells if isinstance(c, str)}}
        self._decimals = {written.decimal for written in self._known.values()} - {""}
        self._grouping = {written.grouping for written in self._known.values()} - {""}
        if uniform and len(self._decimals) == 1:
            self._grouping |= {".", ","} - self._decimals
        self._usual = "." if delimiter != ";" else "" if uniform else ","

    def plain(self, cell: Any) -> Any:
        """With a decimal point and nothing else. What is no number stays as it is."""
        if not isinstance(cell, str):
            return cell
        text, _, _, mark = self._known.get(cell) or _examine(cell)
        if not mark:
            return text
        if self._decimals == {mark} or (not self._decimals and mark == self._usual):
            return text.replace(",", ".")
        if mark in self._grouping - self._decimals:
            return text.replace(mark, "")
        raise SpecError(f"{text} is ambiguous; write {text.replace(mark, '')} or {text}0")

    def number(self, cell: Any) -> float | None:
        if not isinstance(cell, str):
            is_real = is_number(cell) and not isinstance(cell, bool)
            return float(cell) if is_real and math.isfinite(cell) else None
        try:
            text = self.plain(cell).replace("\N{MINUS SIGN}", "-")
        except SpecError:
            return None
        if not _NUMBER.fullmatch(digits := text.removesuffix("%").rstrip()):
            return None
        number = float(f"{float(digits) / 100:.15g}") if text.endswith("%") else float(digits)
        return number if math.isfinite(number) else None


def _examine(cell: str) -> _Written:
    if _USUAL.fullmatch(cell):
        return _Written(cell, "." * ("." in cell))
    text = _SPACED.sub("", _CURRENCY.sub("", cell[:400].translate(_NARROWED)))
    if text.startswith("(") and text.endswith(")") and text[1:2].isdigit():
        text = f"-{text[1:-1]}"
    if either := _EITHER.fullmatch(text):
        if not either[2]:
            return _Written(text, doubtful=either[1])
    elif _GROUPED_POINT.fullmatch(text):
        return _Written(text.replace(",", ""), ".", ",")
    elif _GROUPED_COMMA.fullmatch(text):
        return _Written(text.replace(".", "").replace(",", "."), ",", ".")
    if decimal := _DECIMAL.fullmatch(text):
        return _Written(text.replace(",", "."), decimal[1])
    return _Written(text if _NUMBER.fullmatch(text) else cell)


PLAIN = Notation([], ",", uniform=False)
"""Of numbers that a table's own notation has already rewritten."""
