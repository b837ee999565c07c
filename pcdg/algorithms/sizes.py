"""Sizes and totals that are one number, or one for each unknown of equations solved together."""

import numpy as np

from pcdg.assembly.operator import Sizes


def larger(first: Sizes, second: Sizes) -> Sizes:
    """The larger of the two, for each unknown."""
    if isinstance(first, float) and isinstance(second, float):
        return max(first, second)  # far quicker than NumPy, which counts in a small step
    return np.maximum(first, second)


def worst(sizes: Sizes, allowed: Sizes) -> float:
    """The largest ratio of a size to what is allowed for it."""
    if isinstance(sizes, float) and isinstance(allowed, float):
        return float(sizes) / max(float(allowed), 1e-300)
    with np.errstate(over="ignore"):
        return float(np.max(sizes / np.maximum(allowed, 1e-300)))
