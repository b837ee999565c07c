"""The four sweeps of a cycle, on the scaled matrix R' A S = D + L + U. For a residual r:

    y = (I + L)^-1 R' r
    x = (I + U)^-1 y                   leaves the residual L w + g, with w = U x and g = (I - D) x
    c = P' (L w + g)                   its part in the linear polynomials P; e is found for it
    t = (I + L)^-1 (L w + g - (D + L + U) P e)
    z = S (x + P e + (I + U)^-1 t)

So no product with the matrix is needed, and each sweep reads L or U once. Each takes the cells of
one phase, from `start` to `end` in the order.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pcdg.base.arrays import Floats, Ints
from pcdg.kernels.jit import inline_kernel, inner_kernel
from pcdg.kernels.lanes import (
    WIDTH,
    Size,
    get,
    load,
    multiply_add,
    prefetch,
    put,
    spread,
    store,
    totals,
    view,
)
from pcdg.solver.smoother.layout import Factors, size_of

# How many entries ahead the sweeps fetch. A CPU's own guess halves the speed of a backward sweep,
# which runs against the order of memory.
_AHEAD = 1024
_PER_CACHE_LINE = 16
_HALF = WIDTH // 2  # the slot of so few unknowns


class Vectors(NamedTuple):
    """For own cells and then the halo. A sweep may leave in a vector what a later one reads.

    A cell's entries fill the start of a slot of whole registers, whose rest is zero.
    """

    firsts: Ints  # (cells + 1,) in r and z
    slots: Ints  # (cells + 1,) in the next three
    y: Floats  # and then w
    x: Floats
    g: Floats  # and then t
    c: Floats  # in the slots of `linear_slot`, like e
    e: Floats
    linear: Size  # of the linear polynomials; or empty
    n_linear: int


def slot_sizes(factors: Factors) -> Ints:
    """For each cell."""
    width = _HALF if 0 < len(factors.size) <= _HALF else WIDTH
    return np.asarray(-(-factors.sizes // width) * width)


def linear_slot(k: int) -> int:
    """The length of the slot for a cell's k linear polynomials."""
    return _HALF if k <= _HALF else -(-k // WIDTH) * WIDTH


@inner_kernel
def first_forward(v: Vectors, r: Floats, f: Factors, start: int, end: int) -> None:
    """y, which must start from zero."""
    for place in range(start, end):
        cell = f.cells[place]
        n, own = size_of(f, cell), _slot(v, f, cell)
        scale = view(f.left_scales, f.square_offsets[place], n, n, n)
        _fetch(scale, _AHEAD)
        for j in range(0, n, WIDTH):
            value = _times(
                scale[: min(j + WIDTH, n)], j, r, v.firsts[cell], get(v.y, own + j, f.size)
            )
            put(v.y, own + j, f.size, value)
        _scatter(v.y, v, f, place, n, v.y, own)


@inner_kernel
def first_backward(v: Vectors, f: Factors, start: int, end: int) -> None:
    """x, w and g; and c, whose halo must start from zero."""
    k, width = _linear(v)
    for place in range(end - 1, start - 1, -1):
        cell = f.cells[place]
        n, own = size_of(f, cell), _slot(v, f, cell)
        for j in range(0, n, WIDTH):
            later = _gather(v.x, v, f, place, n, j)
            put(v.x, own + j, f.size, multiply_add(-1.0, later, get(v.y, own + j, f.size)))
            put(v.y, own + j, f.size, later)
        at = f.value_offsets[place]
        for b in range(f.offsets[place], f.offsets[place + 1]):
            for j in range(0, k, WIDTH):
                slot = width * f.later[b] + j
                found = _dots(view(f.lower, at, k, n, n), j, 0, v.y, own, f.size)
                put(v.c, slot, v.linear, multiply_add(1.0, found, get(v.c, slot, v.linear)))
            at += n * size_of(f, f.later[b])
        defect = view(f.defects, f.square_offsets[place], n, n, n)
        _fetch(defect, -_AHEAD)
        for j in range(0, n, WIDTH):
            put(v.g, own + j, f.size, _times(defect, j, v.x, own, spread(0.0)))
        for j in range(0, k, WIDTH):
            put(v.c, width * cell + j, v.linear, get(v.g, own + j, f.size))


@inner_kernel
def second_forward(v: Vectors, f: Factors, start: int, end: int) -> None:
    """t, and x + P e. The halo's g must start from zero."""
    k, width = _linear(v)
    for place in range(start, end):
        cell = f.cells[place]
        n, own = size_of(f, cell), _slot(v, f, cell)
        defect = view(f.defects, f.square_offsets[place], k, n, n)
        _fetch(defect, 8 * n * n)
        for j in range(0, n, WIDTH):
            at, later = f.value_offsets[place], spread(0.0)
            for b in range(f.offsets[place], f.offsets[place + 1]):
                later = _times(view(f.upper, at, k, n, n), j, v.e, width * f.later[b], later)
                at += n * size_of(f, f.later[b])
            value = multiply_add(-1.0, later, _times(defect, j, v.e, width * cell, spread(0.0)))
            value = multiply_add(1.0, value, get(v.g, own + j, f.size))
            put(v.y, own + j, f.size, multiply_add(-1.0, get(v.y, own + j, f.size), value))
            if j < k:
                e = get(v.e, width * cell + j, v.linear)
                put(v.x, own + j, f.size, multiply_add(1.0, e, get(v.x, own + j, f.size)))
                value = multiply_add(-1.0, e, value)
            put(v.g, own + j, f.size, value)
        _scatter(v.g, v, f, place, n, v.y, own)


@inner_kernel
def second_backward(z: Floats, v: Vectors, f: Factors, start: int, end: int) -> None:
    """z."""
    for place in range(end - 1, start - 1, -1):
        cell = f.cells[place]
        n, own = size_of(f, cell), _slot(v, f, cell)
        for j in range(0, n, WIDTH):
            value = multiply_add(-1.0, _gather(v.g, v, f, place, n, j), get(v.g, own + j, f.size))
            put(v.g, own + j, f.size, value)
            put(v.x, own + j, f.size, multiply_add(1.0, value, get(v.x, own + j, f.size)))
        scale = view(f.scales, f.square_offsets[place], n, n, n)
        _fetch(scale, -_AHEAD)
        for k in range(0, n, WIDTH):
            store(view(z, v.firsts[cell], 1, n, n), 0, k, _dots(scale, k, k, v.x, own, f.size))


@inline_kernel
def _gather(x: Floats, v: Vectors, f: Factors, place: int, n: int, j: int) -> Any:
    """A cell's lanes of U x from j."""
    at, result = f.value_offsets[place], spread(0.0)
    ahead = f.value_offsets[place + 1] - _AHEAD  # the blocks go forward, but the fetches backward
    for b in range(f.offsets[place], f.offsets[place + 1]):
        block = view(f.upper, at, size_of(f, f.later[b]), n, n)
        if j == 0:
            ahead -= block.size
            _fetch(block, ahead - at)
        result = multiply_add(
            1.0, _times(block, j, x, _slot(v, f, f.later[b]), spread(0.0)), result
        )
        at += block.size
    return result


@inline_kernel
def _scatter(
    x: Floats, v: Vectors, f: Factors, place: int, n: int, source: Floats, own: int
) -> None:
    """Subtract from x a cell's columns of L times its slot of the source."""
    at = f.value_offsets[place]
    for b in range(f.offsets[place], f.offsets[place + 1]):
        block, slot = view(f.lower, at, size_of(f, f.later[b]), n, n), _slot(v, f, f.later[b])
        _fetch(block, _AHEAD)
        for k in range(0, len(block), WIDTH):
            found = _dots(block, k, 0, source, own, f.size)
            put(x, slot + k, f.size, multiply_add(-1.0, found, get(x, slot + k, f.size)))
        at += block.size


@inline_kernel
def _times(rows: NDArray[np.float32], j: int, x: Floats, first: int, value: Any) -> Any:
    """`value` plus the sum over the rows k of x[first + k] times their lanes from column j."""
    for k in range(len(rows)):
        value = multiply_add(x[np.uint64(first + k)], load(rows, k, j), value)
    return value


@inline_kernel
def _dots(rows: NDArray[np.float32], k: int, start: int, x: Floats, slot: int, size: Size) -> Any:
    """The products of the rows from k with a slot of x, a lane each. Columns count from `start`."""
    a = b = c = d = e = f = g = h = spread(0.0)
    for j in range(start, rows.shape[1], WIDTH):
        own = get(x, slot + j, size)
        a, b = _add_row(a, rows, k, j, own), _add_row(b, rows, k + 1, j, own)
        c, d = _add_row(c, rows, k + 2, j, own), _add_row(d, rows, k + 3, j, own)
        e, f = _add_row(e, rows, k + 4, j, own), _add_row(f, rows, k + 5, j, own)
        g, h = _add_row(g, rows, k + 6, j, own), _add_row(h, rows, k + 7, j, own)
    return totals((a, b, c, d, e, f, g, h))


@inline_kernel
def _add_row(value: Any, rows: NDArray[np.float32], k: int, j: int, factors: Any) -> Any:
    return multiply_add(load(rows, k, j), factors, value) if k < len(rows) else value


@inline_kernel
def _slot(v: Vectors, f: Factors, cell: int) -> int:
    n = len(f.size)
    if n == 0:
        return int(v.slots[cell])
    return int(cell) * (_HALF if n <= _HALF else -(-n // WIDTH) * WIDTH)


@inline_kernel
def _linear(v: Vectors) -> tuple[int, int]:
    """The number of linear polynomials and the length of their slot, as constants if possible."""
    if len(v.linear):
        return len(v.linear), _HALF
    return v.n_linear, -(-v.n_linear // WIDTH) * WIDTH


@inline_kernel
def _fetch(block: NDArray[np.float32], ahead: int) -> None:
    """Start to fetch a block's worth from this far off, in the direction of the sweep."""
    for k in range(0, block.size, _PER_CACHE_LINE):
        prefetch(block, 0, ahead + (k if ahead > 0 else block.size - k))
