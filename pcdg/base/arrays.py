"""Array types, and helpers for ragged arrays.

A ragged array is a flat array with `offsets`: row i is `flat[offsets[i]:offsets[i + 1]]`.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]

_NOISE = 1e-13  # of a point's largest coordinate: a smaller one is rounding, and is written as 0


def large_zeros(length: int, kind: DTypeLike = np.float64) -> NDArray[Any]:
    """Zeros in huge pages. Older NumPy asks for those only in `empty`, and faults cost seconds."""
    result = np.empty(length, kind)
    result.fill(0)
    return result


def offsets_of(lengths: ArrayLike) -> Ints:
    """The offsets of rows with the given lengths."""
    lengths = np.asarray(lengths, dtype=np.int64)
    offsets = np.zeros(len(lengths) + 1, dtype=np.int64)
    np.cumsum(lengths, out=offsets[1:])
    return offsets


def row_numbers(offsets: Ints) -> Ints:
    """The row to which each entry of the flat array belongs."""
    return np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))


def take_rows(offsets: Ints, rows: Ints) -> tuple[Ints, Ints]:
    """The offsets of the chosen rows, and the places of their entries in the flat array."""
    starts = offsets[rows]
    lengths = offsets[rows + 1] - starts
    taken = offsets_of(lengths)
    return taken, np.arange(taken[-1]) + np.repeat(starts - taken[:-1], lengths)


def distinct(numbers: Ints) -> tuple[Ints, Ints]:
    """The distinct numbers in ascending order, and each one's place among those."""
    least = int(numbers.min()) if numbers.size else 0
    span = int(numbers.max(initial=least)) - least + 1
    if span > 4 * numbers.size:
        found, places = np.unique(numbers, return_inverse=True)
        return found, places.reshape(numbers.shape)
    shifted, is_found = numbers - least if least else numbers, np.zeros(span, dtype=bool)
    is_found[shifted] = True
    return least + np.flatnonzero(is_found), (np.cumsum(is_found) - 1)[shifted]


def describe_point(point: ArrayLike) -> str:
    """A point as it is written in messages."""
    point = np.asarray(point, dtype=float)
    is_noise = np.abs(point) < _NOISE * np.abs(point[np.isfinite(point)]).max(initial=0.0)
    return "(" + ", ".join(f"{x:.8g}" for x in np.where(is_noise, 0.0, point)) + ")"
