"""Comparing and quoting what the user typed."""

import itertools
import unicodedata
from collections.abc import Iterable
from difflib import get_close_matches


def normal_word(word: str) -> str:
    """A name without regard to letter case, full-width letters or spaces around it."""
    return unicodedata.normalize("NFKC", word).strip().lower()


def nearest(word: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The known word that `word` is most likely a slip for, if any is close."""
    word = word[:40].lower()
    alike = get_close_matches(word, list(known), 10, cutoff)
    return next((other for other in alike if _is_slip(word, other)), None)


def _is_slip(word: str, other: str) -> bool:
    """Whether one starts the other, or they differ by a letter, or by two if they are long."""
    shorter, longer = sorted((word, other), key=len)
    if len(shorter) >= 3 and longer.startswith(shorter):
        return True
    return _edits(word, other) <= (1 if len(shorter) < 6 else 2)


def _edits(a: str, b: str) -> int:
    """The fewest letters to add, drop, change or swap with their neighbour."""
    table = [[i + j for j in range(len(b) + 1)] for i in range(len(a) + 1)]
    for i, j in itertools.product(range(len(a)), range(len(b))):
        costs = [table[i][j] + (a[i] != b[j]), table[i][j + 1] + 1, table[i + 1][j] + 1]
        if i and j and (a[i], a[i - 1]) == (b[j - 1], b[j]):
            costs.append(table[i - 1][j - 1] + 1)
        table[i + 1][j + 1] = min(costs)
    return table[-1][-1]


def shorten(text: str, length: int = 80) -> str:
    """Text on one line and of a readable length."""
    text = "".join(c if c.isprintable() else "?" for c in " ".join(text[: 4 * length].split()))
    return text if len(text) <= length else text[: length - 3] + "..."


def listed(words: Iterable[str], last: str = "or") -> str:
    """a, b or c."""
    *others, final = words
    return f"{', '.join(others)} {last} {final}" if others else final


def span(low: int, high: int) -> str:
    """A range of whole numbers, as `2 to 4`, or as `2` if it has only that one."""
    return str(low) if low == high else f"{low} to {high}"


def percent(share: float) -> str:
    """A share as a percentage with two digits."""
    return f"{float(f'{100 * share:.2g}'):g}%"
