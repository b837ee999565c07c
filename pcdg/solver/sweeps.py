"""Block Gauss-Seidel sweeps around a correction in P1, on the scaled matrix I + L + L' + O.

L couples a cell to earlier cells of its rank, and O to other ranks. For a residual r:

    y = (I + L)^-1 S' r                    forward
    c = -P' (L' + O) y                     what is left of r, in the linear polynomials P
    e = (P' (I + L + L' + O) P)^-1 c       not here
    z = S (I + L')^-1 (y - O y - (L + O) P e)      backward

The sweeps are bound by memory traffic. They read a float32 copy of L alone, once each.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pcdg.assembly.matrix import BlockMatrix, Blocks
from pcdg.base.arrays import Floats, Ints, offsets_of, row_numbers
from pcdg.kernels.algebra import product
from pcdg.kernels.jit import inner_kernel
from pcdg.kernels.lanes import (
    WIDTH,
    load,
    multiply_add,
    prefetch,
    scratch,
    spread,
    store,
    total,
    view,
)
from pcdg.solver.scaling import Scaling, convert, read_factor

# How many entries ahead the sweeps fetch. A CPU's own guess fails on rows that are read twice, and
# halves the speed of the backward sweep, which runs against the order of memory.
_AHEAD = 2048


class Couplings(NamedTuple):
    """Each cell's part of L or O, transposed: a row for each unknown that it is coupled to.

    The rows of linear polynomials come first.
    """

    offsets: Ints  # (cells + 1,) into `unknowns`
    unknowns: NDArray[np.uint32]  # the unknown of each row; for O, among those of the halo
    linear_offsets: Ints  # (cells + 1,) into `linear`
    linear: NDArray[np.uint32]  # the unknown of the P1 problem, for each of the first rows
    value_offsets: Ints  # (cells + 1,)
    values: NDArray[np.float32]


def make_couplings(matrix: BlockMatrix, scaling: Scaling, n_linear: int, outer: bool) -> Couplings:
    """L, or O if `outer`."""
    n_cells, sizes, neighbours = matrix.n_cells, matrix.sizes, matrix.neighbours
    rows = row_numbers(matrix.blocks.offsets)
    is_chosen = neighbours >= n_cells if outer else neighbours < rows
    offsets = offsets_of(sizes[neighbours] * is_chosen)[matrix.blocks.offsets]
    linear_offsets = n_linear * offsets_of(is_chosen)[matrix.blocks.offsets]
    value_offsets = offsets_of(np.diff(offsets) * sizes[:n_cells])
    couplings = Couplings(
        offsets,
        np.empty(offsets[-1], dtype=np.uint32),
        linear_offsets,
        np.empty(linear_offsets[-1], dtype=np.uint32),
        value_offsets,
        np.empty(value_offsets[-1], dtype=np.float32),
    )
    chosen, work = (
        np.where(is_chosen, neighbours, -1),
        np.zeros((4, int(sizes.max(initial=0)) ** 2)),
    )
    _copy(couplings, matrix.blocks, chosen, n_cells if outer else 0, scaling, n_linear, work)
    return couplings


@inner_kernel
def forward(y: Floats, c: Floats, r: Floats, lower: Couplings, scaling: Scaling) -> None:
    """y = (I + L)^-1 S' r, and c = -P' L' y."""
    n_cells = len(lower.offsets) - 1
    n_linear = len(c) // max(n_cells, 1)
    for cell in range(n_cells):
        first, n = scaling.offsets[cell], scaling.offsets[cell + 1] - scaling.offsets[cell]
        factor = view(scaling.factors, scaling.factor_offsets[cell], n, n, n)
        unknowns = lower.unknowns[lower.offsets[cell] : lower.offsets[cell + 1]]
        rows = view(lower.values, lower.value_offsets[cell], len(unknowns), n, n)
        own, given = view(y, first, 1, n, n), view(r, first, 1, n, n)
        for j in range(0, n, WIDTH):
            value = spread(0.0)
            for k in range(min(j + WIDTH, n)):
                prefetch(factor, k, _AHEAD)
                value = multiply_add(given[0, k], load(factor, k, j), value)
            store(own, 0, j, multiply_add(-1.0, _gather(rows, j, unknowns, y, _AHEAD), value))
        for k in range(n_linear):
            c[n_linear * cell + k] = 0.0
        linear = lower.linear[lower.linear_offsets[cell] : lower.linear_offsets[cell + 1]]
        _scatter(c, linear, rows, own, 0)


@inner_kernel
def backward(z: Floats, y: Floats, e: Floats, lower: Couplings, scaling: Scaling) -> None:
    """z = S (I + L')^-1 (y - L P e); y is overwritten."""
    for cell in range(len(lower.offsets) - 2, -1, -1):
        first, n = scaling.offsets[cell], scaling.offsets[cell + 1] - scaling.offsets[cell]
        unknowns = lower.unknowns[lower.offsets[cell] : lower.offsets[cell + 1]]
        linear = lower.linear[lower.linear_offsets[cell] : lower.linear_offsets[cell + 1]]
        rows = view(lower.values, lower.value_offsets[cell], len(unknowns), n, n)
        own = view(y, first, 1, n, n)
        for j in range(0, n, WIDTH):
            store(own, 0, j, multiply_add(-1.0, _gather(rows, j, linear, e, 0), load(own, 0, j)))
        _scatter(y, unknowns, rows, own, -_AHEAD)
        factor, out = (
            view(scaling.factors, scaling.factor_offsets[cell], n, n, n),
            view(z, first, 1, n, n),
        )
        for k in range(n - 1, -1, -1):
            prefetch(factor, k, -_AHEAD)
            value = spread(0.0)
            for j in range(k - k % WIDTH, n, WIDTH):
                value = multiply_add(load(factor, k, j), load(own, 0, j), value)
            out[0, k] = total(value)


@inner_kernel
def couple(
    y: Floats, c: Floats, copies: Floats, outer: Couplings, offsets: Ints, linear: bool
) -> None:
    """Subtract O times the halo's y from y and c; or if `linear`, O P times its e from y."""
    n_cells = len(outer.offsets) - 1
    n_linear = len(c) // max(n_cells, 1)
    for cell in range(n_cells):
        unknowns = outer.unknowns[outer.offsets[cell] : outer.offsets[cell + 1]]
        if len(unknowns) == 0:
            continue
        first, n = offsets[cell], offsets[cell + 1] - offsets[cell]
        rows = view(outer.values, outer.value_offsets[cell], len(unknowns), n, n)
        if linear:
            unknowns = outer.linear[outer.linear_offsets[cell] : outer.linear_offsets[cell + 1]]
        own, coarse = view(y, first, 1, n, n), view(c, n_linear * cell, 1, n_linear, n_linear)
        for j in range(0, n, WIDTH):
            value = _gather(rows, j, unknowns, copies, 0)
            store(own, 0, j, multiply_add(-1.0, value, load(own, 0, j)))
            if j == 0 and not linear:
                store(coarse, 0, j, multiply_add(-1.0, value, load(coarse, 0, j)))


@inner_kernel
def _gather(
    rows: NDArray[np.float32], j: int, unknowns: NDArray[np.uint32], x: Floats, ahead: int
) -> Any:
    """The sum over k of x[unknowns[k]] times the lanes of row k from column j."""
    even = odd = spread(0.0)
    for k in range(0, len(unknowns) - 1, 2):
        prefetch(rows, k, ahead)
        prefetch(rows, k + 1, ahead)
        even = multiply_add(x[unknowns[k]], load(rows, k, j), even)
        odd = multiply_add(x[unknowns[k + 1]], load(rows, k + 1, j), odd)
    if len(unknowns) % 2:
        last = len(unknowns) - 1
        even = multiply_add(x[unknowns[last]], load(rows, last, j), even)
    return multiply_add(1.0, even, odd)


@inner_kernel
def _scatter(
    x: Floats, unknowns: NDArray[np.uint32], rows: NDArray[np.float32], own: Floats, ahead: int
) -> None:
    """Subtract from x[unknowns[k]] the product of row k and the row vector `own`."""
    for j in range(0, own.shape[1], 2 * WIDTH):
        low = load(own, 0, j)
        if j + WIDTH < own.shape[1]:
            high = load(own, 0, j + WIDTH)
            for k in range(len(unknowns) - 1, -1, -1):
                prefetch(rows, k, j + ahead)
                value = multiply_add(load(rows, k, j), low, spread(0.0))
                x[unknowns[k]] -= total(multiply_add(load(rows, k, j + WIDTH), high, value))
        else:
            for k in range(len(unknowns) - 1, -1, -1):
                prefetch(rows, k, j + ahead)
                x[unknowns[k]] -= total(multiply_add(load(rows, k, j), low, spread(0.0)))


@inner_kernel
def _copy(
    out: Couplings,
    blocks: Blocks,
    chosen: Ints,
    base: int,
    scaling: Scaling,
    n_linear: int,
    work: Floats,
) -> None:
    """Scale and transpose the blocks with a cell in `chosen`; unknowns count from cell `base`."""
    for cell in range(len(out.offsets) - 1):
        n = scaling.offsets[cell + 1] - scaling.offsets[cell]
        count = out.offsets[cell + 1] - out.offsets[cell]
        if count == 0:
            continue
        rows = view(out.values, out.value_offsets[cell], count, n, n)
        right = scratch(work[0], n, n)
        read_factor(right, scaling, cell)
        low, high = 0, out.linear_offsets[cell + 1] - out.linear_offsets[cell]
        for b in range(blocks.offsets[cell], blocks.offsets[cell + 1]):
            other = chosen[b]
            if other < 0:
                continue
            first, m = scaling.offsets[other], scaling.offsets[other + 1] - scaling.offsets[other]
            left, half, block = (
                scratch(work[1], m, m),
                scratch(work[2], m, n),
                scratch(work[3], m, n),
            )
            read_factor(left, scaling, other)
            product(
                half, view(blocks.values, blocks.starts[b], n, m, blocks.strides[b]).T, right, 0.0
            )
            product(block, left.T, half, 0.0)
            convert(rows[low : low + n_linear], block[:n_linear])
            convert(rows[high : high + m - n_linear], block[n_linear:])
            for k in range(m):
                row = low + k if k < n_linear else high + k - n_linear
                out.unknowns[out.offsets[cell] + row] = first - scaling.offsets[base] + k
            for k in range(n_linear):
                out.linear[out.linear_offsets[cell] + low + k] = (other - base) * n_linear + k
            low, high = low + n_linear, high + m - n_linear
