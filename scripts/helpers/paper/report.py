"""What an experiment returns, and the means to turn its measurements into tables."""

import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from pcdg.base.arrays import Floats

Row = dict[str, Any]
Rows = list[Row]

PUBLISHED = tomllib.loads(Path(__file__).with_name("published.toml").read_text(encoding="utf-8"))


@dataclass(frozen=True)
class Report:
    """Each entry is named after its file, or after its place in docs/background/paper.md."""

    measured: dict[str, Rows]  # a row for each run, in full precision
    tables: dict[str, Rows]  # for reading, with the paper's numbers beside ours
    figures: dict[str, Figure]


def select(rows: Rows, **values: Any) -> Rows:
    """The rows that have these values."""
    return [row for row in rows if all(row[key] == value for key, value in values.items())]


def distinct(rows: Rows, *keys: str) -> Rows:
    """The combinations of these columns that occur, in order."""
    combinations = dict.fromkeys(tuple(row[key] for key in keys) for row in rows)
    return [dict(zip(keys, values, strict=True)) for values in combinations]


def column(rows: Rows, key: str) -> Floats:
    """One number from each row."""
    return np.array([row[key] for row in rows], dtype=float)


def slope(x: Floats, y: Floats) -> float:
    """The exponent of the power law y = c x^slope that fits best."""
    return float(np.polyfit(np.log(x), np.log(y), 1)[0])


def text(value: Any) -> str:
    """A table's entry: a number to three digits, or a pair as "ours (the paper's)"."""
    if isinstance(value, tuple):
        ours, theirs = map(text, value)
        return f"{ours} ({theirs})" if theirs else ours
    if isinstance(value, float):
        if 0.1 <= abs(value) < 99.9:
            return f"{value:#.3g}"
        mantissa, exponent = f"{value:.2e}".split("e")
        return f"{mantissa}e{int(exponent)}"
    return "" if value is None else str(value)


def markdown(rows: Rows) -> str:
    """The rows as a table, with their keys for headings."""
    lines = [list(rows[0]), ["---"] * len(rows[0])]
    lines += [[text(value) for value in row.values()] for row in rows]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)
