"""Right-looking supernodal factors without pivoting, and the two sweeps that solve with them.

Write A = L U, where the two have the same diagonal, so that L = U' if A is symmetric. Let a
supernode's rows of U be [D R], with D triangular. Its panel stores D^-1 [I -R], so that its part
of a sweep is one product with a vector. L' is stored in the same way, if it differs from U.
"""

import math

import numpy as np

from pcdg.assembly.matrix import BlockMatrix, Blocks
from pcdg.base.arrays import Floats, Ints, large_zeros, offsets_of
from pcdg.kernels.algebra import combine, product
from pcdg.kernels.jit import inline_kernel, inner_kernel
from pcdg.kernels.lanes import (
    WIDTH,
    get,
    load,
    multiply_add,
    put,
    scratch,
    signed_view,
    spread,
    store,
    total,
    view,
)
from pcdg.solver.supernodal.analysis import Panels


class Factors:
    """Those of a matrix on a single rank. They are of no use unless `has_positive_pivots`."""

    def __init__(self, matrix: BlockMatrix, panels: Panels, symmetric: bool) -> None:
        self._panels, count = panels, 1 if symmetric else 2
        values = large_zeros(count * int(panels.starts[-1])).reshape(count, -1)
        places = np.empty_like(panels.unknowns)
        places[panels.unknowns] = np.arange(len(places))
        places = places[offsets_of(matrix.sizes)[:-1]]
        _copy_matrix(values, panels, matrix.blocks, matrix.neighbours, matrix.sizes, places)
        widest = int(np.diff(panels.offsets).max())
        work = np.zeros((3, int(np.diff(panels.starts).max())))
        self.has_positive_pivots = _factorise(values, panels, work, np.zeros(widest, np.int64))
        self._arrays = (
            values[-1],
            values[0],
            np.zeros(len(panels.unknowns)),
            np.zeros(widest + WIDTH),
        )

    def solve(self, vector: Floats) -> Floats:
        """A^-1 times the vector."""
        result = vector.copy()
        _substitute(result, *self._arrays, self._panels)
        return result


@inline_kernel
def _place(panels: Panels, p: int) -> tuple[int, int, int, int]:
    """The arguments of `view` for a panel."""
    rows, width = panels.firsts[p + 1] - panels.firsts[p], panels.offsets[p + 1] - panels.offsets[p]
    return panels.starts[p], rows, width, width


@inner_kernel
def _copy_matrix(
    values: Floats, panels: Panels, blocks: Blocks, neighbours: Ints, sizes: Ints, places: Ints
) -> None:
    """Put A in values[0], and A' in any second row. `places` has each cell's first unknown."""
    for cell in range(len(places)):
        for b in range(blocks.offsets[cell], blocks.offsets[cell + 1]):
            n, m = sizes[cell], sizes[neighbours[b]]
            block = signed_view(blocks.values, blocks.starts[b], n, m, blocks.strides[b])
            row, column = places[cell], places[neighbours[b]]
            for side in range(len(values)):
                p = panels.owners[row]
                if column >= panels.firsts[p]:
                    panel, at = view(values[side], *_place(panels, p)), 0
                    while panels.columns[panels.offsets[p] + at] != column:
                        at += 1
                    for i in range(block.shape[0]):
                        for j in range(block.shape[1]):
                            panel[row - panels.firsts[p] + i, at + j] = block[i, j]
                row, column = column, row
                block = signed_view(blocks.values, blocks.starts[b], m, n, -blocks.strides[b])


@inner_kernel
def _factorise(values: Floats, panels: Panels, work: Floats, places: Ints) -> bool:
    """Turn the matrix into its panels, unless a pivot is not positive. `work` holds 3 panels."""
    sides = len(values)
    for p in range(len(panels.firsts) - 1):
        rows, width = _place(panels, p)[1:3]
        # One side's R is its rows times the transposed inverse of the other side's D.
        for side in range(sides):
            panel, made = view(values[side], *_place(panels, p)), scratch(work[side], rows, width)
            if not _invert_lower(made[:, :rows], panel[:, :rows]):
                return False
            product(made[:, rows:], made[:, :rows], panel[:, rows:], 0.0)
        for side in range(sides):
            _update_later_panels(values, side, panels, p, work, places)
            panel, made = view(values[side], *_place(panels, p)), scratch(work[side], rows, width)
            inverse = signed_view(work[sides - 1 - side], 0, rows, rows, -width)
            product(panel[:, rows:], inverse, made[:, rows:], 0.0)
            combine(panel[:, rows:], -1.0, panel[:, rows:], 0.0)
            for i in range(rows):
                for j in range(rows):
                    panel[i, j] = inverse[i, j]
    return True


@inner_kernel
def _invert_lower(out: Floats, a: Floats) -> bool:
    """Set out = L^-1 for a = L U, and overwrite `a`. Return whether all pivots are positive."""
    n = len(a)
    for i in range(n):
        for j in range(n):
            out[i, j] = 1.0 if i == j else 0.0
    for k in range(n):
        if not a[k, k] > 0.0:
            return False
        for i in range(k + 1, n):
            factor = -a[i, k] / a[k, k]
            for j in range(0, n, WIDTH):
                store(a, i, j, multiply_add(factor, load(a, k, j), load(a, i, j)))
                store(out, i, j, multiply_add(factor, load(out, k, j), load(out, i, j)))
        combine(out[k : k + 1], 1.0 / math.sqrt(a[k, k]), out[k : k + 1], 0.0)
    return True


@inner_kernel
def _update_later_panels(
    values: Floats, side: int, panels: Panels, p: int, work: Floats, places: Ints
) -> None:
    """Subtract the product of panel p's two R, which are in `work`, from one side's later rows."""
    first, width = _place(panels, p)[1:3]
    depth, columns = first, panels.columns[panels.offsets[p] : panels.offsets[p + 1]]
    while first < width:
        owner, end = panels.owners[columns[first]], first
        while end < width and columns[end] < panels.firsts[owner + 1]:
            end += 1
        # The owner has all the remaining columns, among others.
        at = panels.offsets[owner]
        for j in range(first, width):
            while panels.columns[at] != columns[j]:
                at += 1
            places[j - first] = at - panels.offsets[owner]
        left = signed_view(work[len(values) - 1 - side], first, end - first, depth, -width)
        update = scratch(work[2], end - first, width - first)
        product(update, left, view(work[side], first, depth, width - first, width), 0.0)
        for i in range(end - first):
            row = view(values[side], *_place(panels, owner))[places[i]]
            for j in range(width - first):
                row[np.uint64(places[j])] -= update[i, j]
        first = end


@inner_kernel
def _substitute(
    vector: Floats, lower: Floats, upper: Floats, x: Floats, work: Floats, panels: Panels
) -> None:
    """Solve in place. `x` holds the vector in the order of elimination.

    Each sweep reads its factor in one direction throughout, which the processor's prefetching
    follows. On large factors that is nearly twice as fast as any other order.
    """
    firsts, offsets, columns, _, _, unknowns = panels
    for k in range(len(x)):
        x[k] = vector[unknowns[k]]
    for p in range(len(firsts) - 1):
        panel, own = view(lower, *_place(panels, p)), x[firsts[p] : firsts[p + 1]]
        rows, width = panel.shape
        for i in range(rows):
            factor = own[i]
            for j in range(0, width, WIDTH):
                before = get(work, j, ()) if i else spread(0.0)
                put(work, j, (), multiply_add(factor, load(panel, i, j), before))
        for j in range(rows):
            own[j] = work[j]
        listed, sums = columns[offsets[p] + rows : offsets[p + 1]], work[rows:]
        for j in range(width - rows):
            x[np.uint32(listed[j])] += sums[j]  # an index without a sign needs no test for one
    for p in range(len(firsts) - 2, -1, -1):
        panel, own = view(upper, *_place(panels, p)), x[firsts[p] : firsts[p + 1]]
        rows, width = panel.shape
        given, listed = scratch(work, 1, width), columns[offsets[p] : offsets[p + 1]]
        for j in range(width):
            work[j] = x[np.uint32(listed[j])]
        for i in range(rows - 1, -1, -1):
            lanes = spread(0.0)
            for j in range((width - 1) // WIDTH * WIDTH, -1, -WIDTH):
                lanes = multiply_add(load(panel, i, j), load(given, 0, j), lanes)
            own[i] = total(lanes)
    for k in range(len(x)):
        vector[unknowns[k]] = x[k]
