"""Comparing the names that people type, and showing them in messages."""

import difflib
import unicodedata
from collections.abc import Iterable


def folded(text: str) -> str:
    """`text` without differences of letter case, spacing or Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def bare_letters(text: str) -> str:
    """`folded` text without punctuation, spaces or accents. The vowel signs of other scripts stay."""
    return "".join(
        letter
        for letter in unicodedata.normalize("NFD", folded(text))
        if unicodedata.category(letter)[0] in "LNM" and not "\u0300" <= letter <= "\u036f"
    )


def quoted(text: str) -> str:
    """A value as a message shows it: in quotes, on one line, and cut short."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(names: Iterable[str], most: int = 6) -> str:
    names = list(names)
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def near_match(text: str, choices: Iterable[str]) -> str | None:
    """The choice that `text` is most likely a slip for, if any is close."""
    by_letters = {bare_letters(choice): choice for choice in choices}
    letters = bare_letters(text[:200])
    close = difflib.get_close_matches(letters, by_letters, n=1, cutoff=0.72)
    close = close or [key for key in by_letters if min(len(key), len(letters)) >= 5 and _nested(key, letters)]
    return by_letters[close[0]] if close else None


def _nested(one: str, other: str) -> bool:
    return one in other or other in one


def did_you_mean(text: str, choices: Iterable[str]) -> str:
    """The end of a message that offers a near match, or nothing."""
    match = near_match(text, choices)
    return f"; did you mean {match!r}?" if match else ""
