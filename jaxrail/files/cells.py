"""Text in spreadsheet cells: keeping it text on the way out, and getting it back on the way in."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path

from jaxrail.storage import write_text

_MONTH = (
    r"(?:jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?"
    r"|sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)"
)
_CONVERTED = re.compile(
    rf"""[=+\-@].*
    | [($€£¥]?[.,]?\d[\d\s.,:/-]*(?:e[+-]?\d+|[ap]m?|[%)$€£])?
    | (?:\d+[\s./-]*)?{_MONTH}[\s.,/-]*\d[\d\s,/-]* | \d+[\s./-]*{_MONTH}
    | true | false | \#[a-z/0]+[!?]?""",
    re.IGNORECASE | re.VERBOSE | re.DOTALL,
)
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))


def _needs_guard(text: str) -> bool:
    bare = text.lstrip("'")
    return bare.startswith(("\t", "\r")) or bool(_CONVERTED.fullmatch(unicodedata.normalize("NFKC", bare).strip()))


def spreadsheet_text(text: str) -> str:
    """`text`, behind an apostrophe if a spreadsheet would take it for a formula, a number or a date."""
    return f"'{text}" if _needs_guard(text) else text


def write_rows(path: Path, rows: Iterable[Iterable[object]]) -> None:
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows(rows)
    text = buffer.getvalue()
    # Without a byte-order mark, Excel reads other scripts in the local code page.
    write_text(path, text, "utf-8" if text.isascii() else "utf-8-sig")


def plain_text(cell: str) -> str:
    """A cell without stray spaces, and without the marks that kept it text in a spreadsheet."""
    text = cell.translate(_INVISIBLE).strip()
    if text.startswith("'") and _needs_guard(text):
        return text[1:]
    if text.startswith('="') and text.endswith('"'):
        return text[2:-1]
    return text
