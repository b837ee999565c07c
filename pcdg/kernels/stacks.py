"""Operations on a stack of tiny matrices, one for each cell, where LAPACK's calls cost too much."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pcdg.base.arrays import Floats, Ints


def solve_upper(upper: Floats, right: Floats) -> Floats:
    """Solve upper[c] x[c] = right[c] for upper triangular matrices (cells, k, k)."""
    u, x = upper.transpose(1, 2, 0).copy(), right.transpose(1, 2, 0).copy()
    for i in reversed(range(len(u))):
        for j in range(i + 1, len(u)):
            x[i] -= u[i, j] * x[j]
        x[i] /= u[i, i]
    return x.transpose(2, 0, 1)


def leading_parts(flat: NDArray[Any], starts: Ints, widths: Ints, size: int) -> Floats:
    """The leading size x size parts of square matrices that are stored row by row."""
    places = np.arange(size)
    entries = starts[:, None, None] + places[:, None] * widths[:, None, None] + places
    return np.asarray(flat[entries], dtype=np.float64)
