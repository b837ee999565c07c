"""Numbers with their error bars, places and tables, as the printed summary shows them."""

import math
from collections.abc import Mapping, Sequence
from typing import Any


def with_error(value: float, error: float | None, digits: int = 8) -> str:
    """With its error to one digit, or two if the first is a 1, and with no digit beyond those."""
    if not error or not math.isfinite(error + value):
        return f"{value:.{digits}g}"
    last = math.floor(math.log10(error / 2))
    size = math.floor(math.log10(max(abs(value), error)))
    last = max(last, size - digits + 1)
    value, error = (
        round(value, -last) + 0.0,
        math.ceil(error / 10.0**last * (1 - 1e-12)) * 10.0**last,
    )
    if -4 <= size < digits:
        return (
            f"{value:.{max(-last, 0)}f} ± {error:.{max(-last, 0)}f}"
            if last > -5
            else f"{value:.{-last}f} ± {error:.2g}"
        )
    return f"{value:.{size - last}e} ± {error:.2g}" if value else f"0 ± {error:.2g}"


def energy_text(summary: Mapping[str, Any]) -> str:
    """Its error is at most twice the product of the norms of u and of its error."""
    relative = (summary.get("estimate") or {}).get("relative", 0.0)
    return with_error(summary["energy"], 2 * relative * abs(summary["energy"]))


def place_text(point: Sequence[float]) -> str:
    """With the digits that UTM coordinates need, and without those that rounding leaves near 0."""
    largest = max(map(abs, point))
    noise = largest * (1e-7 if largest < 1e4 else 1e-10)
    texts = (f"{x * (abs(x) > noise) + 0.0:.{6 if abs(x) < 1e4 else 9}g}" for x in point)
    return f"({', '.join(texts)})"


def table_lines(
    title: str,
    entries: Sequence[Mapping[str, Any]],
    bars: Sequence[Mapping[str, Any]],
    columns: Sequence[str],
) -> list[tuple[str, str]]:
    """A heading and a row for each entry, with names to the left and numbers to the right.

    An entry without a measure, such as an inactive region, has no numbers and gets no row.
    """
    pairs = zip(entries, bars or [{}] * len(entries), strict=True)
    shown = [(entry, own) for entry, own in pairs if entry["measure"]]
    if not shown:
        return []
    rows = [[column.replace("_", " ") for column in columns]]
    for entry, own in shown:
        rows.append([_cell(entry[column], own.get(column)) for column in columns])
    widths = [max(map(len, texts)) for texts in zip(*rows, strict=True)]
    aligns = [str.ljust if column in ("name", "maximum_at") else str.rjust for column in columns]
    padded = ([a(t, w) for a, t, w in zip(aligns, row, widths, strict=True)] for row in rows)
    return [(title * (k == 0), "   ".join(row).rstrip()) for k, row in enumerate(padded)]


def _cell(value: Any, error: float | None) -> str:
    if value is None:
        return "-"
    if isinstance(value, list):
        return place_text(value)
    return value if isinstance(value, str) else with_error(value, error, 7)
