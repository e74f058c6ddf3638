"""From a path to text: the one place that checks a file's size and works out its encoding."""

import codecs
import re
from collections.abc import Collection
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from jaxrail.errors import InputError
from jaxrail.network.wording import did_you_mean, folded

MEGABYTE = 1_000_000
ENCODING_ADVICE = "save the file as UTF-8, or name its code page with --encoding"
_SAMPLE, _SAMPLE_LINES = 100_000, 5000
# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp1258", "cp874"),
    *("gb18030", "cp950", "cp932", "cp949", "euc_jp", "koi8_r", "cp866", "cp850", "iso8859_2", "mac_roman"),
)
_DASH_BETWEEN_TIMES = re.compile(r"\d ?[–—~〜] ?\d")


class Encoding(NamedTuple):
    name: str
    guessed: bool


def guess_remark(encoding: str) -> str:
    return f"read as {encoding}; --encoding names another code page"


def require_size(source: object, size: int, limit: int, what: str = "the file is") -> None:
    if size > limit:
        raise InputError(f"{source}: {what} {size / MEGABYTE:,.1f} MB, above the limit of {limit / MEGABYTE:,.0f} MB")


def missing_file(path: Path) -> InputError:
    try:
        neighbours = [entry.name for entry in path.parent.iterdir()]
    except OSError:
        return InputError(f"{path}: no such file; there is no folder {path.parent}")
    return InputError(f"{path}: no such file{did_you_mean(path.name, neighbours)}")


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        if path.is_dir():
            raise InputError(f"{path}: this is a folder, where a file is needed")
        require_size(path, path.stat().st_size, limit)
        with path.open("rb") as handle:
            data = handle.read(limit + 1)
    except (FileNotFoundError, NotADirectoryError):
        raise missing_file(path) from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    # A pipe has no size until it is read.
    require_size(path, len(data), limit, "the input is over")
    return data


def marked_encoding(start: bytes) -> str | None:
    """The encoding that a file's first bytes give away: a byte-order mark, or the zeros of UTF-16."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[0:2000:2].count(0), start[1:2000:2].count(0)
    if max(even, odd) > max(4 * min(even, odd), len(start[:2000]) // 16):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _checked_encoding(encoding: str) -> str:
    try:
        "a".encode(encoding)
    except (LookupError, ValueError):
        raise InputError(f"unknown encoding {encoding!r}; try cp1252, cp1251, gbk or shift_jis") from None
    return encoding


def _names_shown(text: str, names: Collection[str]) -> int:
    text = folded(text)
    return sum(folded(name) in text for name in names if not name.isascii())


def _guess_encoding(sample: bytes, names: Collection[str]) -> str:
    """The encoding that shows most of `names`. Statistics alone go wrong on a table of numbers."""
    readings = {}
    for page in _CODE_PAGES:
        try:
            readings[page] = codecs.getincrementaldecoder(page)().decode(sample)
        except UnicodeError:
            continue
    scores = {
        page: (_names_shown(text, names), bool(_DASH_BETWEEN_TIMES.search(text))) for page, text in readings.items()
    }
    best = max(scores, key=scores.__getitem__)
    # UTF-8 with a stray byte is damaged, and any code page would garble the rest of it.
    lenient = sample.decode("utf-8", "replace")
    damaged = lenient.count("\ufffd")
    intact = sum(not letter.isascii() for letter in lenient) - damaged
    if intact >= damaged and _names_shown(lenient, names) >= scores[best][0]:
        return "utf-8"
    # Western text has its accents one or two at a time; other scripts come in runs.
    if any(scores[best]) or ("cp1252" in readings and not re.search(rb"[\x80-\xff]{3}", sample)):
        return best
    from charset_normalizer import from_bytes

    match = from_bytes(sample, cp_isolation=list(readings)).best()
    return match.encoding if match else best


def choose_encoding(data: bytes, named: str | None, names: Collection[str] = ()) -> Encoding:
    """The file's own mark, else the `named` encoding, else UTF-8, else a detected code page.

    `names` are words that the file is likely to hold.
    """
    named = _checked_encoding(named) if named else None
    if marked := marked_encoding(data):
        return Encoding(marked, guessed=False)
    try:
        text = data.decode("utf-8")
    except UnicodeError:
        if named:
            return Encoding(named, guessed=False)
        lines = (line for line in re.finditer(rb"[^\r\n]+", data) if not line[0].isascii())
        sample = b"\n".join(line[0] for line in islice(lines, _SAMPLE_LINES))[:_SAMPLE]
        return Encoding(_guess_encoding(sample, names), guessed=True)
    # One --encoding serves all of a command's files, and some of them may be UTF-8.
    return Encoding(named if named and not _names_shown(text[:_SAMPLE], names) else "utf-8", guessed=False)


def decode(data: bytes, source: object, encoding: str, advice: str = ENCODING_ADVICE) -> str:
    """The text, with every line ending in `\\n`."""
    try:
        text = data.decode(encoding)
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(f"{source}: line {line} is not valid {encoding} text; {advice}") from None
    if "\0" in text:
        raise InputError(f"{source}: this is not a text file")
    return text.lstrip("\ufeff").removesuffix("\x1a").replace("\r\n", "\n").replace("\r", "\n")
