"""The four sweeps of a cycle, on the scaled matrix D + L + L'. For a residual r:

    y = (I + L)^-1 S' r
    x = (I + L')^-1 y                  leaves the residual L w + g, with w = L' x and g = (I - D) x
    c = P' (L w + g)                   its part in the linear polynomials P; e is found for it
    t = (I + L)^-1 (L w + g - (D + L + L') P e)
    z = S (x + P e + (I + L')^-1 t)

So no product with the matrix is needed. Sweeps are bound by memory traffic, and each reads L once.
Each takes the cells of one phase, from `start` to `end` in the order.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pcdg.base.arrays import Floats
from pcdg.kernels.jit import inline_kernel, inner_kernel
from pcdg.kernels.lanes import WIDTH, load, multiply_add, prefetch, spread, store, total, view
from pcdg.solver.factors import Factors

# How many entries ahead the sweeps fetch. A CPU's own guess fails on rows that are read twice, and
# halves the speed of a backward sweep, which runs against the order of memory.
_AHEAD = 1024


class Vectors(NamedTuple):
    """For own cells and then the halo. A sweep may leave in a vector what a later one reads."""

    y: Floats  # and then w
    x: Floats
    g: Floats  # and then t
    c: Floats
    e: Floats
    n_linear: int


@inner_kernel
def first_forward(v: Vectors, r: Floats, factors: Factors, start: int, end: int) -> None:
    """y, which must start from zero."""
    for place in range(start, end):
        first, n = factors.firsts[place], factors.sizes[place]
        scale, own = (
            view(factors.scales, factors.square_offsets[place], n, n, n),
            view(v.y, first, 1, n, n),
        )
        for j in range(0, n, WIDTH):
            store(own, 0, j, _times(scale, j, r, first, min(j + WIDTH, n), load(own, 0, j), _AHEAD))
        _scatter(v.y, -1.0, factors.unknowns, factors.offsets, factors, place, own, _AHEAD)


@inner_kernel
def first_backward(v: Vectors, factors: Factors, start: int, end: int) -> None:
    """x, w and g; and c, which must start from zero."""
    for place in range(end - 1, start - 1, -1):
        first, n, k = factors.firsts[place], factors.sizes[place], v.n_linear
        x, w, g = view(v.x, first, 1, n, n), view(v.y, first, 1, n, n), view(v.g, first, 1, n, n)
        for j in range(0, n, WIDTH):
            later = _gather(v.x, factors.unknowns, factors.offsets, factors, place, j, -_AHEAD)
            store(x, 0, j, multiply_add(-1.0, later, load(w, 0, j)))
            store(w, 0, j, later)
        _scatter(v.c, 1.0, factors.linear, factors.linear_offsets, factors, place, w, 0)
        defect = view(factors.defects, factors.square_offsets[place], n, n, n)
        for j in range(0, n, WIDTH):
            left = _times(defect, j, v.x, first, n, spread(0.0), -_AHEAD)
            store(g, 0, j, left)
            if j == 0:
                store(view(v.c, k * factors.cells[place], 1, k, k), 0, 0, left)


@inner_kernel
def second_forward(v: Vectors, factors: Factors, start: int, end: int) -> None:
    """t, and x + P e. The halo's g must start from zero."""
    for place in range(start, end):
        first, n, k = factors.firsts[place], factors.sizes[place], v.n_linear
        x, w, t = view(v.x, first, 1, n, n), view(v.y, first, 1, n, n), view(v.g, first, 1, n, n)
        defect, at = (
            view(factors.defects, factors.square_offsets[place], n, n, n),
            k * factors.cells[place],
        )
        for j in range(0, n, WIDTH):
            later = _gather(v.e, factors.linear, factors.linear_offsets, factors, place, j, 0)
            value = _times(
                defect, j, v.e, at, k, multiply_add(-1.0, later, load(t, 0, j)), 4 * n * n
            )
            store(w, 0, j, multiply_add(-1.0, load(w, 0, j), value))
            if j == 0:
                e = load(view(v.e, at, 1, k, k), 0, 0)
                value = multiply_add(-1.0, e, value)
                store(x, 0, 0, multiply_add(1.0, e, load(x, 0, 0)))
            store(t, 0, j, value)
        _scatter(v.g, -1.0, factors.unknowns, factors.offsets, factors, place, w, _AHEAD)


@inner_kernel
def second_backward(z: Floats, v: Vectors, factors: Factors, start: int, end: int) -> None:
    """z."""
    for place in range(end - 1, start - 1, -1):
        first, n = factors.firsts[place], factors.sizes[place]
        x, t = view(v.x, first, 1, n, n), view(v.g, first, 1, n, n)
        for j in range(0, n, WIDTH):
            later = _gather(v.g, factors.unknowns, factors.offsets, factors, place, j, -_AHEAD)
            value = multiply_add(-1.0, later, load(t, 0, j))
            store(t, 0, j, value)
            store(x, 0, j, multiply_add(1.0, value, load(x, 0, j)))
        scale = view(factors.scales, factors.square_offsets[place], n, n, n)
        for k in range(n):
            prefetch(scale, k, -_AHEAD)
            value = spread(0.0)
            for j in range(k - k % WIDTH, n, WIDTH):
                value = multiply_add(load(scale, k, j), load(x, 0, j), value)
            z[first + k] = total(value)


@inline_kernel
def _times(
    rows: NDArray[np.float32], j: int, x: Floats, first: int, count: int, value: Any, ahead: int
) -> Any:
    """`value` plus the sum over k < count of x[first + k] times the lanes of row k from column j."""
    for k in range(count):
        prefetch(rows, k, ahead)
        value = multiply_add(x[np.uint64(first + k)], load(rows, k, j), value)
    return value


@inline_kernel
def _gather(
    x: Floats,
    indices: NDArray[np.uint32],
    offsets: Any,
    factors: Factors,
    place: int,
    j: int,
    ahead: int,
) -> Any:
    """The sum over a cell's listed rows of L of x at their index times their lanes from column j."""
    listed, n = indices[offsets[place] : offsets[place + 1]], factors.sizes[place]
    rows = view(factors.values, factors.value_offsets[place], len(listed), n, n)
    a = b = c = spread(0.0)
    whole = len(listed) - len(listed) % 3
    for k in range(0, whole, 3):
        prefetch(rows, k, j + ahead)
        prefetch(rows, k + 1, j + ahead)
        prefetch(rows, k + 2, j + ahead)
        a = multiply_add(x[listed[k]], load(rows, k, j), a)
        b = multiply_add(x[listed[k + 1]], load(rows, k + 1, j), b)
        c = multiply_add(x[listed[k + 2]], load(rows, k + 2, j), c)
    for k in range(whole, len(listed)):
        a = multiply_add(x[listed[k]], load(rows, k, j), a)
    return multiply_add(1.0, a, multiply_add(1.0, b, c))


@inline_kernel
def _scatter(
    x: Floats,
    sign: float,
    indices: NDArray[np.uint32],
    offsets: Any,
    factors: Factors,
    place: int,
    own: Floats,
    ahead: int,
) -> None:
    """Add to x at each listed row's index the sign times its product with the row vector `own`."""
    listed, n = indices[offsets[place] : offsets[place + 1]], factors.sizes[place]
    rows = view(factors.values, factors.value_offsets[place], len(listed), n, n)
    for j in range(0, n, 2 * WIDTH):
        low = multiply_add(sign, load(own, 0, j), spread(0.0))
        if j + WIDTH < n:
            high = multiply_add(sign, load(own, 0, j + WIDTH), spread(0.0))
            for k in range(len(listed)):
                prefetch(rows, k, j + ahead)
                value = multiply_add(load(rows, k, j), low, spread(0.0))
                x[listed[k]] += total(multiply_add(load(rows, k, j + WIDTH), high, value))
        else:
            for k in range(len(listed)):
                prefetch(rows, k, j + ahead)
                x[listed[k]] += total(multiply_add(load(rows, k, j), low, spread(0.0)))
