"""Comparing and quoting what the user typed."""

import unicodedata
from collections.abc import Iterable
from difflib import get_close_matches


def normal_word(word: str) -> str:
    """A name without regard to letter case, full-width letters or spaces around it."""
    return unicodedata.normalize("NFKC", word).strip().lower()


def nearest(word: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The known word that `word` is most likely a slip for."""
    return next(iter(get_close_matches(word[:40].lower(), list(known), 1, cutoff)), None)


def shorten(text: str, length: int = 80) -> str:
    """Text on one line and of a readable length."""
    text = "".join(c if c.isprintable() else "?" for c in " ".join(text[: 4 * length].split()))
    return text if len(text) <= length else text[: length - 3] + "..."


def listed(words: Iterable[str], last: str = "or") -> str:
    """a, b or c."""
    *others, final = words
    return f"{', '.join(others)} {last} {final}" if others else final
