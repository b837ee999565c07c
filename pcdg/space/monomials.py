"""Monomials ordered by degree: 1, x, y, x^2, xy, y^2, ... and likewise in 3D."""

import functools
import itertools

import numpy as np

from pcdg.base.arrays import Floats, Ints
from pcdg.kernels.jit import inline_kernel
from pcdg.kernels.lanes import WIDTH, load, multiply_add, spread, store


def dimension(degrees: Ints, dim: int) -> Ints:
    """The number of monomials up to each degree."""
    count = (degrees + 1) * (degrees + 2) // 2
    return count if dim == 2 else count * (degrees + 3) // 3


def exponents(degree: int, dim: int) -> Ints:
    """The powers (monomials, dim): by total degree, then by falling power of x, then of y."""
    powers = [p for p in itertools.product(range(degree, -1, -1), repeat=dim) if sum(p) <= degree]
    return np.array(sorted(powers, key=sum), dtype=np.int64)


@functools.cache
def recurrence(degree: int, dim: int) -> Ints:
    """For each monomial: an earlier one, the axis to multiply that by, and its total degree."""
    powers = exponents(degree, dim).tolist()
    steps = np.zeros((len(powers), 3), dtype=np.int64)
    for k, power in enumerate(powers[1:], start=1):
        axis = int(np.flatnonzero(power)[0])
        earlier = [p - (a == axis) for a, p in enumerate(power)]
        steps[k] = powers.index(earlier), axis, sum(power)
    return steps


@functools.cache
def derivatives(degree: int, dim: int) -> Ints:
    """For each monomial and axis: the monomial that is its derivative, and the factor."""
    powers = exponents(degree, dim).tolist()
    table = np.zeros((len(powers), dim, 2), dtype=np.int64)
    for k, power in enumerate(powers):
        for axis in np.flatnonzero(power):
            lower = [p - (a == axis) for a, p in enumerate(power)]
            table[k, axis] = powers.index(lower), power[axis]
    return table


@inline_kernel
def raise_powers(values: Floats, steps: Ints, xi: Floats) -> None:
    """Fill row k of `values` (monomials, points) with its row 0 times monomial k of `xi`.

    `xi` is (dim, points), and `steps` comes from `recurrence`.
    """
    for k in range(1, values.shape[0]):
        earlier, axis = steps[k, 0], steps[k, 1]
        for q in range(0, values.shape[1], WIDTH):
            power = multiply_add(load(values, earlier, q), load(xi, axis, q), spread(0.0))
            store(values, k, q, power)
