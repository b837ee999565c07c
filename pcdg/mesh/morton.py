"""Morton's curve, along which neighbours in space are mostly neighbours in memory."""

import functools

import numpy as np

from pcdg.base.arrays import Floats, Ints


def morton_keys(points: Floats, box: Floats | None = None) -> Ints:
    """The places of (n, dim) points along the curve through the cube around them, or the box."""
    keys = np.zeros(len(points), dtype=np.int64)
    if len(points) < 2 and box is None:
        return keys
    dim = points.shape[1]
    bits = 60 // dim
    ends = points if box is None else box.T
    low = np.array([column.min() for column in ends.T])
    size = max(max(column.max() for column in (ends - low).T), 1e-300)
    grid = ((points - low) / size * (2**bits - 1)).astype(np.int64)
    for axis in range(dim):
        for bit in range(0, bits, 10):
            keys |= _spaced(dim).take((grid[:, axis] >> bit) & 1023) << (dim * bit + axis)
    return keys


@functools.cache
def _spaced(dim: int) -> Ints:
    """Every value of ten bits, with its bits moved `dim` places apart."""
    bits = np.arange(10)
    spaced: Ints = (((np.arange(1024)[:, None] >> bits) & 1) << (dim * bits)).sum(axis=1)
    return spaced
