"""Counts of people, with the decimal mark and thousands separators of any country."""

import re
import unicodedata
from collections.abc import Iterable

from jaxrail.errors import InputError
from jaxrail.network.wording import quoted

MAX_COUNT = 1e9
_ZERO_ADVICE = "write 0 if nobody travelled, or give --missing-as-zero"
is_missing = re.compile(r"[-–—.]*|#?n/?a|nan|null|none|\\n", re.IGNORECASE).fullmatch
_OTHER_MARK = {".": ",", ",": "."}
_EITHER_WAY = re.compile(r"\+?[1-9]\d{0,2}([.,])\d{3}")


def _pattern(decimal: str) -> re.Pattern[str]:
    separator = f"[{_OTHER_MARK[decimal]} '’]"
    # Groups of two before the last are the Indian lakh and crore.
    grouped = rf"[1-9]\d{{0,2}}(?:{separator}\d{{3}})+|[1-9]\d?(?:{separator}\d\d)+{separator}\d{{3}}"
    fraction = rf"(?:[{decimal}](\d*))?"
    return re.compile(rf"([-+−]?)(?=[{decimal}]?\d)({grouped}|\d*){fraction}([eE][-+]?\d{{1,3}})?")


_NUMBER = {decimal: _pattern(decimal) for decimal in _OTHER_MARK}


def format_count(value: float) -> str:
    """A count that reads back the same in any country: never with exactly three decimals, as in 1.234."""
    text = f"{value + 0.0:.15g}"
    return text + "0" if _EITHER_WAY.fullmatch(text) else text


def _plain(text: str) -> str:
    return unicodedata.normalize("NFKC", text)


class CountParser:
    """Reads the counts of one table, whose cells together show which mark is the decimal one."""

    def __init__(self, cells: Iterable[str], delimiter: str) -> None:
        texts = [_plain(cell) for cell in dict.fromkeys(cells)]
        self._usual = "," if delimiter == ";" else "."
        fits = {mark: {text for text in texts if _NUMBER[mark].fullmatch(text)} for mark in _NUMBER}
        proof = {mark: fits[mark] - fits[_OTHER_MARK[mark]] for mark in fits}
        self._decimal: str | None
        if any(proof.values()):
            self._decimal = max(proof, key=lambda mark: (len(proof[mark]), mark == self._usual))
            self._example = min(proof[self._decimal])
        else:
            self._decimal, self._example = self._unproven_decimal(texts), ""

    def _unproven_decimal(self, texts: list[str]) -> str | None:
        """The decimal mark where every mark has three digits after it, or None if it cannot be told."""
        marked = [match[1] for text in texts if (match := _EITHER_WAY.fullmatch(text))]
        if len(set(marked)) != 1:
            return None if marked else self._usual
        mark = marked[0]
        digits = {len(text.lstrip("0")) for text in texts if text.isdecimal()} - {0}
        if digits and max(digits) > 3:
            # Thousands go unseparated elsewhere in the table.
            return mark if mark == self._usual else None
        if not digits and len(marked) >= 3 and all(text.endswith("000") for text in texts if mark in text):
            # Whole numbers that were saved with three decimals look just so.
            return None
        if mark != self._usual or (digits and len(marked) >= 3):
            return _OTHER_MARK[mark]
        return None

    def __call__(self, cell: str) -> float:
        text = _plain(cell)
        if not text:
            raise InputError(f"the count is blank; {_ZERO_ADVICE}")
        if self._decimal is None and (either := _EITHER_WAY.fullmatch(text)):
            whole, decimal = text.replace(either[1], ""), text + "0"
            raise InputError(f"{quoted(cell)} is ambiguous; write {whole} for thousands, or {decimal}")
        decimal = self._decimal or self._usual
        match = _NUMBER[decimal].fullmatch(text)
        if not match:
            if _NUMBER[_OTHER_MARK[decimal]].fullmatch(text):
                raise InputError(f"{quoted(cell)} and {quoted(self._example)} use different decimal marks")
            raise InputError(f"the count {quoted(cell)} is not a number" + f"; {_ZERO_ADVICE}" * bool(is_missing(text)))
        sign, whole, fraction, exponent = match.groups("")
        value = float(f"0{''.join(filter(str.isdecimal, whole))}.{fraction}0{exponent}")
        if value and sign in ("-", "−"):
            raise InputError(f"the count {quoted(cell)} is negative")
        if value > MAX_COUNT:
            raise InputError(f"the count {quoted(cell)} is above the limit of {MAX_COUNT:,.0f}")
        return value
